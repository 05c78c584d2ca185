#!/usr/bin/env bash
# Packages every crate and builds each from its package. Then installs the committed tree from its git URL, and runs
# every demo outside the checkout.
set -euo pipefail
cd "$(dirname "$0")/.."
export CARGO_TARGET_DIR="${CARGO_TARGET_DIR:-$PWD/target}"
scratch="$(mktemp -d)"
trap 'rm -rf "$scratch"' EXIT

CARGO_PROFILE_DEV_OPT_LEVEL=0 cargo package --workspace --locked
cargo install --locked --root "$scratch" --git "file://$PWD" embercap

cd "$scratch"
for method in suit markers multiview monocular fringe; do
    bin/embercap demo "$method" --out "$method" --quiet | tail -1
done
