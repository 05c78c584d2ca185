"""Renders, captures and scores the synthetic test scenes of docs/marker-accuracy.md."""

import argparse
import json
from pathlib import Path

import numpy as np

from peers import run

# No network trains on these subjects.
CLIPS = ["09_01", "14_06", "14_07", "14_20", "14_27", "17_03", "17_10"]
FIGURES = ["mpjpe_mm", "rms_pjpe_mm", "mpmpe_mm", "rms_pmpe_mm", "map_50mm", "mpjae_deg", "rms_pjae_deg"]
MODES = {"pipeline": [], "network-only": ["--network-only"]}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("embercap", help="the binary")
    parser.add_argument("cmu", type=Path, help="the folder of CMU's ASF and AMC files")
    parser.add_argument("out", type=Path, help="a folder for the scenes and their takes")
    arguments = parser.parse_args()
    for mode, flags in MODES.items():
        rows = []
        for seed, clip in enumerate(CLIPS, start=401):
            scene, take = arguments.out / clip, arguments.out / f"{clip}-{mode}"
            if not scene.exists():
                script = ["--seed", str(seed), "--frames", "150", "--motion", arguments.cmu / f"{clip}.amc"]
                run(arguments.embercap, "synth", "markers", "--out", scene, *script)
            run(arguments.embercap, "capture", "markers", scene, "--out", take, "--force", "--quiet", *flags)
            pose = json.loads(run(arguments.embercap, "eval", "take", take, "--truth", scene / "truth", "--json"))[
                "pose"
            ]
            rows.append([pose[figure] for figure in FIGURES])
            print(mode, clip, np.round(rows[-1], 3))
        powers = np.array([2 if figure.startswith("rms") else 1 for figure in FIGURES])
        pooled = (np.array(rows) ** powers).mean(axis=0) ** (1 / powers)
        print(mode, ", ".join(f"{figure} {value:.3f}" for figure, value in zip(FIGURES, pooled, strict=True)))
