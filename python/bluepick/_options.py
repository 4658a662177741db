"""The keyword arguments. Each is the command's flag of that name, and `None` is its default."""

import os
from collections.abc import Callable, Iterable
from typing import Literal, TypedDict

Path = str | os.PathLike[str]
Effort = Literal["fast", "default", "best"]
# One frame number, the first and the last, or text such as "1001-1100" or "1-99x2".
Frames = int | tuple[int, int] | str
# Called with what is being done, how much of it is, and how much there is.
Progress = Callable[[str, int, int], object]


class Model(TypedDict, total=False):
    """How error is perceived.

    fps: frames a second; 60, or that of the files.
    sigma, radius: the eye's Gaussian blur, in pixels; 2.1 and 3.
    taa: the new frame's weight in temporal anti-aliasing, if the frames are shown through it.
    track: the eye follows the motion, and TAA reprojects.
    temporal: "perceptual", "gaussian", "none", a list of taps with the current frame's first, or a file of them.
    view, exposure: the tone curve that the frames are shown through, and the stops before it; "linear" and 0.
        The others are "clip", "reinhard" and the path of a .cube file.
    """

    fps: float | None
    sigma: float
    radius: int
    taa: float | None
    track: bool
    temporal: Path | Iterable[float]
    view: Path
    exposure: float


class Options(Model, total=False):
    """How to pick, beside the `Model`.

    pick: a "subset"'s mean, "one" candidate a pixel, or for final frames a "blend". The default, "auto", is a subset,
        or for one render a blend.
    effort: "fast", "default" or "best".
    norm: "robust" (the default) spares the pixels around highlights and keeps rare light; "l2" minimises pRelMSE and
        nothing else, and "l1" the absolute perceived error.
    keep_noise: the share of the plain mean in a blend.
    samples: each candidate's sample count, by which means are weighted. Files' metadata tells it otherwise.
    seed: seeds the order in which pixels are visited.
    """

    pick: Literal["auto", "one", "subset", "blend"]
    effort: Effort
    norm: Literal["robust", "l2", "l1"]
    keep_noise: float
    samples: list[int] | tuple[int, ...] | None
    seed: int


class JobOptions(Options, total=False):
    """What a job on files takes beside the `Options`.

    reference: converged frames to score against. With no `guide`, picks are steered toward them too.
    guide: a sequence to steer toward, or "auto".
    frames: only these.
    layers, albedo, normal, depth, vector, guide_layer, reference_layer: globs that override the names of layers.
        A pass may also be a sequence of its own.
    follow, keep: globs of layers that get the picture's own picks or weights, or are copied.
    all_passes: finish every layer as its kind needs.
    estimate: also estimate the gain over the plain mean.
    compression: how the frames are stored.
    index_map, write_guide, report: further outputs.
    """

    reference: Path | None
    guide: Path | None
    frames: Frames | None
    layers: str | None
    albedo: Path | None
    normal: Path | None
    depth: Path | None
    vector: Path | None
    guide_layer: str | None
    reference_layer: str | None
    follow: str | list[str]
    keep: str | list[str]
    all_passes: bool
    estimate: bool
    compression: Literal["zip", "zips", "piz", "pxr24", "dwaa", "none"]
    index_map: Path | None
    write_guide: Path | None
    report: Path | None
