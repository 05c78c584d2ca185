"""Runs inside Blender: imports a take's BVH and GLB with the default options, and compares them with its CSV files."""

import builtins
import sys
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from numpy.typing import NDArray

# Blender 3.4's importers are older than the Python and NumPy that Debian 12 runs them on.
np.__dict__.setdefault("bool", bool)
plain_open: Any = builtins.open
builtins.__dict__["open"] = lambda file, mode="r", *rest, **named: plain_open(file, mode.strip("U"), *rest, **named)


def read_table(path: Path) -> tuple[list[str], NDArray[np.float64], float]:
    """The labels, metres by frame, point and axis, and the rate."""
    headings, *rows = (line.split(",") for line in path.read_text().splitlines())
    numbers = np.array(rows, float)
    labels = [heading.removesuffix("_x_mm") for heading in headings[2::3]]
    return labels, numbers[:, 2:].reshape(len(rows), -1, 3) / 1000, 1 / (numbers[1, 1] - numbers[0, 1])


def check(take: Path, name: str) -> None:
    labels, joints, rate = read_table(take / "joints.csv")
    bpy.ops.wm.read_factory_settings(use_empty=True)
    scene = bpy.context.scene
    scene.render.fps = round(rate)
    is_bvh = name.endswith(".bvh")
    (bpy.ops.import_anim.bvh if is_bvh else bpy.ops.import_scene.gltf)(filepath=str(take / name))
    armature = next(item for item in scene.objects if item.type == "ARMATURE")
    corners, joint_errors, corner_errors = read_table(take / "points-filled.csv")[1], [], []
    for frame, wanted in enumerate(joints):
        # The BVH importer starts at frame 1.
        scene.frame_set(frame + is_bvh)
        found = np.array([armature.matrix_world @ armature.pose.bones[label].head for label in labels])
        joint_errors.append(1000 * np.linalg.norm(found - wanted, axis=1).max())
        if not is_bvh:
            mesh = next(item for item in scene.objects if item.type == "MESH")
            body = mesh.evaluated_get(bpy.context.evaluated_depsgraph_get())
            vertices = np.array([body.matrix_world @ vertex.co for vertex in body.data.vertices])
            corner_errors.append(1000 * np.linalg.norm(vertices[: corners.shape[1]] - corners[frame], axis=1).mean())
    head = joints[0, labels.index("Head"), 2]
    print(f"{name}: joints within {max(joint_errors):.4f} mm of the take's, the head {head:.2f} m above the floor")
    assert max(joint_errors) < 1 and 1.2 < head < 2.1
    if corner_errors:
        print(f"{name}: corners {np.mean(corner_errors):.3f} mm from the take's on average")
        assert np.mean(corner_errors) < 0.5


for export in ["motion.bvh", "body.glb"]:
    check(Path(sys.argv[-1]), export)
