"""Changes the noise of a shot: more of it, less, rarer, shared among pixels, or the same in every frame."""

import numpy as np
from scipy.ndimage import correlate1d, gaussian_filter

from training.augment.paint import blob, graininess, pane
from training.augment.shot import Shot
from training.clip import ALBEDO, VECTOR, Random, log_uniform, random_colour


def thin(shot: Shot, random: Random) -> None:
    """The noise of a room that is lit through a gap, where only some samples find the light."""
    chance, floor = log_uniform(random, 0.06, 0.6), random.choice([0, 0, 0.3, 0.7])
    samples = shot.samples * max(4 // shot.candidates.shape[1], 1)
    shape = shot.candidates.shape[:4]
    found = random.random(shape, np.float32) < chance if samples == 1 else random.binomial(samples, chance, shape)
    factors = (floor + (1 - floor) / chance / samples * found).astype(np.float32)
    # What shines by itself gets none.
    shot.candidates[..., :3] *= np.where(shot.passes[:, None, ..., ALBEDO].max(-1) > 0, factors, 1)[..., None]


def converge(shot: Shot, random: Random) -> None:
    """A single frame with up to 256 times its samples. Part of the target's grain becomes detail, which must stay.

    One render's noise could not be told from that, so it gets none.
    """
    share = log_uniform(random, 1.5, 256) ** -0.5
    truth = shot.truth + random.choice([0, 0, 0.15, 0.4]) * (shot.candidates.shape[1] > 1) * shot.grain
    shot.candidates[:] = truth + share * (shot.candidates - truth)
    shot.truth = truth.astype(np.float32)


def freeze(shot: Shot, random: Random) -> None:
    """A still picture with little noise. Its grain is texture, and must stay. Only the candidates' variance tells."""
    if shot.candidates.shape[1] == 1:
        return
    shot.truth = shot.candidates[shot.current].mean(0)
    level = log_uniform(random, 0.002, 0.2)
    shot.candidates[:] = shot.truth
    shot.candidates[..., :3] *= random.uniform(1 - level, 1 + level, (*shot.candidates.shape[:4], 1))
    shot.passes[:] = shot.passes[shot.current]
    shot.passes[..., VECTOR] = 0


def sparkle(shot: Shot, random: Random) -> None:
    """A texture as fine as noise, which no pass shows. Only the candidates' variance tells, so one render gets none."""
    if shot.candidates.shape[1] > 1:
        freeze(shot, random)
        depth = log_uniform(random, 0.15, 0.9)
        shot.scale(random.uniform(1 - depth, 1 + depth, (*shot.truth.shape[:2], 1))[None].repeat(len(shot.passes), 0))


def flatten(shot: Shot, random: Random) -> None:
    """A plain, still wall in the clip's colours, on which the least speck shows."""
    sigma = log_uniform(random, 2, 40)
    picture = gaussian_filter(shot.truth[..., :3].clip(0, 3 * shot.brightness()), (sigma, sigma, 0))
    shot.candidates[..., :3] = picture * graininess(shot, random)
    shot.truth[..., :3] = picture
    shot.candidates[..., 3] = shot.truth[..., 3] = 1
    shot.passes[:] = 0
    shot.samples = max(16 // shot.candidates.shape[1], 1)


def fix_seed(shot: Shot, random: Random) -> None:
    """Noise that stays on the screen while the scene moves under it. A scene that stands still repeats exactly."""
    if random.random() < 0.5:
        shot.candidates[:], shot.passes[:] = shot.candidates[shot.current], shot.passes[shot.current]
        shot.passes[..., VECTOR] = 0
    else:
        shot.candidates[..., :3] *= graininess(shot, random)[0] * graininess(shot, random)[0]


def add_fireflies(shot: Shot, random: Random) -> None:
    """The truth gets the light of these very fireflies, spread thin. Against their mean, it pays to drop them."""
    frames, count = shot.candidates.shape[:2]
    light = shot.brightness() * random_colour(random)
    light *= log_uniform(random, 10, random.choice([100, 1500, 1500 * frames]))
    rate = np.clip(log_uniform(random, 0.05, 1.2) * shot.brightness() / light.max(), 4e-6, 0.02)
    density = blob(shot, random) ** float(random.choice([0, 0.5, 2])) * pane(shot, random)[..., 0]
    samples = max(shot.samples, 8 // count)
    number = random.poisson(rate * samples * shot.candidates[..., 0].size)
    frame, candidate, y, x = (random.integers(size, size=number) for size in shot.candidates.shape[:4])
    height = (random.random(number) < density[y, x]) * random.gamma(3, 1 / 3, number) / samples
    np.add.at(shot.candidates[..., :3], (frame, candidate, y, x), height[:, None] * light)
    shot.truth[..., :3] += (height.sum() / (frames * count) * density / density.sum())[..., None] * light


def splat(shot: Shot, random: Random) -> None:
    """A pixel filter that shares each sample among neighbours, so that their noise is correlated."""
    side = random.uniform(0.06, 0.25)
    for image in (shot.candidates, shot.truth, shot.passes[..., : VECTOR.start]):
        for axis in (-2, -3):
            correlate1d(image, [side, 1 - 2 * side, side], axis, image, "nearest")
