"""Each shipped network beside PyTorch and ONNX Runtime, with the same weights and inputs, in 32-bit floats."""

import io
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import onnxruntime
import torch
from architectures import NAMES, Shipped
from bench import THREADS, Bench, Row, duration, least_seconds

# The inputs of a run, and the batch sizes that the peers try.
WORK = {
    "cornerdet": (12288, [32, 128, 1024]),
    "rejector": (3072, [8, 32, 256]),
    "recog": (1536, [8, 32, 256]),
    "marker-pose": (64, [1, 4, 16]),
    "marker-label": (256, [2, 8, 32]),
    "foot": (192, [2, 8, 32]),
    "lift": (12288, [64, 256, 1024]),
}

Runtime = Callable[[Any], Any]


def runtimes(network: Shipped, example: Any, threads: int) -> Iterator[tuple[str, Runtime]]:
    torch.set_num_threads(threads)
    frozen = torch.jit.optimize_for_inference(torch.jit.trace(network, example, check_trace=False))

    def in_torch(module: Runtime, batch: Any) -> Any:
        with torch.inference_mode():
            return module(batch)

    def channels_last(batch: Any) -> Any:
        return network(batch.contiguous(memory_format=torch.channels_last) if batch.dim() == 4 else batch)

    yield "PyTorch", partial(in_torch, frozen)
    yield "PyTorch", partial(in_torch, channels_last)
    graph, options = io.BytesIO(), onnxruntime.SessionOptions()
    torch.onnx.export(network, (example,), graph, input_names=["inputs"], dynamo=False)
    options.intra_op_num_threads = threads
    session = onnxruntime.InferenceSession(graph.getvalue(), options, providers=["CPUExecutionProvider"])
    yield "ONNX Runtime", lambda batch: session.run(None, {"inputs": batch.numpy()})[0]


def seconds_of(runtime: Runtime, batches: list[Any], workers: int) -> float:
    def work(first: int) -> list[Any]:
        return [runtime(batch) for batch in batches[first::workers]]

    with ThreadPoolExecutor(workers) as pool:
        return least_seconds(lambda: list(pool.map(work, range(workers))))


def compare(bench: Bench) -> Iterator[Row]:
    for name in NAMES:
        network, (count, sizes) = Shipped(name).eval().requires_grad_(False), WORK[name]
        rows, *shape = network.input_shape()
        inputs = 0.3 * torch.randn(count * rows, *shape, generator=torch.Generator().manual_seed(1))
        inputs.numpy().tofile(bench.folder / "inputs")
        our_seconds, best = np.inf, {"PyTorch": np.inf, "ONNX Runtime": np.inf}
        for batches in [inputs.split(size * rows) for size in sizes]:
            # In turn with the peers, since the machine's speed drifts.
            ours = bench.ours("network", name, "inputs")
            our_seconds = min(our_seconds, ours["seconds"])
            # The threads share each batch, or take a batch each.
            for threads in [THREADS, 1]:
                for peer, runtime in runtimes(network, batches[0], threads):
                    theirs = np.asarray(runtime(batches[0])).ravel()[: len(ours["first"])]
                    assert np.abs(theirs - ours["first"][: len(theirs)]).max() < 1e-3 * np.abs(theirs).max(), name
                    best[peer] = min(best[peer], seconds_of(runtime, batches, THREADS // threads))
        (faster, least), (slower, most) = sorted(best.items(), key=lambda peer_and_seconds: peer_and_seconds[1])
        remark = f"{slower} {duration(most / count)}"
        yield Row(f"`{name}`, an input", our_seconds / count, faster, least / count, remark)
