"""Tiles of precomputed samples."""

import json
import operator
from functools import cached_property
from typing import Literal, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Floats, floats
from ._options import Effort, Model, Path, Progress


def count(name: str, value: int, least: int = 1) -> int:
    """`value`, if it is a whole number of at least `least`."""
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"`{name}` is of type {type(value).__name__}; give a whole number") from None
    if not least <= number < 2**63:
        raise ValueError(f"`{name}` is {number}; give {least} or more, and less than 2**63")
    return number


def extent(size: tuple[int, int, int]) -> list[int]:
    if np.shape(size) != (3,):
        raise ValueError(f"`size` is {size!r}; give (width, height, frames)")
    return [count("size", side) for side in size]


class Tile:
    """Random numbers for a block of pixels and frames, arranged so that a render's error falls where the eye misses it.

    It repeats in x, y and time. `samples` is [frame, y, x, sample, dimension], in [0, 1).
    """

    def __init__(self, samples: ArrayLike) -> None:
        array = floats("samples", samples, ("frame", "y", "x", "sample", "dimension"))
        self._native = _native.Tile(array.astype(np.float32, copy=False))

    @classmethod
    def _of(cls, native: _native.Tile) -> Self:
        tile = cls.__new__(cls)
        tile._native = native
        return tile

    @classmethod
    def make(
        cls,
        size: tuple[int, int, int],
        *,
        dims: int = 2,
        spp: int = 1,
        effort: Effort = "default",
        steps: int | None = None,
        batch: int | None = None,
        domain: Literal["plain", "toroidal"] = "plain",
        init: "Tile | None" = None,
        seed: int = 0,
        threads: int | None = None,
        progress: Progress | None = None,
        **model: Unpack[Model],
    ) -> Self:
        """Optimises a tile for the `Model`, as `bluepick tile` does.

        size: (width, height, frames). dims, spp: the dimensions of a sample and the samples a pixel, 1 to 16 each.
        effort: sets the `steps` of descent and the slices in a `batch`, where those are not given.
        domain: "toroidal" for a renderer that shifts samples modulo 1.
        init: a tile of the same shape to refine.
        """
        budget = {"effort": effort, "steps": steps, "batch": batch, "domain": domain, "seed": seed}
        shape = [*extent(size), count("spp", spp), count("dims", dims)]
        running = {"threads": threads, "progress": progress}
        return cls._of(_native.Tile.make(shape, init._native if init else None, {**budget, **running}, model))

    @classmethod
    def read(
        cls, path: Path, *, size: tuple[int, int, int] | None = None, spp: int | None = None, dims: int | None = None
    ) -> Self:
        """Reads a .npy, .exr, .png or .dat tile, or "builtin-2d" or "builtin-10d".

        `size`, `spp` and `dims` are for files from elsewhere that do not tell their shape.
        """
        depth = [None if value is None else count(name, value) for name, value in [("spp", spp), ("dims", dims)]]
        return cls._of(_native.Tile.read(path, None if size is None else extent(size), *depth))

    def write(self, path: Path, *, bits: Literal[8, 16] = 16) -> None:
        """Writes it as .npy, .exr, .png with this many `bits`, .dat or .h, in place of any file that is there."""
        if bits not in (8, 16):
            raise ValueError(f"`bits` is {bits!r}; give 8 or 16")
        self._native.write(path, bits == 8)

    @cached_property
    def array(self) -> Floats:
        """Its samples, as a read-only [frame, y, x, sample, dimension]."""
        array = self._native.array()
        array.flags.writeable = False
        return array

    def sample(
        self, x: ArrayLike, y: ArrayLike, frame: ArrayLike = 0, index: ArrayLike = 0, dimension: ArrayLike = 0
    ) -> Floats:
        """One coordinate of sample `index` of a pixel. The arguments are whole numbers, or arrays that broadcast.

        The tile repeats, and samples or dimensions beyond its own come from copies that are shifted across the image.
        """
        frames, height, width = self.array.shape[:3]
        named = {"x": (x, width), "y": (y, height), "frame": (frame, frames), "index": (index, 0)}
        places = []
        for name, (values, period) in {**named, "dimension": (dimension, 0)}.items():
            place = np.asarray(values)
            if place.dtype.kind not in "iu":
                raise TypeError(f"`{name}` holds {place.dtype}; give whole numbers")
            if not period and (place < 0).any():
                raise ValueError(f"`{name}` is negative; count from 0")
            places.append((place.astype(np.int64) % period if period else place).astype(np.uintp))
        places = list(np.broadcast_arrays(*places))
        return self._native.sample([place.ravel() for place in places]).reshape(places[0].shape)

    def score(self, *, threads: int | None = None, **model: Unpack[Model]) -> dict[str, float]:
        """Its perceived error on analytic integrands as ratios to white noise's, as in `bluepick evaluate`."""
        scores: dict[str, float] = json.loads(self._native.score(threads, model))
        return scores

    def __reduce__(self) -> tuple[type[Self], tuple[Floats]]:
        return type(self), (self.array,)

    def __repr__(self) -> str:
        frames, height, width, spp, dims = self.array.shape
        return f"<Tile of {width}x{height}x{frames}, {dims}D, {spp} spp>"
