"""Measures docs/fringe-accuracy.md: long takes with full turns, a calibration, and a take from the waist up."""

import argparse
import json
import shutil
from pathlib import Path
from typing import Any

from peers import run


def run_json(*command: str | Path) -> Any:
    return json.loads(run(*command, "--json", "--quiet"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("embercap", help="the binary")
    parser.add_argument("folder", type=Path, help="for the scenes, of which each takes a gigabyte")
    arguments = parser.parse_args()
    embercap, scene, take = arguments.embercap, arguments.folder / "scene", arguments.folder / "take"

    def score(name: str, *flags: str | Path) -> None:
        run_json(embercap, "capture", "fringe", scene, "--out", take, "--keep-scans", "--force", *flags)
        scores = run_json(embercap, "eval", "take", take, "--truth", scene / "truth")
        scans, joints = scores["scans"], scores["joint_error_through_time_mm"]
        figures = [
            f"{100 * scans['right_period']:.2f}",
            f"{100 * scans['coverage']:.0f}",
            f"{scans['distance_mm']['median']:.2f}",
            f"{scores['joint_error_mm']['mean']:.1f}",
            f"{joints['first_fifth']:.1f}, {joints['last_fifth']:.1f}",
            f"{joints['worst_frame']:.1f}",
            f"{scores['beyond_limits_deg']:g}",
        ]
        print("|", " | ".join([name, *figures]), "|", flush=True)
        shutil.rmtree(take / "scans")

    def synth(out: Path, seed: int, flags: str) -> None:
        run_json(embercap, "synth", "fringe", "--out", out, "--seed", str(seed), "--force", *flags.split())

    synth(scene, 1, "--frames 300")
    score("seed 1, 300 frames")
    poses, rig = arguments.folder / "poses", arguments.folder / "rig.toml"
    synth(poses, 1, "--board 7x6:140mm")
    run_json(embercap, "calibrate", poses, "--board", "7x6:140mm", "--out", rig, "--force")
    score("its first 41, with the rig of `calibrate`", "--rig", rig, "--rate", "20", "--frames", "41")
    for seed, flags in [(2, "--frames 61"), (3, "--frames 61"), (4, "--frames 41 --waist-up")]:
        synth(scene, seed, flags)
        score(f"seed {seed}, `{flags}`")


if __name__ == "__main__":
    main()
