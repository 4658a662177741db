"""Paints new textures on a rendered shot, and makes its light harder to find. Both cost far less than rendering."""

import functools

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor
from torch.nn import functional

from clip import ALBEDO, NORMAL, PAST, SIZE, VECTOR, Array, Random, direction, log_uniform
from textures import smooth_noise, texture

TEXELS = 256
TEXTURES = 300


@functools.cache
def stock(number: int) -> Tensor:
    """[1, RGB, y, x], filtered for about two texels a pixel. Some are dark pictures in many colours."""
    random = np.random.default_rng([8, number])
    image = texture(random, TEXELS, log_uniform(random, 4, 30))
    if random.random() < 0.25:
        tones = [smooth_noise(random, TEXELS, log_uniform(random, 15, 80), 3) for _ in range(4)]
        image *= np.exp(0.5 * np.stack(tones[:3], -1) + tones[3][..., None] - 1.5).clip(0.01, 1)
    return torch.from_numpy(gaussian_filter(image, (0.5, 0.5, 0), mode="wrap")).permute(2, 0, 1)[None]


def looked_up(image: Tensor, points: Tensor, padding: str) -> Tensor:
    """[y, x, channel] of a square [1, channel, y, x], at points counted in its pixels."""
    grid = (2 * points + 1) / image.shape[-1] - 1
    return functional.grid_sample(image, grid[None], padding_mode=padding, align_corners=False)[0].permute(1, 2, 0)


def surface_coordinates(vectors: Array) -> list[Tensor]:
    """For each frame, where its pixels are in the middle one."""
    pixels = torch.stack(torch.meshgrid(torch.arange(SIZE), torch.arange(SIZE), indexing="xy"), -1).float()
    flows = torch.from_numpy(np.array(vectors)) * torch.tensor([1, -1, -1, 1])
    shifts = {PAST + 1: 0 * pixels}
    for frame in [*range(PAST, -1, -1), *range(PAST + 2, len(vectors))]:
        step, nearer = (flows[frame, ..., 2:], frame + 1) if frame <= PAST else (flows[frame, ..., :2], frame - 1)
        shifts[frame] = step + looked_up(shifts[nearer].permute(2, 0, 1)[None], pixels + step, "border")
    return [pixels + shifts[frame] for frame in range(len(vectors))]


def painted(passes: Array, random: Random) -> Array:
    """[frame, y, x, RGB]: a factor for colour and albedo that sticks to the surfaces which face one way."""
    image = stock(int(random.integers(TEXTURES)))
    slant = random.normal(0, 0.4, (2, 2)) * (random.random() < 0.5)
    matrix = torch.from_numpy(((np.eye(2) + slant) * log_uniform(random, 1, 3)).astype(np.float32))
    corner = torch.from_numpy(random.uniform(0, TEXELS, 2).astype(np.float32))
    points = surface_coordinates(passes[..., VECTOR])
    colours = torch.stack([looked_up(image, frame @ matrix + corner, "reflection") for frame in points]).numpy()
    normal = passes[PAST, *random.integers(SIZE, size=2), NORMAL] + 0.2 * direction(random)
    facing = (4 * passes[..., NORMAL] @ normal.astype(np.float32) - random.uniform(-2, 2.5)).clip(0, 1)
    is_lit = passes[..., ALBEDO].max(-1) > 0
    return np.asarray(1 + (facing * is_lit)[..., None] * (colours - 1), np.float32)


def thinned(shape: tuple[int, ...], samples: int, random: Random) -> Array:
    """Factors of mean 1 for candidates of this many samples, of which only some find the light."""
    chance = log_uniform(random, 0.06, 0.6)
    floor = random.choice([0, 0, 0.3])
    if samples == 1:
        found = (random.random(shape, np.float32) < chance).astype(np.float32)
    else:
        found = random.binomial(samples, chance, shape).astype(np.float32) / samples
    return np.asarray(floor + (1 - floor) / chance * found, np.float32)
