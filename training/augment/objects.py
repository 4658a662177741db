"""Adds to a shot what its samples hit or miss: stars, sparks, marks, glints, mattes, lamps and other frames."""

import numpy as np
from scipy.ndimage import gaussian_filter

from training.augment.paint import graininess, pane, surface_coordinates
from training.augment.shot import Shot
from training.clip import VECTOR, Array, Random, direction, log_uniform, random_colour
from training.scenes.textures import pattern

# A smooth step this many pixels wide is about the share of a square pixel that a straight edge leaves.
SHARP_EDGE = 1.4


def shine(shot: Shot, cover: Array, light: Array, random: Random) -> None:
    """Adds `light`, which covers this share of each pixel of each frame."""
    frame, y, x = np.nonzero(cover)
    hits = random.binomial(shot.samples, cover[frame, y, x, None].clip(0, 1), (len(x), shot.candidates.shape[1]))
    lights = np.broadcast_to(light, (*cover.shape, 3))
    shot.candidates[frame, :, y, x, :3] += hits[..., None] / shot.samples * lights[frame, y, x, None]
    shot.truth[..., :3] += cover[shot.current, ..., None].clip(0, 1) * lights[shot.current]


def add_stars(shot: Shot, random: Random) -> None:
    """Points smaller than a pixel that drift together, and that all of a pixel's samples may miss."""
    velocity = direction(random, 2) * log_uniform(random, 0.1, 3) * (random.random() < 0.8)
    velocity[random.integers(2)] *= random.random() < 0.6
    side = np.sqrt(np.clip(log_uniform(random, 0.2, 6) / shot.candidates.shape[1] / shot.samples, 0.01, 0.8))
    # The field reaches past the picture by as far as it can drift.
    margin = 30
    stars = random.poisson(log_uniform(random, 0.004, 0.04) * (shot.size + 2 * margin) ** 2)
    corners, strengths = random.uniform(-margin, shot.size + margin, (stars, 2)), random.uniform(0.1, 1, stars)
    cover, strength = np.zeros((2, len(shot.times), shot.size, shot.size))
    for frame, time in enumerate(shot.times.ravel()):
        pixels, inset = np.divmod(corners + velocity * time, 1)
        first = np.minimum(1 - inset, side)
        for step in np.ndindex(2, 2):
            share = np.where(step, side - first, first).prod(1)
            seen = ((pixels + step >= 0) & (pixels + step < shot.size)).all(1) & (share > 0)
            y, x = (pixels + step)[seen].astype(int).T
            cover[frame, y, x], strength[frame, y, x] = share[seen], strengths[seen]
    light = shot.brightness() * log_uniform(random, 30, 5000) * random_colour(random) ** 0.5
    shine(shot, cover, strength[..., None] * light, random)


def add_streaks(shot: Shot, random: Random) -> None:
    """Sparks or rain, which are somewhere else in each frame."""
    length = random.integers(4, 16)
    heading = direction(random, 2) if random.random() < 0.6 else np.eye(2)[random.integers(2)]
    rate, spread = log_uniform(random, 1, 20), random.choice([0, 0.3, 3])
    cover = np.zeros((len(shot.times), shot.size, shot.size), np.float32)
    for frame in cover:
        for _ in range(random.poisson(rate)):
            toward = heading + spread * random.normal(size=2)
            points = random.uniform(0, shot.size, 2) + np.arange(length)[:, None] * toward / abs(toward).max()
            frame[*points[((points >= 0) & (points < shot.size)).all(1)].astype(int).T] = 1
    light = shot.brightness() * random_colour(random)
    if random.random() < 0.45:
        shot.add(cover[..., None] * light * log_uniform(random, 0.4, 4), graininess(shot, random))
    else:
        # A streak that only one or two samples hit is a firefly, and nothing could tell it from one.
        share = max(log_uniform(random, 0.05, 0.6), 7 / (length * shot.samples * shot.candidates.shape[1]))
        shine(shot, share * cover, light * log_uniform(random, 8, 500), random)


def add_display(shot: Shot, random: Random) -> None:
    """A screen whose marks glow without noise, and change in each frame."""
    side = int(random.choice([1, 1, 2, 4]))
    marks = random.random((len(shot.times), shot.size // side, shot.size // side, 1)) < random.uniform(0.05, 0.5)
    light = shot.brightness() * random_colour(random) * log_uniform(random, 0.3, 5)
    shot.add(marks.repeat(side, 1).repeat(side, 2) * pane(shot, random) * light)


def add_glints(shot: Shot, random: Random) -> None:
    """Bright lines, thinner than a pixel, that stay on their surface and slide along themselves."""
    points = surface_coordinates(shot).numpy()
    for _ in range(random.integers(1, 4)):
        heading = complex(*(direction(random, 2) * [1, random.choice([0.05, 1])])) * 1j ** int(random.integers(2))
        local = (points[..., 0] + 1j * points[..., 1] - complex(*random.uniform(10, shot.size - 10, 2))) * heading
        local = local / abs(heading) - shot.times * random.normal(0, 0.3)
        along = (log_uniform(random, 1, 15) - abs(local.real)).clip(0, 1)
        cover = log_uniform(random, 0.1, 0.9) * along * ((0.7 - abs(local.imag)) / 0.4).clip(0, 1)
        shine(shot, cover, shot.brightness() * random_colour(random) * log_uniform(random, 8, 400), random)


def add_matte(shot: Shot, random: Random) -> None:
    """A soft edge that drifts across the picture."""
    local = shot.offsets(random.normal(0, random.choice([0, 0.3, 0.5, 1.5]), 2), 0, random)
    distance = np.hypot(local.real, local.imag * log_uniform(random, 0.5, 2)) - random.uniform(8, 30)
    cover = (0.5 + distance * random.choice([-1, 1]) / log_uniform(random, 1, 30)).clip(0, 1)[..., None]
    draws = (random.random((*shot.candidates.shape[:4], 1), np.float32) < cover[:, None] for _ in range(shot.samples))
    hits = np.sum(list(draws), 0, np.float32) / shot.samples
    shot.candidates *= hits
    shot.passes[..., : VECTOR.start] *= hits.mean(1)
    shot.truth *= cover[shot.current]


def overlay(shot: Shot, other: Shot, random: Random) -> None:
    """Lays another single frame over this one: by its own matte, or cut out with edges that are sharp or blurred."""
    gain = np.array([*3 * [shot.brightness() / other.brightness() * log_uniform(random, 0.3, 3)], 1], np.float32)
    if other.truth[..., 3].mean() > 0.9:
        shape = (pattern(random, 2 * shot.size, 16) > random.uniform(0.4, 0.6)).astype(np.float32)
        blur = [log_uniform(random, 0.7, 6) for _ in range(2)] if random.random() < 0.75 else 0.8
        cover = gaussian_filter(shape, blur, mode="wrap")[::2, ::2, None].clip(0, 1)
        samples = other.samples * int(random.choice([2, 4, 4]))
        size = (*other.candidates.shape[:4], 1)
        # Stratified samples lie between the best case and the independent one.
        best, share = np.floor(cover * samples + random.random(size)), random.random()
        hits = np.where(random.random(size) < share, best, random.binomial(samples, cover, size)) / samples
        other.candidates *= hits
        other.passes *= hits.mean(1)
        other.truth *= cover
    shot.passes[:] = other.passes + shot.passes * (1 - other.candidates[..., 3:].mean(1))
    shot.candidates[:] = gain * other.candidates + shot.candidates * (1 - other.candidates[..., 3:])
    shot.truth = gain * other.truth + shot.truth * (1 - other.truth[..., 3:])
    shot.grain = gain * other.grain * other.truth[..., 3:] + shot.grain * (1 - other.truth[..., 3:])


def drifting_shape(shot: Shot, radius: float, edge: float, random: Random) -> tuple[Array, Array]:
    """The share of [frame, y, x] that a disc or a bar covers, whose edge is this many pixels wide; and its velocity."""
    velocity = direction(random, 2) * log_uniform(random, 0.1, 2.5) * (random.random() < 0.75)
    local = shot.offsets(velocity, 16, random) * complex(*direction(random, 2))
    length = random.uniform(0, 15) * (random.random() < 0.4)
    distance = np.hypot(np.maximum(abs(local.real) - length, 0), local.imag) - radius
    ramp = (0.5 - distance / edge).clip(0, 1)
    return (ramp * ramp * (3 - 2 * ramp)).astype(np.float32).clip(0, 1), velocity


def add_highlight(shot: Shot, random: Random) -> None:
    """A lamp's image in glass or varnish, which only the samples that are reflected find."""
    cover, _ = drifting_shape(shot, log_uniform(random, 3, 22), log_uniform(random, SHARP_EDGE, 10), random)
    chance = min(log_uniform(random, 0.4, 4) / (shot.samples * shot.candidates.shape[1]), 0.5)
    light = shot.brightness() * random_colour(random) ** 0.5 * log_uniform(random, 1, 60) / chance
    shine(shot, chance * cover * (shot.candidates[..., 3].min(1) > 0.99), light, random)


def add_lamp(shot: Shot, random: Random) -> None:
    """A disc or a bar, far brighter than anything around it."""
    light = np.append(shot.brightness() * random_colour(random) * log_uniform(random, 20, 100_000), 1)
    cover, velocity = drifting_shape(shot, log_uniform(random, 0.8, 10), SHARP_EDGE, random)
    cover = cover[..., None]
    frame, y, x, _ = np.nonzero(cover)
    samples = max(shot.samples, 8 // shot.candidates.shape[1])
    hits = random.binomial(samples, cover[frame, y, x], (len(x), shot.candidates.shape[1]))[..., None] / samples
    shot.candidates[frame, :, y, x] += hits * (light - shot.candidates[frame, :, y, x])
    passes = np.array([0, 0, 0, *direction(random), 1, *np.tile(velocity * [-1, 1], 2)])
    shot.passes[frame, y, x] += hits.mean(1) * (passes - shot.passes[frame, y, x])
    shot.truth += cover[shot.current] * (light - shot.truth)
