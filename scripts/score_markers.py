"""Renders, captures and scores the synthetic test scenes of docs/marker-accuracy.md."""

import argparse
import json
from pathlib import Path

import numpy as np

from peers import run

# No network trains on these subjects.
CLIPS = ["09_01", "14_06", "14_07", "14_20", "14_27", "17_03", "17_10"]
METRICS = ["mpjpe_mm", "rms_pjpe_mm", "mpmpe_mm", "rms_pmpe_mm", "map_50mm", "mpjae_deg", "rms_pjae_deg"]
MODES = {"pipeline": [], "network-only": ["--network-only"]}


def score_clip(embercap: str, motion: Path, seed: int, mode: str, out: Path) -> list[float]:
    """Returns the METRICS of one clip, rendering its scene unless `out` already holds it."""
    scene = out / motion.stem
    take = out / f"{motion.stem}-{mode}"
    if not scene.exists():
        run(embercap, "synth", "markers", "--out", scene, "--seed", str(seed), "--frames", "150", "--motion", motion)
    run(embercap, "capture", "markers", scene, "--out", take, "--force", "--quiet", *MODES[mode])
    scores = json.loads(run(embercap, "eval", "take", take, "--truth", scene / "truth", "--json"))
    return [scores["pose"][metric] for metric in METRICS]


def main(embercap: str, cmu: Path, out: Path) -> None:
    for mode in MODES:
        rows = []
        for seed, clip in enumerate(CLIPS, start=401):
            row = score_clip(embercap, cmu / f"{clip}.amc", seed, mode, out)
            print(mode, clip, np.round(row, 3))
            rows.append(row)

        # An RMS metric is pooled by its squares.
        powers = np.array([2 if metric.startswith("rms") else 1 for metric in METRICS])
        pooled = (np.array(rows) ** powers).mean(axis=0) ** (1 / powers)
        print(mode, ", ".join(f"{metric} {mean:.3f}" for metric, mean in zip(METRICS, pooled, strict=True)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("embercap", help="the binary")
    parser.add_argument("cmu", type=Path, help="the folder of CMU's ASF and AMC files")
    parser.add_argument("out", type=Path, help="a folder for the scenes and their takes")
    main(**vars(parser.parse_args()))
