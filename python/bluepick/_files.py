"""Jobs on EXR sequences. Each returns what the command prints with --json, and passes its warnings to `warnings`.

A sequence is a pattern such as "shot.####.exr", a folder or a file. `threads` limits the cores. `memory` is what the
run may use, in bytes or as text such as "8G". `progress` is called with the stage, the frames done and their total.
"""

import json
from dataclasses import dataclass
from typing import Any, Unpack

from . import _native
from ._options import Frames, JobOptions, Model, Path, Progress

Summary = dict[str, Any]


@dataclass
class Common:
    threads: int | None
    memory: int | str | None
    progress: Progress | None

    def __post_init__(self) -> None:
        self.memory = None if self.memory is None else str(self.memory)


def parsed(text: str) -> Summary:
    summary: Summary = json.loads(text)
    return summary


def optimize_files(
    candidates: Path | list[Path],
    output: Path,
    *,
    resume: bool = False,
    refresh: bool = False,
    force: bool = False,
    threads: int | None = None,
    memory: int | str | None = None,
    progress: Progress | None = None,
    **options: Unpack[JobOptions],
) -> Summary:
    """Picks a shot from disk to disk, as `bluepick optimize` does, and returns its JSON summary.

    candidates: one sequence whose layers are the candidates, or one for each; `*` is expanded.
    output: where the frames go, such as "out/shot.####.exr".
    resume: keep finished frames. refresh: and redo those whose input has changed. force: replace all.
    options: the `JobOptions`.
    """
    keywords = {"candidates": candidates, "output": output, **options}
    return parsed(_native.optimize_files(Common(threads, memory, progress), [resume, refresh, force], keywords))


def inspect(
    candidates: Path | list[Path],
    *,
    verify: bool = False,
    threads: int | None = None,
    memory: int | str | None = None,
    progress: Progress | None = None,
    **options: Unpack[JobOptions],
) -> Summary:
    """Checks every header of the candidates, and says what a run would read. With `verify` it decodes them too."""
    return parsed(_native.inspect(Common(threads, memory, progress), verify, {"candidates": candidates, **options}))


def evaluate_files(
    sequence: Path,
    reference: Path,
    *,
    layers: str | None = None,
    reference_layer: str | None = None,
    vector: Path | None = None,
    frames: Frames | None = None,
    report: Path | None = None,
    force: bool = False,
    threads: int | None = None,
    memory: int | str | None = None,
    progress: Progress | None = None,
    **model: Unpack[Model],
) -> Summary:
    """Scores `sequence` against `reference`, as `bluepick evaluate` does. The summary has "prelmse" and "per_frame"."""
    for name in model.keys() - Model.__annotations__.keys():
        raise TypeError(f"there is no argument `{name}`; the model's are {', '.join(Model.__annotations__)}")
    keywords = {"output": sequence, "reference": reference, "layers": layers, "reference_layer": reference_layer}
    more = {"vector": vector, "frames": frames, "report": report, **model}
    return parsed(_native.evaluate_files(Common(threads, memory, progress), force, {**keywords, **more}))


def batch(
    file: Path,
    *,
    only: str | list[str] | None = None,
    dry_run: bool = False,
    refresh: bool = False,
    threads: int | None = None,
    memory: int | str | None = None,
    progress: Progress | None = None,
) -> Summary:
    """Does what is missing of the shots of a job `file`, or of `only` those names, as `bluepick batch` does.

    A shot that fails stops no other and raises nothing: see "succeeded", and each shot's "error".
    """
    return parsed(_native.batch(Common(threads, memory, progress), file, only, [dry_run, refresh]))
