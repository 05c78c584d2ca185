#!/usr/bin/env bash
# Renders, captures and scores the synthetic test scenes of docs/accuracy.md into a folder.
# Needs EMBERCAP_DATA for the recorded motions.
set -euo pipefail
out="$(realpath -m "${1:?usage: score-synthetic.sh DIR}")"
motions="$(realpath "${EMBERCAP_DATA:?see datasets/README.md}")/motion"
cd "$(dirname "$0")/.."
embercap() { cargo run --quiet --release -- "$@" --quiet; }

seed=300
clips=(cmu/05_03.amc cmu/14_07.amc cmu/49_02.amc accad/Female1_A05_PickUpBox.bvh)
for motion in "${clips[@]}" "${clips[@]}"; do
    seed=$((seed + 1))
    echo "== seed $seed, $motion"
    embercap synth suit --out "$out/$seed" --seed "$seed" --frames 3 --rate 1 --motion "$motions/$motion"
    embercap capture suit "$out/$seed" --out "$out/$seed-take"
    embercap eval take "$out/$seed-take" --truth "$out/$seed/truth"
done
echo "== all images"
embercap eval suit --data="$out/"{301..308} --out "$out/scores"
