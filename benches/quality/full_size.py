"""A 1080p blend beside Open Image Denoise, on crops: python -m benches.quality.full_size FOLDER [PICTURE.png]

FOLDER is from benches/scenes/cycles_shot.py --full-size. Both work on whole frames, which are then put over grey.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from benches.harness import WORK, bluepick, heading, row
from benches.quality.composite import LAYERS, denoised, layer_of, over_grey
from benches.scoring import read, shown


def decibels(error: Any) -> str:
    return f"{-10 * np.log10(error):.1f}"


def main() -> None:
    folder, out = Path(sys.argv[1]), WORK / "full-size"
    crops = sorted(folder.glob("crop-*"))
    name = next((crops[0] / "half0").iterdir()).name
    frame = int(name.split(".")[1])
    flags = ["--pick", "blend", "--frames", f"{frame}-{frame}", "--force"]
    bluepick("optimize", folder / "seed*" / "shot.####.exr", *flags, "-o", out / "shot.####.exr")
    seeds = list(folder.glob("seed*"))
    means = [np.mean([read(seed, name, [layer], letters)[0, 0] for seed in seeds], 0) for layer, letters in LAYERS]
    results = {"mean": means[0], "Open Image Denoise": denoised(*means), "blend": read(out, name, [""], "RGBA")[0, 0]}

    errors, columns = [], []
    for crop in crops:
        first, second = (shown(over_grey(layer_of(crop / half)[0])) for half in ("half0", "half1"))
        left, top = map(int, crop.name.split("-")[2:])
        parts = [shown(over_grey(image[top:, left:][: len(first), : len(first)])) for image in results.values()]
        # The product of the errors against two independent halves leaves out the reference's own noise.
        errors.append([((part - first) * (part - second)).mean() for part in parts])
        columns.append(np.vstack([*parts, (first + second) / 2]))
    heading(["PSNR in dB", *(crop.name.split("-")[1] for crop in crops), "all"])
    for title, line in zip(results, np.transpose(errors), strict=True):
        row(title, *map(decibels, [*line, line.mean()]))
    if len(sys.argv) > 2:
        Image.fromarray((255 * np.hstack(columns)).astype(np.uint8).repeat(2, 0).repeat(2, 1)).save(sys.argv[2])


if __name__ == "__main__":
    main()
