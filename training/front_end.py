"""The networks' inputs, from the product's own front end (features.rs)."""

import os
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from clip import FUTURE, PAST, Array

SLOTS = PAST + 1 + FUTURE
CELL = 4
PIXEL_CHANNELS = 14
CELL_CHANNELS = 32


@dataclass
class Inputs:
    """As `Inputs` in src/guide/inputs.rs, for consecutive frames."""

    # [frame]
    keys: Array
    # [frame, slot, channel, y, x]
    pixels: Array
    cells: Array


class FrontEnd:
    def __init__(self, program: Path) -> None:
        self.process = subprocess.Popen(
            [program],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"RAYON_NUM_THREADS": "1"},
            pipesize=1 << 20,
        )

    def inputs(self, mean: Array, variance: Array, passes: Array, first: int, count: int) -> Inputs:
        """For `count` frames from `first` on. All are [frame, y, x, channel]; `variance` is that of the RGBA mean."""
        assert self.process.stdin and self.process.stdout
        frames, height, width, _ = mean.shape
        header = [frames, height, width, first, count, passes[..., :7].any(), passes[..., 7:].any()]
        moments = np.concatenate([mean[..., :3], variance[..., :1] + variance[..., 1:2] + variance[..., 2:3]], -1)
        alpha = np.stack([mean[..., 3], variance[..., 3]], -1)
        parts = [part.reshape(frames, -1) for part in (moments, alpha, passes[..., :7], passes[..., 7:])]
        self.process.stdin.write(np.array(header, "<f4").tobytes())
        self.process.stdin.write(np.concatenate(parts, 1).astype("<f4", copy=False).tobytes())
        self.process.stdin.flush()
        pixels = (SLOTS, PIXEL_CHANNELS, height, width)
        cells = (SLOTS, CELL_CHANNELS, -(-height // CELL), -(-width // CELL))
        split = 1 + int(np.prod(pixels))
        size = split + int(np.prod(cells))
        values = np.frombuffer(bytearray(self.process.stdout.read(4 * count * size)), "<f4").reshape(count, size)
        return Inputs(values[:, 0], values[:, 1:split].reshape(-1, *pixels), values[:, split:].reshape(-1, *cells))
