"""Scores `capture multiview` on Pose2Sim's balancing trial, for docs/multiview-accuracy.md."""

import argparse
import json
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from peers import Floats, read_c3d, run

BODY = "Nose LEye REye LEar REar LShoulder RShoulder LElbow RElbow LWrist RWrist LHip RHip LKnee RKnee LAnkle RAnkle"
FEET = ["LBigToe", "LSmallToe", "LHeel", "RBigToe", "RSmallToe", "RHeel"]
NAMES = [*BODY.split(), "Neck", "Head", *FEET]
LEAST_CONFIDENCE = 0.3


def projection(camera: dict[str, Any]) -> Floats:
    """From millimetres. The trial's distortion moves no pixel by more than half of one, and is left out."""
    angle = np.linalg.norm(camera["rotation"])
    cross = np.cross(np.eye(3), np.array(camera["rotation"]) / angle)
    rotation = np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross
    matrix: Floats = np.array(camera["matrix"]) @ np.c_[rotation / 1000, camera["translation"]]
    return matrix


def project(matrix: Floats, points: Floats) -> Floats:
    scaled = points @ matrix[:, :3].T + matrix[:, 3]
    pixels: Floats = scaled[..., :2] / scaled[..., 2:]
    return pixels


def by_name(labels: list[str], points: Floats) -> Floats:
    gap = np.full((len(points), 3), np.nan)
    return np.stack([points[:, labels.index(name)] if name in labels else gap for name in NAMES], axis=1)


def read_peer(path: Path) -> Floats:
    lines = path.read_text().splitlines()
    points = np.array([line.split()[2:] for line in lines[5:] if line.strip()], float).reshape(100, -1, 3)
    return by_name(lines[3].split()[2:], 1000 * points[..., [2, 0, 1]])


def actor(folder: Path, expected: Floats) -> Floats:
    """In each frame, the detection that is nearest to where the peer has the actor."""
    frames = []
    for path, pixels in zip(sorted(folder.glob("*.json")), expected, strict=True):
        people = [np.reshape(person["pose_keypoints_2d"], (-1, 3)) for person in json.loads(path.read_text())["people"]]
        frames.append(min(people, key=lambda own: float(np.nanmedian(np.linalg.norm(own[:, :2] - pixels, axis=1)))))
    detections = np.array(frames)
    detections[detections[..., 2] < LEAST_CONFIDENCE] = 0
    return detections


def triangulate(matrices: list[Floats], detections: list[Floats]) -> Floats:
    """The direct linear transform, with each camera's rows weighted by its confidence."""
    pairs = zip(matrices, detections, strict=True)
    rows = np.concatenate([(seen[..., :2, None] * own[2] - own[:2]) * seen[..., 2:, None] for own, seen in pairs], 2)
    solution = np.linalg.svd(rows * [1000, 1000, 1000, 1])[2][..., -1, :]
    solution[sum(seen[..., 2] > 0 for seen in detections) < 2] = np.nan
    points: Floats = 1000 * solution[..., :3] / solution[..., 3:]
    return points


def distance(first: Floats, second: Floats) -> Floats:
    distances: Floats = np.linalg.norm(first - second, axis=-1)
    return distances


def main(embercap: str, trial: Path, out: Path, parts: list[str], device: str) -> None:
    rig, peer = trial / "Calib_qualisys.toml", read_peer(trial / "pose2sim-result.trc")
    cameras = {name: projection(own) for name, own in tomllib.loads(rig.read_text()).items() if "matrix" in own}
    folders = zip(sorted((trial / "pose").iterdir()), cameras.items(), strict=True)
    seen = {name: actor(folder, project(matrix, peer)) for folder, (name, matrix) in folders}
    common = ["--rig", str(rig), "--force", "--quiet", "--device", device]

    def capture(name: str, *flags: str | Path) -> Floats:
        run(embercap, "capture", "multiview", trial, "--out", out / name, *common, *flags)
        return by_name(*read_c3d(out / name / "points.c3d"))

    if "points" in parts:
        ours, plain = distance(capture("all"), peer), triangulate(list(cameras.values()), list(seen.values()))
        print(f"from the peer: {np.nanmean(ours):.1f} mm, in the worst frame {np.nanmean(ours, 1).max():.1f} mm")
        print(f"  plain triangulation: {np.nanmean(distance(plain, peer)):.1f} mm")
    for name, matrix in cameras.items() if "cameras" in parts else []:
        others = [other for other in cameras if other != name]
        plain = triangulate([cameras[other] for other in others], [seen[other] for other in others])
        capture(name, "--without", name)
        results = [by_name(*read_c3d(out / name / "points-filled.c3d")), plain]
        misses = np.array([distance(project(matrix, own), seen[name][..., :2]) for own in results])
        ours, theirs = misses[:, (seen[name][..., 2] > 0) & np.isfinite(misses).all(0)].mean(1)
        print(f"without {name}: {ours:.1f} px; plain triangulation: {theirs:.1f} px")
    checkpoints: dict[str, list[str | Path]] = {"shipped": []} if "feet" in parts else {}
    if "bootstrap" in parts:
        run(embercap, "bootstrap", trial, "--out", out / "bootstrap", *common)
        checkpoints["bootstrapped"] = ["--checkpoint", out / "bootstrap/run/best.safetensors"]
    for name, flags in checkpoints.items():
        misses = distance(capture(name, "--feet", "net", *flags), peer)[:, -len(FEET) :]
        each = ", ".join(f"{point} {miss:.0f}" for point, miss in zip(FEET, np.nanmean(misses, 0), strict=True))
        print(f"feet, {name}: {np.nanmean(misses):.1f} mm ({each}); {np.isfinite(misses).mean():.1%} are measured")


if __name__ == "__main__":
    PARTS = ["points", "cameras", "feet", "bootstrap"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("embercap", help="the binary")
    parser.add_argument("trial", type=Path, help="the folder `balancing`")
    parser.add_argument("out", type=Path, help="a folder for the takes")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--device", default="cpu")
    main(**vars(parser.parse_args()))
