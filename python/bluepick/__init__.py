"""Perceptual error optimisation for Monte Carlo animation.

A renderer gives several noisy estimates, or *candidates*, of each pixel. bluepick makes frames of them whose error is
as small as it can be after the eye's blur in space and time:

    frames = bluepick.optimize(candidates, pick="blend")    # [frame, candidate, y, x, channel] in
    bluepick.evaluate(frames, reference).prelmse

`Optimizer` takes a frame at a time, `optimize_files` works on EXR sequences, and `Tile` holds precomputed samples.
`bluepick.mitsuba` renders with Mitsuba 3. Long calls release the GIL and stop on Ctrl-C.
"""

from ._arrays import Estimate, Optimizer, Picked, Score, estimate, evaluate, optimize
from ._files import batch, evaluate_files, inspect, optimize_files
from ._native import VERSION as __version__
from ._options import JobOptions, Model, Options
from ._tiles import Tile

__all__ = [
    "Estimate",
    "JobOptions",
    "Model",
    "Optimizer",
    "Options",
    "Picked",
    "Score",
    "Tile",
    "__version__",
    "batch",
    "estimate",
    "evaluate",
    "evaluate_files",
    "inspect",
    "optimize",
    "optimize_files",
]
