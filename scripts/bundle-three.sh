#!/usr/bin/env bash
# Rebuilds crates/pipeline/src/report/assets/three.min.js with the parts of three.js that the player uses.
set -euo pipefail
cd "$(dirname "$0")/.."
. scripts/setup.sh

need_node three@0.187.0 esbuild@0.28.2
assets=crates/pipeline/src/report/assets
names=$(grep -ohE 'THREE\.\w+' $assets/{body,stage,player}.js | cut -d. -f2 | sort -u | grep -v OrbitControls | paste -sd,)
echo "export {$names} from 'three'; export {OrbitControls} from 'three/addons/controls/OrbitControls.js';" |
    "$NODE_PATH/.bin/esbuild" --bundle --minify --format=iife --global-name=THREE --legal-comments=none \
        --banner:js="/* three.js 0.187.0. $(cat "$NODE_PATH/three/LICENSE") */" >$assets/three.min.js
