#!/usr/bin/env bash
# Trains the shipped foot network into a folder (default: runs), resuming any run that is there.
# Needs EMBERCAP_DATA for the motions and the shoes.
set -euo pipefail
data="$(realpath "${EMBERCAP_DATA:?see datasets/README.md}")"
cd "$(dirname "$0")/.."
. scripts/setup.sh

need_libtorch
runs="${1:-runs}"
copy_training_motions "$data" "$runs/motions"
cargo run --quiet --release --features tch -- train foot --out "$runs/foot" --device tch --resume \
    --data "$runs/motions" --data "$data/clothes"
