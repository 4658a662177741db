"""A blend beside Open Image Denoise, composited over grey: python benches/composite.py FOLDER [PICTURE.png]

FOLDER is from benches/scenes/cycles_shot.py. The denoiser gets albedo and normal, and filters alpha as a second image.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import OpenEXR
import pyoidn
from harness import WORK, bluepick, heading, row
from PIL import Image

GREY = 0.18
SPATIAL = [0.075450, 0.133002, 0.186886, 0.209323, 0.186886, 0.133002, 0.075450]
# At 24 frames a second.
TEMPORAL = [0.653237, 0.284955, 0.048900, 0.012907]


def read(folder: Path, layer: str = "Combined.", letters: str = "RGBA") -> Any:
    """[frame, y, x, channel]"""

    def frame(path: Path) -> Any:
        parts = OpenEXR.File(str(path), separate_channels=True).parts
        found = {name.removeprefix("ViewLayer."): one.pixels for part in parts for name, one in part.channels.items()}
        return np.stack([found[layer + letter] for letter in letters], -1)

    return np.array([frame(path) for path in sorted(folder.glob("*.exr"))], np.float32)


def denoised(mean: Any, albedo: Any, normal: Any) -> Any:
    colour, alpha = (
        pyoidn.denoise(np.ascontiguousarray(image), hdr=True, albedo=albedo.clip(0, 1), normal=normal)
        for image in (mean[..., :3], mean[..., [3, 3, 3]])
    )
    return np.concatenate([colour, alpha[..., :1].clip(0, 1)], -1)


def over_grey(frames: Any) -> Any:
    return frames[..., :3] + GREY * (1 - frames[..., 3:])


def shown(light: Any) -> Any:
    """Reinhard's curve, in sRGB."""
    light = light.clip(0) / (1 + light.clip(0))
    return np.where(light < 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)


def perceived(frames: Any) -> Any:
    for axis in (1, 2):
        frames = np.apply_along_axis(np.convolve, axis, frames, SPATIAL, "same")
    return sum(tap * frames[len(TEMPORAL) - lag : len(frames) - lag] for lag, tap in enumerate(TEMPORAL))


def main() -> None:
    folder = Path(sys.argv[1])
    out = WORK / "composite"
    bluepick("optimize", folder / "seed*" / "shot.####.exr", "--pick", "blend", "--force", "-o", out / "o.####.exr")
    layers = [("Combined.", "RGBA"), ("Denoising Albedo.", "RGB"), ("Denoising Normal.", "XYZ")]
    means = [np.mean([read(seed, *layer) for seed in folder.glob("seed*")], 0) for layer in layers]
    results = {
        "mean": over_grey(means[0]),
        "Open Image Denoise": over_grey(np.array([denoised(*frame) for frame in zip(*means, strict=True)])),
        "blend": over_grey(read(out, "")),
    }
    first, second = (over_grey(read(folder / name)) for name in ("half0", "half1"))
    truth = (first + second) / 2
    weight = 1 / (perceived(truth) ** 2 + 0.01)
    # The product of the errors against two independent halves leaves out the reference's own noise.
    errors = {name: (perceived(x - first) * perceived(x - second) * weight).mean() for name, x in results.items()}
    heading(["over grey", "PSNR, dB", "pRelMSE against the mean's"])
    for name, frames in results.items():
        psnr = -10 * np.log10(((shown(frames) - shown(truth)) ** 2).mean())
        row(name, f"{psnr:.1f}", f"{errors[name] / errors['mean']:.2f}")
    if len(sys.argv) > 2:
        sheet = np.vstack([np.hstack(frames[7:10]) for frames in [*results.values(), truth]])
        Image.fromarray((255 * shown(sheet)).astype(np.uint8).repeat(3, 0).repeat(3, 1)).save(sys.argv[2])


if __name__ == "__main__":
    main()
