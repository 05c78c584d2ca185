"""Training with AdamW on `tch`, which draws its samples as it goes, beside PyTorch on tensors that are ready."""

import csv
import itertools
import tomllib
from collections.abc import Iterator

import torch
from architectures import NAMES, Shipped
from bench import THREADS, Bench, Row, least_seconds

STEPS = 15
SETTINGS = f'[training]\noptimiser = "adam"\nsteps = {3 * STEPS}\nvalidate_every = {STEPS}\nvalidation_samples = 2'


def step_seconds(name: str, batch_size: int, layout: torch.memory_format) -> float:
    """Its loss is only the squared error of the outputs. A sample of marker-pose is one view, as it is for us."""
    network = Shipped(name).to(memory_format=layout)
    inputs = torch.randn(batch_size, *network.input_shape()[1:])
    inputs = inputs.contiguous(memory_format=layout) if inputs.dim() == 4 else inputs
    targets, optimiser = torch.randn_like(network(inputs)), torch.optim.AdamW(network.parameters(), 1e-5, fused=True)

    def steps() -> None:
        for _ in range(5):
            optimiser.zero_grad()
            torch.nn.functional.mse_loss(network(inputs), targets).backward()
            torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            optimiser.step()

    return least_seconds(steps) / 5


def our_seconds(bench: Bench, name: str, devices: str, overfits: bool) -> float:
    (bench.folder / "training.toml").write_text(f"{SETTINGS}\noverfit = {str(overfits).lower()}")
    bench.command("train", name, "--config", "training.toml", "--devices", devices, "--out", "run", "--force")
    clock = [float(row["seconds"]) for row in csv.DictReader((bench.folder / "run/metrics.csv").open())]
    return min(later - earlier for earlier, later in itertools.pairwise(clock)) / STEPS


def one_round(bench: Bench, name: str) -> tuple[tuple[float, str], float, float]:
    """Seconds a sample: ours with its devices, ours on ready-made samples, and PyTorch's."""
    ours, devices = min((our_seconds(bench, name, choice, False), choice) for choice in ["tch", "tch,tch"])
    ready = our_seconds(bench, name, devices, True)
    size = tomllib.loads((bench.folder / "run/config.toml").read_text())["training"]["batch_size"]
    theirs = min(step_seconds(name, size, layout) for layout in [torch.contiguous_format, torch.channels_last])
    return (ours / size, devices), ready / size, theirs / size


def compare(bench: Bench) -> Iterator[Row]:
    torch.set_num_threads(THREADS)
    # Minutes apart, since a shared machine has slow spells.
    first, second = ([one_round(bench, name) for name in NAMES] for _ in range(2))
    for name, one, other in zip(NAMES, first, second, strict=True):
        (ours, devices), ready, theirs = min(one[0], other[0]), min(one[1], other[1]), min(one[2], other[2])
        remark = f"`--devices {devices}`; {theirs / ready:.2f} times on ready-made samples"
        yield Row(f"training `{name}`, a sample", ours, "PyTorch", theirs, remark)
