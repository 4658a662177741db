"""A blend beside Open Image Denoise, composited over grey: python -m benches.quality.composite FOLDER [PICTURE.png]

FOLDER is from benches/scenes/cycles_shot.py. The denoiser gets albedo and normal, and filters alpha as a second image.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyoidn
from PIL import Image

from benches.harness import WORK, bluepick, heading, row
from benches.scoring import GREY, prelmse, psnr, read, shown

# At 24 frames a second.
TEMPORAL = [0.653237, 0.284955, 0.048900, 0.012907]
LAYERS = [("Combined.", "RGBA"), ("Denoising Albedo.", "RGB"), ("Denoising Normal.", "XYZ")]


def layer_of(folder: Path, layer: str = "Combined.", letters: str = "RGBA") -> Any:
    return read(folder, "*.exr", [layer], letters)[:, 0]


def denoised(mean: Any, albedo: Any, normal: Any) -> Any:
    colour, alpha = (
        pyoidn.denoise(np.ascontiguousarray(image), hdr=True, albedo=albedo.clip(0, 1), normal=normal)
        for image in (mean[..., :3], mean[..., [3, 3, 3]])
    )
    return np.concatenate([colour, alpha[..., :1].clip(0, 1)], -1)


def over_grey(frames: Any) -> Any:
    return frames[..., :3] + GREY * (1 - frames[..., 3:])


def main() -> None:
    folder = Path(sys.argv[1])
    out = WORK / "composite"
    bluepick("optimize", folder / "seed*" / "shot.####.exr", "--pick", "blend", "--force", "-o", out / "o.####.exr")
    means = [np.mean([layer_of(seed, *layer) for seed in folder.glob("seed*")], 0) for layer in LAYERS]
    results = {
        "mean": over_grey(means[0]),
        "Open Image Denoise": over_grey(np.array([denoised(*frame) for frame in zip(*means, strict=True)])),
        "blend": over_grey(layer_of(out, "")),
    }
    first, second = (over_grey(layer_of(folder / name)) for name in ("half0", "half1"))
    truth = (first + second) / 2
    errors = {name: prelmse(frames, first, second, TEMPORAL) for name, frames in results.items()}
    heading(["over grey", "PSNR, dB", "pRelMSE against the mean's"])
    for name, frames in results.items():
        row(name, f"{psnr(frames, truth):.1f}", f"{errors[name] / errors['mean']:.2f}")
    if len(sys.argv) > 2:
        sheet = np.vstack([np.hstack(frames[7:10]) for frames in [*results.values(), truth]])
        Image.fromarray((255 * shown(sheet)).astype(np.uint8).repeat(3, 0).repeat(3, 1)).save(sys.argv[2])


if __name__ == "__main__":
    main()
