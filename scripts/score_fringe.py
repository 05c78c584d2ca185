"""Measures docs/fringe-accuracy.md: a long take with full turns, a calibration, and three more actors."""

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
    parser.add_argument("folder", type=Path, help="for 2 GB of scenes; those that it holds already are kept")
    arguments = parser.parse_args()
    embercap = arguments.embercap
    folder = Path(arguments.folder)
    take = folder / "take"

    def render(name: str, flags: str) -> Path:
        if not (folder / name / "truth/rig.toml").exists():
            run_json(embercap, "synth", "fringe", "--out", folder / name, "--force", *flags.split())
        return folder / name

    def score(name: str, scene: Path, *flags: str | Path) -> None:
        run_json(embercap, "capture", "fringe", scene, "--out", take, "--keep-scans", "--force", *flags)
        scores = run_json(embercap, "eval", "take", take, "--truth", scene / "truth")
        scans = scores["scans"]
        joints = scores["joint_error_through_time_mm"]
        cells = [
            f"{100 * scans['right_period']:.2f}",
            f"{100 * scans['coverage']:.0f}",
            f"{scans['distance_mm']['median']:.2f}",
            f"{scores['joint_error_mm']['mean']:.1f}",
            f"{joints['first_fifth']:.1f}, {joints['last_fifth']:.1f}",
            f"{joints['worst_frame']:.1f}",
            f"{scores['beyond_limits_deg']:g}",
        ]
        print("|", " | ".join([name, *cells]), "|", flush=True)
        shutil.rmtree(take / "scans")

    long_scene = render("long", "--seed 1 --frames 300")
    score("`--seed 1 --frames 300`", long_scene)

    rig = folder / "rig.toml"
    board_scene = render("poses", "--seed 1 --board 7x6:140mm")
    run_json(embercap, "calibrate", board_scene, "--board", "7x6:140mm", "--out", rig, "--force")
    score("its first 41, with the rig of `calibrate`", long_scene, "--rig", rig, "--rate", "20", "--frames", "41")

    for seed, flags in [(2, "--frames 41"), (3, "--frames 41"), (4, "--frames 21 --waist-up")]:
        score(f"`--seed {seed} {flags}`", render(f"seed-{seed}", f"--seed {seed} {flags}"))


if __name__ == "__main__":
    main()
