#!/usr/bin/env bash
# score-own-suit.sh DIR: learns the layouts of rendered suits, and fine-tunes RecogNet on five images of an unseen font.
set -euo pipefail
scripts="$(cd "$(dirname "$0")" && pwd)"
. "$scripts/setup.sh"
need_packages fonts-lobster
mkdir -p "$1" && cd "$1"

for seed in 101 102 103 104; do
    embercap synth suit --out "turn-$seed" --seed $seed --motion turn --frames 24 --rate 3 --cameras 1 --size 1500x2160
    embercap layout "turn-$seed" --out "layout-$seed.json" --quiet
    python3 "$scripts/score_layout.py" "turn-$seed" "layout-$seed.json"
done

# The same seed gives the same suit. The test images have another motion and other cameras.
suit=(synth suit --seed 107 --font /usr/share/fonts/opentype/lobster/lobster.otf --size 1500x2160)
embercap "${suit[@]}" --out five --cameras 5 --frames 1 --motion walk
embercap "${suit[@]}" --out others --cameras 8 --frames 2 --rate 1 --motion stretch
python3 "$scripts/to_labelme.py" five labelled
embercap train recog --init shipped --data labelled --out tuned --device cpu --max-minutes 10
embercap eval recog --data others --quiet | head -5
embercap eval recog --data others --checkpoint tuned/best.safetensors --quiet | head -5
