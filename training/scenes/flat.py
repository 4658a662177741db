"""Clips of flat, layered scenes.

They cost little, their truth has next to no noise, and they are rich in what is rare in a room: mattes, lamps, stars,
hair, reflections and shadows that slide over a surface.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from training.clip import FRAMES, SIZE, TARGETS, Array, Clip, Random, direction, log_uniform, random_colour
from training.scenes.textures import pattern, smooth_noise, texture

CANDIDATES = 16
GROUPS = 2
TEXELS = 512
# Points of the Fibonacci lattice that stands in for a pixel's integral.
LATTICE = 233
GOLDEN = (5**0.5 - 1) / 2
MIDDLE = FRAMES // 2

# Positions are complex numbers, in pixels from the frame's centre with y down.
Mask = Callable[[Array, Array], Array]


@dataclass
class Drift:
    """Takes the frame to a layer's own coordinates: a shift, a turn and a zoom, each growing with time."""

    velocity: complex
    acceleration: complex
    twist: complex

    def to_layer(self, point: Array, time: Array) -> Array:
        return np.asarray((point - time * (self.velocity + self.acceleration * time)) * np.exp(self.twist * time))

    def to_frame(self, point: Array, time: Array) -> Array:
        return np.asarray(point * np.exp(-self.twist * time) + time * (self.velocity + self.acceleration * time))


def random_drift(random: Random, still: float) -> Drift:
    if random.random() < still:
        return Drift(0, 0, 0)
    speed = log_uniform(random, 0.1, 3) if random.random() < 0.85 else random.uniform(3, 10)
    velocity = speed * (complex(*direction(random, 2)) if random.random() < 0.7 else 1j ** int(random.integers(4)))
    if random.random() < 0.12:
        return Drift(0, 0, complex(random.normal(0, 0.01), random.choice([-1, 1]) * log_uniform(random, 0.01, 0.5)))
    if random.random() < 0.45:
        return Drift(velocity, 0, 0)
    return Drift(velocity, speed * complex(*random.normal(0, 0.015, 2)), speed * complex(*random.normal(0, 0.004, 2)))


def looked_up(image: Array, point: Array, texels_a_pixel: float) -> Array:
    column = (point.real * texels_a_pixel + 8 * TEXELS).astype(np.int32) & (TEXELS - 1)
    row = (point.imag * texels_a_pixel + 8 * TEXELS).astype(np.int32) & (TEXELS - 1)
    return np.asarray(image.reshape(TEXELS * TEXELS, -1).take(row * TEXELS + column, 0))


def disc(random: Random, largest: float) -> Mask:
    """An ellipse or a box. A soft edge is hit or missed at random, as one out of focus is."""
    centre = complex(*random.normal(0, 12, 2))
    radius = log_uniform(random, 1.5, largest)
    softness = radius * random.random() if random.random() < 0.3 else 0
    turn = complex(*direction(random, 2))
    stretch = log_uniform(random, 1, 4)
    power = random.choice([2, 8])

    def mask(point: Array, chance: Array) -> Array:
        local = (point - centre) * turn
        edge = radius + softness * (2 * chance - 1)
        squares = [(local.real / edge) ** 2, (stretch * local.imag / edge) ** 2]
        return np.asarray(squares[0] + squares[1] < 1 if power == 2 else np.maximum(*squares) < 1)

    return mask


def strands(random: Random) -> Mask:
    turn = complex(*direction(random, 2))
    gaps = (random.uniform(3, 14, 2) * random.choice([1, 1, 5])).astype(np.float32)
    width = log_uniform(random, 0.12, 2.5)
    curl, wavelength, slant = (float(value) for value in random.uniform([0, 6, 0], [3, 20, 0.6]))

    def mask(point: Array, chance: Array) -> Array:
        local = point * turn
        across = local.real + curl * np.sin((local.imag + 0.7 * local.real) / wavelength)
        phases = [across / gaps[0], (across + slant * local.imag) / gaps[1]]
        first, second = ((phase - np.floor(phase)) * gap < width for phase, gap in zip(phases, gaps, strict=True))
        return np.asarray(first | second)

    return mask


def dots(random: Random) -> Mask:
    present = random.random((TEXELS, TEXELS)) < log_uniform(random, 0.003, 0.05)
    radius = random.uniform(0.12, 0.5)

    def mask(point: Array, chance: Array) -> Array:
        across, down = (axis - np.floor(axis) - 0.5 for axis in (point.real, point.imag))
        return np.asarray(looked_up(present, point, 1)[..., 0] & (across**2 + down**2 < radius**2))

    return mask


class Layer:
    def __init__(self, random: Random, drift: Drift, mask: Mask | None, emission: float, depth: float) -> None:
        self.drift = drift
        self.mask = mask
        self.depth = depth
        self.is_lit = emission == 0
        self.texels_a_pixel = random.uniform(2, 5)
        albedo = random_colour(random) * log_uniform(random, 0.1, 0.95) * np.ones((TEXELS, TEXELS, 3))
        if random.random() < 0.7:
            albedo *= texture(random, TEXELS, log_uniform(random, 5, 60))
        facing = direction(random)
        bumps = smooth_noise(random, TEXELS, log_uniform(random, 30, 400), 4)[..., None]
        normal = facing + np.tanh(bumps * log_uniform(random, 0.3, 10)) * direction(random) * random.random() ** 3
        shading = np.exp(0.3 * random.random() * smooth_noise(random, TEXELS, 300, 4))[..., None]
        shading = shading * (1.2 + np.tanh(normal @ direction(random)))[..., None]
        if random.random() < 0.3:
            normal, shading = 0 * normal + facing, np.ones_like(shading)
        if random.random() < 0.4:
            # Shadows and caustics, of which no pass knows.
            shading *= 1 - log_uniform(random, 0.04, 0.9) * pattern(random, TEXELS, 10)[..., None]
        colour = albedo * shading if self.is_lit else emission * random_colour(random) * shading
        albedo = albedo * self.is_lit
        self.surface = np.concatenate([albedo, normal], -1).astype(np.float32)
        self.colour = colour.astype(np.float32)


class Scene:
    def __init__(self, random: Random) -> None:
        kind = random.choice(
            ["wall", "things", "matte", "lamp", "stars", "hair"], p=[0.22, 0.34, 0.14, 0.1, 0.08, 0.12]
        )
        camera = random_drift(random, 0.35)
        self.layers = [] if kind == "matte" else [Layer(random, camera, None, 0, 10)]

        def add(mask: Mask, emission: float = 0) -> None:
            drift = camera if random.random() < 0.35 else random_drift(random, 0.2)
            self.layers.append(Layer(random, drift, mask, emission, 9 - len(self.layers)))

        if kind in ("things", "matte"):
            for _ in range(random.integers(1, 4)):
                add(disc(random, 45) if random.random() < 0.75 else strands(random))
            if kind == "matte" and random.random() < 0.35:
                for layer in self.layers[: random.integers(1, 4)]:
                    layer.colour *= 0
        elif kind == "lamp":
            add(disc(random, 16), log_uniform(random, 3, 5000))
        elif kind == "stars":
            self.layers[0].is_lit = random.random() < 0.3
            if random.random() < 0.6:
                self.layers[0].colour[:] = random_colour(random) * 0.3
            add(dots(random), log_uniform(random, 10, 2000))
        elif kind == "hair":
            add(strands(random))
            self.layers[-1].colour *= log_uniform(random, 0.3, 80)
            self.layers[-1].drift.twist += complex(0, random.normal(0, 0.004))
        self.shutter = random.random() if random.random() < 0.25 else 0
        self.defocus = log_uniform(random, 1, 7) if random.random() < 0.15 else 0

    def sample(self, frame: int, chances: Array, with_passes: bool) -> tuple[Array, Array, Array]:
        """RGBA, whether it is lit, and the passes. `chances` is [4, sample, y, x]: x, y, time and lens."""
        chances = np.broadcast_to(chances, (*chances.shape[:2], SIZE, SIZE))
        y, x = np.mgrid[:SIZE, :SIZE].astype(np.float32) - SIZE / 2
        point = ((x + chances[0]) + 1j * (y + chances[1])).astype(np.complex64).ravel()
        if self.defocus:
            lens = np.sqrt(chances[3]) * np.exp(2j * np.pi * (7 * chances[2] + chances[0]))
            point += (self.defocus * lens).astype(np.complex64).ravel()
        time = (frame - MIDDLE + self.shutter * (chances[2] - 0.5)).astype(np.float32).ravel()
        colour = np.zeros((len(point), 4), np.float32)
        is_lit = np.zeros(len(point), bool)
        passes = np.zeros((len(point) * with_passes, 11), np.float32)
        is_open = np.ones(len(point), bool)
        for layer in reversed(self.layers):
            local = layer.drift.to_layer(point, time)
            hit = np.flatnonzero(is_open if layer.mask is None else is_open & layer.mask(local, chances[3].ravel()))
            is_open[hit] = False
            local = local[hit]
            is_lit[hit] = layer.is_lit
            colour[hit, :3] = looked_up(layer.colour, local, layer.texels_a_pixel)
            if with_passes:
                before = layer.drift.to_frame(local, time[hit] - 1) - point[hit]
                after = point[hit] - layer.drift.to_frame(local, time[hit] + 1)
                rest = np.stack([0 * after.real + layer.depth, before.real, -before.imag, after.real, -after.imag], -1)
                passes[hit] = np.concatenate([looked_up(layer.surface, local, layer.texels_a_pixel), rest], -1)
        colour[:, 3] = ~is_open
        shape = (-1, SIZE, SIZE)
        return colour.reshape(*shape, 4), is_lit.reshape(*shape, 1), passes.reshape(*shape, 11)


def lattice(random: Random, points: int) -> Array:
    """Well-spread points, shifted at random in each pixel (Cranley and Patterson 1976)."""
    index = np.arange(points)
    columns = np.array([index / points, index * GOLDEN, index * 2**0.5, index * 3**0.5]) % 1
    shifted = columns.astype(np.float32)[..., None, None] + random.random((4, 1, SIZE, SIZE), np.float32)
    return np.asarray(shifted - (shifted >= 1))


def lighting_noise(random: Random) -> Callable[[], Array]:
    """Factors of mean 1: gamma-distributed, or with most of the light in a few of the samples."""
    shape = (CANDIDATES, SIZE, SIZE, 1)
    variance = log_uniform(random, 0.02, 3)
    rarity = log_uniform(random, 0.02, 1) if random.random() < 0.3 else 1
    floor = random.random() ** 2
    tint = random.choice([0, 0, 0.15, 0.4])

    def draw() -> Array:
        factor = random.standard_gamma(1 / variance, shape, np.float32) * variance
        factor *= floor + (1 - floor) * (random.random(shape, np.float32) < rarity) / rarity
        return np.asarray(factor * (1 + tint * (2 * random.random((*shape[:3], 3), np.float32) - 1)))

    return draw


def generated(samples: float, random: Random) -> Clip:
    """A candidate of many `samples` is a lattice's mean, with that much less than the error of one."""
    scene = Scene(random)
    noise = lighting_noise(random)
    points = lattice(random, LATTICE * (2 if scene.defocus else 1))
    candidates, surfaces, truth = [], [], {}
    for frame in range(FRAMES):
        colour, is_lit, passes = scene.sample(frame, random.random((4, CANDIDATES, SIZE, SIZE), np.float32), True)
        colour[..., :3] *= np.where(is_lit, noise(), 1)
        if samples > 1:
            exact, _, surface = (values.mean(0) for values in scene.sample(frame, points[:, ::3, :1, :1], True))
            colour, passes = exact + (colour - exact) / samples**0.5, surface + (passes - surface) / samples**0.5
            truth[frame] = exact
        elif frame in TARGETS:
            truth[frame] = scene.sample(frame, points, False)[0].mean(0, np.float64)
        candidates.append(colour)
        surfaces.append(passes.reshape(GROUPS, -1, *passes.shape[1:]).mean(1))
    return Clip(np.array(candidates), np.array(surfaces), np.array([2 * [truth[frame]] for frame in TARGETS]))
