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

    def scene(name: str, *flags: str | Path) -> Path:
        if not (out / name / "truth/take.json").exists():
            run(embercap, "synth", "monocular", "--out", out / name, "--force", "--quiet", *flags)
        return out / name

    def show(name: str, folder: Path, *flags: str | Path) -> None:
        own = score(folder / "truth", *flags)
        skirt = (own.get("vertex_error_mm") or {}).get("loose", float("nan"))
        print(
            f"{folder.name}, {name}: overlap {own['silhouette']['overlap']:.1%}, skirt {skirt:.1f} mm,",
            f"limbs {own['aligned_limb_error_mm']['mean']:.1f} mm, longest loss {own['longest_loss_frames']}",
        )

    out.mkdir(parents=True, exist_ok=True)
    (out / "one.toml").write_text("surface.enabled = false\n")
    if "real" in parts:
        trial = data / "multiview/balancing"
        rig = ["--rig", str(trial / "Calib_qualisys.toml")]
        run(embercap, "capture", "multiview", trial, *rig, "--out", out / "four", "--force", "--quiet")
        for camera in ["cam01", "cam02", "cam03", "cam04"]:
            errors = [
                score(out / "four", trial, "--camera", camera, *lens)["aligned_limb_error_mm"] for lens in [rig, []]
            ]
            print(f"{camera}: {errors[0]['mean']:.1f} mm with the rig, {errors[1]['mean']:.1f} mm with a guessed lens")
    for seed in ["891", "892", "893"] if "hidden" in parts else []:
        folder = scene(f"hidden-{seed}", "--seed", seed, "--frames", "170", "--hide-from", "120")
        show("all aids", folder, folder)
    for number, clip in enumerate(["17_03", "17_10", "09_12"] if "recorded" in parts else [], 894):
        folder = scene(clip, "--seed", str(number), "--frames", "60", "--motion", data / f"motion/cmu/{clip}.amc")
        alone: list[str | Path] = [folder / "videos/cam_01", "--pose", folder / "pose", "--rig", folder / "rig.toml"]
        show("all aids", folder, folder)
        show("stage one", folder, folder, "--config", out / "one.toml")
        show("no empty scene", folder, *alone, "--scan", folder / "scan.ply")
        show("no scan either", folder, *alone)


if __name__ == "__main__":
    PARTS = ["real", "hidden", "recorded"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("embercap", help="the binary")
    parser.add_argument("data", type=Path, help="the folder of outside data")
    parser.add_argument("out", type=Path, help="a folder for the scenes and the takes")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    main(**vars(parser.parse_args()))
