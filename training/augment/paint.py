"""Paints on a rendered shot what costs far more to render: textures, shadows, reflections, fog and changes of light."""

import functools

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor
from torch.nn import functional

from training.augment.shot import Shot
from training.clip import ALBEDO, NORMAL, VECTOR, Array, Random, direction, log_uniform, random_colour
from training.scenes.textures import fine_texture, smooth_noise, texture

TEXELS = 256
TEXTURES = 300
# The share of painted textures that are about as fine as noise.
FINE = 0.4
# A uniform draw within this of zero has a variance of 1.
UNIT_RANGE = 3**0.5


@functools.cache
def stock(number: int, is_fine: bool) -> Tensor:
    """[1, RGB, y, x], filtered for about two texels a pixel. Some are dark pictures in many colours."""
    random = np.random.default_rng([8, number])
    image = fine_texture(random, TEXELS) if is_fine else texture(random, TEXELS, log_uniform(random, 4, 30))
    if not is_fine and random.random() < 0.25:
        tones = [smooth_noise(random, TEXELS, log_uniform(random, 15, 80), 3) for _ in range(4)]
        image *= np.exp(0.5 * np.stack(tones[:3], -1) + tones[3][..., None] - 1.5).clip(0.01, 1)
    return torch.from_numpy(gaussian_filter(image, (0.5, 0.5, 0), mode="wrap")).permute(2, 0, 1)[None]


def looked_up(image: Tensor, points: Tensor, padding: str) -> Tensor:
    """[y, x, channel] of a square [1, channel, y, x], at points counted in its pixels."""
    grid = (2 * points + 1) / image.shape[-1] - 1
    return functional.grid_sample(image, grid[None], padding_mode=padding, align_corners=False)[0].permute(1, 2, 0)


def surface_coordinates(shot: Shot) -> Tensor:
    """[frame, y, x, 2]: where each pixel is in the current frame."""
    flows = torch.from_numpy(shot.passes[..., VECTOR]) * torch.tensor([1, -1, -1, 1])
    pixels, shifts = torch.from_numpy(shot.grid), torch.zeros_like(flows[..., :2])
    for frame in [*range(shot.current - 1, -1, -1), *range(shot.current + 1, len(flows))]:
        step, nearer = (
            (flows[frame, ..., 2:], frame + 1) if frame < shot.current else (flows[frame, ..., :2], frame - 1)
        )
        shifts[frame] = step + looked_up(shifts[nearer].permute(2, 0, 1)[None], pixels + step, "border")
    return pixels + shifts


def sliding_coordinates(shot: Shot, random: Random) -> Tensor:
    velocity = direction(random, 2) * log_uniform(random, 0.2, 4)
    return torch.from_numpy(shot.grid + shot.times[..., None] * velocity).float()


def picture(points: Tensor, random: Random, is_fine: bool = False) -> Array:
    """[frame, y, x, RGB] of some texture."""
    slant = random.normal(0, 0.4, (2, 2)) * (random.random() < 0.5)
    matrix = torch.from_numpy((np.eye(2) + slant) * log_uniform(random, 1, 3)).float()
    corner = torch.from_numpy(random.uniform(0, TEXELS, 2)).float()
    image = stock(int(random.integers(TEXTURES)), is_fine)
    colours = looked_up(image, points.flatten(0, 1) @ matrix + corner, "reflection")
    return np.asarray(colours.unflatten(0, points.shape[:2]).numpy())


def blob(shot: Shot, random: Random) -> Array:
    """[y, x]: 1 everywhere, or a patch of light."""
    if random.random() < 0.4:
        return np.ones((shot.size, shot.size), np.float32)
    squares = ((shot.grid - random.uniform(0, shot.size, 2)) ** 2).sum(-1)
    return np.asarray(np.exp(-squares / (2 * log_uniform(random, 8, 40) ** 2)), np.float32)


def pane(shot: Shot, random: Random) -> Array:
    """[y, x, 1]: 1 everywhere, or in a box."""
    centre, reach = random.uniform(0.2, 0.8, 2), random.uniform(0.1, 0.45, 2) * random.choice([1, 1, 9])
    return np.asarray((abs(shot.grid / shot.size - centre) < reach).all(-1, keepdims=True), np.float32)


def graininess(shot: Shot, random: Random) -> Array:
    """A factor of mean 1 for each candidate."""
    shape = log_uniform(random, 0.5, 10) * shot.samples * max(8 / shot.candidates.shape[1] / shot.samples, 1)
    return np.asarray(random.standard_gamma(shape, (*shot.candidates.shape[:4], 1), np.float32) / shape)


def repaint(shot: Shot, random: Random) -> None:
    """A texture that sticks to the surfaces which face one way. Some are light, of which the albedo knows nothing."""
    normal = shot.passes[shot.current, *random.integers(shot.size, size=2), NORMAL] + 0.2 * direction(random)
    facing = (4 * shot.passes[..., NORMAL] @ normal.astype(np.float32) - random.uniform(-2, 2.5)).clip(0, 1)
    is_lit = shot.passes[..., ALBEDO].max(-1) > 0
    cover, is_fine = (facing * is_lit)[..., None], random.random() < FINE
    colours = picture(surface_coordinates(shot), random, is_fine)
    factor = 1 + cover * (colours - 1)
    shot.scale(factor)
    if is_fine:
        # Each sample finds another point of so fine a texture, for the colour and the albedo alike.
        spread = random.random() * min(colours.std() / colours.mean(), 0.5) / np.sqrt(shot.samples)
        found = 1 + cover[:, None] * spread * random.uniform(-UNIT_RANGE, UNIT_RANGE, (*shot.candidates.shape[:4], 1))
        shot.candidates[..., :3] *= found
        factor = factor * found.mean(1)
    shot.passes[..., ALBEDO] *= factor if random.random() < 0.85 else 1


def cast_shadow(shot: Shot, random: Random) -> None:
    """Of a pole, an edge or leaves, which slides over the surfaces and may be faint."""
    points = sliding_coordinates(shot, random)
    if random.random() < 0.3:
        cover = picture(points, random).mean(-1)
        cover = (cover.max() - cover) / (np.ptp(cover) + 1e-3)
    else:
        centre = random.uniform(10, shot.size - 10, 2).astype("f4")
        across = (points.numpy() - centre) @ direction(random, 2).astype("f4")
        period, width = log_uniform(random, 8, 300), log_uniform(random, 0.6, 12)
        away = abs((across + period / 2) % period - period / 2)
        cover = (0.5 + (min(width, period / 4) - away) / log_uniform(random, 1, 4)).clip(0, 1)
    shot.scale(1 - log_uniform(random, 0.12, 0.9) * cover[..., None])


def veil(shot: Shot, random: Random) -> None:
    """Light that is no multiple of the albedo: a sheen, fog, a reflection, or a view through glass."""
    kind, where = random.choice(4, p=[0.17, 0.18, 0.43, 0.22]), pane(shot, random)
    light = np.ones((*shot.passes.shape[:3], 3), np.float32) * (random_colour(random) ** 0.5).astype(np.float32)
    if kind == 1:
        points = sliding_coordinates(shot, random).numpy() / random.uniform(5, 25)
        light *= 1 + random.uniform(0, 0.5) * np.sin(points[..., :1]) * np.cos(points[..., 1:])
    elif kind >= 2:
        light *= picture(sliding_coordinates(shot, random), random)
    share = 1 if kind == 3 else random.uniform(0.15, 0.97)
    coverage = shot.candidates[..., 3:].mean(1).min(0) > 0.99
    where = where * coverage if kind >= 2 else coverage.astype(np.float32)
    brightness = shot.brightness() * log_uniform(random, 0.7, 2)
    shot.scale(1 - share * where + 0 * light)
    shot.add(share * where * brightness * light, graininess(shot, random))
    if kind == 3:
        shot.passes[..., ALBEDO] += where * (1 - shot.passes[..., ALBEDO])


def relight(shot: Shot, random: Random) -> None:
    """A fade, a flicker or flashes."""
    time = shot.times.ravel()
    kind = random.integers(3)
    if kind == 0:
        change = np.maximum(time * random.choice([-1, 1]) * log_uniform(random, 0.005, 0.15), -1)
    elif kind == 1:
        change = np.expm1(log_uniform(random, 0.02, 0.3) * np.sin(time * random.uniform(0.3, 3) + random.uniform(0, 7)))
    else:
        strengths = log_uniform(random, 0.2, 5) * random.uniform(random.choice([0.3, 1]), 1, len(time))
        change = (random.random(len(time)) < random.uniform(0.1, 0.4)) * strengths
    tint = random_colour(random) if random.random() < 0.4 else np.ones(3)
    shot.scale(1 + change[:, None, None, None] * blob(shot, random)[..., None] * tint)


def leave_gamut(shot: Shot, random: Random) -> None:
    """One channel turns negative."""
    change = np.array([random.uniform(-1.4, -1), 0, 0], np.float32)
    shot.scale(1 + change * pane(shot, random) + 0 * shot.times[..., None])
