#!/usr/bin/env bash
# Trains the shipped marker networks into a folder (default: runs), resuming any run that is there.
# Needs EMBERCAP_DATA for the motions.
set -euo pipefail
data="$(realpath "${EMBERCAP_DATA:?see datasets/README.md}")"
cd "$(dirname "$0")/.."
. scripts/setup.sh

need_libtorch
runs="${1:-runs}"
copy_training_motions "$data" "$runs/motions"
train() { cargo run --quiet --release --features tch -- train "$@" --device tch --resume --data "$runs/motions"; }
train marker-label --out "$runs/marker-label"
# The shipped checkpoint's first two runs are of the paper's variant.
printf 'model.variant = "markers-to-pose"\n' >"$runs/first.toml"
printf '[training]\nsteps = 6400\nlearning_rate = 0.0016\n' >"$runs/second.toml"
printf 'model.variant = "markers+pose"\n[training]\nsteps = 2400\nlearning_rate = 0.0016\nwarmup_steps = 100\n' >"$runs/third.toml"
train marker-pose --out "$runs/marker-pose-first" --config "$runs/first.toml"
train marker-pose --out "$runs/marker-pose-second" --init "$runs/marker-pose-first/best.safetensors" --config "$runs/second.toml" --seed 2
train marker-pose --out "$runs/marker-pose" --init "$runs/marker-pose-second/best.safetensors" --config "$runs/third.toml" --seed 3
