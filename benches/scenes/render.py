"""Renders a test scene with Mitsuba 3: python benches/scenes/render.py NAME FOLDER [WxH [FRAMES [REFERENCE_SPP]]]

FOLDER gets candidates.####.exr (15 layers of one sample, albedo and normal) and reference.####.exr. The reference
takes minutes, unless MI_VARIANT=llvm_ad_rgb is set and LLVM is installed.
"""

import importlib
import os
import sys
from pathlib import Path
from typing import Any

import mitsuba as mi
import numpy as np


def save(path: Path, images: list[Any], names: list[str]) -> None:
    pixels = np.concatenate(images, axis=-1).clip(-65504, 65504).astype(np.float16)
    mi.Bitmap(pixels, mi.Bitmap.PixelFormat.MultiChannel, names).write(str(path))


def main() -> None:
    name, folder, size, frames, spp = sys.argv[1:] + ["128x128", "20", "1024"][len(sys.argv) - 3 :]
    width, height = map(int, size.split("x"))
    Path(folder).mkdir(parents=True, exist_ok=True)
    mi.set_variant(os.environ.get("MI_VARIANT", "scalar_rgb"))
    passes = mi.load_dict({"type": "aov", "aovs": "albedo:albedo,normal:sh_normal"})
    names = [f"{layer}.{c}" for layer in [*(f"cand{k:02}" for k in range(15)), "albedo"] for c in "RGB"]
    for frame in range(1, int(frames) + 1):
        nodes = importlib.import_module(name).scene(mi, (frame - 1) / 60)
        nodes["sensor"]["film"] = {"type": "hdrfilm", "width": width, "height": height, "rfilter": {"type": "box"}}
        scene = mi.load_dict(nodes)
        layers = [np.array(mi.render(scene, spp=1, seed=17 * frame + k)) for k in range(15)]
        layers.append(np.array(mi.render(scene, integrator=passes, spp=15, seed=17 * frame + 15))[..., -6:])
        save(Path(folder, f"candidates.{frame:04}.exr"), layers, [*names, "normal.X", "normal.Y", "normal.Z"])
        reference = np.array(mi.render(scene, spp=int(spp), seed=17 * frame + 16))
        save(Path(folder, f"reference.{frame:04}.exr"), [reference], list("RGB"))


if __name__ == "__main__":
    main()
