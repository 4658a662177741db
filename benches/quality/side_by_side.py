"""The README's picture: python -m benches.quality.side_by_side FILE.webp FOLDER... [--columns 70 250]

The folders hold Cycles' multilayer frames with denoising data, which are averaged into one render. That is shown beside
Open Image Denoise, set as Blender sets it, and a blend.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import OpenEXR
from PIL import Image, ImageDraw, ImageFont

from benches.harness import bluepick
from benches.scoring import exposure, read, shown
from training.scenes.cleaning import cleaned

LAYERS = {"Combined.": "RGBA", "Denoising Albedo.": "RGB", "Denoising Normal.": "XYZ", "Vector.": "XYZW"}
TITLES = ["one render", "Open Image Denoise", "bluepick"]
ZOOM = 2
MILLISECONDS = 83


def blended(render: dict[str, Any]) -> Any:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for frame in range(len(render["Combined."])):
            channels = {
                f"ViewLayer.{layer}{letter}": render[layer][frame, ..., at].copy()
                for layer, letters in LAYERS.items()
                for at, letter in enumerate(letters)
            }
            OpenEXR.File({"type": OpenEXR.scanlineimage}, channels).write(str(folder / f"in.{frame:04}.exr"))
        bluepick("optimize", folder / "in.####.exr", "-o", folder / "out.####.exr")
        return read(folder, "out.*.exr", [""])[:, 0]


def panel(pictures: Any) -> Any:
    """[column, y, x, RGB] as it is shown, with titles."""
    image = Image.fromarray((255 * np.hstack(pictures) + 0.5).astype(np.uint8).repeat(ZOOM, 0).repeat(ZOOM, 1))
    for column, title in enumerate(TITLES):
        place = (column * image.width // len(TITLES) + 8, 6)
        ImageDraw.Draw(image).text(
            place, title, "white", ImageFont.load_default(16), stroke_width=2, stroke_fill="black"
        )
    return image


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("picture", type=Path)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--columns", type=int, nargs=2, default=[0, None], help="the first and the end")
    args = parser.parse_args()
    render = {
        layer: np.mean([read(folder, "*.exr", [layer], letters)[:, 0] for folder in args.folders], 0)
        for layer, letters in LAYERS.items()
    }
    colour, passes = render["Combined."], np.concatenate([render["Denoising Albedo."], render["Denoising Normal."]], -1)
    denoised = np.array([cleaned(*frame) for frame in zip(colour, passes, strict=True)])
    shots = np.stack([colour[..., :3], denoised[..., :3], blended(render)], 1)[..., slice(*args.columns), :]
    first, *rest = map(panel, shown(exposure(denoised[..., :3]) * shots))
    first.save(args.picture, save_all=True, append_images=rest, duration=MILLISECONDS, loop=0, quality=92)


if __name__ == "__main__":
    main()
