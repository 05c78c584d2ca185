"""Copies the images of a scene of `embercap synth suit`, each with its true squares as a LabelMe file."""

import argparse
import json
import shutil
from pathlib import Path

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("scene", type=Path)
parser.add_argument("out", type=Path)
arguments = parser.parse_args()

arguments.out.mkdir()
for image in arguments.scene.glob("*/*.jpg"):
    truth = json.loads((arguments.scene / f"truth/annotations/{image.parent.name}/{image.stem}.json").read_text())
    copy = Path(shutil.copy(image, arguments.out / f"{image.parent.name}_{image.name}"))

    # LabelMe puts the centre of the first pixel at (0.5, 0.5).
    points = [[x + 0.5, y + 0.5] for x, y in truth["verts"]]
    shapes = [
        {"label": code, "shape_type": "polygon", "points": [points[corner] for corner in corners]}
        for code, corners in zip(truth["codes"], truth["indices"], strict=True)
    ]
    copy.with_suffix(".json").write_text(json.dumps({"shapes": shapes, "imagePath": copy.name}))
