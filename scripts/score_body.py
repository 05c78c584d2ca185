"""Scores body fitting and hole filling on synthetic actors, each learnt on one motion and tried on another."""

import argparse
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from peers import read_c3d, run


class Actor(NamedTuple):
    seed: int
    training_trial: str
    test_trial: str


ACTORS = [
    Actor(201, "14_07", "05_18"),
    Actor(202, "29_02", "17_10"),
    Actor(203, "02_10", "49_21"),
    Actor(204, "14_27", "09_12"),
]
FRAMES = 400
# The frames at the borders of the hole filling's windows, where a jump would show.
WINDOW_BORDERS = [100, 150, 200, 250, 300, 350]


def score(embercap: str, folder: Path, seed: int, training_motion: str | Path, test_motion: Path) -> list[float]:
    """Returns one actor's row of the table."""

    def run_json(*arguments: str | Path | int) -> Any:
        return json.loads(run(embercap, *map(str, arguments), "--json", "--quiet", "--force"))

    training_scene = folder / "lesson"
    test_scene = folder / "scene"
    actor = folder / "actor"
    take = folder / "take"
    config = folder / "settings.toml"

    synth = ["synth", "suit", "--points-only", "--seed", str(seed), "--motion"]
    run_json(*synth, training_motion, "--frames", 100, "--rate", 3, "--out", training_scene)
    if not test_scene.exists():
        run_json(*synth, test_motion, "--frames", FRAMES, "--out", test_scene)

    fit_errors = []
    for settings in ["body.refinement_rounds = 0", ""]:
        config.write_text(settings)
        run_json(
            "capture", "suit", training_scene / "points.c3d", "--out", actor, "--config", config, "--independent-frames"
        )
        run_json("capture", "suit", test_scene / "points.c3d", "--out", take, "--actor", actor)
        scores = run_json("eval", "take", take, "--truth", test_scene / "truth")
        fit_errors.append(scores["fit_mm"]["mean"])

    # A step is the change in a filled point's error from one frame to the next.
    _, measured = read_c3d(take / "points.c3d")
    _, filled = read_c3d(take / "points-filled.c3d")
    _, truth = read_c3d(test_scene / "truth/points.c3d")
    steps = np.linalg.norm(np.diff(filled - truth, axis=0, prepend=np.nan), axis=2)
    steps[~np.isnan(measured[..., 0])] = np.nan
    return [
        *fit_errors,
        scores["filled"]["error_mm"]["mean"],
        np.nanmean(steps[WINDOW_BORDERS]),
        np.nanmean(steps),
        scores["joint_error_mm"]["mean"],
        100 * (1 - scores["coverage"]),
    ]


def main(embercap: str, motions: Path, folder: Path) -> None:
    print("seed, fit before, fit after, filled, step at borders, step anywhere, joints (all mm), hidden (%)")
    for title in ["range", "one CMU trial"]:
        print(f"learnt from {title}")
        rows = []
        for actor in ACTORS:
            training_motion = "range" if title == "range" else motions / f"{actor.training_trial}.amc"
            test_motion = motions / f"{actor.test_trial}.amc"
            row = score(embercap, folder / str(actor.seed), actor.seed, training_motion, test_motion)
            print(actor.seed, *(f"{metric:.2f}" for metric in row), sep=", ", flush=True)
            rows.append(row)
        print("mean", *(f"{np.mean(column):.2f}" for column in zip(*rows, strict=True)), sep=", ")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("embercap", help="the binary")
    parser.add_argument("motions", type=Path, help="the folder of CMU's ASF and AMC files")
    parser.add_argument("folder", type=Path, help="a folder to work in")
    main(**vars(parser.parse_args()))
