# shellcheck shell=bash
# Installs what the other scripts need. They source this from the top of the repository.

# Installs those of the given Debian packages that are missing.
need_packages() {
    if ! command -v dpkg-query >/dev/null; then
        echo "This is no Debian system. Make sure that it has the likes of: $*" >&2
        return
    fi
    local package missing=() root=()
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
            missing+=("$package")
    done
    [ "${#missing[@]}" -gt 0 ] || return 0
    [ "$(id -u)" -eq 0 ] || root=(sudo)
    "${root[@]}" apt-get update -qq
    "${root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

# Mesa's software adapters, for Vulkan and for GL.
need_adapters() {
    need_packages mesa-vulkan-drivers libvulkan1 libegl1 libegl-mesa0 libgl1-mesa-dri libgles2
    # Without this folder Mesa complains each time that it looks for a display.
    export XDG_RUNTIME_DIR="${XDG_RUNTIME_DIR:-${TMPDIR:-/tmp}}"
}

# SwiftShader, which comes with Chromium, and what the layer that counts Vulkan calls is built from.
need_adapter_tools() {
    need_packages chromium-common libvulkan-dev gcc
}

need_mpi() {
    need_packages openmpi-bin libopenmpi-dev libclang-dev pkg-config iproute2 tcpdump
}

# Installs the given Python packages in a virtual environment, and puts that on the PATH.
need_python() {
    need_packages python3-venv
    local venv="${CARGO_TARGET_DIR:-$PWD/target}/venv"
    [ -x "$venv/bin/pip" ] || python3 -m venv "$venv"
    "$venv/bin/pip" install --quiet "$@"
    export PATH="$venv/bin:$PATH"
}
