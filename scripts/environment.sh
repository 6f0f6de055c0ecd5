# Sourced by the other shell scripts: `use_environment [EXTRA]` makes .venv if need be and puts it on PATH.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

find_python() {
    local candidate
    for candidate in ${PYTHON:+"$PYTHON"} python3 python3.13 python3.12 python3.11; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "error: no Python 3.11 or later found; install one, or name it in PYTHON" >&2
    return 1
}

use_environment() {
    local environment=$root/.venv python
    local stamp=$environment/installed-${1:-base}
    if [ ! -x "$environment/bin/pip" ]; then
        python=$(find_python)
        "$python" -m venv "$environment"
    fi
    if ! cmp -s "$root/pyproject.toml" "$stamp"; then
        echo "Installing into $environment" >&2
        "$environment/bin/python" -m pip install --quiet --editable "$root${1:+[$1]}" >&2
        cp "$root/pyproject.toml" "$stamp"
    fi
    export PATH=$environment/bin:$PATH
}
