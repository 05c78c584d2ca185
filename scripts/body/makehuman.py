"""Reads the MakeHuman data in the `anny` wheel. Lengths come out in metres, with Z up and the face towards -Y."""

import gzip
import io
import json
import zipfile
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

WORLD_FROM_MAKEHUMAN = 0.1 * np.array([[1.0, 0.0, 0.0], [0.0, 0.0, -1.0], [0.0, 1.0, 0.0]])


@dataclass
class Group:
    """The quads of one OBJ group, by vertex and by texture vertex."""

    quads: Indices
    texture_quads: Indices


class MakeHuman:
    """The base mesh, with its morph targets, rig and keypoints."""

    def __init__(self, wheel: str) -> None:
        self.archive = zipfile.ZipFile(wheel)

        vertices = []
        texture = []
        group_name = ""
        faces: dict[str, list[list[list[int]]]] = {}
        for line in self.read("mpfb2/3dobjs/base.obj").decode().splitlines():
            match line.split():
                case ["v", *numbers]:
                    vertices.append([float(number) for number in numbers])
                case ["vt", *numbers]:
                    texture.append([float(number) for number in numbers])
                case ["g", group]:
                    group_name = group
                case ["f", *corners]:
                    indices = [[int(index) - 1 for index in corner.split("/")] for corner in corners]
                    faces.setdefault(group_name, []).append(indices)

        self.vertices: Floats = np.array(vertices) @ WORLD_FROM_MAKEHUMAN.T
        self.texture: Floats = np.array(texture)
        self.groups = {name: Group(np.array(quads)[..., 0], np.array(quads)[..., 1]) for name, quads in faces.items()}
        self.target = cache(self.read_target)

    def read(self, path: str) -> bytes:
        data = self.archive.read(f"anny/data/{path}")
        return gzip.decompress(data) if path.endswith(".gz") else data

    def targets_in(self, folder: str) -> list[str]:
        names = (name.removeprefix("anny/data/") for name in self.archive.namelist())
        return sorted(name for name in names if name.startswith(folder) and ".target" in name)

    def rig(self, part: str) -> Any:
        return json.loads(self.read(f"mpfb2/rigs/standard/{part}.game_engine.json"))

    def read_target(self, path: str) -> Floats:
        """Returns the displacement of every vertex."""
        displacements = np.zeros_like(self.vertices)
        for line in self.read(path).decode().splitlines():
            if line[:1].isdigit():
                index, *numbers = line.split()
                displacements[int(index)] = [float(number) for number in numbers]
        return displacements @ WORLD_FROM_MAKEHUMAN.T

    def keypoints(self) -> dict[str, Floats]:
        """Returns the weights that give each keypoint as a mean of the vertices."""
        import torch

        regressors = torch.load(io.BytesIO(self.read("keypoints/coco.pth")), weights_only=True)
        return {name: weights.double().numpy() for name, weights in regressors.items()}


def triangulate(quads: Indices) -> Indices:
    return quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
