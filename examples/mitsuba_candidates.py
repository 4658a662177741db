"""From a Mitsuba 3 scene to candidates to finished frames.

    pip install '.[mitsuba]'
    python examples/mitsuba_candidates.py out/mitsuba

Replace scene_at() with your own animation.
"""

import sys
from pathlib import Path
from typing import Any

import mitsuba as mi

import bluepick
from bluepick.mitsuba import render_candidates

FPS = 60
FRAMES = 16


def scene_at(seconds: float) -> Any:
    """The Cornell box with a rolling ball."""
    scene = mi.cornell_box()
    scene["sensor"]["film"] = {"type": "hdrfilm", "width": 96, "height": 96}
    scene["ball"] = {"type": "sphere", "radius": 0.2, "center": [0.5 * seconds - 0.5, -0.8, 0.6]}
    return mi.load_dict(scene)


def main() -> None:
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    mi.set_variant("llvm_ad_rgb")
    for frame in range(1, FRAMES + 1):
        render_candidates(scene_at(frame / FPS), 15, frame=frame).write(folder / f"candidates.{frame:04}.exr")
    candidates = folder / "candidates.####.exr"
    summary = bluepick.optimize_files(
        candidates, folder / "picked.####.exr", pick="blend", fps=FPS, estimate=True, force=True
    )
    print(f"about {summary['estimate']['vs_mean']:.2f} of the plain mean's perceived error is left")


if __name__ == "__main__":
    main()
