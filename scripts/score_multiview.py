"""Renders, captures and scores the synthetic test scenes of docs/multiview-accuracy.md."""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

from peers import run

CLIPS = ["09_01", "14_06", "14_07", "14_20", "17_03", "17_10"]
FIGURES = {
    "body joints, mm": ["body_joint_error_mm"],
    "finger joints, mm": ["finger_joint_error_mm"],
    "keypoints, mm": ["error_mm", "mean"],
    "silhouettes": ["silhouette", "overlap"],
    "surface, mm": ["surface_error_mm", "mean"],
}
SETTINGS = {"keypoints": "icp = false", "icp": "clothes = false", "clothes": ""}
PEOPLE = 70


class Studio:
    def __init__(self, embercap: str, data: Path, out: Path) -> None:
        self.embercap, self.data, self.out = embercap, data, out
        out.mkdir(parents=True, exist_ok=True)
        for name, text in SETTINGS.items():
            (out / f"{name}.toml").write_text(text)

    def scene(self, seed: int, *flags: str | Path) -> Path:
        scene = self.out / f"scene-{seed}"
        if not scene.exists():
            wardrobe = self.data / "clothes"
            run(self.embercap, "synth", "multiview", "--out", scene, "--seed", str(seed), "--clothes", wardrobe, *flags)
        return scene

    def capture(self, scene: Path, settings: str, *flags: str | Path) -> Path:
        take, config = self.out / f"{scene.name}-{settings}", self.out / f"{settings}.toml"
        run(self.embercap, "capture", "multiview", scene, "--out", take, "--config", config, "--force", *flags)
        return take

    def score(self, scene: Path, settings: str, *flags: str | Path) -> Any:
        take = self.capture(scene, settings, *flags)
        return json.loads(run(self.embercap, "eval", "take", take, "--truth", scene / "truth", "--json"))


def show(title: str, scores: list[Any]) -> None:
    for name, keys in FIGURES.items():
        values = [own[keys[0]][keys[1]] if keys[1:] else own[keys[0]] for own in scores]
        print(f"{title}: {name}: {np.mean(values):.3f}, from {min(values):.3f} to {max(values):.3f}", flush=True)


def main(embercap: str, data: Path, out: Path, parts: list[str]) -> None:
    studio = Studio(embercap, data, out)
    for settings in SETTINGS if "people" in parts else []:
        motions = enumerate((data / f"motion/cmu/{clip}.amc" for clip in CLIPS), start=501)
        scenes = [studio.scene(seed, "--frames", "60", "--motion", motion) for seed, motion in motions]
        show(settings, [studio.score(scene, settings) for scene in scenes])
    if "crossing" in parts:
        scenes = [studio.scene(seed, "--people", "2", "--points-only", "--no-clouds") for seed in range(601, 611)]
        people = [person for scene in scenes for person in studio.score(scene, "keypoints", "--people", "2")["people"]]
        print(
            f"crossing: the worst of {len(people)} people:", max(own["error_mm"]["p99"] for own in people), "mm (p99)"
        )
    if "model" in parts:
        poses = ["--frames", "5", "--rate", "0.4", "--motion", "range", "--points-only"]
        takes = [
            studio.capture(studio.scene(1000 + n, *poses), "clothes", "--independent-frames") for n in range(PEOPLE)
        ]
        run(embercap, "body", "learn", *takes, "--out", out / "learnt.safetensors", "--force")
        scenes = [studio.scene(seed, *poses) for seed in range(2000, 2008)]
        bodies: dict[str, list[str | Path]] = {"built-in": [], "learnt": ["--body", out / "learnt.safetensors"]}
        for settings in SETTINGS:
            for body, flags in bodies.items():
                show(
                    f"{body}, {settings}",
                    [studio.score(own, settings, "--independent-frames", *flags) for own in scenes],
                )


if __name__ == "__main__":
    PARTS = ["people", "crossing", "model"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("embercap", help="the binary")
    parser.add_argument("data", type=Path, help="the outside data, with motion/ and clothes/")
    parser.add_argument("out", type=Path, help="a folder for the scenes and their takes")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    main(**vars(parser.parse_args()))
