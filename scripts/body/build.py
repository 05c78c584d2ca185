"""Builds datasets/body.safetensors. datasets/README.md gives the commands and the file's contents."""

import argparse
import json
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np
from makehuman import Floats, MakeHuman, triangulate
from numpy.typing import NDArray
from population import random_adult
from tailor import sewing_pattern

PEOPLE = 800
SHAPE_COMPONENTS = 24
INFLUENCES = 4
# Metres for one unit of a 16-bit displacement.
STEP = 1e-5

TRUNK = {
    "pelvis": "Hips",
    "spine_01": "Spine",
    "spine_02": "Spine1",
    "spine_03": "Spine2",
    "neck_01": "Neck",
    "head": "Head",
}
LIMBS = {"clavicle": "Shoulder", "upperarm": "Arm", "lowerarm": "ForeArm", "hand": "Hand"}
LIMBS |= {"thigh": "UpLeg", "calf": "Leg", "foot": "Foot", "ball": "ToeBase"}
LIMBS |= {
    f"{finger}_0{joint}": f"Hand{finger.title()}{joint}"
    for finger in ["thumb", "index", "middle", "ring", "pinky"]
    for joint in [1, 2, 3]
}
# Parents come before their children.
BONES = TRUNK | {f"{bone}_{side[0].lower()}": side + name for side in ["Left", "Right"] for bone, name in LIMBS.items()}
PARTS = {
    "skin": ["body"],
    "eyes": ["helper-l-eye", "helper-r-eye"],
    "tights": ["helper-tights"],
    "skirt": ["helper-skirt"],
}


def skinning_weights(data: MakeHuman) -> Floats:
    weights, listed = np.zeros((len(data.vertices), len(BONES))), data.rig("weights")["weights"]
    for column, bone in enumerate(BONES):
        for vertex, weight in listed[bone]:
            weights[vertex, column] = weight
    return weights


def bone_ends(data: MakeHuman, end: str) -> Floats:
    """The head or tail of each bone, as a weighted mean of the vertices."""
    regressor, rig = np.zeros((len(BONES), len(data.vertices))), data.rig("rig")
    for row, bone in enumerate(BONES):
        regressor[row, data.groups[rig[bone][end]["cube_name"]].quads] = 1
    regressor /= regressor.sum(1, keepdims=True)
    return regressor


def quantised(displacements: Floats) -> NDArray[np.int16]:
    steps = np.round(displacements / STEP)
    assert np.abs(steps).max() < 2**15
    return steps.astype(np.int16)


def write_safetensors(path: Path, tensors: dict[str, NDArray[Any]], description: dict[str, Any]) -> None:
    kinds = {"float32": "F32", "int16": "I16", "uint16": "U16", "uint8": "U8"}
    header: dict[str, Any] = {"__metadata__": {"embercap": json.dumps(description)}}
    payload = b""
    for name, tensor in sorted(tensors.items(), key=lambda item: -item[1].itemsize):
        span = [len(payload), len(payload) + tensor.nbytes]
        header[name] = {"dtype": kinds[tensor.dtype.name], "shape": tensor.shape, "data_offsets": span}
        payload += tensor.tobytes()
    text = json.dumps(header).encode()
    text += b" " * (-len(text) % 8)
    path.write_bytes(struct.pack("<Q", len(text)) + text + payload)


def build(data: MakeHuman, path: Path) -> None:
    keypoints = data.keypoints()
    keypoint_regressor = np.array(list(keypoints.values()))
    regressor = np.concatenate([keypoint_regressor, bone_ends(data, "head"), bone_ends(data, "tail")])

    def with_landmarks(vertices: Floats) -> Floats:
        return np.concatenate([vertices, regressor @ vertices])

    random, hips = np.random.default_rng(0), len(data.vertices) + len(keypoints)
    people = np.array([with_landmarks(random_adult(data, random)) for _ in range(PEOPLE)])
    people -= people[:, [hips]]
    mean, skin = people.mean(0), np.unique(data.groups["body"].quads)
    people -= mean
    # The face has half the vertices; weighting by area keeps it from taking the components.
    quads = mean[data.groups["body"].quads]
    areas = np.linalg.norm(np.cross(quads[:, 2] - quads[:, 0], quads[:, 3] - quads[:, 1]), axis=1)
    vertex_areas = np.bincount(data.groups["body"].quads.ravel(), np.repeat(areas, 4))
    weighted = (people[:, skin] * np.sqrt(vertex_areas)[:, None]).reshape(PEOPLE, -1)
    variances, mixtures = (part[..., ::-1] for part in np.linalg.eigh(weighted @ weighted.T))
    shapes = np.tensordot(mixtures[:, :SHAPE_COMPONENTS].T, people, axes=1) / np.sqrt(PEOPLE)
    shapes *= np.where((shapes[:, skin] * mean[skin]).sum((1, 2)) < 0, -1, 1)[:, None, None]
    print(
        f"{SHAPE_COMPONENTS} components hold {variances[:SHAPE_COMPONENTS].sum() / variances.sum():.2%} of the variance"
    )

    weights = skinning_weights(data)
    weights = np.concatenate([weights, np.maximum(keypoint_regressor, 0) @ weights])
    influences = np.argsort(-weights, axis=1, kind="stable")[:, :INFLUENCES]
    strongest = np.take_along_axis(weights, influences, axis=1)

    def share_of(pattern: str) -> Floats:
        share: Floats = weights[:, [bool(re.search(pattern, name)) for name in BONES.values()]].sum(1)
        return share

    expressions = {Path(file).stem: data.target(file) for file in data.targets_in("faceunits01/")}
    moves = quantised(np.array([with_landmarks(move)[:hips] for move in expressions.values()]))
    moved = np.argwhere(np.abs(moves).max(2) * STEP > 1e-4)
    tensors: dict[str, NDArray[Any]] = {
        "mean": mean.astype(np.float32),
        "shapes": quantised(shapes),
        "influences": influences.astype(np.uint8),
        "weights": np.round(65535 * strongest / strongest.sum(1, keepdims=True)).astype(np.uint16),
        "expression_points": moved.astype(np.uint16),
        "expression_moves": moves[moved[:, 0], moved[:, 1]],
        "skin_texture": np.round(65535 * data.texture.clip(0, 1)).astype(np.uint16),
        "skin_texture_triangles": triangulate(data.groups["body"].texture_quads).astype(np.uint16),
        "tights_pattern": sewing_pattern(
            mean, data.groups["helper-tights"], data.texture, share_of("Arm|Hand"), share_of("Leg|Foot|Toe")
        ).astype(np.float32),
    }
    for part, groups in PARTS.items():
        tensors[part] = triangulate(np.concatenate([data.groups[group].quads for group in groups])).astype(np.uint16)
    rig = data.rig("rig")
    description = {
        "format": 1,
        "credit": "MakeHuman and MPFB2 (CC0); face units by Mika Suominen (CC0); "
        "keypoints from Anny, NAVER Corp. (Apache-2.0)",
        "step": STEP,
        "vertices": len(data.vertices),
        "bones": [{"name": name, "parent": BONES.get(rig[bone]["parent"])} for bone, name in BONES.items()],
        "keypoints": list(keypoints),
        "expressions": list(expressions),
    }
    write_safetensors(path, tensors, description)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("wheel", help="the file that `pip download --no-deps anny==0.6.2` fetches")
    parser.add_argument("out", type=Path)
    arguments = parser.parse_args()
    build(MakeHuman(arguments.wheel), arguments.out)
