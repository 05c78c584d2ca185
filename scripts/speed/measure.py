"""Measures embercap and its peers in one run, and prints the table of docs/performance.md."""

import argparse
import warnings
from pathlib import Path

import geometry
import inference
import published_suit
import training
from bench import Bench, format_duration

PARTS = {
    "image": published_suit.compare,
    "inference": inference.compare,
    "training": training.compare,
    "triangulation": geometry.compare_triangulation,
    "keypoints": geometry.compare_keypoints,
    "c3d": geometry.compare_c3d,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ["embercap", "probe", "folder", "data"]:
        parser.add_argument(name, type=lambda path: Path(path).resolve())
    parser.add_argument("parts", nargs="*", help=f"some of: {', '.join(PARTS)} [default: all]")
    arguments = parser.parse_args()

    arguments.folder.mkdir(parents=True, exist_ok=True)
    bench = Bench(arguments.embercap, arguments.probe, arguments.folder, arguments.data)
    warnings.simplefilter("ignore")

    print("| work | embercap | peer | times as fast | |\n|---|---|---|---|---|")
    for part in arguments.parts or PARTS:
        for row in PARTS[part](bench):
            cells = [
                row.work,
                format_duration(row.our_seconds),
                f"{row.peer}, {format_duration(row.peer_seconds)}",
                f"{row.peer_seconds / row.our_seconds:.3g}",
                row.remark,
            ]
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
