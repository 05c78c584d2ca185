"""Triangulation beside aniposelib and Pose2Sim, and reading C3D beside ezc3d."""

import logging
import shutil
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import ezc3d
import numpy as np
import Pose2Sim
from aniposelib.cameras import CameraGroup
from bench import Bench, Row, min_seconds
from Pose2Sim.personAssociation import associate_all
from Pose2Sim.triangulation import triangulate_all


def to_array(points: list[list[float] | None]) -> Any:
    """Returns the points as an array, with NaN for those that are missing."""
    return np.array([point or [np.nan] * 3 for point in points])


def compare_triangulation(bench: Bench) -> Iterator[Row]:
    """Every camera sees every point with 0.2 px of noise, and one point in twenty has a wrong label in one camera."""
    rig = bench.scene() / "rig.toml"
    random = np.random.default_rng(1)
    cameras = CameraGroup.load(str(rig))
    truth = random.uniform([-0.4, -0.4, 0.3], [0.4, 0.4, 1.7], (1500, 3))
    pixels = np.asarray(cameras.project(truth)) + random.normal(0, 0.2, (16, 1500, 2))
    pixels[random.integers(16, size=75), np.arange(0, 1500, 20)] += random.normal(0, 100, (75, 2))
    pixels.transpose(1, 0, 2).astype(np.float32).tofile(bench.folder / "pixels")

    ours = bench.run_benchmark("triangulate", rig, "pixels")
    ransac_results = []
    linear_results = []
    # aniposelib's RANSAC stops at the first set of cameras that fits, and leaves out no more than it must.
    ransac_seconds = min_seconds(
        lambda: ransac_results.append(cameras.triangulate_ransac(pixels, min_cams=15)[0]), runs=1
    )
    linear_seconds = min_seconds(lambda: linear_results.append(cameras.triangulate(pixels)))

    def max_error_mm(points: Any) -> float:
        return float(1000 * np.linalg.norm(points - truth, axis=1).max())

    remark = (
        f"worst point {max_error_mm(to_array(ours['points'])):.2f} against {max_error_mm(ransac_results[0]):.2f} mm; "
        f"without RANSAC it takes {1000 * linear_seconds:.0f} ms and is {max_error_mm(linear_results[-1]):.0f} mm off"
    )
    yield Row("robust triangulation, 1,500 points x 16 cameras", ours["seconds"], "aniposelib", ransac_seconds, remark)


def compare_keypoints(bench: Bench) -> Iterator[Row]:
    """Both read the JSON files. Pose2Sim has its demo's settings, and writes no C3D."""
    trial = bench.data / "multiview/balancing"
    project = bench.folder / "pose2sim"
    shutil.rmtree(project, ignore_errors=True)
    shutil.copytree(trial / "pose", project / "pose")
    (project / "calibration").mkdir()
    shutil.copy(trial / "Calib_qualisys.toml", project / "calibration")

    demo = Path(Pose2Sim.__file__).parent / "Demo_SinglePerson/Config.toml"
    shutil.copy(demo, project)
    config = tomllib.loads(demo.read_text())
    config["project"] |= {"project_dir": str(project), "frame_rate": 60}
    config["pose"]["pose_model"] = "BODY_25B"
    config["triangulation"] |= {"make_c3d": False, "show_interp_indices": False}
    logging.disable(logging.WARNING)

    def run_pose2sim() -> None:
        associate_all(config)
        triangulate_all(config)

    peer_seconds = min_seconds(run_pose2sim, runs=2)
    ours = bench.run_benchmark("keypoints", trial / "Calib_qualisys.toml", trial / "pose")

    rows = next((project / "pose-3d").glob("*.trc")).read_text().splitlines()[5:]
    coverage = np.isfinite([to_array(frame) for frame in ours["frames"]]).mean()
    remark = f"{len(ours['frames'])} frames against {len(rows)}; we measure {100 * coverage:.1f}% of the points"
    yield Row("keypoints to 3D points, balancing", ours["seconds"], "Pose2Sim", peer_seconds, remark)


def compare_c3d(bench: Bench) -> Iterator[Row]:
    """Both read every point into memory."""
    path = bench.folder / "long.c3d"
    points = np.random.default_rng(1).uniform(1, 2000, (4, 250, 25_000))
    file = ezc3d.c3d()
    file["parameters"]["POINT"]["RATE"]["value"] = [100]
    file["parameters"]["POINT"]["UNITS"]["value"] = ["mm"]
    file["parameters"]["POINT"]["LABELS"]["value"] = [f"M{index}" for index in range(250)]
    file["data"]["points"] = points
    file.write(str(path))

    ours = bench.run_benchmark("c3d", path)
    peer_seconds = min_seconds(lambda: ezc3d.c3d(str(path)), runs=1)
    assert np.allclose(1000 * to_array(ours["last"]), points[:3, :, -1].T, atol=1e-3)
    yield Row(f"reading a C3D of {path.stat().st_size / 1e6:.0f} MB", ours["seconds"], "ezc3d", peer_seconds)
