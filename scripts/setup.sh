#!/bin/sh
# Makes .venv and installs the project in it, for `make setup`. Reads PYTHON and TORCH_INDEX.
set -eu

fail() {
    echo "Error: $*" >&2
    exit 1
}

# The range is that of requires-python in pyproject.toml.
supported() {
    "$@" -c 'import sys; sys.exit(not (3, 11) <= sys.version_info[:2] < (3, 14))' 2>/dev/null
}

find_python() {
    for name in python3 python3.13 python3.12 python3.11 python; do
        if supported "$name"; then
            echo "$name"
            return
        fi
    done
}

install() {
    .venv/bin/python -m pip install --constraint constraints.txt "$@"
}

system=$(uname -sm)
if [ "$system" = "Darwin x86_64" ]; then
    fail "PyTorch has no build for Intel Macs. On Apple silicon, use a terminal without Rosetta."
fi

need="wepinn needs Python 3.11, 3.12 or 3.13. Name one: make setup PYTHON=/path/to/python3.13"
python=${PYTHON:-}
if [ -n "$python" ] && ! supported $python; then
    fail "PYTHON=$python is missing or has another version. $need"
fi

if supported .venv/bin/python; then
    [ -z "$python" ] || echo "Keeping .venv and its Python. To change that, delete .venv."
    .venv/bin/python -m pip --version >/dev/null 2>&1 || .venv/bin/python -m ensurepip
else
    python=${python:-$(find_python)}
    [ -n "$python" ] || fail "no fitting Python is on the PATH. $need"
    if [ -e .venv ]; then
        [ -f .venv/pyvenv.cfg ] || fail ".venv is not a virtual environment. Move it away."
        echo "Replacing .venv, whose Python is missing or unsupported."
        rm -rf .venv
    fi
    if ! $python -m venv .venv; then
        rm -rf .venv
        fail "$python cannot make a virtual environment. On Debian or Ubuntu, install python3-venv."
    fi
fi

if [ -n "${TORCH_INDEX:-}" ]; then
    install --index-url "$TORCH_INDEX" torch
elif [ "${system%% *}" = Linux ] && ! .venv/bin/python -m pip show --quiet torch 2>/dev/null; then
    echo "Installing PyTorch. Its default build for Linux brings CUDA: a download of several GB."
    echo "For the far smaller CPU build, press Ctrl-C and run: make setup TORCH_INDEX=URL"
    echo "with the --index-url that PyTorch's installation page gives for the CPU."
fi
install --quiet --editable '.[dev]'
