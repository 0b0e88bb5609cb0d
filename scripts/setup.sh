#!/usr/bin/env bash
# Make and activate .venv (or $GRAPHWIRE_VENV), with the system packages that it needs.
# Usage: source scripts/setup.sh qt|dev. It does nothing slow the second time.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${GRAPHWIRE_VENV:-$root/.venv}

apt_install() {
    command -v apt-get >/dev/null || return 0
    local name missing=() run=(env DEBIAN_FRONTEND=noninteractive apt-get -qq)
    for name in "$@"; do
        [[ $(dpkg-query -W -f='${Status}' "$name" "${name}t64" 2>/dev/null) == *"ok installed"* ]] ||
            missing+=("$name")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    [ "$(id -u)" = 0 ] || run=(sudo "${run[@]}")
    echo "Installing system packages: ${missing[*]}"
    "${run[@]}" update || true
    "${run[@]}" install -y --no-install-recommends "${missing[@]}" >/dev/null && return 0
    echo "These system packages could not be installed: ${missing[*]}" >&2
    [ -z "${CI:-}" ]
}

find_python() {
    local name
    for name in python3 python3.13 python3.12 python3.11 python; do
        if "$name" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$name"
            return
        fi
    done
    return 1
}

# PyPI's PyTorch for Linux brings gigabytes of CUDA libraries, which are of no use without a GPU.
install_cpu_torch() {
    [ "$(uname -sm)" = "Linux x86_64" ] || return 0
    if nvidia-smi -L >/dev/null 2>&1 || python -m pip show -q torch 2>/dev/null; then return 0; fi
    local wanted pip=(python -m pip install -qq --no-compile --no-deps)
    wanted="$(grep '^torch==' "$root/constraints.txt")+cpu"
    "${pip[@]}" "$wanted" 2>/dev/null ||
        "${pip[@]}" --retries 1 --index-url https://download.pytorch.org/whl/cpu "$wanted" ||
        echo "No CPU build of PyTorch could be had, so the default one is installed." >&2
}

set_up() {
    local extra=$1 python wanted
    apt_install libgl1 libegl1 libgl1-mesa-dri libglib2.0-0 libdbus-1-3 libfontconfig1 \
        fonts-dejavu-core libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 libxcb-image0 \
        libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 libxcb-shape0 libxcb-xfixes0 || return
    if [ "$extra" = dev ]; then apt_install git xvfb xauth relion || return; fi

    if [ ! -f "$venv/bin/activate" ]; then
        find_python >/dev/null || apt_install python3 python3-venv
        if ! python=$(find_python); then
            echo "Python 3.11 or newer, with its venv module, is needed. Install it first." >&2
            return 1
        fi
        "$python" -m venv "$venv" || return
    fi
    source "$venv/bin/activate"

    wanted="$root $(cat "$root/pyproject.toml" "$root/constraints.txt" | cksum)"
    if [ "$(cat "$venv/installed-$extra" 2>/dev/null)" != "$wanted" ]; then
        echo "Installing napari-graphwire into $venv, which takes a few minutes"
        install_cpu_torch
        python -m pip install -qq --no-compile -c "$root/constraints.txt" -e "${root}[$extra]" || return
        # On every core, where pip would use one. Some packages ship files that do not compile.
        python -W ignore -m compileall -qq -j 0 "$venv/lib" || true
        echo "$wanted" >"$venv/installed-$extra"
    fi
    python -m compileall -qq "$root/src" || true # as pip does for a package that is not editable
}

set_up "${1:-qt}"
