#!/usr/bin/env bash
# Trains the shipped marker networks into a folder (default: runs), carrying on with any run that is there.
# Needs EMBERCAP_DATA for the motions.
set -euo pipefail
motions="$(realpath "${EMBERCAP_DATA:?see datasets/README.md}")/motion"
cd "$(dirname "$0")/.."
. scripts/setup.sh

need_libtorch
runs="${1:-runs}"
# CMU's subjects 09, 14 and 17 are left for the tests.
mkdir -p "$runs/motions"
cp "$motions"/accad/*.bvh "$motions"/cmu/{02,03,05,16,29,49,127}[._]* "$runs/motions"
for net in marker-label marker-pose; do
    cargo run --quiet --release --features tch -- train "$net" --out "$runs/$net" --device tch --resume \
        --data "$runs/motions"
done
