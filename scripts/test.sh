#!/usr/bin/env bash
# Runs the tests; arguments go to pytest. `-m slow` runs those that are left to CI.
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"

use_environment test
cd "$root"
python -m tests.precompile
exec python -m pytest -m "not slow" --numprocesses auto --maxprocesses 4 --dist worksteal "$@"
