"""What the benchmarks share: the program, timed runs and tables."""

import functools
import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
WORK = ROOT / "target" / "bench"
NO_PASSES = "--albedo none --normal none --depth none --vector none"
Word = str | Path


@dataclass
class Run:
    seconds: float
    megabytes: float
    result: Any


@functools.cache
def program() -> Path:
    """The command in $BLUEPICK, or else a plain release build of this checkout."""
    if "BLUEPICK" in os.environ:
        return Path(os.environ["BLUEPICK"])
    subprocess.run(["cargo", "build", "--release", "--quiet"], cwd=ROOT, check=True)
    return ROOT / "target" / "release" / "bluepick"


def timed(*command: Word) -> Run:
    """Runs a command that prints JSON, and measures its wall time and peak resident memory.

    A new process's peak starts at its parent's, so the command is run from a small one: this file as a script.
    """
    done = subprocess.run([sys.executable, __file__, *command], stdout=subprocess.PIPE, check=False)
    if done.returncode:
        raise SystemExit(done.returncode)
    return Run(**json.loads(done.stdout))


def measure(command: Sequence[str]) -> Run:
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {' '.join(command)}")
    return Run(time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6, json.loads(output))


def bluepick(*words: Word) -> Run:
    return timed(program(), *words, "--json", "--quiet")


def shot(size: str, frames: int, samples: int = 256) -> Path:
    """A path-traced built-in scene, which is kept: candidates.####.exr, and reference.####.exr if it has `samples`."""
    folder = WORK / f"terrace-{size}x{frames}-{samples}"
    for name, flags in [("candidates", []), ("reference", ["--converged", str(samples)])][: 1 + (samples > 0)]:
        if not (folder / f"{name}.{frames:04}.exr").exists():
            film = ["--dims", "10", "--size", size, "--frames", str(frames)]
            bluepick("render", "terrace", *film, *flags, "--force", "-o", folder / f"{name}.####.exr")
    return folder


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(titles: Sequence[str]) -> None:
    print()
    row(*titles)
    print("|---" * len(titles) + "|")


if __name__ == "__main__":
    print(json.dumps(asdict(measure(sys.argv[1:]))))
