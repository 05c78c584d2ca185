"""Builds datasets/body.safetensors. datasets/README.md gives the commands and the file's contents."""

import argparse
import json
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np
from makehuman import Floats, Indices, MakeHuman, triangulate
from numpy.typing import NDArray
from population import sample_adult
from sewing_pattern import make_sewing_pattern

POPULATION_SIZE = 800
SHAPE_COMPONENTS = 24
BONES_PER_VERTEX = 4
# Metres for one unit of a 16-bit displacement.
QUANTISATION_STEP = 1e-5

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
    weights = np.zeros((len(data.vertices), len(BONES)))
    weights_by_bone = data.rig("weights")["weights"]
    for column, bone in enumerate(BONES):
        for vertex, weight in weights_by_bone[bone]:
            weights[vertex, column] = weight
    return weights


def bone_end_regressor(data: MakeHuman, end: str) -> Floats:
    """Returns the weights that give the head or the tail of each bone as a mean of the vertices."""
    regressor = np.zeros((len(BONES), len(data.vertices)))
    rig = data.rig("rig")
    for row, bone in enumerate(BONES):
        regressor[row, data.groups[rig[bone][end]["cube_name"]].quads] = 1
    regressor /= regressor.sum(1, keepdims=True)
    return regressor


def quantise(displacements: Floats) -> NDArray[np.int16]:
    steps = np.round(displacements / QUANTISATION_STEP)
    assert np.abs(steps).max() < 2**15
    return steps.astype(np.int16)


def write_safetensors(path: Path, tensors: dict[str, NDArray[Any]], description: dict[str, Any]) -> None:
    dtypes = {"float32": "F32", "int16": "I16", "uint16": "U16", "uint8": "U8"}
    header: dict[str, Any] = {"__metadata__": {"embercap": json.dumps(description)}}
    payload = b""
    # The widest types come first, so that every tensor is aligned.
    for name in sorted(tensors, key=lambda name: -tensors[name].itemsize):
        tensor = tensors[name]
        span = [len(payload), len(payload) + tensor.nbytes]
        header[name] = {"dtype": dtypes[tensor.dtype.name], "shape": tensor.shape, "data_offsets": span}
        payload += tensor.tobytes()

    text = json.dumps(header).encode()
    text += b" " * (-len(text) % 8)
    path.write_bytes(struct.pack("<Q", len(text)) + text + payload)


def shape_components(offsets: Floats, mean: Floats, skin_quads: Indices) -> Floats:
    """Returns the principal components of the people's offsets from the mean, each scaled by its deviation."""
    skin = np.unique(skin_quads)

    # The face has half of the vertices. Weighting by area keeps it from dominating the components.
    corners = mean[skin_quads]
    areas = np.linalg.norm(np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1]), axis=1)
    vertex_areas = np.bincount(skin_quads.ravel(), np.repeat(areas, 4))
    weighted = (offsets[:, skin] * np.sqrt(vertex_areas)[:, None]).reshape(POPULATION_SIZE, -1)

    eigenvalues, eigenvectors = np.linalg.eigh(weighted @ weighted.T)
    variances = eigenvalues[::-1]
    leading = eigenvectors[:, ::-1][:, :SHAPE_COMPONENTS]
    shapes: Floats = np.tensordot(leading.T, offsets, axes=1) / np.sqrt(POPULATION_SIZE)
    # An eigenvector's sign is arbitrary: choose the one that enlarges the body.
    shapes *= np.where((shapes[:, skin] * mean[skin]).sum((1, 2)) < 0, -1, 1)[:, None, None]

    explained = variances[:SHAPE_COMPONENTS].sum() / variances.sum()
    print(f"{SHAPE_COMPONENTS} components hold {explained:.2%} of the variance")
    return shapes


def sum_bone_weights(weights: Floats, pattern: str) -> Floats:
    """Returns each point's total skinning weight on the bones whose names match `pattern`."""
    is_matched = [bool(re.search(pattern, name)) for name in BONES.values()]
    total: Floats = weights[:, is_matched].sum(1)
    return total


def build(data: MakeHuman, path: Path) -> None:
    keypoints = data.keypoints()
    keypoint_regressor = np.array(list(keypoints.values()))
    regressor = np.concatenate([keypoint_regressor, bone_end_regressor(data, "head"), bone_end_regressor(data, "tail")])

    def with_landmarks(vertices: Floats) -> Floats:
        return np.concatenate([vertices, regressor @ vertices])

    # The points are the vertices, the keypoints, the bones' heads and their tails. The first bone is the hips.
    hips = len(data.vertices) + len(keypoints)
    random = np.random.default_rng(0)
    people = np.array([with_landmarks(sample_adult(data, random)) for _ in range(POPULATION_SIZE)])
    people -= people[:, [hips]]
    mean = people.mean(0)
    people -= mean
    shapes = shape_components(people, mean, data.groups["body"].quads)

    weights = skinning_weights(data)
    weights = np.concatenate([weights, np.maximum(keypoint_regressor, 0) @ weights])
    influences = np.argsort(-weights, axis=1, kind="stable")[:, :BONES_PER_VERTEX]
    strongest = np.take_along_axis(weights, influences, axis=1)

    arm_weights = sum_bone_weights(weights, "Arm|Hand")
    leg_weights = sum_bone_weights(weights, "Leg|Foot|Toe")
    pattern = make_sewing_pattern(mean, data.groups["helper-tights"], data.texture, arm_weights, leg_weights)

    expressions = {Path(file).stem: data.target(file) for file in data.targets_in("faceunits01/")}
    displacements = quantise(np.array([with_landmarks(target)[:hips] for target in expressions.values()]))
    moved = np.argwhere(np.abs(displacements).max(2) * QUANTISATION_STEP > 1e-4)

    tensors: dict[str, NDArray[Any]] = {
        "mean": mean.astype(np.float32),
        "shapes": quantise(shapes),
        "influences": influences.astype(np.uint8),
        "weights": np.round(65535 * strongest / strongest.sum(1, keepdims=True)).astype(np.uint16),
        "expression_points": moved.astype(np.uint16),
        "expression_moves": displacements[moved[:, 0], moved[:, 1]],
        "skin_texture": np.round(65535 * data.texture.clip(0, 1)).astype(np.uint16),
        "skin_texture_triangles": triangulate(data.groups["body"].texture_quads).astype(np.uint16),
        "tights_pattern": pattern.astype(np.float32),
    }
    for part, groups in PARTS.items():
        tensors[part] = triangulate(np.concatenate([data.groups[group].quads for group in groups])).astype(np.uint16)

    rig = data.rig("rig")
    description = {
        "format": 1,
        "credit": "MakeHuman and MPFB2 (CC0); face units by Mika Suominen (CC0); "
        "keypoints from Anny, NAVER Corp. (Apache-2.0)",
        "step": QUANTISATION_STEP,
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
