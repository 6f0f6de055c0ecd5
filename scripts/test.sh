#!/usr/bin/env bash
# Runs the tests; arguments go to pytest.
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"

use_environment test
cd "$root"
exec python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal "$@"
