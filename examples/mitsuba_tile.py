"""Renders direct light with a bluepick tile as Mitsuba's sampler, and measures the gain over white noise.

pip install '.[mitsuba]'
python examples/mitsuba_tile.py [TILE]
"""

import sys
from functools import partial

import mitsuba as mi
from mitsuba_candidates import FPS, FRAMES, scene_at

import bluepick
from bluepick.mitsuba import render


def main() -> None:
    tile = bluepick.Tile.read(sys.argv[1] if len(sys.argv) > 1 else "builtin-2d")
    mi.set_variant("llvm_ad_rgb")
    scenes = [scene_at(frame / FPS) for frame in range(FRAMES)]
    # With rays through the centres of pixels, the point on the light is all that is random.
    integrator = mi.load_dict({"type": "direct", "emitter_samples": 1, "bsdf_samples": 0})
    direct = partial(render, integrator=integrator, antialias=False)
    reference = [direct(scene, frame=frame, spp=512, seed=1) for frame, scene in enumerate(scenes)]
    tiled, white = (
        bluepick.evaluate([direct(scene, sampler, frame=frame) for frame, scene in enumerate(scenes)], reference)
        for sampler in (tile, None)
    )
    print(f"the tile leaves {tiled.prelmse / white.prelmse:.2f} of white noise's perceived error")


if __name__ == "__main__":
    main()
