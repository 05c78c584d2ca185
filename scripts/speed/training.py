"""Training with AdamW on `tch`, which draws its samples as it goes, beside PyTorch on tensors that are ready."""

import csv
import itertools
import tomllib
from collections.abc import Iterator
from typing import NamedTuple

import torch
from architectures import NAMES, ShippedNetwork
from bench import THREADS, Bench, Row, min_seconds

STEPS = 15
SETTINGS = f'[training]\noptimiser = "adam"\nsteps = {3 * STEPS}\nvalidate_every = {STEPS}\nvalidation_samples = 2'


class Timings(NamedTuple):
    """Seconds for each sample: embercap's on its faster `devices`, the same on ready-made samples, and PyTorch's."""

    embercap: float
    devices: str
    ready_made: float
    pytorch: float


def time_pytorch_step(name: str, batch_size: int, layout: torch.memory_format) -> float:
    """Returns the seconds of a step whose loss is only the squared error of the outputs.

    A sample of marker-pose is one view, as it is in embercap.
    """
    network = ShippedNetwork(name).to(memory_format=layout)
    inputs = torch.randn(batch_size, *network.input_shape()[1:])
    inputs = inputs.contiguous(memory_format=layout) if inputs.dim() == 4 else inputs
    targets = torch.randn_like(network(inputs))
    optimiser = torch.optim.AdamW(network.parameters(), 1e-5, fused=True)

    def run_steps() -> None:
        for _ in range(5):
            optimiser.zero_grad()
            torch.nn.functional.mse_loss(network(inputs), targets).backward()
            torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            optimiser.step()

    return min_seconds(run_steps) / 5


def time_embercap_step(bench: Bench, name: str, devices: str, overfits: bool) -> float:
    (bench.folder / "training.toml").write_text(f"{SETTINGS}\noverfit = {str(overfits).lower()}")
    bench.run_embercap("train", name, "--config", "training.toml", "--devices", devices, "--out", "run", "--force")
    elapsed = [float(row["seconds"]) for row in csv.DictReader((bench.folder / "run/metrics.csv").open())]
    return min(later - earlier for earlier, later in itertools.pairwise(elapsed)) / STEPS


def time_network(bench: Bench, name: str) -> Timings:
    seconds_by_devices = {
        devices: time_embercap_step(bench, name, devices, overfits=False) for devices in ["tch", "tch,tch"]
    }
    devices = min(seconds_by_devices, key=lambda devices: seconds_by_devices[devices])
    ready_made = time_embercap_step(bench, name, devices, overfits=True)

    batch_size = tomllib.loads((bench.folder / "run/config.toml").read_text())["training"]["batch_size"]
    pytorch = min(
        time_pytorch_step(name, batch_size, layout) for layout in [torch.contiguous_format, torch.channels_last]
    )
    return Timings(seconds_by_devices[devices] / batch_size, devices, ready_made / batch_size, pytorch / batch_size)


def compare(bench: Bench) -> Iterator[Row]:
    torch.set_num_threads(THREADS)
    # Two rounds, minutes apart, since a shared machine has slow spells.
    first_round = [time_network(bench, name) for name in NAMES]
    second_round = [time_network(bench, name) for name in NAMES]

    for name, first, second in zip(NAMES, first_round, second_round, strict=True):
        fastest = min(first, second, key=lambda timings: timings.embercap)
        ready_made = min(first.ready_made, second.ready_made)
        pytorch = min(first.pytorch, second.pytorch)
        remark = f"`--devices {fastest.devices}`; {pytorch / ready_made:.2f} times on ready-made samples"
        yield Row(f"training `{name}`, a sample", fastest.embercap, "PyTorch", pytorch, remark)
