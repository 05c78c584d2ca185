"""What each comparison needs: our two programs, a folder, and a clock."""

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
    ours: float
    peer: str
    theirs: float
    remark: str = ""


@dataclass
class Bench:
    embercap: Path
    probe: Path
    folder: Path
    data: Path

    def command(self, *words: str | Path) -> Any:
        return self.answer(self.embercap, *words, "--json", "--quiet")

    def ours(self, *words: str | Path) -> Any:
        return self.answer(self.probe, *words)

    def answer(self, *words: str | Path) -> Any:
        return json.loads(subprocess.run(words, check=True, stdout=subprocess.PIPE, cwd=self.folder).stdout)

    def scene(self) -> Path:
        """One frame of a synthetic suit, in 16 cameras of 4000x2160."""
        if not (self.folder / "scene/rig.toml").exists():
            self.command("synth", "suit", "--out", "scene", "--frames", "1", "--force")
        return self.folder / "scene"


def least_seconds(work: Callable[[], object], runs: int = 3) -> float:
    """After a run to warm up."""
    seconds = []
    for _ in range(runs + 1):
        started = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - started)
    return min(seconds[1:])


def duration(seconds: float) -> str:
    for unit, name in [(1, "s"), (1e-3, "ms")]:
        if seconds >= unit:
            return f"{seconds / unit:.3g} {name}"
    return f"{seconds / 1e-6:.3g} µs"
