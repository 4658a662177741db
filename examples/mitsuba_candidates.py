"""From a Mitsuba 3 scene to candidates to a result.

    pip install mitsuba numpy
    python examples/mitsuba_candidates.py out/mitsuba

Replace scene_at() with your own animation. `bluepick` must be on the PATH.
"""

import subprocess
import sys
from pathlib import Path
from typing import Any

import mitsuba as mi
import numpy as np

FPS = 60
FRAMES = 16
CANDIDATES = 15


def scene_at(seconds: float) -> Any:
    """The Cornell box with a rolling ball."""
    scene = mi.cornell_box()
    # A wider filter would share samples among pixels, and a pixel's candidates must be its own.
    scene["sensor"]["film"] = {"type": "hdrfilm", "width": 96, "height": 96, "rfilter": {"type": "box"}}
    scene["ball"] = {"type": "sphere", "radius": 0.2, "center": [0.5 * seconds - 0.5, -0.8, 0.6]}
    return mi.load_dict(scene)


def main() -> None:
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    mi.set_variant("scalar_rgb")
    passes = mi.load_dict({"type": "aov", "aovs": "albedo:albedo,normal:sh_normal"})
    names = [f"cand{k:02}.{channel}" for k in range(CANDIDATES) for channel in "RGB"]
    names += [f"albedo.{channel}" for channel in "RGB"] + [f"normal.{axis}" for axis in "XYZ"]

    for frame in range(1, FRAMES + 1):
        scene = scene_at(frame / FPS)
        # Every candidate of every frame gets a seed of its own.
        layers = [np.array(mi.render(scene, spp=1, seed=frame * CANDIDATES + k)) for k in range(CANDIDATES)]
        layers.append(np.array(mi.render(scene, integrator=passes, spp=8, seed=frame))[..., -6:])
        bitmap = mi.Bitmap(np.concatenate(layers, axis=-1), mi.Bitmap.PixelFormat.MultiChannel, names)
        bitmap.write(str(folder / f"candidates.{frame:04}.exr"))

    candidates, result = folder / "candidates.####.exr", folder / "picked.####.exr"
    options = ["--pick", "blend", "--fps", str(FPS), "--force"]
    subprocess.run(["bluepick", "optimize", candidates, *options, "-o", result], check=True)


if __name__ == "__main__":
    main()
