"""Remakes the manual's pictures: python -m benches.quality.pictures FOLDER

FOLDER is a scene from benches/scenes/render.py, for the picture of the modes.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import OpenEXR
from matplotlib.figure import Figure

from benches.harness import ROOT, WORK, bluepick
from benches.scoring import TEMPORAL
from benches.speed.rivals import mean

OUT = WORK / "pictures"
FRAME = 15


def read(stem: Path, frame: int, layer: str = "") -> Any:
    channels = OpenEXR.File(f"{stem}.{frame:04}.exr", separate_channels=True).channels()
    if layer == "mean":
        return mean(channels)
    return np.stack([channels[layer + letter].pixels for letter in "RGB"], axis=-1).astype(np.float32)


def sheet(name: str, columns: dict[str, tuple[Path, str]], zoom: int) -> None:
    """One column a method: a single frame above, and the same blurred in time as the eye does below."""
    height, width, _ = read(next(iter(columns.values()))[0], FRAME, "mean").shape
    cell, gap, title = (width * zoom, height * zoom), 4, 24
    total = (title + len(columns) * (cell[0] + gap), title + 2 * (cell[1] + gap))
    figure = Figure(figsize=(total[0] / 100, total[1] / 100), dpi=100)
    for column, (label, (stem, layer)) in enumerate(columns.items()):
        seen = sum(tap * read(stem, FRAME - lag, layer) for lag, tap in enumerate(TEMPORAL))
        left = title + column * (cell[0] + gap)
        figure.text((left + cell[0] / 2) / total[0], 1 - 17 / total[1], label, ha="center")
        for row, image in enumerate([seen, read(stem, FRAME, layer)]):
            levels = (255 * np.clip(image, 0, 1) ** (1 / 2.2)).astype(np.uint8)
            figure.figimage(levels.repeat(zoom, 0).repeat(zoom, 1), left, gap + row * (cell[1] + gap))
    for row, label in enumerate(["blurred in time", "one frame"]):
        figure.text(
            12 / total[0], (row + 0.5) * (cell[1] + gap) / total[1], label, rotation=90, ha="center", va="center"
        )
    figure.savefig(ROOT / "docs" / "images" / name)


def picks(candidates: Path, name: str, *flags: str) -> tuple[Path, str]:
    bluepick("optimize", f"{candidates}.####.exr", *flags, "--force", "-o", f"{OUT / name}.####.exr")
    return OUT / name, ""


def rendered(name: str, *flags: str) -> Path:
    film = ["--size", "128x96", "--frames", "20"]
    bluepick("render", "terrace", *film, *flags, "--force", "-o", f"{OUT / name}.####.exr")
    return OUT / name


def main() -> None:
    candidates = Path(sys.argv[1], "candidates")
    modes = {
        "mean of 15": (candidates, "mean"),
        "--pick one": picks(candidates, "one", "--pick", "one"),
        "--pick subset": picks(candidates, "subset", "--pick", "subset"),
        "--pick blend": picks(candidates, "blend", "--pick", "blend"),
        "reference": (candidates.with_name("reference"), ""),
    }
    sheet("modes.png", modes, 2)

    candidates = rendered("candidates")
    methods = {
        "white noise, 1 sample": (candidates, "cand00."),
        "tile, 1 sample": (rendered("tile", "--tile", "builtin-2d"), ""),
        "mean of 15": (candidates, "mean"),
        "subset of 15, automatic guide": picks(candidates, "subset", "--pick", "subset"),
    }
    sheet("compare.png", methods, 2)


if __name__ == "__main__":
    main()
