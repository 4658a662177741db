"""Reading shots, and scoring frames on a screen and as the eye blurs them. None of it uses bluepick."""

from pathlib import Path
from typing import Any

import numpy as np
import OpenEXR

# The model's kernels (docs/model.md): along one axis, and in time at 60 frames a second.
SPATIAL = [0.075450, 0.133002, 0.186886, 0.209323, 0.186886, 0.133002, 0.075450]
TEMPORAL = [0.038644, 0.389204, 0.395338, 0.173769, 0.040945, -0.006626, -0.016612, -0.014662]
GREY = 0.18


def read(folder: Path, pattern: str, layers: list[str], letters: str = "RGB") -> Any:
    """[frame, layer, y, x, channel]"""

    def frame(path: Path) -> Any:
        parts = OpenEXR.File(str(path), separate_channels=True).parts
        found = {name.removeprefix("ViewLayer."): one.pixels for part in parts for name, one in part.channels.items()}
        return [np.stack([found[layer + letter] for letter in letters], -1) for layer in layers]

    return np.array([frame(path) for path in sorted(folder.glob(pattern))], np.float32)


def exposure(reference: Any) -> float:
    """The factor that takes the median to middle grey."""
    return float(GREY / np.median(reference.mean(-1)))


def viewed(light: Any) -> Any:
    """Reinhard's curve."""
    return light.clip(0) / (1 + light.clip(0))


def shown(light: Any) -> Any:
    """That, in sRGB."""
    light = viewed(light)
    return np.where(light < 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)


def psnr(frames: Any, truth: Any) -> float:
    return float(-10 * np.log10(((shown(frames) - shown(truth)) ** 2).mean()))


def perceived(frames: Any, temporal: list[float] = TEMPORAL) -> Any:
    """Blurred in space and time, from the first frame after the kernel has filled."""
    frames = sum(tap * frames[len(temporal) - lag : len(frames) - lag] for lag, tap in enumerate(temporal))
    _, height, width, _ = frames.shape
    padded = np.pad(frames, [(0, 0), (3, 3), (3, 3), (0, 0)])
    rows: Any = sum(tap * padded[:, shift : shift + height] for shift, tap in enumerate(SPATIAL))
    return sum(tap * rows[:, :, shift : shift + width] for shift, tap in enumerate(SPATIAL))


def prelmse(frames: Any, first: Any, second: Any, temporal: list[float] = TEMPORAL) -> float:
    """The product of the errors against two independent halves of a reference leaves out the reference's own noise."""
    weight = 1 / (perceived((first + second) / 2, temporal) ** 2 + 0.01)
    return float((perceived(frames - first, temporal) * perceived(frames - second, temporal) * weight).mean())
