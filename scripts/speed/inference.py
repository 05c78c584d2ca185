"""Each shipped network beside PyTorch and ONNX Runtime, with the same weights and inputs, in 32-bit floats."""

import io
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import onnxruntime
import torch
from architectures import NAMES, ShippedNetwork
from bench import THREADS, Bench, Row, format_duration, min_seconds


class Workload(NamedTuple):
    """The number of inputs in a run, and the batch sizes that the peers try."""

    input_count: int
    batch_sizes: list[int]


WORKLOADS = {
    "cornerdet": Workload(12288, [32, 128, 1024]),
    "rejector": Workload(3072, [8, 32, 256]),
    "recog": Workload(1536, [8, 32, 256]),
    "marker-pose": Workload(64, [1, 4, 16]),
    "marker-label": Workload(256, [2, 8, 32]),
    "foot": Workload(192, [2, 8, 32]),
    "lift": Workload(12288, [64, 256, 1024]),
}

Runtime = Callable[[Any], Any]


def peer_runtimes(network: ShippedNetwork, example: Any, threads: int) -> Iterator[tuple[str, Runtime]]:
    torch.set_num_threads(threads)
    frozen = torch.jit.optimize_for_inference(torch.jit.trace(network, example, check_trace=False))

    def run_without_gradients(module: Runtime, batch: Any) -> Any:
        with torch.inference_mode():
            return module(batch)

    def channels_last(batch: Any) -> Any:
        return network(batch.contiguous(memory_format=torch.channels_last) if batch.dim() == 4 else batch)

    yield "PyTorch", partial(run_without_gradients, frozen)
    yield "PyTorch", partial(run_without_gradients, channels_last)

    graph = io.BytesIO()
    torch.onnx.export(network, (example,), graph, input_names=["inputs"], dynamo=False)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    session = onnxruntime.InferenceSession(graph.getvalue(), options, providers=["CPUExecutionProvider"])
    yield "ONNX Runtime", lambda batch: session.run(None, {"inputs": batch.numpy()})[0]


def time_runtime(runtime: Runtime, batches: list[Any], workers: int) -> float:
    def work(first: int) -> list[Any]:
        return [runtime(batch) for batch in batches[first::workers]]

    with ThreadPoolExecutor(workers) as pool:
        return min_seconds(lambda: list(pool.map(work, range(workers))))


def compare_network(bench: Bench, name: str) -> Row:
    network = ShippedNetwork(name).eval().requires_grad_(False)
    count, batch_sizes = WORKLOADS[name]
    rows, *shape = network.input_shape()
    inputs = 0.3 * torch.randn(count * rows, *shape, generator=torch.Generator().manual_seed(1))
    inputs.numpy().tofile(bench.folder / "inputs")

    our_seconds = np.inf
    peer_seconds = {"PyTorch": np.inf, "ONNX Runtime": np.inf}
    for batch_size in batch_sizes:
        # Alternate with the peers, since the machine's speed drifts.
        ours = bench.run_benchmark("network", name, "inputs")
        our_seconds = min(our_seconds, ours["seconds"])

        # The threads share each batch, or take a batch each.
        batches = inputs.split(batch_size * rows)
        for threads in [THREADS, 1]:
            for peer, runtime in peer_runtimes(network, batches[0], threads):
                outputs = np.asarray(runtime(batches[0])).ravel()[: len(ours["first"])]
                assert np.abs(outputs - ours["first"][: len(outputs)]).max() < 1e-3 * np.abs(outputs).max(), name
                peer_seconds[peer] = min(peer_seconds[peer], time_runtime(runtime, batches, THREADS // threads))

    faster, slower = sorted(peer_seconds, key=lambda peer: peer_seconds[peer])
    remark = f"{slower} {format_duration(peer_seconds[slower] / count)}"
    return Row(f"`{name}`, an input", our_seconds / count, faster, peer_seconds[faster] / count, remark)


def compare(bench: Bench) -> Iterator[Row]:
    for name in NAMES:
        yield compare_network(bench, name)
