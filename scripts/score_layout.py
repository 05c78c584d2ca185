"""Scores a layout that `embercap layout` learnt from a scene of `embercap synth suit`."""

import argparse
import json
from collections import defaultdict
from pathlib import Path

# Two squares that share a corner, each as its code and the corner's index in it.
Link = frozenset[tuple[str, int]]


def read_layout(path: Path) -> tuple[set[str], set[Link]]:
    """Returns the codes and the links of a layout."""
    squares = json.loads(path.read_text())["squares"]
    squares_by_corner = defaultdict(set)
    for square in squares:
        for index, corner in enumerate(square["corners"]):
            squares_by_corner[corner].add((square["code"], index))

    codes = {square["code"] for square in squares}
    links = {frozenset(neighbours) for neighbours in squares_by_corner.values() if len(neighbours) == 2}
    return codes, links


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", type=Path)
    parser.add_argument("layout", type=Path)
    arguments = parser.parse_args()

    true_codes, true_links = read_layout(arguments.scene / "layout.json")
    codes, links = read_layout(arguments.layout)
    annotations = (arguments.scene / "truth/annotations").rglob("*.json")
    visible = {code for path in annotations for code in json.loads(path.read_text())["codes"]}
    expected_links = {link for link in true_links if all(code in visible for code, _ in link)}

    print(f"{len(codes & visible) / len(visible):.1%} of {len(visible)} visible codes", end=", ")
    print(f"{len(links & expected_links) / len(expected_links):.1%} of their {len(expected_links)} links", end="; ")
    print(f"wrong codes: {sorted(codes - true_codes)}, wrong links: {[sorted(link) for link in links - true_links]}")
