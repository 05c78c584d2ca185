#!/usr/bin/env bash
# Trains the shipped networks of the suit into a folder (default: runs), resuming any run that is there.
set -euo pipefail
cd "$(dirname "$0")/.."
. scripts/setup.sh

need_training_fonts
need_libtorch
fonts=()
for family in opentype/{bwht,cantarell,comic-neue,league-spartan} \
    truetype/{dejavu,fifthhorseman,humor-sans,liberation2,open-sans,roboto}; do
    fonts+=(--fonts "/usr/share/fonts/$family")
done
runs="${1:-runs}"
embercap() { cargo run --quiet --release --features tch -- "$@"; }

# Whole bodies teach CornerdetNet outlines and seams. The test scenes have other seeds and motions.
if [ ! -e "$runs/cornerdet" ]; then
    for seed in {1001..1030}; do
        height=$((1500 + seed % 5 * 330))
        embercap synth suit --out "$runs/scenes/$seed" --force --seed "$seed" --frames 1 --cameras 4 \
            --size "$((height * 3 / 4))x$height"
    done
fi
embercap train cornerdet --out "$runs/cornerdet" --device tch --resume "${fonts[@]}" --data "$runs/scenes"
embercap train rejector --out "$runs/rejector" --device tch --resume "${fonts[@]}"
embercap train recog --out "$runs/recog" --device tch --resume "${fonts[@]}"
