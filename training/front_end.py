"""The networks' inputs, from the product's own front end (features.rs)."""

import math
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
FILTERED_CHANNELS = 41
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
    def __init__(self, program: Path, weights: Path | None = None) -> None:
        """Only the inputs of fusion need `weights`, for the stages before it."""
        self.process = subprocess.Popen(
            [program, weights or ""],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"RAYON_NUM_THREADS": "1"},
            pipesize=1 << 20,
        )

    def send(self, candidates: Array, passes: Array, current: int, fuses: bool) -> None:
        """`candidates` is [frame, candidate, y, x, RGBA], and `passes` is [frame, y, x, pass]."""
        assert self.process.stdin
        frames, count, height, width, _ = candidates.shape
        stack = torch.from_numpy(candidates)
        mean = stack.mean(1)
        variance = (stack - mean[:, None]).square_().sum(1) / (count * max(count - 1, 1))
        moments = torch.cat([mean[..., :3], variance[..., :1] + variance[..., 1:2] + variance[..., 2:3]], -1)
        alpha = torch.stack([mean[..., 3], variance[..., 3]], -1)
        header = [frames, count, height, width, current, passes[..., :7].any(), passes[..., 7:].any(), fuses]
        parts = [
            part.reshape(frames, -1) for part in (moments.numpy(), alpha.numpy(), passes[..., :7], passes[..., 7:])
        ]
        self.process.stdin.write(np.array(header, "<f4").tobytes())
        self.process.stdin.write(np.concatenate(parts, 1).astype("<f4", copy=False).tobytes())
        self.process.stdin.flush()

    def receive(self, *shapes: tuple[int, ...]) -> list[Tensor]:
        assert self.process.stdout
        sizes = [math.prod(shape) for shape in shapes]
        values = torch.frombuffer(bytearray(self.process.stdout.read(4 * sum(sizes))), dtype=torch.float32)
        return [part.view(shape) for part, shape in zip(values.split(sizes), shapes, strict=True)]

    def inputs(self, candidates: Array, passes: Array, current: int) -> Inputs:
        self.send(candidates, passes, current, fuses=False)
        frames, _, height, width, _ = candidates.shape
        pixels = (1, FRAMES if frames > 1 else 1, PIXEL_CHANNELS, height, width)
        cells = (1, FRAMES if frames > 1 else 0, CELL_CHANNELS, -(-height // CELL), -(-width // CELL))
        key, *rest = self.receive((), (1,), pixels, cells)
        return Inputs(float(key), *rest)

    def filtered(self, candidates: Array, passes: Array, current: int) -> tuple[float, Tensor]:
        """The key, and what fusion takes: [1, channel, y, x], with whether the variance is measured in the last."""
        self.send(candidates, passes, current, fuses=True)
        height, width = candidates.shape[2:4]
        key, is_measured, pixels = self.receive((), (), (1, height, width, FILTERED_CHANNELS))
        return float(key), torch.cat([pixels.permute(0, 3, 1, 2), is_measured.expand(1, 1, height, width)], 1)
