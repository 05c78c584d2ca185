#!/usr/bin/env bash
# Trains the shipped lifting network into a folder (default: runs), resuming any run that is there.
# Needs EMBERCAP_DATA for the motions.
set -euo pipefail
data="$(realpath "${EMBERCAP_DATA:?see datasets/README.md}")"
cd "$(dirname "$0")/.."
. scripts/setup.sh

need_libtorch
runs="${1:-runs}"
copy_training_motions "$data" "$runs/motions"
train() { cargo run --quiet --release --features tch -- train lift "$@" --device tch --resume --data "$runs/motions"; }
printf '[training]\nsteps = 6000\nbatch_size = 2048\nlearning_rate = 0.003\nweight_decay = 0.03\n' >"$runs/lift-second.toml"
printf '[training]\nsteps = 1000\nlearning_rate = 0.0008\nweight_decay = 0.03\nwarmup_steps = 30\nvalidate_every = 250\n' >"$runs/lift-third.toml"
train --out "$runs/lift-first"
train --out "$runs/lift-second" --init "$runs/lift-first/best.safetensors" --config "$runs/lift-second.toml"
train --out "$runs/lift" --init "$runs/lift-second/best.safetensors" --config "$runs/lift-third.toml"
