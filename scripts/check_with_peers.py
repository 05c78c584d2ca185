"""Checks embercap against independent programs: ezc3d for C3D, and OpenCV for lenses, corners and boards."""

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


def check_prints(embercap: str) -> None:
    """Our drawings as librsvg prints them: OpenCV finds its own board, and the suit's pipeline the layout's codes."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(embercap, "pattern", "board", "charuco:5x6:40mm:30mm:5x5", "--out", folder / "board.svg")
        run(embercap, "pattern", "sheet", "34x33", "--out", folder)
        for drawing in ["board", "pattern"]:
            run("rsvg-convert", "-d", "25.4", "-p", "25.4", "-o", folder / f"{drawing}.png", folder / f"{drawing}.svg")
        image = cv2.imread(str(folder / "board.png"))
        view = json.loads(run(embercap, "predict", "suit", folder / "pattern.png", "--layout", folder / "layout.json"))
        codes = len(json.loads((folder / "layout.json").read_text())["squares"])
    assert image is not None
    board = cv2.aruco.CharucoBoard((5, 6), 40, 30, cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_5X5_50))
    corners = cv2.aruco.CharucoDetector(board).detectBoard(image)[0].reshape(-1, 2)
    print(f"OpenCV finds {len(corners)} corners of our board; {len(view['quads'])} of {codes} printed codes are read")
    assert len(corners) == 20 and np.allclose(corners[-1] - corners[0], [120, 160], atol=0.5)
    assert len(view["quads"]) >= 0.99 * codes


def check_lenses(embercap: str) -> None:
    """A board that OpenCV draws in its older pattern, and sees through its fisheye model, gives that lens."""
    board = cv2.aruco.CharucoBoard((7, 6), 0.1, 0.07, cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_6X6_250))
    board.setLegacyPattern(True)
    drawing = cv2.GaussianBlur(board.generateImage((800, 700), marginSize=50), (0, 0), 1.2)
    matrix, lens = np.array([[400.0, 0, 480], [0, 400, 355], [0, 0, 1]]), np.array([-0.04, 0.01, 0, 0])
    pixels = np.mgrid[:960, :720].T.reshape(-1, 1, 2).astype(float)
    rays = np.insert(cv2.fisheye.undistortPoints(pixels, matrix, lens).reshape(720, 960, 2), 2, 1, axis=2)
    random = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as name:
        for view in range(12):
            turn, bearing = (cv2.Rodrigues(random.uniform(-0.5, 0.5, 3))[0] for _ in range(2))
            local, eye = rays @ bearing @ turn, -turn[2] * 0.7
            places = (eye - local * (eye[2] / local[..., 2:]))[..., :2] * 1000 + [399.5, 349.5]
            places[local[..., 2] <= 0] = -1
            across, down = (np.ascontiguousarray(places[..., axis], np.float32) for axis in range(2))
            image = cv2.remap(drawing, across, down, cv2.INTER_LINEAR)
            cv2.imwrite(f"{name}/{view}.png", image)
        flags = ["--board", "charuco:7x6:100mm", "--lens", "fisheye", "--out", f"{name}/rig.toml", "--json", "--quiet"]
        result = json.loads(run(embercap, "calibrate", name, *flags))
    (camera,) = result["cameras"].values()
    print(
        f"OpenCV's fisheye of 400 px is calibrated as {camera['focal_px'][0]:.1f} px from {camera['views_used']} views"
    )
    assert result["charuco"]["legacy"] and np.allclose(camera["focal_px"], 400, atol=1)
    assert np.allclose(camera["centre_px"], [480, 355], atol=1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("embercap", help="the binary")
    binary = parser.parse_args().embercap
    check_files(binary)
    check_prints(binary)
    check_lenses(binary)
    if data := os.environ.get("EMBERCAP_DATA"):
        check_corners(binary, Path(data) / "calibration/stereo")
    else:
        print("EMBERCAP_DATA is not set: the check on real corners is ignored")
