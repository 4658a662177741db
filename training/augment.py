"""Makes a new shot of a clip: other candidates, light and passes, with cuts, lamps, mattes and bright specks."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.ndimage import gaussian_filter

from clip import ALBEDO, DEPTH, FUTURE, NORMAL, PAST, SIZE, TARGETS, VECTOR, Array, Clip, Random, direction, log_uniform
from paint import painted, surface_coordinates, thinned
from stage import random_colour

LENGTH = PAST + TARGETS + FUTURE
MIDDLE = slice(PAST, PAST + TARGETS)
Y, X = np.mgrid[:SIZE, :SIZE].astype(np.float32)


@dataclass
class Shot:
    # [frame, candidate, y, x, RGBA]
    candidates: Array
    # [frame, y, x, pass]
    passes: Array
    # [half, target frame, y, x, RGBA]
    truth: Array
    # Samples of the clip in each candidate.
    samples: int
    has_specks: bool = False

    def brightness(self) -> float:
        light = self.truth[0, ..., :3].mean(-1)
        return float(np.median(light[light > 0])) if (light > 0).any() else 1.0


def floats(halves: Array) -> torch.Tensor:
    return torch.from_numpy(np.array(halves)).float()


def drawn(clip: Clip, random: Random, count: int | None = None) -> Shot:
    """Some of the clip's samples, as `count` candidates, forward or in reverse."""
    total = clip.candidates.shape[1]
    groups = clip.passes.shape[1]
    used = max(total // int(random.choice([1, 2, 4, 8], p=[0.7, 0.14, 0.1, 0.06])), count or 2)
    count = count or int(random.choice([used, 2, min(4, used)], p=[0.55, 0.3, 0.15]))
    start = used * int(random.integers(total // used))
    step = int(random.choice([1, -1]))
    chosen = slice(start * groups // total, -(-(start + used) * groups // total))
    samples = floats(clip.candidates[::step][:LENGTH, start : start + used])
    passes = floats(clip.passes[::step][:LENGTH, chosen]).mean(1).numpy()
    if step < 0:
        passes[..., VECTOR] = -passes[..., VECTOR][..., [2, 3, 0, 1]]
    candidates = samples if used == count else samples.reshape(LENGTH, count, -1, SIZE, SIZE, 4).mean(2)
    return Shot(candidates.numpy(), passes, floats(clip.truth[:, ::step]).numpy(), used // count)


def cut(shot: Shot, other: Clip, random: Random) -> None:
    """Joins another clip on, before or after the target frames."""
    joined = drawn(other, random, min(shot.candidates.shape[1], other.candidates.shape[1]))
    if joined.candidates.shape != shot.candidates.shape:
        return
    joined.candidates[..., :3] *= shot.brightness() / joined.brightness() * log_uniform(random, 0.5, 2)
    gap = int(random.integers(4))
    frames = slice(PAST - gap) if random.random() < 0.5 else slice(PAST + TARGETS + gap, None)
    shot.candidates[frames] = joined.candidates[frames]
    shot.passes[frames] = joined.passes[frames]


def repaint(shot: Shot, random: Random) -> None:
    factor = painted(shot.passes, random)
    shot.candidates[..., :3] *= factor[:, None]
    shot.passes[..., ALBEDO] *= factor
    shot.truth[..., :3] *= factor[MIDDLE]


def thin(shot: Shot, random: Random) -> None:
    """Adds the noise of a room that is lit through a gap. What shines by itself gets none."""
    factors = thinned(shot.candidates.shape[:4], shot.samples, random)
    shot.candidates[..., :3] *= np.where(shot.passes[:, None, ..., ALBEDO].max(-1) > 0, factors, 1)[..., None]


def freeze(shot: Shot, random: Random) -> None:
    """A still picture with little noise or none. Its grain is texture, and must stay."""
    picture = shot.candidates[PAST, : random.integers(1, shot.candidates.shape[1] + 1)].mean(0)
    level = log_uniform(random, 0.003, 0.2) * (random.random() < 0.5)
    shot.candidates[:] = picture
    shot.candidates[..., :3] *= random.uniform(1 - level, 1 + level, (*shot.candidates.shape[:4], 1))
    shot.truth[:] = picture
    shot.passes[:] = shot.passes[PAST]
    shot.passes[..., VECTOR] = 0


def blob(random: Random) -> Array:
    """[y, x]: 1 everywhere, or a patch of light."""
    if random.random() < 0.4:
        return np.ones((SIZE, SIZE), np.float32)
    x, y = random.uniform(0, SIZE, 2)
    return np.asarray(np.exp(-((X - x) ** 2 + (Y - y) ** 2) / (2 * log_uniform(random, 8, 40) ** 2)))


def relight(shot: Shot, random: Random) -> None:
    """A fade, a flicker or flashes."""
    time = np.arange(LENGTH) - PAST
    kind = random.integers(3)
    if kind == 0:
        change = np.maximum(time * random.choice([-1, 1]) * log_uniform(random, 0.005, 0.15), -1)
    elif kind == 1:
        change = np.expm1(log_uniform(random, 0.02, 0.3) * np.sin(time * random.uniform(0.3, 3) + random.uniform(0, 7)))
    else:
        strengths = log_uniform(random, 0.2, 5) * random.uniform(random.choice([0.3, 1]), 1, LENGTH)
        change = (random.random(LENGTH) < random.uniform(0.1, 0.4)) * strengths
    tint = np.append(random_colour(random) if random.random() < 0.4 else np.ones(3), 0)
    gain = (1 + change[:, None, None, None] * blob(random)[..., None] * tint).astype(np.float32)
    shot.candidates *= gain[:, None]
    shot.truth *= gain[MIDDLE]


def flatten(shot: Shot, random: Random) -> None:
    """A plain, still wall in the clip's colours, on which the least speck shows."""
    sigma = log_uniform(random, 6, 60)
    picture = gaussian_filter(shot.truth[0, 1, ..., :3].clip(0, 3 * shot.brightness()), (sigma, sigma, 0))
    shape = log_uniform(random, 1, 30)
    shot.candidates[..., :3] = picture * random.gamma(shape, 1 / shape, (*shot.candidates.shape[:4], 1))
    shot.truth[..., :3] = picture
    shot.candidates[..., 3] = shot.truth[..., 3] = 1
    shot.passes[:] = 0
    shot.samples = 1


def add_fireflies(shot: Shot, window: range, random: Random) -> None:
    """The truth gets the light of these very fireflies, spread thin. Against their mean, it pays to drop them."""
    shot.has_specks = True
    light = shot.brightness() * random_colour(random) * log_uniform(random, 100, 30_000)
    rate = np.clip(log_uniform(random, 0.15, 1.2) * shot.brightness() / light.max(), 4e-6, 0.01)
    density = blob(random) ** float(random.choice([0, 0.5]))
    count = random.poisson(rate * shot.samples * shot.candidates[..., 0].size)
    frame, candidate, y, x = (random.integers(size, size=count) for size in shot.candidates.shape[:4])
    height = (random.random(count) < density[y, x]) * random.gamma(3, 1 / 3, count) / shot.samples
    shot.candidates[frame, candidate, y, x, :3] += height[:, None] * light
    means = np.zeros((LENGTH, SIZE, SIZE))
    np.add.at(means, (frame, y, x), height / shot.candidates.shape[1])
    for target in range(TARGETS):
        seen = means[max(window.start, target) : min(window.stop, target + PAST + FUTURE + 1)]
        shot.truth[:, target, ..., :3] += gaussian_filter(seen.mean(0), 6)[..., None] * light


def add_stars(shot: Shot, random: Random) -> None:
    """Points smaller than a pixel that drift together, and that all of a pixel's samples may miss."""
    shot.has_specks = True
    count = shot.candidates.shape[1]
    velocity = direction(random, 2) * log_uniform(random, 0.1, 3) * (random.random() < 0.8)
    velocity[random.integers(2)] *= random.random() < 0.6
    side = np.sqrt(np.clip(log_uniform(random, 1, 8) / count, 0.03, 0.8))
    # The field reaches past the picture by as far as it can drift.
    margin = 3 * LENGTH / 2
    stars = random.poisson(log_uniform(random, 0.004, 0.04) * (SIZE + 2 * margin) ** 2)
    corners = random.uniform(-margin, SIZE + margin, (stars, 2))
    light = shot.brightness() * log_uniform(random, 30, 5000) * random.uniform(0.1, 1, (stars, 1))
    light = light * random_colour(random) ** 0.5
    for frame in range(LENGTH):
        pixels, inset = np.divmod(corners + velocity * (frame - PAST), 1)
        first = np.minimum(1 - inset, side)
        for step in np.ndindex(2, 2):
            seen = ((pixels + step >= 0) & (pixels + step < SIZE)).all(1)
            y, x = (pixels + step)[seen].astype(int).T
            cover = np.where(step, side - first, first)[seen].prod(1)[:, None]
            shot.candidates[frame][:, y, x, :3] += (random.random((count, len(x), 1)) < cover) * light[seen]
            if PAST <= frame < PAST + TARGETS:
                shot.truth[:, frame - PAST][:, y, x, :3] += cover * light[seen]


def add_sparks(shot: Shot, random: Random) -> None:
    """Streaks that are somewhere else in each frame, and that only some of a pixel's samples hit."""
    light = shot.brightness() * random_colour(random) * log_uniform(random, 8, 500)
    length = random.integers(4, 16)
    # A streak that only one or two samples hit is a firefly, and nothing could tell it from one.
    cover = min(max(log_uniform(random, 0.05, 0.6), 7 / (length * shot.samples * shot.candidates.shape[1])), 1)
    heading = direction(random, 2) if random.random() < 0.6 else np.eye(2)[random.integers(2)]
    rate = log_uniform(random, 1, 20)
    spread = random.choice([0, 0.3, 3])
    for frame in range(LENGTH):
        for _ in range(random.poisson(rate)):
            toward = heading + spread * random.normal(size=2)
            points = random.uniform(0, SIZE, 2) + np.arange(length)[:, None] * toward / abs(toward).max()
            y, x = points[((points >= 0) & (points < SIZE)).all(1)].astype(int).T
            hits = random.binomial(shot.samples, cover, (shot.candidates.shape[1], len(x))) / shot.samples
            shot.candidates[frame][:, y, x, :3] += hits[..., None] * light
            if PAST <= frame < PAST + TARGETS:
                shot.truth[:, frame - PAST][:, y, x, :3] += cover * light


def add_glints(shot: Shot, random: Random) -> None:
    """Bright lines, thinner than a pixel, that stay on their surface and slide along themselves."""
    points = np.stack([frame.numpy() for frame in surface_coordinates(shot.passes[..., VECTOR])])
    time = (np.arange(LENGTH) - PAST)[:, None, None]
    for _ in range(random.integers(1, 4)):
        heading = complex(*(direction(random, 2) * [1, random.choice([0.05, 1])])) * 1j ** int(random.integers(2))
        local = (points[..., 0] + 1j * points[..., 1] - complex(*random.uniform(10, SIZE - 10, 2))) * heading
        local = local / abs(heading) - time * random.normal(0, 0.3)
        along = (log_uniform(random, 1, 15) - abs(local.real)).clip(0, 1)
        cover = log_uniform(random, 0.1, 0.9) * along * ((0.7 - abs(local.imag)) / 0.4).clip(0, 1)
        light = shot.brightness() * random_colour(random) * log_uniform(random, 8, 400)
        frame, y, x = np.nonzero(cover)
        hits = random.binomial(shot.samples, cover[frame, y, x, None], (len(x), shot.candidates.shape[1]))
        shot.candidates[frame, :, y, x, :3] += hits[..., None] / shot.samples * light
        shot.truth[..., :3] += cover[MIDDLE, ..., None] * light


def add_matte(shot: Shot, random: Random) -> None:
    """A soft edge that drifts across the picture, and that each sample hits or misses."""
    time = (np.arange(LENGTH) - PAST)[:, None, None]
    x, y = random.uniform(0, SIZE, (2, 1, 1, 1)) + time * random.normal(
        0, random.choice([0, 0.3, 0.5, 1.5]), (2, 1, 1, 1)
    )
    distance = np.hypot(X - x, (Y - y) * log_uniform(random, 0.5, 2)) - random.uniform(8, 30)
    cover = (0.5 + distance * random.choice([-1, 1]) / log_uniform(random, 3, 30)).clip(0, 1)[..., None]
    hits = random.random((*shot.candidates.shape[:4], 1), np.float32) < cover[:, None]
    shot.candidates *= hits
    shot.passes[..., : VECTOR.start] *= hits.mean(1, dtype=np.float32)
    shot.truth *= cover[MIDDLE]


def add_lamp(shot: Shot, random: Random) -> None:
    """A disc or a bar, far brighter than anything around it, whose edge each sample hits or misses."""
    light = np.append(shot.brightness() * random_colour(random) * log_uniform(random, 30, 10_000), 1)
    velocity = direction(random, 2) * log_uniform(random, 0.1, 2.5) * (random.random() < 0.75)
    time = (np.arange(LENGTH) - PAST)[:, None, None]
    centre = complex(*random.uniform(16, SIZE - 16, 2))
    local = (X + 1j * Y - centre - complex(*velocity) * time) * complex(*direction(random, 2))
    length = random.uniform(0, 15) * (random.random() < 0.4)
    distance = np.hypot(np.maximum(abs(local.real) - length, 0), local.imag) - log_uniform(random, 1.5, 10)
    # About the share of a square pixel that a straight edge leaves.
    ramp = (0.5 - distance / 1.4).clip(0, 1)
    cover = (ramp * ramp * (3 - 2 * ramp))[..., None].astype(np.float32)
    frame, y, x, _ = np.nonzero(cover)
    chances = cover[frame, y, x]
    hits = random.binomial(shot.samples, chances, (len(x), shot.candidates.shape[1]))[..., None] / shot.samples
    shot.candidates[frame, :, y, x] += hits * (light - shot.candidates[frame, :, y, x])
    passes = np.array([0, 0, 0, *direction(random), 1, *np.tile(velocity * [-1, 1], 2)])
    shot.passes[frame, y, x] += hits.mean(1) * (passes - shot.passes[frame, y, x])
    shot.truth += cover[MIDDLE] * (light - shot.truth)


def spoil_passes(passes: Array, random: Random, bare: float) -> None:
    """Leaves passes out, all of them with the chance `bare`, or makes the vectors wrong."""
    if random.random() < bare:
        passes[:] = 0
    for channels, chance in [(ALBEDO, 0.06), (NORMAL, 0.06), (DEPTH, 0.4), (VECTOR, 0.35)]:
        if random.random() < chance:
            passes[..., channels] = 0
    if random.random() < 0.03:
        passes[..., VECTOR] *= random.choice([-1, 0.5, 2], 2)[[0, 1, 0, 1]]
    passes[..., NORMAL] = passes[..., NORMAL][..., random.permutation(3)] * random.choice([-1, 1], 3).astype("f4")


def strip_passes(passes: Array, random: Random) -> None:
    """Leaves out the albedo and the normal. Few shots that lack those have the others."""
    passes[..., : DEPTH.start] = 0
    if random.random() < 0.75:
        passes[:] = 0


def add_hit_or_miss(shot: Shot, is_flat: bool, random: Random) -> None:
    """Perhaps sparks, a lamp and a matte."""
    if random.random() < (0.15 if is_flat else 0.02):
        add_sparks(shot, random)
    if random.random() < (0.22 if is_flat else 0.02):
        add_lamp(shot, random)
    if random.random() < (0.44 if is_flat else 0.05):
        add_matte(shot, random)
    if shot.truth[..., 3].std() > 0.1 and random.random() < 0.25:
        # A shadow catcher or a holdout.
        shot.candidates[..., :3] = 0
        shot.truth[..., :3] = 0


def augmented(clip: Clip, other: Clip, is_flat: bool, window: range, random: Random) -> Shot:
    """`window` is the frames that will be used."""
    shot = drawn(clip, random)
    if random.random() < 0.025:
        freeze(shot, random)
        spoil_passes(shot.passes, random, 0.6)
        return shot
    if len(window) > TARGETS and random.random() < 0.1:
        flatten(shot, random)
        if random.random() < 0.4:
            add_stars(shot, random)
        else:
            add_fireflies(shot, window, random)
        return shot
    # Under motion blur Cycles writes no vectors, and paint would slide.
    is_tracked = shot.passes[..., VECTOR].any()
    if not is_flat and is_tracked and random.random() < 0.45:
        repaint(shot, random)
    if random.random() < (0.12 if is_flat else 0.2):
        thin(shot, random)
    if is_tracked and random.random() < 0.18:
        add_glints(shot, random)
    if random.random() < 0.07:
        cut(shot, other, random)
    if random.random() < (0.3 if is_flat else 0.06):
        relight(shot, random)
    if len(window) > TARGETS and shot.truth[..., 3].min() > 0.99 and random.random() < (0.12 if is_flat else 0.02):
        add_fireflies(shot, window, random)
    else:
        # These would drown the light of the fireflies, which the loss watches.
        add_hit_or_miss(shot, is_flat, random)
    spoil_passes(shot.passes, random, 0.6 if is_flat else 0.42)
    return shot
