#!/usr/bin/env bash
# Checks that Blender imports the BVH and the GLB of a synthetic take, with each skinning.
set -euo pipefail
cd "$(dirname "$0")/.."
. scripts/setup.sh

need_packages blender python3-numpy
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
embercap() { cargo run --release --quiet -- --quiet "$@" >/dev/null; }

embercap synth suit --points-only --motion range --frames 200 --rate 10 --out "$work/scene"
for skinning in linear dual-quaternion; do
    echo "body.skinning = '$skinning'" | tee "$work/settings.toml"
    embercap capture suit "$work/scene/points.c3d" --config "$work/settings.toml" --export csv --out "$work/$skinning"
    # Blender takes its libraries from the first Python on PATH.
    PATH=/usr/bin:$PATH blender --background --factory-startup --python-exit-code 1 \
        --python scripts/check_in_blender.py -- "$work/$skinning" 2>&1 | grep -E '^(motion|body)\.|Error'
done
