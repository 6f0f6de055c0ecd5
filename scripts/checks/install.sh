#!/usr/bin/env bash
# Installs a built wheel, and then the committed tree by its git URL, and uses each away from the checkout.
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/../environment.sh"

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
"$(find_python)" -m venv "$scratch/environment"
export PATH=$scratch/environment/bin:$PATH
pip wheel --quiet --no-deps --wheel-dir "$scratch" "$root"

for source in "$scratch"/*.whl "git+file://$root"; do
    pip install --quiet "$source"
    cd "$(mktemp -d "$scratch/use.XXXXXX")"
    hmc init scheme3
    hmc run scheme3.toml --set run.moves=2000
    hmc analyze scheme3.h5 --format json | grep '"verdict": "violated"'
    pip uninstall --quiet --yes hmc-cli
done
