#!/usr/bin/env bash
# Installs the committed tree from its git URL and from its packaged crate, and runs every demo outside the checkout.
set -euo pipefail
cd "$(dirname "$0")/.."
export CARGO_TARGET_DIR="${CARGO_TARGET_DIR:-$PWD/target}"
desk="$(mktemp -d)"
trap 'rm -rf "$desk"' EXIT

cargo package --locked --no-verify
tar -xzf "$(ls -t "$CARGO_TARGET_DIR"/package/embercap-*.crate | head -1)" -C "$desk"
# The dependencies are shared, but Cargo would also take an earlier build of this crate for the one to install.
cargo clean --release --package embercap
cargo install --locked --root "$desk/git" --git "file://$PWD"
cargo clean --release --package embercap
cargo install --locked --root "$desk/crate" --path "$desk"/embercap-*
rm -r "$desk"/embercap-*

for source in git crate; do
    for method in suit markers multiview monocular fringe; do
        (cd "$desk/$source" && bin/embercap demo "$method" --out "$method" --quiet | tail -1)
    done
done
