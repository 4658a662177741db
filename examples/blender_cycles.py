"""From a Blender scene to Cycles candidates to a result.

    blender --background [YOUR.blend] --python-exit-code 1 --python examples/blender_cycles.py -- out/cycles

With no .blend file it animates the default cube. `bluepick` must be on the PATH.
"""

import subprocess
import sys
from pathlib import Path
from typing import Any

import bpy

CANDIDATES = 15
# In each candidate, so the shot costs CANDIDATES * SAMPLES a pixel.
SAMPLES = 1


def animate_default_cube(scene: Any) -> None:
    scene.render.resolution_x, scene.render.resolution_y, scene.render.resolution_percentage = 160, 90, 100
    scene.frame_start, scene.frame_end = 1, 12
    bpy.ops.mesh.primitive_plane_add(size=30, location=(0, 0, -1))
    bpy.data.lights["Light"].shadow_soft_size = 2.0
    cube = bpy.data.objects["Cube"]
    for frame, angle in ((1, 0.0), (24, 0.8)):
        cube.rotation_euler.z = angle
        cube.keyframe_insert("rotation_euler", frame=frame)


def configure(scene: Any) -> None:
    """Raw, unbiased noise, with the passes that the automatic guide can use."""
    scene.render.engine = "CYCLES"
    scene.render.use_persistent_data = True
    scene.render.use_compositing = False
    scene.cycles.samples = SAMPLES
    # Cycles sends its first sample through the centre of the pixel. Skip it, or no edge is anti-aliased.
    scene.cycles.sample_offset = 1
    scene.cycles.use_denoising = False
    scene.cycles.use_adaptive_sampling = False
    scene.cycles.use_animated_seed = False
    layer = bpy.context.view_layer
    layer.cycles.denoising_store_passes = True
    layer.use_pass_vector = True
    settings = scene.render.image_settings
    settings.file_format, settings.color_depth, settings.exr_codec = "OPEN_EXR_MULTILAYER", "16", "ZIP"


def main() -> None:
    folder, scene = Path(sys.argv[sys.argv.index("--") + 1]).resolve(), bpy.context.scene
    if not bpy.data.filepath:
        animate_default_cube(scene)
    configure(scene)
    for frame in range(scene.frame_start, scene.frame_end + 1):
        scene.frame_set(frame)
        for candidate in range(CANDIDATES):
            # A different seed for each candidate and each frame. Noise that repeats defeats the automatic guide.
            scene.cycles.seed = (frame * CANDIDATES + candidate) % 2**31
            scene.render.filepath = str(folder / f"seed{candidate}" / f"shot.{frame:04}.exr")
            bpy.ops.render.render(write_still=True)

    options = ["--pick", "blend", "--fps", str(scene.render.fps / scene.render.fps_base), "--force"]
    candidates, result = folder / "seed*" / "shot.####.exr", folder / "picked" / "shot.####.exr"
    subprocess.run(["bluepick", "optimize", candidates, *options, "-o", result], check=True)


if __name__ == "__main__":
    main()
