"""The networks' inputs, from the product's own front end (features.rs)."""

import os
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from training.clip import FRAMES, Array
from training.model.temporal import CELL, FEATURES

PIXEL_CHANNELS = 14
CELL_CHANNELS = FEATURES + 4


@dataclass
class Inputs:
    """As features.rs gives them. A frame that is alone has one slot of pixels, and no cells."""

    key: float
    # [1]
    is_measured: Tensor
    # [1, slot, channel, y, x]
    pixels: Tensor
    cells: Tensor


class FrontEnd:
    def __init__(self, program: Path) -> None:
        self.process = subprocess.Popen(
            [program],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"RAYON_NUM_THREADS": "1"},
            pipesize=1 << 20,
        )

    def inputs(self, candidates: Array, passes: Array, current: int) -> Inputs:
        """`candidates` is [frame, candidate, y, x, RGBA], and `passes` is [frame, y, x, pass]."""
        assert self.process.stdin and self.process.stdout
        frames, count, height, width, _ = candidates.shape
        stack = torch.from_numpy(candidates)
        mean = stack.mean(1)
        variance = (stack - mean[:, None]).square_().sum(1) / (count * max(count - 1, 1))
        moments = torch.cat([mean[..., :3], variance[..., :1] + variance[..., 1:2] + variance[..., 2:3]], -1)
        alpha = torch.stack([mean[..., 3], variance[..., 3]], -1)
        header = [frames, height, width, current, passes[..., :7].any(), passes[..., 7:].any()]
        parts = [
            part.reshape(frames, -1) for part in (moments.numpy(), alpha.numpy(), passes[..., :7], passes[..., 7:])
        ]
        self.process.stdin.write(np.array(header, "<f4").tobytes())
        self.process.stdin.write(np.concatenate(parts, 1).astype("<f4", copy=False).tobytes())
        self.process.stdin.flush()
        pixels = (1, FRAMES if frames > 1 else 1, PIXEL_CHANNELS, height, width)
        cells = (1, FRAMES if frames > 1 else 0, CELL_CHANNELS, -(-height // CELL), -(-width // CELL))
        sizes = [1, 1, int(np.prod(pixels)), int(np.prod(cells))]
        values = torch.frombuffer(bytearray(self.process.stdout.read(4 * sum(sizes))), dtype=torch.float32).split(sizes)
        return Inputs(float(values[0]), values[1], values[2].view(pixels), values[3].view(cells))
