"""Samples random adults from MakeHuman's sliders."""

import re
from itertools import product

import numpy as np
from makehuman import Floats, MakeHuman

MACRO_TARGETS = "mpfb2/targets/macrodetails"
LOCAL_TARGETS = re.compile(
    r"/(measure-|torso-scale|torso-vshape|hip-scale|stomach-pregnant|buttocks-|head-scale).*-incr"
)
LOCAL_DEVIATION = 0.22
# A whole height target is about 0.7 m.
HEIGHT_DEVIATION = 0.11


def slider_weights(setting: float, name: str) -> dict[str, float]:
    """Returns the weights of the two targets that a slider's setting, from -1 to 1, blends."""
    extreme = "max" if setting > 0 else "min"
    return {f"average{name}": 1 - abs(setting), f"{extreme}{name}": abs(setting)}


def sample_macro_weights(random: np.random.Generator) -> dict[str, float]:
    """Returns the weight of each whole-body target for a random adult."""
    male = random.beta(0.3, 0.3)
    old = random.beta(1, 3)
    muscle, mass = np.clip(random.normal(0, 0.45, 2), -1, 1)
    height = random.normal(0, HEIGHT_DEVIATION)
    proportions = random.normal(0, 0.3)
    origins = dict(zip(["african", "asian", "caucasian"], random.dirichlet([0.6] * 3), strict=True))

    sexes = {"female": 1 - male, "male": male}
    ages = {"young": 1 - old, "old": old}
    muscles = slider_weights(muscle, "muscle")
    masses = slider_weights(mass, "weight")
    height_target = "maxheight" if height > 0 else "minheight"
    proportions_target = "idealproportions" if proportions > 0 else "uncommonproportions"

    weights: dict[str, float] = {}
    for sex, age in product(sexes, ages):
        group_weight = sexes[sex] * ages[age]
        for origin, origin_weight in origins.items():
            weights[f"{origin}-{sex}-{age}"] = group_weight * origin_weight
        for muscle_target, mass_target in product(muscles, masses):
            physique = f"{sex}-{age}-{muscle_target}-{mass_target}"
            weight = group_weight * muscles[muscle_target] * masses[mass_target]
            weights[f"universal-{physique}"] = weight
            weights[f"height/{physique}-{height_target}"] = weight * abs(height)
            weights[f"proportions/{physique}-{proportions_target}"] = weight * abs(proportions)
    return weights


def sample_adult(data: MakeHuman, random: np.random.Generator) -> Floats:
    """Returns the vertices of a random adult."""
    vertices = data.vertices.copy()
    for name, weight in sample_macro_weights(random).items():
        vertices += weight * data.target(f"{MACRO_TARGETS}/{name}.target.gz")
    for path in filter(LOCAL_TARGETS.search, data.targets_in("mpfb2/targets/")):
        setting = random.normal(0, LOCAL_DEVIATION)
        vertices += abs(setting) * data.target(path if setting > 0 else path.replace("-incr", "-decr"))
    return vertices
