"""Picking from Python beside picking from Rust, on the same arrays: python -m benches.speed.python_speed

It needs the Python package, built for release.
"""

import subprocess
import time
from typing import Any

import bluepick
import numpy as np

from benches.harness import ROOT, WORK, heading, row

SHAPE = (16, 15, 360, 640, 3)
REPEATS = 3


def main() -> None:
    frame, y, x, channel = np.ogrid[: SHAPE[0], : SHAPE[2], : SHAPE[3], : SHAPE[4]]
    truth = (0.5 + 0.3 * np.sin(0.1 * (x + frame) + channel) * np.cos(0.07 * y)).astype(np.float32)
    candidates = 2 * truth[:, None] * np.random.default_rng(1).random((*SHAPE[:4], 1), np.float32)
    WORK.mkdir(parents=True, exist_ok=True)
    np.save(WORK / "candidates.npy", candidates)
    np.save(WORK / "guide.npy", truth)
    command = ["cargo", "bench", "--quiet", "--bench", "arrays", "--", str(WORK), str(REPEATS)]
    rust = map(float, subprocess.check_output(command, cwd=ROOT).split())

    heading(["seconds", "Rust", "Python", "ratio", "Python on halves"])
    modes: list[tuple[str, Any, Any]] = [("one, given guide", truth, "one"), ("blend", None, "blend")]
    for (name, guide, pick), theirs in zip(modes, rust, strict=True):
        times = []
        for array in [candidates, candidates.astype(np.float16)] * REPEATS:
            start = time.perf_counter()
            bluepick.optimize(array, guide, pick=pick)
            times.append(time.perf_counter() - start)
        ours, halves = min(times[::2]), min(times[1::2])
        row(name, *(f"{figure:.2f}" for figure in [theirs, ours, ours / theirs, halves]))


if __name__ == "__main__":
    main()
