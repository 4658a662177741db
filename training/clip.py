"""A clip, as candidates and passes: a window with the truth for two frames, or takes of one frame with that of each."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Random = np.random.Generator

# Frames before and after the current one that the guide reads, as in src/guide/frames/scope.rs.
PAST = 10
FUTURE = 5
FRAMES = PAST + 1 + FUTURE
# Each of these frames has a full window: the first when the clip plays forward, and the second in reverse.
TARGETS = (PAST, FUTURE)
# The side of a moving clip's frames, and of a single frame.
SIZE = 64
STILL_SIZE = 84

# Channels of the passes. Vectors are as Cycles has them.
ALBEDO = slice(0, 3)
NORMAL = slice(3, 6)
DEPTH = slice(6, 7)
VECTOR = slice(7, 11)
PASSES = 11


@dataclass(frozen=True)
class Format:
    """The shape of a clip that is to be rendered."""

    name: str
    frames: int
    size: int
    targets: tuple[int, ...]


MOVING = Format("moving", FRAMES, SIZE, TARGETS)
STILL = Format("still", 1, STILL_SIZE, (0,))
# Only in this does what moves fast stay in view for a whole window, and only it has pixels that are far from any edge.
WIDE = Format("wide", FRAMES, 3 * SIZE, TARGETS)


@dataclass
class Clip:
    # [frame or take, candidate, y, x, RGBA]
    candidates: Array
    # [frame, group, y, x, pass]. The candidates fall into equal groups, and each group has its own samples' passes.
    passes: Array
    # [target, 2, y, x, RGBA]: the mean of many other samples, and then that mean cleaned. A target that shared samples
    # with the candidates would reward a network for keeping their noise.
    truth: Array

    def save(self, folder: Path) -> None:
        with whole_folder(folder) as partial:
            for field in fields(self):
                values = np.nan_to_num(getattr(self, field.name)).clip(-65504, 65504)
                np.save(partial / f"{field.name}.npy", values.astype(np.float16))

    @classmethod
    def load(cls, folder: Path) -> "Clip":
        return cls(*(np.load(folder / f"{field.name}.npy", mmap_mode="r") for field in fields(cls)))


@contextmanager
def whole_folder(folder: Path) -> Iterator[Path]:
    """Where to write what is to appear as `folder` whole or not at all, so that an interrupted run can go on."""
    partial = folder.with_suffix(".partial")
    partial.mkdir(parents=True, exist_ok=True)
    yield partial
    partial.rename(folder)


def log_uniform(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def direction(random: Random, dimensions: int = 3) -> Array:
    vector = random.normal(size=dimensions)
    return np.asarray(vector / np.linalg.norm(vector))


def random_colour(random: Random) -> Array:
    colour = np.exp(random.normal(0, random.choice([0.1, 0.4, 1.0]), 3))
    return np.asarray(colour / colour.max())
