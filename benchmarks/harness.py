"""Timing whole processes."""

import os
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

# A child's peak memory starts at its parent's, so commands are started from a process that holds nothing.
_LAUNCHER = """
import os, sys, time
begin = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
os.write(int(sys.argv[1]), f"{time.perf_counter() - begin} {usage.ru_maxrss}".encode())
sys.exit(status != 0)
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.seconds + other.seconds, max(self.megabytes, other.megabytes))


class FailedError(Exception):
    """A program did not finish its work."""


def timed(command: Sequence[str | Path], folder: Path, repeats: int = 1) -> Cost:
    """The median of the runs. What the command prints is added to `screen.txt` in its folder."""
    folder.mkdir(parents=True, exist_ok=True)
    costs = []
    for _ in range(repeats):
        reading, writing = os.pipe()
        with (folder / "screen.txt").open("ab") as screen:
            launch = [sys.executable, "-S", "-c", _LAUNCHER, str(writing), *map(str, command)]
            run = subprocess.run(
                launch, cwd=folder, stdin=subprocess.DEVNULL, stdout=screen, stderr=screen, pass_fds=[writing]
            )
        os.close(writing)
        with os.fdopen(reading) as report:
            figures = report.read().split()
        if run.returncode:
            raise FailedError(f"{Path(command[0]).name} failed: {last_words(folder)}")
        costs.append(Cost(float(figures[0]), int(figures[1]) * (1 if sys.platform == "darwin" else 1024) / 1e6))
    return sorted(costs, key=lambda cost: cost.seconds)[len(costs) // 2]


def last_words(folder: Path) -> str:
    return (folder / "screen.txt").read_text(errors="replace").strip().rpartition("\n")[2].strip()


def rtdd(*arguments: str | Path) -> list[str | Path]:
    return [sys.executable, "-m", "rtdd", *arguments]
