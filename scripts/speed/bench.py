"""What the comparisons share: running embercap and its benchmark, and timing."""

import json
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

THREADS = 2


@dataclass
class Row:
    """The seconds that each side takes for the same work."""

    work: str
    our_seconds: float
    peer: str
    peer_seconds: float
    remark: str = ""


@dataclass
class Bench:
    """The binaries of embercap and of benches/peers.rs, a folder to work in, and the outside data."""

    embercap: Path
    benchmark: Path
    folder: Path
    data: Path

    def run_embercap(self, *arguments: str | Path) -> Any:
        return self.run_json(self.embercap, *arguments, "--json", "--quiet")

    def run_benchmark(self, *arguments: str | Path) -> Any:
        return self.run_json(self.benchmark, *arguments)

    def run_json(self, *arguments: str | Path) -> Any:
        return json.loads(subprocess.run(arguments, check=True, stdout=subprocess.PIPE, cwd=self.folder).stdout)

    def scene(self) -> Path:
        """Returns a scene with one frame of a synthetic suit in 16 cameras of 4000x2160, rendering it if need be."""
        if not (self.folder / "scene/rig.toml").exists():
            self.run_embercap("synth", "suit", "--out", "scene", "--frames", "1", "--force")
        return self.folder / "scene"


def min_seconds(work: Callable[[], object], runs: int = 3) -> float:
    """Returns the shortest time of `runs` runs, after one more to warm up."""
    seconds = []
    for _ in range(runs + 1):
        started = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - started)
    return min(seconds[1:])


def format_duration(seconds: float) -> str:
    for unit, name in [(1, "s"), (1e-3, "ms")]:
        if seconds >= unit:
            return f"{seconds / unit:.3g} {name}"
    return f"{seconds / 1e-6:.3g} µs"
