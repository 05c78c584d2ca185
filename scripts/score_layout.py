"""Scores a layout that `embercap layout` learnt from a scene of `embercap synth suit`."""

import argparse
import json
from collections import defaultdict
from pathlib import Path

Link = frozenset[tuple[str, int]]


def read(path: Path) -> tuple[set[str], set[Link]]:
    """The codes of a layout, and its pairs of codes that share a corner."""
    squares = json.loads(path.read_text())["squares"]
    at_corner = defaultdict(set)
    for square in squares:
        for place, corner in enumerate(square["corners"]):
            at_corner[corner].add((square["code"], place))
    return {square["code"] for square in squares}, {frozenset(own) for own in at_corner.values() if len(own) == 2}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", type=Path)
    parser.add_argument("layout", type=Path)
    arguments = parser.parse_args()
    (true_codes, true_links), (codes, links) = read(arguments.scene / "layout.json"), read(arguments.layout)
    annotations = (arguments.scene / "truth/annotations").rglob("*.json")
    visible = {code for path in annotations for code in json.loads(path.read_text())["codes"]}
    due = {link for link in true_links if all(code in visible for code, _ in link)}
    print(f"{len(codes & visible) / len(visible):.1%} of {len(visible)} visible codes", end=", ")
    print(f"{len(links & due) / len(due):.1%} of their {len(due)} links", end="; ")
    print(f"wrong codes: {sorted(codes - true_codes)}, wrong links: {[sorted(link) for link in links - true_links]}")
