"""Renders, captures and scores the synthetic test scenes of docs/multiview-accuracy.md."""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

from peers import run

CLIPS = ["09_01", "14_06", "14_07", "14_20", "17_03", "17_10"]
# Each metric's path in the JSON of `eval take`.
METRICS = {
    "body joints, mm": ["body_joint_error_mm"],
    "finger joints, mm": ["finger_joint_error_mm"],
    "keypoints, mm": ["error_mm", "mean"],
    "silhouettes": ["silhouette", "overlap"],
    "surface, mm": ["surface_error_mm", "mean"],
}
SETTINGS = {"keypoints": "icp = false", "icp": "clothes = false", "clothes": ""}
TRAINING_PEOPLE = 70


class Runner:
    """Runs embercap on the scenes and takes in one folder."""

    def __init__(self, embercap: str, data: Path, out: Path) -> None:
        self.embercap = embercap
        self.data = data
        self.out = out
        out.mkdir(parents=True, exist_ok=True)
        for name, text in SETTINGS.items():
            (out / f"{name}.toml").write_text(text)

    def render(self, seed: int, *flags: str | Path) -> Path:
        scene = self.out / f"scene-{seed}"
        if not scene.exists():
            clothes = self.data / "clothes"
            run(self.embercap, "synth", "multiview", "--out", scene, "--seed", str(seed), "--clothes", clothes, *flags)
        return scene

    def capture(self, scene: Path, settings: str, *flags: str | Path) -> Path:
        take = self.out / f"{scene.name}-{settings}"
        config = self.out / f"{settings}.toml"
        run(self.embercap, "capture", "multiview", scene, "--out", take, "--config", config, "--force", *flags)
        return take

    def score(self, scene: Path, settings: str, *flags: str | Path) -> Any:
        take = self.capture(scene, settings, *flags)
        return json.loads(run(self.embercap, "eval", "take", take, "--truth", scene / "truth", "--json"))


def look_up(scores: Any, keys: list[str]) -> Any:
    for key in keys:
        scores = scores[key]
    return scores


def print_summary(title: str, scores_by_take: list[Any]) -> None:
    for name, keys in METRICS.items():
        values = [look_up(scores, keys) for scores in scores_by_take]
        print(f"{title}: {name}: {np.mean(values):.3f}, from {min(values):.3f} to {max(values):.3f}", flush=True)


def score_single_people(runner: Runner) -> None:
    scenes = [
        runner.render(seed, "--frames", "60", "--motion", runner.data / f"motion/cmu/{clip}.amc")
        for seed, clip in enumerate(CLIPS, start=501)
    ]
    for settings in SETTINGS:
        print_summary(settings, [runner.score(scene, settings) for scene in scenes])


def score_crossing_people(runner: Runner) -> None:
    scenes = [runner.render(seed, "--people", "2", "--points-only", "--no-clouds") for seed in range(601, 611)]
    people = [person for scene in scenes for person in runner.score(scene, "keypoints", "--people", "2")["people"]]
    max_error = max(person["error_mm"]["p99"] for person in people)
    print(f"crossing: the worst of {len(people)} people: {max_error} mm (p99)")


def score_learnt_model(runner: Runner) -> None:
    scene_flags = ["--frames", "5", "--rate", "0.4", "--motion", "range", "--points-only"]
    takes = []
    for seed in range(1000, 1000 + TRAINING_PEOPLE):
        scene = runner.render(seed, *scene_flags)
        takes.append(runner.capture(scene, "clothes", "--independent-frames"))
    model = runner.out / "learnt.safetensors"
    run(runner.embercap, "body", "learn", *takes, "--out", model, "--force")

    scenes = [runner.render(seed, *scene_flags) for seed in range(2000, 2008)]
    bodies: dict[str, list[str | Path]] = {"built-in": [], "learnt": ["--body", model]}
    for settings in SETTINGS:
        for body, flags in bodies.items():
            scores = [runner.score(scene, settings, "--independent-frames", *flags) for scene in scenes]
            print_summary(f"{body}, {settings}", scores)


def main(embercap: str, data: Path, out: Path, parts: list[str]) -> None:
    runner = Runner(embercap, data, out)
    if "people" in parts:
        score_single_people(runner)
    if "crossing" in parts:
        score_crossing_people(runner)
    if "model" in parts:
        score_learnt_model(runner)


if __name__ == "__main__":
    PARTS = ["people", "crossing", "model"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("embercap", help="the binary")
    parser.add_argument("data", type=Path, help="the outside data, with motion/ and clothes/")
    parser.add_argument("out", type=Path, help="a folder for the scenes and their takes")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    main(**vars(parser.parse_args()))
