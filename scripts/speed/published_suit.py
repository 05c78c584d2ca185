"""The pipeline of Chen et al. 2021, from a suit's image to labelled corners, in PyTorch.

Their weights are not published. Random ones take as long, so every network runs on all that it would be shown, and
embercap's corners and squares stand in for its answers. The paper does not state the limits of a candidate quad; here
they are the tightest that keep 98% of each image's true squares.
"""

import itertools
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import cv2
import numpy as np
import torch
from bench import THREADS, Bench, Row
from numpy.typing import NDArray
from torch import nn

Floats = NDArray[np.float32]
# Sides in pixels: CornerdetNet's grid cell and its input patch, and a rectify quad.
CELL = 8
PATCH = 20
CROP = 104
# Where a quad's corners lie in its crop.
SQUARE = np.array([[20, 20], [84, 20], [84, 84], [20, 84]], np.float32)


def build_network(side: int, convolutions: list[int], dense: list[int], unpooled_last: bool = False) -> Any:
    layers: list[Any] = []
    for inputs, outputs in itertools.pairwise([1, *convolutions]):
        pool = [] if unpooled_last and outputs == convolutions[-1] else [nn.MaxPool2d(2)]
        layers += [nn.Conv2d(inputs, outputs, 5), *pool, nn.ReLU()]
    layers.append(nn.Flatten())
    features = nn.Sequential(*layers)(torch.zeros(1, 1, side, side)).shape[1]
    for inputs, outputs in itertools.pairwise([features, *dense]):
        layers += [nn.Linear(inputs, outputs), nn.ReLU()]
    return nn.Sequential(*layers[:-1]).eval()


class Variant(NamedTuple):
    """A form of a network, with a batch size."""

    module: Any
    batch_size: int

    def run(self, inputs: Any) -> Any:
        with torch.inference_mode():
            return torch.cat([self.module(batch) for batch in inputs.split(self.batch_size)])


def fastest_variant(module: Any, side: int, batch_sizes: list[int]) -> Variant:
    """Times the frozen and the channels-last form at each batch size, and returns the fastest."""
    samples = torch.rand(2 * batch_sizes[-1], 1, side, side)
    frozen = torch.jit.optimize_for_inference(torch.jit.trace(module, samples[:2]))
    forms = [frozen, module.to(memory_format=torch.channels_last)]

    def time_variant(variant: Variant) -> float:
        seconds = []
        for _ in range(3):
            started = time.perf_counter()
            variant.run(samples)
            seconds.append(time.perf_counter() - started)
        return min(seconds)

    return min((Variant(form, batch_size) for form in forms for batch_size in batch_sizes), key=time_variant)


def quad_areas(quads: Floats) -> Floats:
    """Returns the signed areas: half the cross product of the diagonals."""
    first = quads[:, 2] - quads[:, 0]
    second = quads[:, 3] - quads[:, 1]
    return np.asarray((first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]) / 2, np.float32)


def propose_quads(corners: Floats, squares: Floats) -> Floats:
    """Returns every convex quad of corners whose extent and area are like those of the true `squares`."""
    max_extent = np.quantile(np.ptp(squares, axis=1).max(axis=1), 0.99)
    min_area, max_area = np.quantile(quad_areas(squares), [0.005, 0.995])

    is_near = np.abs(corners[:, None] - corners).max(axis=2) <= max_extent
    index_sets = []
    for first, row in enumerate(np.triu(is_near, 1)):
        index_sets += [(first, *others) for others in itertools.combinations(np.flatnonzero(row), 3)]
    quads = corners[np.array(index_sets)]
    quads = quads[np.ptp(quads, axis=1).max(axis=1) <= max_extent]

    # Order the corners around each quad.
    offsets = quads - quads.mean(axis=1, keepdims=True)
    quads = np.take_along_axis(quads, np.argsort(np.arctan2(offsets[..., 1], offsets[..., 0]))[..., None], axis=1)

    sides = np.roll(quads, -1, axis=1) - quads
    next_sides = np.roll(sides, -1, axis=1)
    cross_products = sides[..., 0] * next_sides[..., 1] - sides[..., 1] * next_sides[..., 0]
    is_convex = (cross_products > 0).all(axis=1)
    areas = quad_areas(quads)
    return np.asarray(quads[is_convex & (areas >= min_area) & (areas <= max_area)])


def rectify(image: Floats, quads: Floats) -> Any:
    crops = [cv2.warpPerspective(image, cv2.getPerspectiveTransform(quad, SQUARE), (CROP, CROP)) for quad in quads]
    return torch.from_numpy(np.stack(crops))[:, None]


def process_image(image: Floats, prediction: Any, cornerdet: Variant, rejector: Variant, recog: Variant) -> int:
    """Runs the pipeline on one image, and returns the number of crops that RejectorNet saw."""
    padded = nn.functional.pad(torch.from_numpy(image), [(PATCH - CELL) // 2] * 4)
    for rows in padded.unfold(0, PATCH, CELL).unfold(1, PATCH, CELL).split(16):
        cornerdet.run(rows.reshape(-1, 1, PATCH, PATCH))

    corners = np.array([[corner["x"], corner["y"]] for corner in prediction["corners"]], np.float32)
    squares = corners[np.array([quad["corners"] for quad in prediction["quads"]])]
    quads = propose_quads(corners, squares)
    for first in range(0, len(quads), 64):
        crops = rectify(image, quads[first : first + 64])
        rejector.run(torch.cat([crops.rot90(quarter_turns, [2, 3]) for quarter_turns in range(4)]))
    recog.run(rectify(image, squares))
    return 4 * len(quads)


def compare(bench: Bench) -> Iterator[Row]:
    torch.set_num_threads(THREADS)
    scene = bench.scene()
    paths = sorted(scene.glob("cam_*/*.jpg"))[::4]
    layout = scene / "layout.json"
    cornerdet = fastest_variant(
        build_network(PATCH, [10, 20], [100, 80, 50, 3], unpooled_last=True), PATCH, [256, 1024, 4000]
    )
    rejector = fastest_variant(build_network(CROP, [12, 25, 50, 100], [120, 80, 50, 1]), CROP, [8, 32, 128])
    recog = fastest_variant(build_network(CROP, [12, 25, 50], [120, 80, 50, 50]), CROP, [8, 32, 128])

    seconds = 0.0
    crops = 0
    for path in paths:
        prediction = bench.run_embercap("predict", "suit", path, "--layout", layout)
        image = np.asarray(cv2.imread(str(path), cv2.IMREAD_GRAYSCALE), np.float32) / np.float32(255)
        started = time.perf_counter()
        crops += process_image(image, prediction, cornerdet, rejector, recog)
        seconds += time.perf_counter() - started

    ours = {key: total / len(paths) for key, total in bench.run_benchmark("images", layout, *paths).items()}
    remark = (
        f"{crops // len(paths)} crops for their RejectorNet; we take {1000 * ours['in_turn']:.0f} ms for an image "
        f"alone, and {1000 * ours['from_files']:.0f} ms from its JPEG file"
    )
    yield Row("a decoded 4000x2160 image", ours["seconds"], "the paper's pipeline", seconds / len(paths), remark)
