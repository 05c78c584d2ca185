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

from peers import point_labels, run


def check_files(embercap: str) -> None:
    """Checks that the true points, read by ezc3d and projected by OpenCV through rig.toml, match the annotation."""
    with tempfile.TemporaryDirectory() as temporary:
        scene = Path(temporary)
        run(embercap, "synth", "suit", "--out", scene, "--frames", "2", "--cameras", "1", "--size", "1100x2160")
        c3d = ezc3d.c3d(str(scene / "truth/points.c3d"))
        camera = tomllib.loads((scene / "rig.toml").read_text())["cam_01"]
        layout = json.loads((scene / "layout.json").read_text())
        annotation = json.loads((scene / "truth/annotations/cam_01/000001.json").read_text())

    group = c3d["parameters"]["POINT"]
    assert point_labels(c3d) == [f"C{corner:04}" for corner in range(layout["corners"])]
    assert group["UNITS"]["value"] == ["mm"]
    assert group["RATE"]["value"][0] == 30

    points = np.ascontiguousarray(c3d["data"]["points"][:3, :, 1].T / 1000)
    rotation = np.array(camera["rotation"])
    translation = np.array(camera["translation"])
    matrix = np.array(camera["matrix"])
    distortion = np.array(camera["distortions"])
    pixels = cv2.projectPoints(points, rotation, translation, matrix, distortion)[0][:, 0]

    corners_by_code = {square["code"]: square["corners"] for square in layout["squares"]}
    projected = pixels[[corners_by_code[code] for code in annotation["codes"]]]
    annotated = np.array(annotation["verts"])[annotation["indices"]]
    max_error = np.linalg.norm(projected - annotated, axis=2).max()
    print(f"ezc3d and OpenCV place {len(projected)} synthetic squares within {max_error:.2f} px of their annotation")
    assert max_error < 0.5


def check_corners(embercap: str, folder: Path) -> None:
    """Checks CornerdetNet against OpenCV's corners in photographs of a chessboard."""
    errors: list[float] = []
    for line in run(embercap, "predict", "cornerdet", *sorted(folder.glob("*.jpg"))).splitlines():
        prediction = json.loads(line)
        image = cv2.imread(prediction["file"], cv2.IMREAD_GRAYSCALE)
        assert image is not None
        is_found, coarse_corners = cv2.findChessboardCorners(image, (9, 6))
        assert is_found, prediction["file"]
        criteria = (cv2.TERM_CRITERIA_EPS + cv2.TERM_CRITERIA_MAX_ITER, 100, 1e-4)
        opencv_corners = cv2.cornerSubPix(image, coarse_corners, (5, 5), (-1, -1), criteria).reshape(-1, 1, 2)
        errors.extend(np.linalg.norm(opencv_corners - np.array(prediction["corners"]), axis=2).min(1))

    found = [error for error in errors if error < 2]
    print(f"CornerdetNet finds {len(found)} of {len(errors)} real corners, {np.mean(found):.3f} px from cornerSubPix")
    assert len(found) >= 0.99 * len(errors)
    assert np.mean(found) <= 0.25


def check_prints(embercap: str) -> None:
    """Rasterises our drawings with librsvg, and checks that OpenCV finds the board and embercap the suit's codes."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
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
    assert len(corners) == 20
    assert np.allclose(corners[-1] - corners[0], [120, 160], atol=0.5)
    assert len(view["quads"]) >= 0.99 * codes


def check_lenses(embercap: str) -> None:
    """Checks that calibration recovers OpenCV's fisheye lens from views of a board in its legacy pattern."""
    board = cv2.aruco.CharucoBoard((7, 6), 0.1, 0.07, cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_6X6_250))
    board.setLegacyPattern(True)
    drawing = cv2.GaussianBlur(board.generateImage((800, 700), marginSize=50), (0, 0), 1.2)

    matrix = np.array([[400.0, 0, 480], [0, 400, 355], [0, 0, 1]])
    distortion = np.array([-0.04, 0.01, 0, 0])
    pixels = np.mgrid[:960, :720].T.reshape(-1, 1, 2).astype(float)
    rays = np.insert(cv2.fisheye.undistortPoints(pixels, matrix, distortion).reshape(720, 960, 2), 2, 1, axis=2)

    random = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as temporary:
        for view in range(12):
            board_rotation, _ = cv2.Rodrigues(random.uniform(-0.5, 0.5, 3))
            camera_rotation, _ = cv2.Rodrigues(random.uniform(-0.5, 0.5, 3))

            # Intersect each ray with the board's plane, z = 0. The drawing has one pixel to a millimetre.
            directions = rays @ camera_rotation @ board_rotation
            origin = -board_rotation[2] * 0.7
            intersections = origin - directions * (origin[2] / directions[..., 2:])
            board_pixels = intersections[..., :2] * 1000 + [399.5, 349.5]
            board_pixels[directions[..., 2] <= 0] = -1

            map_x = np.ascontiguousarray(board_pixels[..., 0], np.float32)
            map_y = np.ascontiguousarray(board_pixels[..., 1], np.float32)
            cv2.imwrite(f"{temporary}/{view}.png", cv2.remap(drawing, map_x, map_y, cv2.INTER_LINEAR))

        flags = ["--board", "charuco:7x6:100mm", "--lens", "fisheye", "--out", f"{temporary}/rig.toml"]
        result = json.loads(run(embercap, "calibrate", temporary, *flags, "--json", "--quiet"))

    (camera,) = result["cameras"].values()
    print(
        f"OpenCV's fisheye of 400 px is calibrated as {camera['focal_px'][0]:.1f} px from {camera['views_used']} views"
    )
    assert result["charuco"]["legacy"]
    assert np.allclose(camera["focal_px"], 400, atol=1)
    assert np.allclose(camera["centre_px"], [480, 355], atol=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("embercap", help="the binary")
    embercap = parser.parse_args().embercap

    check_files(embercap)
    check_prints(embercap)
    check_lenses(embercap)
    if data := os.environ.get("EMBERCAP_DATA"):
        check_corners(embercap, Path(data) / "calibration/stereo")
    else:
        print("EMBERCAP_DATA is not set: the check on real corners is ignored")


if __name__ == "__main__":
    main()
