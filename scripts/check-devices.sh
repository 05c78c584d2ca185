#!/usr/bin/env bash
# Shows that every network gives the same output on cpu, wgpu and tch, and trains on each. An argument, such
# as `tch`, narrows the devices that are compared with cpu.
# Without a GPU, wgpu runs on Mesa's software Vulkan driver.
set -euo pipefail
cd "$(dirname "$0")/.."
. scripts/setup.sh

devices="${1:-wgpu,tch}"
if [[ "$devices" == *wgpu* ]]; then
    need_packages mesa-vulkan-drivers libvulkan1
fi
if [[ "$devices" == *tch* ]]; then
    need_libtorch
fi
# Mesa complains without one.
export XDG_RUNTIME_DIR="${XDG_RUNTIME_DIR:-$TOOLS}"
# Unoptimised, which builds in a third of the time; the tensors are tiny.
CARGO_PROFILE_DEV_OPT_LEVEL=0 cargo test --package embercap --features "$devices" --test networks devices:: -- --nocapture
