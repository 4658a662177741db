"""Renders with a bluepick tile in Mitsuba 3, and measures the gain over white noise.

    pip install mitsuba numpy
    python examples/mitsuba_tile.py data/tile-2d.npy out/mitsuba-tile

Mitsuba does the geometry, the light sampling and the materials; the tile's two dimensions choose the point on the
light. `bluepick` must be on the PATH.
"""

import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import mitsuba as mi
import numpy as np
from mitsuba_candidates import FPS, FRAMES, scene_at

SIZE = 96
# The reference takes this many points a side on the light, shifted at random in each pixel.
GRID = 8


def direct_light(scene: Any, hit: Any, samples: Iterable[Sequence[float]]) -> Any:
    """The light reflected at `hit`, summed over `samples`."""
    total, context, bsdf = mi.Color3f(0), mi.BSDFContext(), hit.bsdf()
    for sample in samples:
        light, weight = scene.sample_emitter_direction(hit, mi.Point2f(*sample), True)
        total += weight * bsdf.eval(context, hit, hit.to_local(light.d))
    return total


def main() -> None:
    tile, folder = np.load(sys.argv[1]), Path(sys.argv[2])
    folder.mkdir(parents=True, exist_ok=True)
    mi.set_variant("scalar_rgb")
    random = np.random.default_rng(1)
    grid = np.indices((GRID, GRID)).reshape(2, -1).T

    for frame in range(FRAMES):
        scene = scene_at(frame / FPS)
        images = {name: np.zeros((SIZE, SIZE, 3), np.float32) for name in ("white", "tile", "reference")}
        for y, x in np.ndindex(SIZE, SIZE):
            ray, _ = scene.sensors()[0].sample_ray(0, 0.5, [(x + 0.5) / SIZE, (y + 0.5) / SIZE], [0.5, 0.5])
            hit = scene.ray_intersect(ray)
            if not hit.is_valid():
                continue
            # The look-up: a tile is indexed [frame, y, x, sample, dimension], and repeats.
            ours = tile[frame % tile.shape[0], y % tile.shape[1], x % tile.shape[2], :, :2]
            samples = {"tile": ours, "white": random.random(ours.shape), "reference": (grid + random.random(2)) / GRID}
            for name, points in samples.items():
                images[name][y, x] = direct_light(scene, hit, points.tolist()) / len(points)
        for name, image in images.items():
            mi.Bitmap(image).write(str(folder / f"{name}.{frame + 1:04}.exr"))

    sequences = [f"--sequence={name}={folder}/{name}.####.exr" for name in ("white", "tile")]
    reference = folder / "reference.####.exr"
    subprocess.run(["bluepick", "compare", "--reference", reference, *sequences, "--force", "-o", folder], check=True)


if __name__ == "__main__":
    main()
