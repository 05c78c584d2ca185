# Sourced by the other scripts, from the project's root: installs what a machine lacks.

TOOLS="${CARGO_TARGET_DIR:-$PWD/target}/tools"

# need_packages NAME...: Debian packages. On other systems, install their equivalents first.
need_packages() {
    command -v apt-get >/dev/null || return 0
    dpkg -s "$@" >/dev/null 2>&1 && return 0
    local as_root=()
    [ "$(id -u)" = 0 ] || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

# need_python REQUIREMENT...: PyPI packages, in an environment of the project's own that goes first on PATH.
need_python() {
    [ -x "$TOOLS/bin/python" ] || python3 -m venv "$TOOLS"
    export PATH="$TOOLS/bin:$PATH" PYTHONDONTWRITEBYTECODE=1
    python -m pip install --quiet --disable-pip-version-check "$@"
}

# What the Cargo feature `tch` needs, to build and to run.
need_libtorch() {
    need_python torch==2.9.0 numpy setuptools
    LD_LIBRARY_PATH="$(python -c 'import torch; print(torch.__path__[0])')/lib${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}"
    export LIBTORCH_USE_PYTORCH=1 LD_LIBRARY_PATH
}

# need_node PACKAGE...: npm packages, where `require` finds them.
need_node() {
    command -v npm >/dev/null || need_packages npm
    npm install --silent --no-audit --no-fund --no-package-lock --ignore-scripts --prefix "$TOOLS/node" "$@"
    export NODE_PATH="$TOOLS/node/node_modules"
}

# The fonts that the networks of the suit learn from.
need_training_fonts() {
    need_packages fonts-bwht fonts-cantarell fonts-comic-neue fonts-league-spartan fonts-dejavu-core fonts-dejavu-extra \
        fonts-dkg-handwriting fonts-humor-sans fonts-liberation2 fonts-open-sans fonts-roboto-unhinted
}

# copy_training_motions DATA FOLDER: CMU's subjects 09, 14 and 17 are left for the tests.
copy_training_motions() {
    mkdir -p "$2"
    cp "$1"/motion/accad/*.bvh "$1"/motion/cmu/{02,03,05,16,29,49,127}[._]* "$2"
}
