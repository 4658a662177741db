"""Picking and scoring arrays."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._options import Model, Options

Floats = NDArray[np.float32]
SEQUENCE = ("frame", "y", "x", "channel")
STACK = ("candidate", "y", "x", "channel")
SHOT = ("frame", *STACK)
IMAGE = ("y", "x", "channel")


def floats(name: str, values: ArrayLike, axes: tuple[str, ...]) -> NDArray[Any]:
    """`values` as an array that the library can read, which it mostly is already."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"`{name}` is no array: {error}") from None
    if array.dtype.kind not in "fiu":
        raise TypeError(f"`{name}` holds {array.dtype}; give float16, float32 or float64")
    if array.ndim != len(axes) or not array.size:
        raise ValueError(f"`{name}` has shape {array.shape}; give the axes [{', '.join(axes)}], and none empty")
    is_read = array.dtype in (np.float16, np.float32, np.float64)
    return np.require(array, array.dtype if is_read else np.float32, "A")


def optional(name: str, values: ArrayLike | None, axes: tuple[str, ...]) -> NDArray[Any] | None:
    return None if values is None else floats(name, values, axes)


@dataclass(frozen=True, eq=False)
class Picked:
    """A finished frame.

    image: [y, x, channel], with the candidates' channels.
    members: [y, x]; bit k is set if candidate k is part of the pixel.
    guide: [y, x, RGB], the guide that steered it.
    followed: each followed layer by its name, as [y, x, channel].
    """

    image: Floats
    members: NDArray[np.uint64]
    guide: Floats
    followed: dict[str, Floats]


@dataclass(frozen=True)
class Score:
    """The error of a sequence. Lower is better.

    prelmse: the relative squared error after the eye's blur.
    l1: the absolute error after that blur.
    relmse: the relative squared error of the raw frames.
    Each is a mean of its list, over the frames after the temporal kernel has filled.
    """

    prelmse: float
    l1: float
    relmse: float
    per_frame: list[float]
    per_frame_l1: list[float]
    per_frame_relmse: list[float]


@dataclass(frozen=True)
class Estimate:
    """The result's pRelMSE as a ratio to the plain mean's, with a 90% interval. `str()` gives it in words."""

    vs_mean: float
    low: float
    high: float
    words: str

    def __str__(self) -> str:
        return self.words


class Optimizer:
    """Picks frames as a renderer makes them. It holds a short window of frames, however long the shot.

    `options` are the `Options`, and `threads` limits the cores.
    """

    def __init__(self, *, threads: int | None = None, **options: Unpack[Options]) -> None:
        self._native = _native.Optimizer(threads, options)
        self._names: list[str] | None = None

    def push(
        self,
        candidates: ArrayLike,
        guide: ArrayLike | None = None,
        *,
        albedo: ArrayLike | None = None,
        normal: ArrayLike | None = None,
        depth: ArrayLike | None = None,
        vector: ArrayLike | None = None,
        followed: Mapping[str, ArrayLike] | None = None,
    ) -> Picked | None:
        """Copies the next frame in. Once the window has filled, each call returns the oldest frame in it.

        candidates: [candidate, y, x, channel]; 1 to 64, in RGB or RGBA. One render is blended.
        guide: [y, x, channel], to steer toward. Give one for every frame, or for none to have it estimated.
        albedo, normal, depth, vector: passes that help that estimate. `depth` is [y, x]. `vector` has four channels,
            as in Cycles: the previous position less the current, then the current less the next; in pixels, y up.
        followed: light groups and other additive layers by name, each [candidate, y, x, channel]. They get the
            picture's own picks or weights, and so still sum to it. Give the same ones for every frame.
        """
        if not isinstance(followed, Mapping | None):
            raise TypeError(f"`followed` is of type {type(followed).__name__}; give a dict of names and arrays")
        layers = followed or {}
        names = list(layers) if self._names is None else self._names
        if set(layers) != set(names):
            raise ValueError(f"`followed` has {list(layers)}; give {names}, as for the first frame")
        images = {"guide": guide, "albedo": albedo, "normal": normal, "vector": vector}
        parts = self._native.push(
            floats("candidates", candidates, STACK),
            [optional(name, image, IMAGE) for name, image in images.items()],
            optional("depth", depth, IMAGE[:2]),
            [floats(f"followed[{name!r}]", layers[name], STACK) for name in names],
        )
        self._names = names
        return parts and self._picked(*parts)

    def finish(self) -> Iterator[Picked]:
        """Ends the shot, and yields the frames that are still in the window."""
        while parts := self._native.drain():
            yield self._picked(*parts)

    def _picked(self, image: Floats, members: NDArray[np.uint64], guide: Floats, layers: list[Floats]) -> Picked:
        return Picked(image, members, guide, dict(zip(self._names or [], layers, strict=True)))


def optimize(
    candidates: ArrayLike,
    guide: ArrayLike | None = None,
    *,
    albedo: ArrayLike | None = None,
    normal: ArrayLike | None = None,
    depth: ArrayLike | None = None,
    vector: ArrayLike | None = None,
    threads: int | None = None,
    **options: Unpack[Options],
) -> Floats:
    """Picks a whole sequence, and returns it as float32 [frame, y, x, channel]. For final frames, give pick="blend".

    candidates: [frame, candidate, y, x, channel], in RGB or RGBA, of any float type and in any memory order.
    guide: [frame, y, x, channel], to steer toward. With none, one is estimated from the candidates.
    albedo, normal, depth, vector: passes as for `Optimizer.push`, with frames as their first axis.
    threads: limits the cores, and changes no pixel.
    options: the `Options`.
    """
    for name, instead in [("estimate", "call bluepick.estimate"), ("follow", "give `followed` to an Optimizer")]:
        if name in options:
            raise TypeError(f"`{name}` would need more than one array as the result; {instead}")
    shot = floats("candidates", candidates, SHOT)
    given = {"guide": guide, "albedo": albedo, "normal": normal, "depth": depth, "vector": vector}
    sequences = {
        name: floats(name, values, SEQUENCE[:3] if name == "depth" else SEQUENCE)
        for name, values in given.items()
        if values is not None
    }
    for name, sequence in sequences.items():
        if len(sequence) != len(shot):
            raise ValueError(f"`{name}` has {len(sequence)} frames; give {len(shot)}, as `candidates` has")
    optimizer = Optimizer(threads=threads, **options)

    def finished() -> Iterator[Picked]:
        for frame, stack in enumerate(shot):
            images: dict[str, Any] = {name: sequence[frame] for name, sequence in sequences.items()}
            if picked := optimizer.push(stack, **images):
                yield picked
        yield from optimizer.finish()

    result = np.empty((len(shot), *shot.shape[2:]), np.float32)
    for frame, picked in enumerate(finished()):
        result[frame] = picked.image
    return result


def evaluate(
    frames: ArrayLike,
    reference: ArrayLike,
    *,
    vector: ArrayLike | None = None,
    threads: int | None = None,
    **model: Unpack[Model],
) -> Score:
    """Scores `frames` against `reference`, both [frame, y, x, channel], by the `Model`. Alpha is ignored.

    vector: with `track`, the vector pass that the eye follows, if not the reference's optical flow.
    """
    arrays = floats("frames", frames, SEQUENCE), floats("reference", reference, SEQUENCE)
    return Score(**json.loads(_native.evaluate(*arrays, optional("vector", vector, SEQUENCE), threads, model)))


def estimate(
    candidates: ArrayLike, guide: ArrayLike | None = None, *, threads: int | None = None, **options: Unpack[Options]
) -> Estimate | None:
    """Estimates, with no reference, how much perceived error `optimize` leaves with the same arguments.

    It needs four candidates or more, and gives None if they show too little noise to judge by or are partly empty. A
    guide that was made from these candidates makes the estimate too low.
    """
    found = _native.estimate(
        floats("candidates", candidates, SHOT), optional("guide", guide, SEQUENCE), threads, options
    )
    return found and Estimate(*found)
