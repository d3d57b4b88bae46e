# Sourced by the other scripts. `ensure_venv [EXTRAS]` enters the project's root, makes .venv if it
# is missing and installs the project into it, again whenever pyproject.toml has changed.
ensure_venv() {
    local extras="${1:-}"
    cd "$(dirname "${BASH_SOURCE[0]}")/.."
    if [ ! -x .venv/bin/python ]; then
        local python="${PYTHON:-python3}"
        if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
            echo "qpe-toolkit needs Python 3.11 or later; name one with PYTHON=python3.12" >&2
            exit 2
        fi
        "$python" -m venv .venv
    fi
    local stamp=".venv/installed-${extras:-base}.toml"
    if ! cmp -s pyproject.toml "$stamp"; then
        echo "Installing qpe-toolkit into .venv (about a minute, once)" >&2
        .venv/bin/python -m pip install --quiet --editable ".${extras:+[$extras]}"
        cp pyproject.toml "$stamp"
    fi
}
