"""Random patterns that repeat at their edges."""

import numpy as np

from training.clip import Array, Random, log_uniform

# The share of grain and lines that follow the frame's axes, as in most pictures of things that people built.
UPRIGHT = 0.4


def smooth_noise(random: Random, size: int, wavelength: float, slope: float = 2, stretch: float = 1) -> Array:
    """Gaussian noise of unit variance, whose spectrum falls off above 1 / wavelength."""
    across = np.fft.rfftfreq(size)[None]
    down = np.fft.fftfreq(size)[:, None]
    angle = random.uniform(0, np.pi) * (random.random() > UPRIGHT)
    along = (across * np.cos(angle) + down * np.sin(angle)) * stretch
    aside = down * np.cos(angle) - across * np.sin(angle)
    amplitude = (1 + (along**2 + aside**2) * wavelength**2) ** (-slope / 2)
    amplitude[0, 0] = 0
    noise = np.fft.irfft2(amplitude * np.exp(2j * np.pi * random.random(amplitude.shape)), (size, size))
    return np.asarray(noise / noise.std(), np.float32)


def pattern(random: Random, size: int, finest: float = 3, coarsest: float = np.inf) -> Array:
    """Clouds, grain, blots, checks, lines, waves or mosaics, between 0 and 1."""
    wavelength = log_uniform(random, finest, min(coarsest, size / 3))
    y, x = np.mgrid[:size, :size].astype(np.float32) / size
    turns = np.round(random.normal(size=(2, 2)) * size / wavelength / 2)
    if random.random() < UPRIGHT:
        turns *= np.eye(2)
    first = turns[0, 0] * x + turns[0, 1] * y
    second = turns[1, 0] * x + turns[1, 1] * y
    kind = random.integers(8)
    if kind == 0:
        values = 0.5 + 0.2 * smooth_noise(random, size, 3 * wavelength, random.uniform(1, 3))
    elif kind == 1:
        values = 0.5 + 0.2 * smooth_noise(random, size, wavelength, random.uniform(1.5, 4), log_uniform(random, 3, 20))
    elif kind == 2:
        sharpness = log_uniform(random, 0.5, 20)
        values = 0.5 + sharpness * (smooth_noise(random, size, 2 * wavelength, 5) + random.normal(0, 0.7))
    elif kind == 3:
        values = (np.floor(2 * first) + np.floor(2 * second)) % 2
    elif kind == 4:
        width = random.uniform(0.04, 0.3)
        values = (first % 1 > width) & (second % 1 > width * random.integers(2))
    elif kind >= 6:
        count = int(2 * size / wavelength) + 1
        across, down = (np.floor(2 * turn).astype(int) % count for turn in (first, second))
        values = random.random((count, count))[down, across]
    else:
        values = 0.5 + 0.25 * (np.sin(2 * np.pi * first) + np.sin(2 * np.pi * second + 1))
    return np.asarray(values, np.float32).clip(0, 1)


def tinted(values: Array, depth: float, spread: float, random: Random) -> Array:
    """[y, x, RGB]: white, less about `depth` times a pattern's `values`. Its channels differ by the `spread`."""
    depths = (depth * np.exp(random.normal(0, spread, 3))).clip(0, 0.97)
    return np.asarray(1 - values[..., None] * depths, np.float32)


def texture(random: Random, size: int, finest: float = 3) -> Array:
    """[y, x, RGB], between 0 and 1: one or two patterns, each in a tint of its own."""
    patterns = (pattern(random, size, finest) for _ in range(random.integers(1, 3)))
    return np.asarray(np.prod([tinted(one, log_uniform(random, 0.15, 1), 0.25, random) for one in patterns], 0))


def fine_texture(random: Random, size: int) -> Array:
    """The same, of two strong patterns that are only a few pixels wide, as on cloth, print or distant tiles."""
    patterns = (pattern(random, size, 3.5, coarsest) for coarsest in (10, 30))
    image = np.prod([tinted(one, random.uniform(0.2, 0.85), 0.15, random) for one in patterns], 0)
    return np.asarray(image / image.max())
