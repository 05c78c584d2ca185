"""Scores `capture multiview` on Pose2Sim's balancing trial, for docs/multiview-accuracy.md."""

import argparse
import json
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from peers import Floats, read_c3d, run

BODY = "Nose LEye REye LEar REar LShoulder RShoulder LElbow RElbow LWrist RWrist LHip RHip LKnee RKnee LAnkle RAnkle"
FEET = ["LBigToe", "LSmallToe", "LHeel", "RBigToe", "RSmallToe", "RHeel"]
KEYPOINTS = [*BODY.split(), "Neck", "Head", *FEET]
MIN_CONFIDENCE = 0.3


@dataclass
class View:
    """A camera's projection matrix, and its detections of the actor."""

    name: str
    matrix: Floats
    detections: Floats


def projection_matrix(camera: dict[str, Any]) -> Floats:
    """Returns the matrix from millimetres to pixels. The trial's distortion, at most half a pixel, is left out."""
    angle = np.linalg.norm(camera["rotation"])
    cross = np.cross(np.eye(3), np.array(camera["rotation"]) / angle)
    rotation = np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross
    matrix: Floats = np.array(camera["matrix"]) @ np.c_[rotation / 1000, camera["translation"]]
    return matrix


def project(matrix: Floats, points: Floats) -> Floats:
    homogeneous = points @ matrix[:, :3].T + matrix[:, 3]
    pixels: Floats = homogeneous[..., :2] / homogeneous[..., 2:]
    return pixels


def select_keypoints(labels: list[str], points: Floats) -> Floats:
    """Returns the points in the order of KEYPOINTS, with NaN for those that `labels` lacks."""
    gap = np.full((len(points), 3), np.nan)
    return np.stack([points[:, labels.index(name)] if name in labels else gap for name in KEYPOINTS], axis=1)


def read_pose2sim_result(path: Path) -> Floats:
    """Returns the keypoints of Pose2Sim's TRC file, in millimetres with Z up."""
    lines = path.read_text().splitlines()
    points = np.array([line.split()[2:] for line in lines[5:] if line.strip()], float).reshape(100, -1, 3)
    return select_keypoints(lines[3].split()[2:], 1000 * points[..., [2, 0, 1]])


def distance(first: Floats, second: Floats) -> Floats:
    distances: Floats = np.linalg.norm(first - second, axis=-1)
    return distances


def read_actor_detections(folder: Path, expected: Floats) -> Floats:
    """Returns x, y and confidence by frame and keypoint, for the person nearest to the `expected` pixels."""
    frames = []
    for path, pixels in zip(sorted(folder.glob("*.json")), expected, strict=True):
        people = [np.reshape(person["pose_keypoints_2d"], (-1, 3)) for person in json.loads(path.read_text())["people"]]
        frames.append(min(people, key=lambda person: float(np.nanmedian(distance(person[:, :2], pixels)))))
    detections = np.array(frames)
    detections[detections[..., 2] < MIN_CONFIDENCE] = 0
    return detections


def read_views(trial: Path, rig: Path, reference: Floats) -> list[View]:
    cameras = {name: table for name, table in tomllib.loads(rig.read_text()).items() if "matrix" in table}
    views = []
    for folder, name in zip(sorted((trial / "pose").iterdir()), cameras, strict=True):
        matrix = projection_matrix(cameras[name])
        views.append(View(name, matrix, read_actor_detections(folder, project(matrix, reference))))
    return views


def triangulate(views: list[View]) -> Floats:
    """Triangulates by the direct linear transform, with each camera's rows weighted by its confidence."""
    rows = [
        (view.detections[..., :2, None] * view.matrix[2] - view.matrix[:2]) * view.detections[..., 2:, None]
        for view in views
    ]
    solution = np.linalg.svd(np.concatenate(rows, 2) * [1000, 1000, 1000, 1])[2][..., -1, :]
    view_counts = sum(view.detections[..., 2] > 0 for view in views)
    solution[view_counts < 2] = np.nan
    points: Floats = 1000 * solution[..., :3] / solution[..., 3:]
    return points


def main(embercap: str, trial: Path, out: Path, parts: list[str], device: str) -> None:
    rig = trial / "Calib_qualisys.toml"
    reference = read_pose2sim_result(trial / "pose2sim-result.trc")
    views = read_views(trial, rig, reference)
    common_flags = ["--rig", str(rig), "--force", "--quiet", "--device", device]

    def capture(name: str, *flags: str | Path) -> Floats:
        run(embercap, "capture", "multiview", trial, "--out", out / name, *common_flags, *flags)
        return select_keypoints(*read_c3d(out / name / "points.c3d"))

    def score_held_out_camera(held_out: View) -> None:
        baseline = triangulate([view for view in views if view is not held_out])
        capture(held_out.name, "--without", held_out.name)
        filled = select_keypoints(*read_c3d(out / held_out.name / "points-filled.c3d"))
        pixels = held_out.detections[..., :2]
        errors = np.array([distance(project(held_out.matrix, points), pixels) for points in [filled, baseline]])
        is_scored = (held_out.detections[..., 2] > 0) & np.isfinite(errors).all(0)
        our_error, baseline_error = errors[:, is_scored].mean(1)
        print(f"without {held_out.name}: {our_error:.1f} px; plain triangulation: {baseline_error:.1f} px")

    if "points" in parts:
        errors = distance(capture("all"), reference)
        print(f"from the peer: {np.nanmean(errors):.1f} mm, in the worst frame {np.nanmean(errors, 1).max():.1f} mm")
        print(f"  plain triangulation: {np.nanmean(distance(triangulate(views), reference)):.1f} mm")
    if "cameras" in parts:
        for view in views:
            score_held_out_camera(view)

    checkpoints: dict[str, list[str | Path]] = {"shipped": []} if "feet" in parts else {}
    if "bootstrap" in parts:
        run(embercap, "bootstrap", trial, "--out", out / "bootstrap", *common_flags)
        checkpoints["bootstrapped"] = ["--checkpoint", out / "bootstrap/run/best.safetensors"]
    for name, flags in checkpoints.items():
        errors = distance(capture(name, "--feet", "net", *flags), reference)[:, -len(FEET) :]
        details = ", ".join(f"{point} {error:.0f}" for point, error in zip(FEET, np.nanmean(errors, 0), strict=True))
        print(f"feet, {name}: {np.nanmean(errors):.1f} mm ({details}); {np.isfinite(errors).mean():.1%} are measured")


if __name__ == "__main__":
    PARTS = ["points", "cameras", "feet", "bootstrap"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("embercap", help="the binary")
    parser.add_argument("trial", type=Path, help="the folder `balancing`")
    parser.add_argument("out", type=Path, help="a folder for the takes")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--device", default="cpu")
    main(**vars(parser.parse_args()))
