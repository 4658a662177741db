"""A clip: a few frames of candidates and passes, and the truth for the frames in the middle."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Random = np.random.Generator

# Frames before and after the current one that the guide reads, as in src/guide/observation.rs.
PAST = 10
FUTURE = 5
FAST_PAST = 4
FAST_FUTURE = 2
# Consecutive frames in the loss: about as many as the eye blurs together at 60 frames a second.
TARGETS = 3
# A rendered clip reaches as far ahead as back, so that it can also be played in reverse.
FRAMES = PAST + TARGETS + PAST
SIZE = 64

# Channels of the passes. Vectors are as Cycles has them.
ALBEDO = slice(0, 3)
NORMAL = slice(3, 6)
DEPTH = slice(6, 7)
VECTOR = slice(7, 11)
PASSES = 11


@dataclass
class Clip:
    # [frame, candidate, y, x, RGBA]
    candidates: Array
    # [frame, group, y, x, pass]. The candidates fall into equal groups, and each group has its own samples' passes.
    passes: Array
    # [half, target frame, y, x, RGBA]: two independent estimates, which let the loss allow for their noise.
    truth: Array

    def save(self, folder: Path) -> None:
        """Writes the folder whole or not at all, so that an interrupted run can go on."""
        partial = folder.with_suffix(".partial")
        partial.mkdir(parents=True, exist_ok=True)
        for field in fields(self):
            values = np.nan_to_num(getattr(self, field.name)).clip(-65504, 65504)
            np.save(partial / f"{field.name}.npy", values.astype(np.float16))
        partial.rename(folder)

    @classmethod
    def load(cls, folder: Path) -> "Clip":
        return cls(*(np.load(folder / f"{field.name}.npy", mmap_mode="r") for field in fields(cls)))


def log_uniform(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def direction(random: Random, dimensions: int = 3) -> Array:
    vector = random.normal(size=dimensions)
    return np.asarray(vector / np.linalg.norm(vector))
