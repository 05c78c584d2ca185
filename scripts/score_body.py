"""Scores body fitting and hole filling on synthetic actors, each learnt on one motion and tried on another."""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

from peers import read_c3d, run

# A seed, a CMU trial to learn from, and the one to score.
ACTORS = [(201, "14_07", "05_18"), (202, "29_02", "17_10"), (203, "02_10", "49_21"), (204, "14_27", "09_12")]
FRAMES = 400
BORDERS = [100, 150, 200, 250, 300, 350]


def score(embercap: str, motions: Path, desk: Path, seed: int, lesson: str, trial: str) -> list[float]:
    def command(*words: str | Path | int) -> Any:
        return json.loads(run(embercap, *map(str, words), "--json", "--quiet", "--force"))

    motion = lesson if lesson == "range" else motions / f"{lesson}.amc"
    synth = ["synth", "suit", "--points-only", "--seed", str(seed), "--motion"]
    command(*synth, motion, "--frames", 100, "--rate", 3, "--out", desk / "lesson")
    if not (desk / "scene").exists():
        command(*synth, motions / f"{trial}.amc", "--frames", FRAMES, "--out", desk / "scene")
    fits = []
    for settings in ["body.refinement_rounds = 0", ""]:
        (desk / "settings.toml").write_text(settings)
        learning = ["--config", str(desk / "settings.toml"), "--independent-frames"]
        command("capture", "suit", desk / "lesson/points.c3d", "--out", desk / "actor", *learning)
        command("capture", "suit", desk / "scene/points.c3d", "--out", desk / "take", "--actor", desk / "actor")
        scores = command("eval", "take", desk / "take", "--truth", desk / "scene/truth")
        fits.append(scores["fit_mm"]["mean"])
    files = ["take/points.c3d", "take/points-filled.c3d", "scene/truth/points.c3d"]
    measured, filled, truth = (read_c3d(desk / name)[1] for name in files)
    steps = np.linalg.norm(np.diff(filled - truth, axis=0, prepend=np.nan), axis=2)
    steps[~np.isnan(measured[..., 0])] = np.nan
    filling = [scores["filled"]["error_mm"]["mean"], np.nanmean(steps[BORDERS]), np.nanmean(steps)]
    return [*fits, *filling, scores["joint_error_mm"]["mean"], 100 * (1 - scores["coverage"])]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("embercap", help="the binary")
    parser.add_argument("motions", type=Path, help="the folder of CMU's ASF and AMC files")
    parser.add_argument("desk", type=Path, help="a folder to work in")
    arguments = parser.parse_args()
    print("seed, fit before, fit after, filled, step at borders, step anywhere, joints (all mm), hidden (%)")
    for title in ["range", "one CMU trial"]:
        print(f"learnt from {title}")
        rows = []
        for seed, lesson, trial in ACTORS:
            chosen, desk = "range" if title == "range" else lesson, arguments.desk / str(seed)
            rows.append(score(arguments.embercap, arguments.motions, desk, seed, chosen, trial))
            print(seed, *(f"{figure:.2f}" for figure in rows[-1]), sep=", ", flush=True)
        print("mean", *(f"{np.mean(column):.2f}" for column in zip(*rows, strict=True)), sep=", ")
