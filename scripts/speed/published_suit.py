"""A suit's image to labelled corners, as Chen et al. 2021 describe it, in PyTorch.

Their weights are not published. Random ones take as long, so every network runs on all that it would be shown, and
embercap's corners and squares stand in for its answers. The paper does not state the limits of a candidate quad; here
they are the tightest that keep 98% of each image's true squares.
"""

import itertools
import time
from collections.abc import Iterator
from typing import Any

import cv2
import numpy as np
import torch
from bench import THREADS, Bench, Row
from numpy.typing import NDArray
from torch import nn

Floats = NDArray[np.float32]
CELL, PATCH, CROP = 8, 20, 104
SQUARE = np.array([[20, 20], [84, 20], [84, 84], [20, 84]], np.float32)


def network(side: int, convolutions: list[int], dense: list[int], unpooled_last: bool = False) -> Any:
    layers: list[Any] = []
    for inputs, outputs in itertools.pairwise([1, *convolutions]):
        pool = [] if unpooled_last and outputs == convolutions[-1] else [nn.MaxPool2d(2)]
        layers += [nn.Conv2d(inputs, outputs, 5), *pool, nn.ReLU()]
    layers.append(nn.Flatten())
    features = nn.Sequential(*layers)(torch.zeros(1, 1, side, side)).shape[1]
    for inputs, outputs in itertools.pairwise([features, *dense]):
        layers += [nn.Linear(inputs, outputs), nn.ReLU()]
    return nn.Sequential(*layers[:-1]).eval()


class Fastest:
    """A network in the form and with the batch size that are fastest here."""

    def __init__(self, module: Any, side: int, sizes: list[int]) -> None:
        samples, trials = torch.rand(2 * sizes[-1], 1, side, side), []
        frozen = torch.jit.optimize_for_inference(torch.jit.trace(module, samples[:2]))
        for self.form in itertools.product([frozen, module.to(memory_format=torch.channels_last)], sizes):
            for _ in range(3):
                started = time.perf_counter()
                self(samples)
                trials.append((time.perf_counter() - started, self.form))
        self.form = min(trials, key=lambda trial: trial[0])[1]

    def __call__(self, inputs: Any) -> Any:
        with torch.inference_mode():
            return torch.cat([self.form[0](batch) for batch in inputs.split(self.form[1])])


def areas(quads: Floats) -> Floats:
    first, second = quads[:, 2] - quads[:, 0], quads[:, 3] - quads[:, 1]
    return np.asarray((first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]) / 2, np.float32)


def candidates(corners: Floats, squares: Floats) -> Floats:
    """Every convex ring of four corners that lie within a box about one of them, and cover a square's area."""
    reach = np.quantile(np.ptp(squares, axis=1).max(axis=1), 0.99)
    least, most = np.quantile(areas(squares), [0.005, 0.995])
    is_near, rings = np.abs(corners[:, None] - corners).max(axis=2) <= reach, []
    for first, row in enumerate(np.triu(is_near, 1)):
        rings += [(first, *others) for others in itertools.combinations(np.flatnonzero(row), 3)]
    quads = corners[np.array(rings)]
    quads = quads[np.ptp(quads, axis=1).max(axis=1) <= reach]
    away = quads - quads.mean(axis=1, keepdims=True)
    quads = np.take_along_axis(quads, np.argsort(np.arctan2(away[..., 1], away[..., 0]))[..., None], axis=1)
    sides = np.roll(quads, -1, axis=1) - quads
    turns = sides[..., 0] * np.roll(sides[..., 1], -1, axis=1) - sides[..., 1] * np.roll(sides[..., 0], -1, axis=1)
    return np.asarray(quads[(turns > 0).all(axis=1) & (areas(quads) >= least) & (areas(quads) <= most)])


def rectified(image: Floats, quads: Floats) -> Any:
    crops = [cv2.warpPerspective(image, cv2.getPerspectiveTransform(quad, SQUARE), (CROP, CROP)) for quad in quads]
    return torch.from_numpy(np.stack(crops))[:, None]


def read(image: Floats, found: Any, networks: list[Fastest]) -> int:
    """Gives the number of crops that RejectorNet saw."""
    cornerdet, rejector, recog = networks
    padded = nn.functional.pad(torch.from_numpy(image), [(PATCH - CELL) // 2] * 4)
    for rows in padded.unfold(0, PATCH, CELL).unfold(1, PATCH, CELL).split(16):
        cornerdet(rows.reshape(-1, 1, PATCH, PATCH))
    corners = np.array([[corner["x"], corner["y"]] for corner in found["corners"]], np.float32)
    squares = corners[np.array([quad["corners"] for quad in found["quads"]])]
    quads = candidates(corners, squares)
    for first in range(0, len(quads), 64):
        crops = rectified(image, quads[first : first + 64])
        rejector(torch.cat([crops.rot90(turn, [2, 3]) for turn in range(4)]))
    recog(rectified(image, squares))
    return 4 * len(quads)


def compare(bench: Bench) -> Iterator[Row]:
    torch.set_num_threads(THREADS)
    scene = bench.scene()
    paths, layout = sorted(scene.glob("cam_*/*.jpg"))[::4], scene / "layout.json"
    networks = [
        Fastest(network(PATCH, [10, 20], [100, 80, 50, 3], unpooled_last=True), PATCH, [256, 1024, 4000]),
        Fastest(network(CROP, [12, 25, 50, 100], [120, 80, 50, 1]), CROP, [8, 32, 128]),
        Fastest(network(CROP, [12, 25, 50], [120, 80, 50, 50]), CROP, [8, 32, 128]),
    ]
    seconds, crops = 0.0, 0
    for path in paths:
        found = bench.command("predict", "suit", path, "--layout", layout)
        image = np.asarray(cv2.imread(str(path), cv2.IMREAD_GRAYSCALE), np.float32) / np.float32(255)
        started = time.perf_counter()
        crops += read(image, found, networks)
        seconds += time.perf_counter() - started
    ours = {key: value / len(paths) for key, value in bench.ours("images", layout, *paths).items()}
    remark = (
        f"{crops // len(paths)} crops for their RejectorNet; we take {1000 * ours['in_turn']:.0f} ms for an image "
        f"alone, and {1000 * ours['from_files']:.0f} ms from its JPEG file"
    )
    yield Row("a decoded 4000x2160 image", ours["seconds"], "the paper's pipeline", seconds / len(paths), remark)
