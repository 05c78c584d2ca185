"""Helpers for the scripts that check embercap against other programs."""

import subprocess
from pathlib import Path
from typing import Any

import ezc3d
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def run(*command: str | Path) -> str:
    """Runs a command and returns its standard output. Raises an error if it fails."""
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def point_labels(c3d: Any) -> list[str]:
    """Returns every label of an ezc3d file. Long lists continue in LABELS2, LABELS3 and so on."""
    group = c3d["parameters"]["POINT"]
    return [label for key in sorted(group) if key.startswith("LABELS") for label in group[key]["value"]]


def read_c3d(path: Path) -> tuple[list[str], Floats]:
    """Returns the labels, and millimetres by frame, point and axis, as ezc3d reads them. A gap is NaN."""
    c3d = ezc3d.c3d(str(path))
    assert c3d["parameters"]["POINT"]["UNITS"]["value"] == ["mm"]
    return point_labels(c3d), c3d["data"]["points"][:3].transpose(2, 1, 0)
