"""A shot: the frames and candidates of a clip that one example is made of."""

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from scipy.ndimage import gaussian_filter

from training.clip import FRAMES, FUTURE, PAST, SIZE, VECTOR, Array, Clip, Random

# The cleaned target gets its light back over this many pixels, within these factors.
RESTORING_SIGMA = 7
RESTORING_RANGE = (0.7, 1.5)
# Where the rendered target is within this share of the cleaned one, it has half of the say.
CONVERGED = 0.02


@dataclass
class Shot:
    # [frame, candidate, y, x, RGBA]
    candidates: Array
    # [frame, y, x, pass]
    passes: Array
    # [y, x, RGBA] of the current frame, and what cleaning took off that.
    truth: Array
    grain: Array
    current: int
    # Samples of the clip in each candidate.
    samples: int

    @property
    def times(self) -> Array:
        """[frame, 1, 1], counted from the current one."""
        return (np.arange(len(self.passes), dtype=np.float32) - self.current)[:, None, None]

    @property
    def size(self) -> int:
        return len(self.truth)

    @property
    def grid(self) -> Array:
        """[y, x, 2]: each pixel's x and y."""
        return np.stack(np.meshgrid(*2 * [np.arange(self.size, dtype=np.float32)]), -1)

    def offsets(self, velocity: Array, margin: float, random: Random) -> Array:
        """[frame, y, x], as x + iy: from a point that moves so, and is now at least `margin` inside the picture."""
        centre = complex(*random.uniform(margin, self.size - margin, 2)) + complex(*velocity) * self.times
        return np.asarray(self.grid.view(np.complex64)[..., 0] - centre)

    def brightness(self) -> float:
        light = self.truth[..., :3].mean(-1)
        return float(np.median(light[light > 0])) if (light > 0).any() else 1.0

    def scale(self, factor: Array) -> None:
        """Multiplies the colour by [frame, y, x, 1 or RGB]."""
        factor = np.concatenate([factor + np.zeros(3, np.float32), np.ones_like(factor[..., :1])], -1, dtype=np.float32)
        self.candidates *= factor[:, None]
        self.truth *= factor[self.current]

    def add(self, light: Array, noise: Array | float = 1) -> None:
        """Adds [frame, y, x, RGB] to the colour. `noise` has a mean of 1."""
        light = np.concatenate([light, 0 * light[..., :1]], -1, dtype=np.float32)
        self.candidates += light[:, None] * noise
        self.truth += light[self.current]


def floats(halves: Array) -> torch.Tensor:
    return torch.from_numpy(np.array(halves)).float()


@functools.cache
def target(folder: Path, number: int) -> tuple[Array, Array]:
    """The cleaned truth with the denoiser's faults mended as far as the rendered one shows them, and the rest."""
    rendered, clean = floats(Clip.load(folder).truth[number]).numpy()
    if not np.array_equal(rendered, clean):
        light, kept = (gaussian_filter(image, (RESTORING_SIGMA, RESTORING_SIGMA, 0)) for image in (rendered, clean))
        clean[..., :3] *= ((light + 1e-6) / (kept + 1e-6)).clip(*RESTORING_RANGE)[..., :3]
        miss = gaussian_filter((((rendered - clean) / (abs(clean) + 1e-3)) ** 2).mean(-1), 1.5)[..., None]
        clean += (rendered - clean) * CONVERGED**2 / (CONVERGED**2 + miss)
    return clean, rendered - clean


def drawn(folder: Path, reach: tuple[int, int], random: Random, is_whole: bool = False) -> Shot:
    """Some of a clip's samples, whole or cropped, from so many frames before and after one of its targets."""
    clip = Clip.load(folder)
    frames, total, size, *_ = clip.candidates.shape
    is_window = frames == FRAMES
    used = max(
        total
        // int(random.choice([1, 2, 4, 8], p=[0.74, 0.15, 0.08, 0.03] if is_window else [0.66, 0.23, 0.08, 0.03])),
        1,
    )
    count = min(int(random.choice([1, 2, 4, used], p=[0.38, 0.34, 0.07, 0.21])), used)
    start, groups = used * int(random.integers(total // used)), clip.passes.shape[1]
    number = int(random.integers(len(clip.truth)))
    step = -1 if number and is_window else 1
    before, after = (min(reach[0], PAST), min(reach[1], FUTURE)) if is_window else (0, 0)
    current = PAST if is_window else number
    times = slice(current - before, current + after + 1)
    side = size if is_whole else SIZE
    crop = tuple(slice(corner, corner + side) for corner in random.integers(size - side + 1, size=2))
    samples = floats(clip.candidates[::step][times, start : start + used, *crop])
    chosen = slice(start * groups // total, -(-(start + used) * groups // total))
    passes = floats(clip.passes[::step][times, chosen, *crop]).mean(1).numpy()
    if step < 0:
        passes[..., VECTOR] = -passes[..., VECTOR][..., [2, 3, 0, 1]]
    candidates = samples if used == count else samples.unflatten(1, (count, -1)).mean(2)
    truth, grain = (image[crop].copy() for image in target(folder, number))
    return Shot(candidates.numpy(), passes, truth, grain, before, used // count)
