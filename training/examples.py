"""A seeded, endless stream of training examples, and a fixed set to validate on."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from training.augment import augment, spoil_passes
from training.augment.objects import overlay
from training.augment.shot import Shot, drawn
from training.clip import FUTURE, PAST, SIZE, Array, Random, random_colour
from training.front_end import FrontEnd, Inputs
from training.model.temporal import CELL

# How often each kind of clip is drawn: for a single frame, and for a window of frames.
ALONE = {"cycles-still": 0.46, "room-still": 0.15, "mitsuba-still": 0.04, "cycles-moving": 0.12, "room-moving": 0.03}
ALONE |= {"cycles-wide": 0.2, "room-wide": 0.02, "flat-moving": 0.05, "smooth-moving": 0.01}
MOVING = {
    "cycles-moving": 0.42,
    "cycles-wide": 0.05,
    "room-moving": 0.15,
    "room-wide": 0.01,
    "mitsuba-moving": 0.05,
    "flat-moving": 0.28,
    "smooth-moving": 0.07,
}
# A wide window gives up to so many examples.
TILES = 8
# A picture is left out if less than this share of it has light.
LEAST_LIT = 0.03
# The share of single frames from Cycles that have another laid over them.
OVERLAID = 0.35
# The share that have no passes, of the shots that are not otherwise changed.
BARE = 0.2
# One scene in this many is kept out of training, to validate on.
HELD_OUT = 13
# Frames before and after the current one.
Reach = tuple[int, int]
# Those that `--effort fast` draws on, as in src/guide/frames/scope.rs.
FAST = (4, 2)


@dataclass
class Example:
    inputs: Inputs
    # [1, RGBA, y, x], in keys.
    truth: Tensor

    def cropped(self, top: int, left: int) -> "Example":
        pixels, cells = tile(self.inputs.pixels, top, left), tile(self.inputs.cells, top, left, CELL)
        return Example(replace(self.inputs, pixels=pixels, cells=cells), tile(self.truth, top, left))


def tile(image: Tensor, top: int, left: int, step: int = 1) -> Tensor:
    """Of the size that is trained on, from an image that has one value for so many pixels across."""
    return image[..., top // step : (top + SIZE) // step, left // step : (left + SIZE) // step].contiguous()


def tile_origins(shot: Shot, random: Random) -> list[tuple[int, int]]:
    """Of some tiles that are not blank. They are cut last, so that motion is followed through all of the shot."""
    if shot.size == SIZE:
        return [(0, 0)]
    found = CELL * random.integers((shot.size - SIZE) // CELL + 1, size=(TILES, 2))
    return [(top, left) for top, left in found if is_lit(shot.truth[top : top + SIZE, left : left + SIZE])]


def is_lit(truth: Array) -> bool:
    return bool((truth[..., :3].max(-1) > 0).mean() >= LEAST_LIT)


def random_reach(longest: Reach, random: Random) -> Reach:
    """A shot's very first frames are the hardest, and so are drawn most."""
    if random.random() < 0.05:
        return FAST
    before = max(int(random.integers(-3, PAST)), 0) if random.random() < 0.22 else PAST
    after = int(random.integers(FUTURE)) if random.random() < 0.2 else FUTURE
    return min(before, longest[0]), min(after if before else max(after, 1), longest[1])


def recoloured(shot: Shot, random: Random) -> Shot:
    order = [*random.permutation(3), 3]
    tint = np.append(random_colour(random) ** 0.4, 1).astype(np.float32)
    shot.passes[..., :3] = shot.passes[..., order[:3]]
    shot.candidates, shot.truth = shot.candidates[..., order] * tint, shot.truth[..., order] * tint
    return shot


def in_keys(truth: Array, key: float) -> Tensor:
    return torch.from_numpy(truth / [*3 * [key], 1]).float().permute(2, 0, 1)[None].clamp(-5e5, 5e5)


class Source:
    def __init__(
        self, folder: Path, front_end: FrontEnd, is_validation: bool = False, reach: Reach = (PAST, FUTURE)
    ) -> None:
        self.folder, self.front_end, self.is_validation, self.reach = folder, front_end, is_validation, reach
        self.clips: dict[str, list[Path]] = {}
        self.look()

    def look(self) -> None:
        """Finds the clips, which may still be rendering."""
        self.clips.clear()
        for path in sorted(self.folder.glob("*[0-9]")):
            kind, scene, _ = path.name.rsplit("-", 2)
            if (int(scene) % HELD_OUT == 2) == self.is_validation:
                self.clips.setdefault(kind, []).append(path)
        if not self.clips:
            raise FileNotFoundError(f"{self.folder} has too few clips; `python -m training.data` makes them")

    def any_of(self, kind: str, random: Random) -> Path:
        return self.clips[kind][random.integers(len(self.clips[kind]))]

    def example_of(self, shot: Shot) -> Example:
        inputs = self.front_end.inputs(shot.candidates, shot.passes, shot.current)
        return Example(inputs, in_keys(shot.truth, inputs.key))

    def filtered(self, shot: Shot) -> Tensor:
        """What fusion takes, and then the truth."""
        key, pixels = self.front_end.filtered(shot.candidates, shot.passes, shot.current)
        return torch.cat([pixels, in_keys(shot.truth, key)], 1)

    def shot(self, is_alone: bool, random: Random) -> Shot:
        shares = {kind: share for kind, share in (ALONE if is_alone else MOVING).items() if kind in self.clips}
        kind = str(random.choice(list(shares), p=np.array(list(shares.values())) / sum(shares.values())))
        reach = (0, 0) if is_alone else random_reach(self.reach, random)
        shot = drawn(self.any_of(kind, random), reach, random, is_whole=not is_alone)
        if not is_lit(shot.truth):
            return self.shot(is_alone, random)
        if kind == "cycles-still" and random.random() < OVERLAID:
            others = (drawn(self.any_of(kind, random), (0, 0), random) for _ in range(20))
            if other := next((one for one in others if one.candidates.shape == shot.candidates.shape), None):
                overlay(shot, other, random)
        if kind.startswith("smooth"):
            spoil_passes(shot, BARE, random)
        else:
            augment(shot, kind.startswith("flat"), random)
        return recoloured(shot, random)

    def examples(self, is_alone: bool, random: Random) -> list[Example]:
        """At least one, all from the same shot."""
        shot = self.shot(is_alone, random)
        example = self.example_of(shot)
        return [example.cropped(*origin) for origin in tile_origins(shot, random)] or self.examples(is_alone, random)

    def plain(self) -> Iterator[tuple[str, Shot]]:
        """Two shots of every clip as it was rendered, and its kind."""
        for kind, paths in self.clips.items():
            for number, path in enumerate(2 * paths):
                random = np.random.default_rng([7, number // len(paths), *path.name.encode()])
                yield kind, recoloured(drawn(path, self.reach, random, is_whole=True), random)
