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
from bench import Bench, Row, least_seconds
from Pose2Sim.personAssociation import associate_all
from Pose2Sim.triangulation import triangulate_all


def places(points: list[list[float] | None]) -> Any:
    return np.array([point or [np.nan] * 3 for point in points])


def triangulation(bench: Bench) -> Iterator[Row]:
    """Every camera sees every point with 0.2 px of noise, and one point in twenty has a wrong label in one camera."""
    rig, random = bench.scene() / "rig.toml", np.random.default_rng(1)
    cameras, truth = CameraGroup.load(str(rig)), random.uniform([-0.4, -0.4, 0.3], [0.4, 0.4, 1.7], (1500, 3))
    pixels = np.asarray(cameras.project(truth)) + random.normal(0, 0.2, (16, 1500, 2))
    pixels[random.integers(16, size=75), np.arange(0, 1500, 20)] += random.normal(0, 100, (75, 2))
    pixels.transpose(1, 0, 2).astype(np.float32).tofile(bench.folder / "pixels")
    ours, results = bench.ours("triangulate", rig, "pixels"), []
    # It stops at the first set of cameras that fits, and leaves out no more than it must.
    robust = least_seconds(lambda: results.append(cameras.triangulate_ransac(pixels, min_cams=15)[0]), runs=1)
    plain = least_seconds(lambda: results.append(cameras.triangulate(pixels)))
    estimates = [places(ours["points"]), results[0], results[-1]]
    worst = [1000 * np.linalg.norm(points - truth, axis=1).max() for points in estimates]
    remark = (
        f"worst point {worst[0]:.2f} against {worst[1]:.2f} mm; without RANSAC it takes {1000 * plain:.0f} ms "
        f"and is {worst[2]:.0f} mm off"
    )
    yield Row("robust triangulation, 1,500 points x 16 cameras", ours["seconds"], "aniposelib", robust, remark)


def keypoints(bench: Bench) -> Iterator[Row]:
    """Both read the JSON files. Pose2Sim has its demo's settings, and writes no C3D."""
    trial, project = bench.data / "multiview/balancing", bench.folder / "pose2sim"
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
    theirs = least_seconds(lambda: (associate_all(config), triangulate_all(config)), runs=2)
    ours = bench.ours("keypoints", trial / "Calib_qualisys.toml", trial / "pose")
    rows = next((project / "pose-3d").glob("*.trc")).read_text().splitlines()[5:]
    found = np.isfinite([places(frame) for frame in ours["frames"]]).mean()
    remark = f"{len(ours['frames'])} frames against {len(rows)}; we measure {100 * found:.1f}% of the points"
    yield Row("keypoints to 3D points, balancing", ours["seconds"], "Pose2Sim", theirs, remark)


def c3d(bench: Bench) -> Iterator[Row]:
    """Both read every point into memory."""
    path, file = bench.folder / "long.c3d", ezc3d.c3d()
    file["parameters"]["POINT"]["RATE"]["value"] = [100]
    file["parameters"]["POINT"]["UNITS"]["value"] = ["mm"]
    file["parameters"]["POINT"]["LABELS"]["value"] = [f"M{index}" for index in range(250)]
    file["data"]["points"] = points = np.random.default_rng(1).uniform(1, 2000, (4, 250, 25_000))
    file.write(str(path))
    ours, theirs = bench.ours("c3d", path), least_seconds(lambda: ezc3d.c3d(str(path)), runs=1)
    assert np.allclose(1000 * places(ours["last"]), points[:3, :, -1].T, atol=1e-3)
    yield Row(f"reading a C3D of {path.stat().st_size / 1e6:.0f} MB", ours["seconds"], "ezc3d", theirs)
