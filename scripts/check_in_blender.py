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
builtin_open: Any = builtins.open
builtins.__dict__["open"] = lambda file, mode="r", *args, **kwargs: builtin_open(file, mode.strip("U"), *args, **kwargs)


def read_table(path: Path) -> tuple[list[str], NDArray[np.float64], float]:
    """Returns the labels, the positions in metres by frame, point and axis, and the frame rate."""
    headings, *rows = (line.split(",") for line in path.read_text().splitlines())
    numbers = np.array(rows, float)
    labels = [heading.removesuffix("_x_mm") for heading in headings[2::3]]
    positions = numbers[:, 2:].reshape(len(rows), -1, 3) / 1000
    rate = 1 / (numbers[1, 1] - numbers[0, 1])
    return labels, positions, rate


def check_export(take: Path, name: str) -> None:
    labels, joints, rate = read_table(take / "joints.csv")
    _, corners, _ = read_table(take / "points-filled.csv")

    bpy.ops.wm.read_factory_settings(use_empty=True)
    scene = bpy.context.scene
    scene.render.fps = round(rate)
    is_bvh = name.endswith(".bvh")
    import_file = bpy.ops.import_anim.bvh if is_bvh else bpy.ops.import_scene.gltf
    import_file(filepath=str(take / name))
    armature = next(scene_object for scene_object in scene.objects if scene_object.type == "ARMATURE")

    joint_errors = []
    corner_errors = []
    for frame, expected in enumerate(joints):
        # The BVH importer starts at frame 1.
        scene.frame_set(frame + is_bvh)
        imported = np.array([armature.matrix_world @ armature.pose.bones[label].head for label in labels])
        joint_errors.append(1000 * np.linalg.norm(imported - expected, axis=1).max())
        if not is_bvh:
            mesh = next(scene_object for scene_object in scene.objects if scene_object.type == "MESH")
            body = mesh.evaluated_get(bpy.context.evaluated_depsgraph_get())
            vertices = np.array([body.matrix_world @ vertex.co for vertex in body.data.vertices])
            corner_errors.append(1000 * np.linalg.norm(vertices[: corners.shape[1]] - corners[frame], axis=1).mean())

    head = joints[0, labels.index("Head"), 2]
    print(f"{name}: joints within {max(joint_errors):.4f} mm of the take's, the head {head:.2f} m above the floor")
    assert max(joint_errors) < 1
    assert 1.2 < head < 2.1
    if corner_errors:
        print(f"{name}: corners {np.mean(corner_errors):.3f} mm from the take's on average")
        assert np.mean(corner_errors) < 0.5


for export in ["motion.bvh", "body.glb"]:
    check_export(Path(sys.argv[-1]), export)
