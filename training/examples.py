"""A seeded, endless stream of training examples."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from augment import LENGTH, augmented, strip_passes
from clip import FAST_FUTURE, FAST_PAST, FUTURE, PAST, TARGETS, Array, Clip, Random
from front_end import CELL, FrontEnd
from stage import random_colour

# How often each kind of clip is drawn. All other names are rooms.
SHARES = {"flat": 0.3, "cycles": 0.14, "mitsuba": 0.16}
ROOM_SHARE = 0.4
# As in src/guide/record.rs.
OPAQUE = 0.99


@dataclass
class Example:
    """Consecutive frames, each with light in units of its own key."""

    keys: torch.Tensor
    # [frame, slot, channel, y, x]
    pixels: torch.Tensor
    cells: torch.Tensor
    # [frame, half, RGBA, y, x]
    truth: torch.Tensor
    has_specks: bool

    def crop(self, size: int, random: Random) -> "Example":
        """A square of whole cells."""
        top, left = random.integers((self.pixels.shape[-1] - size) // CELL + 1, size=2)

        def part(images: torch.Tensor, unit: int) -> torch.Tensor:
            side = size // CELL * unit
            return images[..., top * unit : top * unit + side, left * unit : left * unit + side]

        cells = part(self.cells, 1).float()
        return Example(self.keys, part(self.pixels, CELL), cells, part(self.truth, CELL), self.has_specks)


def random_turn(random: Random) -> Callable[[torch.Tensor], torch.Tensor]:
    """Turns or mirrors images."""
    flips = [axis for axis in (-1, -2) if random.random() < 0.5]
    is_transposed = random.random() < 0.5
    return lambda images: (images.transpose(-1, -2) if is_transposed else images).flip(flips).contiguous()


def moments(candidates: Array) -> tuple[Array, Array]:
    """The mean over axis 1, and its variance."""
    stack = torch.from_numpy(candidates)
    count = stack.shape[1]
    mean = stack.mean(1)
    return mean.numpy(), ((stack - mean[:, None]).square_().sum(1) / (count * (count - 1))).numpy()


class Source:
    def __init__(self, folder: Path, program: Path, names: str = "*", is_bare: bool = False) -> None:
        self.is_bare = is_bare
        self.folder = folder
        self.names = names
        self.front_end = FrontEnd(program)

    def choose(self, random: Random) -> Path:
        kinds: dict[str, list[Path]] = {}
        for path in sorted(self.folder.glob(self.names + "[0-9]")):
            kind = path.name.split("-")[0]
            kinds.setdefault(kind if kind in SHARES else "room", []).append(path)
        shares = np.array([SHARES.get(kind, ROOM_SHARE) for kind in kinds])
        paths = list(kinds.values())[random.choice(len(kinds), p=shares / shares.sum())]
        return paths[random.integers(len(paths))]

    def example(self, random: Random) -> Example:
        path = self.choose(random)
        # A shot's very first frames are the hardest, and so are drawn most.
        start = min(int(random.integers(PAST + 6)), PAST) if random.random() < 0.22 else 0
        end = LENGTH - int(random.integers(FUTURE + 1)) if random.random() < 0.25 else LENGTH
        if random.random() < 0.05:
            start, end = PAST + 1 - FAST_PAST, PAST + 2 + FAST_FUTURE
        # Some frames are alone, with no others to draw on.
        is_alone = random.random() < 0.03
        window = range(PAST, PAST + TARGETS) if is_alone else range(start, end)
        is_flat = path.name.startswith("flat")
        shot = augmented(Clip.load(path), Clip.load(self.choose(random)), is_flat, window, random)
        if self.is_bare:
            if shot.truth[..., 3].min() < OPAQUE:
                return self.example(random)
            strip_passes(shot.passes, random)
        mean, variance = moments(shot.candidates)
        order = [*random.permutation(3), 3]
        tint = np.append(random_colour(random) ** 0.5, 1).astype(np.float32)
        mean = mean[..., order] * tint
        variance = variance[..., order] * tint**2
        truth = shot.truth[..., order] * tint
        shot.passes[..., :3] = shot.passes[..., order[:3]]

        def inputs(start: int, end: int, first: int, count: int) -> list[Array]:
            frames = slice(start, end)
            found = self.front_end.inputs(mean[frames], variance[frames], shot.passes[frames], first - start, count)
            return [found.keys, found.pixels, found.cells]

        if is_alone:
            stills = [inputs(frame, frame + 1, frame, 1) for frame in range(PAST, PAST + TARGETS)]
            keys, pixels, cells = (np.concatenate(parts) for parts in zip(*stills, strict=True))
        else:
            keys, pixels, cells = inputs(start, end, PAST, TARGETS)
        truth = truth.transpose(1, 0, 4, 2, 3).copy()
        truth[:, :, :3] /= keys[:, None, None, None, None]
        halves = [torch.from_numpy(images).clamp_(-65504, 65504).half() for images in (pixels, cells)]
        capped = torch.from_numpy(truth).clamp(-65504, 65504)
        return Example(torch.tensor(keys), halves[0], halves[1], capped, shot.has_specks)
