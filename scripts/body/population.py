"""Random adults from MakeHuman's sliders."""

import re
from itertools import product

import numpy as np
from makehuman import Floats, MakeHuman

MACRO = "mpfb2/targets/macrodetails"
LOCAL = re.compile(r"/(measure-|torso-scale|torso-vshape|hip-scale|stomach-pregnant|buttocks-|head-scale).*-incr")
LOCAL_DEVIATION = 0.22
# A whole height target is about 0.7 m.
HEIGHT_DEVIATION = 0.11


def slider(value: float, name: str) -> list[tuple[str, float]]:
    """The two targets that a value from -1 to 1 blends."""
    return [(f"average{name}", 1 - abs(value)), (f"{'max' if value > 0 else 'min'}{name}", abs(value))]


def random_adult(data: MakeHuman, random: np.random.Generator) -> Floats:
    male, old = random.beta(0.3, 0.3), random.beta(1, 3)
    muscle, weight = np.clip(random.normal(0, 0.45, 2), -1, 1)
    height, proportions = random.normal(0, HEIGHT_DEVIATION), random.normal(0, 0.3)
    origins = list(zip(["african", "asian", "caucasian"], random.dirichlet([0.6] * 3), strict=True))
    blend: list[tuple[str, float]] = []
    for (sex, a), (age, b) in product([("female", 1 - male), ("male", male)], [("young", 1 - old), ("old", old)]):
        blend += [(f"{origin}-{sex}-{age}", a * b * c) for origin, c in origins]
        for (tone, c), (mass, d) in product(slider(muscle, "muscle"), slider(weight, "weight")):
            kind, share = f"{sex}-{age}-{tone}-{mass}", a * b * c * d
            blend += [
                (f"universal-{kind}", share),
                (f"height/{kind}-{'max' if height > 0 else 'min'}height", share * abs(height)),
                (
                    f"proportions/{kind}-{'ideal' if proportions > 0 else 'uncommon'}proportions",
                    share * abs(proportions),
                ),
            ]
    vertices = data.vertices.copy()
    for name, share in blend:
        vertices += share * data.target(f"{MACRO}/{name}.target.gz")
    for path in filter(LOCAL.search, data.targets_in("mpfb2/targets/")):
        value = random.normal(0, LOCAL_DEVIATION)
        vertices += abs(value) * data.target(path if value > 0 else path.replace("-incr", "-decr"))
    return vertices
