#!/usr/bin/env bash
# Runs the five rows of the paper's Table 1 and prints the table. An interrupted call resumes when repeated.
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"

case "${1:-}" in
    "") name=table1 length=(--set run.moves=50000 --set run.warmup=2000) ;;
    --full) name=table1-full length=(--set run.moves=500000) ;;
    *)
        echo "usage: scripts/table1.sh [--full]" >&2
        echo "Makes 50,000 moves a row, or with --full the paper's 500,000." >&2
        exit 2
        ;;
esac

use_environment
cd "$root"
hmc run configs/{scheme1,scheme2,scheme3,scheme3-150K,scheme3-200K}.toml "${length[@]}" -o "output/$name"
hmc analyze "output/$name" --plots "output/$name/plots"
