"""Checks embercap against independent programs: ezc3d for C3D, and OpenCV for lenses and corners."""

import argparse
import json
import os
import tempfile
import tomllib
from pathlib import Path

import cv2
import ezc3d
import numpy as np

from peers import labels_of, run


def check_files(embercap: str) -> None:
    """The true points as ezc3d reads them, projected by OpenCV through rig.toml, fall on the annotation."""
    with tempfile.TemporaryDirectory() as name:
        scene = Path(name)
        run(embercap, "synth", "suit", "--out", scene, "--frames", "2", "--cameras", "1", "--size", "1100x2160")
        c3d = ezc3d.c3d(str(scene / "truth/points.c3d"))
        camera = tomllib.loads((scene / "rig.toml").read_text())["cam_01"]
        layout = json.loads((scene / "layout.json").read_text())
        annotation = json.loads((scene / "truth/annotations/cam_01/000001.json").read_text())
    group = c3d["parameters"]["POINT"]
    assert labels_of(c3d) == [f"C{corner:04}" for corner in range(layout["corners"])]
    assert (group["UNITS"]["value"], group["RATE"]["value"][0]) == (["mm"], 30)
    points = np.ascontiguousarray(c3d["data"]["points"][:3, :, 1].T / 1000)
    rotation, translation, matrix, lens = (
        np.array(camera[key]) for key in ["rotation", "translation", "matrix", "distortions"]
    )
    pixels = cv2.projectPoints(points, rotation, translation, matrix, lens)[0][:, 0]
    corners_of = {square["code"]: square["corners"] for square in layout["squares"]}
    projected = pixels[[corners_of[code] for code in annotation["codes"]]]
    worst = np.linalg.norm(projected - np.array(annotation["verts"])[annotation["indices"]], axis=2).max()
    print(f"ezc3d and OpenCV place {len(projected)} synthetic squares within {worst:.2f} px of their annotation")
    assert worst < 0.5


def check_corners(embercap: str, folder: Path) -> None:
    errors: list[float] = []
    for line in run(embercap, "predict", "cornerdet", *sorted(folder.glob("*.jpg"))).splitlines():
        prediction = json.loads(line)
        image = cv2.imread(prediction["file"], cv2.IMREAD_GRAYSCALE)
        assert image is not None
        is_found, rough = cv2.findChessboardCorners(image, (9, 6))
        assert is_found, prediction["file"]
        stop = (cv2.TERM_CRITERIA_EPS + cv2.TERM_CRITERIA_MAX_ITER, 100, 1e-4)
        theirs = cv2.cornerSubPix(image, rough, (5, 5), (-1, -1), stop).reshape(-1, 1, 2)
        errors.extend(np.linalg.norm(theirs - np.array(prediction["corners"]), axis=2).min(1))
    found = [error for error in errors if error < 2]
    print(f"CornerdetNet finds {len(found)} of {len(errors)} real corners, {np.mean(found):.3f} px from cornerSubPix")
    assert len(found) >= 0.99 * len(errors) and np.mean(found) <= 0.25


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("embercap", help="the binary")
    binary = parser.parse_args().embercap
    check_files(binary)
    if data := os.environ.get("EMBERCAP_DATA"):
        check_corners(binary, Path(data) / "calibration/stereo")
    else:
        print("EMBERCAP_DATA is not set: the check on real corners is ignored")
