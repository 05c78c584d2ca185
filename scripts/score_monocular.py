"""Scores `capture monocular` for docs/monocular-accuracy.md. Scenes that the folder holds already are kept."""

import argparse
import json
from pathlib import Path
from typing import Any

from peers import run


def main(embercap: str, data: Path, out: Path, parts: list[str]) -> None:
    def score(truth: Path, *flags: str | Path) -> Any:
        run(embercap, "capture", "monocular", *flags, "--out", out / "take", "--force", "--quiet")
        return json.loads(run(embercap, "eval", "take", out / "take", "--truth", truth, "--json", "--quiet"))

    def render(name: str, *flags: str | Path) -> Path:
        if not (out / name / "truth/take.json").exists():
            run(embercap, "synth", "monocular", "--out", out / name, "--force", "--quiet", *flags)
        return out / name

    def print_scores(name: str, scene: Path, *flags: str | Path) -> None:
        scores = score(scene / "truth", *flags)
        skirt_error = (scores.get("vertex_error_mm") or {}).get("loose", float("nan"))
        print(
            f"{scene.name}, {name}: overlap {scores['silhouette']['overlap']:.1%}, skirt {skirt_error:.1f} mm,",
            f"limbs {scores['aligned_limb_error_mm']['mean']:.1f} mm, longest loss {scores['longest_loss_frames']}",
        )

    out.mkdir(parents=True, exist_ok=True)
    (out / "one.toml").write_text("surface.enabled = false\n")

    if "real" in parts:
        trial = data / "multiview/balancing"
        rig = ["--rig", str(trial / "Calib_qualisys.toml")]
        run(embercap, "capture", "multiview", trial, *rig, "--out", out / "four", "--force", "--quiet")
        for camera in ["cam01", "cam02", "cam03", "cam04"]:
            inputs: list[str | Path] = [trial, "--camera", camera]
            calibrated = score(out / "four", *inputs, *rig)["aligned_limb_error_mm"]["mean"]
            guessed = score(out / "four", *inputs)["aligned_limb_error_mm"]["mean"]
            print(f"{camera}: {calibrated:.1f} mm with the rig, {guessed:.1f} mm with a guessed lens")

    if "hidden" in parts:
        for seed in range(891, 894):
            scene = render(f"hidden-{seed}", "--seed", str(seed), "--frames", "170", "--hide-from", "120")
            print_scores("all aids", scene, scene)

    if "recorded" in parts:
        for seed, clip in enumerate(["17_03", "17_10", "09_12"], start=894):
            scene = render(clip, "--seed", str(seed), "--frames", "60", "--motion", data / f"motion/cmu/{clip}.amc")
            inputs = [scene / "videos/cam_01", "--pose", scene / "pose", "--rig", scene / "rig.toml"]
            print_scores("all aids", scene, scene)
            print_scores("stage one", scene, scene, "--config", out / "one.toml")
            print_scores("no empty scene", scene, *inputs, "--scan", scene / "scan.ply")
            print_scores("no scan either", scene, *inputs)


if __name__ == "__main__":
    PARTS = ["real", "hidden", "recorded"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("embercap", help="the binary")
    parser.add_argument("data", type=Path, help="the folder of outside data")
    parser.add_argument("out", type=Path, help="a folder for the scenes and the takes")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    main(**vars(parser.parse_args()))
