#!/usr/bin/env bash
# run-experiments.sh BUDGET DIR [FLAG...]: runs every spec in experiments/ with the installed `embercap`, resuming
# the runs in DIR, and joins their tables in DIR/results.md. The flags go to each `embercap experiment`.
set -euo pipefail
if [ $# -lt 2 ]; then
    echo "usage: $0 smoke|cpu|paper DIR [--data DIR] [--device NAME] [--jobs N]" >&2
    exit 2
fi
root="$(cd "$(dirname "$0")/.." && pwd)"
budget="$1"
out="$2"
shift 2
. "$root/scripts/setup.sh"
need_packages tesseract-ocr
if [ "$budget" != smoke ]; then
    need_training_fonts && need_packages fonts-lato
fi

specs=("$root"/experiments/*.toml)
run_experiment() {
    embercap experiment "$1" --budget "$budget" --work "$out/work" --out "$out/$(basename "$1" .toml)" "${@:2}"
}

# Validate every spec before any of them trains.
for spec in "${specs[@]}"; do
    run_experiment "$spec" --list "$@" >/dev/null
done

# Ctrl-C ends the whole script. A failed experiment only sets the exit status.
trap 'exit 130' INT TERM
status=0
for spec in "${specs[@]}"; do
    run_experiment "$spec" "$@" || status=1
done
for table in "$out"/*/results.md; do
    cat "$table" && echo
done >"$out/results.md"
exit $status
