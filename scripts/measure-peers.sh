#!/usr/bin/env bash
# Installs the peers and measures them beside embercap, on two cores, for docs/performance.md.
# Usage: measure-peers.sh DATA DIR [PART]...
set -euo pipefail
data="$(realpath "$1")"
work="$(realpath -m "$2")"
cd "$(dirname "$0")/.."
. scripts/setup.sh

need_libtorch
need_python onnx==1.24.0 onnxruntime==1.32.0 safetensors==0.8.0 ezc3d==1.7.2 opencv-python-headless==5.1.0.95 \
    jax==0.10.2 numba==0.68.1 pandas scipy toml tqdm rtoml lxml anytree matplotlib statsmodels filterpy c3d
# --no-deps leaves out their user interfaces and pose detectors, which are not measured.
need_python --no-deps aniposelib==0.8.0 pose2sim==0.10.49

benchmark="$(cargo bench --features tch --bench peers --no-run 2>&1 | tee -a /dev/stderr | sed -n 's/.*Executable.*peers.rs (\(.*\))/\1/p')"
cores="$(python -c 'import os; print(*sorted(os.sched_getaffinity(0))[:2], sep=",")')"
TQDM_DISABLE=1 taskset -c "$cores" python scripts/speed/measure.py \
    "${CARGO_TARGET_DIR:-target}/release/embercap" "$benchmark" "$work" "$data" "${@:3}"
