"""Renders a Blender scene twice with Cycles, and has bluepick finish the frames.

    blender --background YOUR.blend --python-exit-code 1 --python examples/blender_cycles.py -- out/cycles
    python examples/blender_cycles.py --blend YOUR.blend out/cycles      (after `pip install bpy`)

With no .blend file it animates the default cube. Your file is never saved. The renders go to seed0, seed1 and so on in
the folder, and the result to `picked`, with a folder inside that for each view layer and eye if there are several.
Light groups follow the picture, and Cryptomattes are kept. Any flag not listed here goes to `bluepick optimize`.
"""

import argparse
import math
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import bpy

# Blender's own default is thousands of samples, which leaves bluepick nothing to do.
MOST_SAMPLES = 64
# A driver holds whole numbers exactly up to this.
SEEDS = 2**24


def arguments() -> tuple[argparse.Namespace, list[str]]:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("folder", type=Path, help="where the renders and the result go; give it before other flags")
    parser.add_argument("--blend", type=Path, help="the file to open")
    parser.add_argument("--candidates", type=int, default=2, help="renders of each frame; --estimate needs 4")
    parser.add_argument("--samples", type=int, help=f"in all of them together (the scene's, up to {MOST_SAMPLES})")
    parser.add_argument("--frames", type=int, nargs=2, metavar=("FIRST", "LAST"), help="if not the scene's")
    parser.add_argument("--pick", choices=["blend", "subset", "one"], default="blend")
    parser.add_argument("--bluepick", default="bluepick", help="the program, if it is not on the PATH")
    options, rest = parser.parse_known_args(sys.argv[sys.argv.index("--") + 1 :] if "--" in sys.argv else sys.argv[1:])
    if not shutil.which(options.bluepick):
        parser.error(f"cannot find {options.bluepick}; put it on the PATH, or name it with --bluepick")
    if not (4 if "--estimate" in rest else 1 if options.pick == "blend" else 2) <= options.candidates <= 64:
        parser.error("give 1 to 64 --candidates: at least 2 to pick among, and 4 with --estimate")
    return options, rest


def animate_default_cube(scene: Any) -> None:
    scene.render.resolution_x = 160
    scene.render.resolution_y = 90
    scene.frame_end = 12
    scene.cycles.samples = 8
    bpy.ops.mesh.primitive_plane_add(size=30, location=(0, 0, -1))
    bpy.data.lights["Light"].shadow_soft_size = 2.0
    cube = bpy.data.objects["Cube"]
    for frame, angle in ((1, 0.0), (24, 0.8)):
        cube.rotation_euler.z = angle
        cube.keyframe_insert("rotation_euler", frame=frame)


def set_samples(cycles: Any, samples: int) -> None:
    """Cycles sends its first sample through the centre of the pixel, which anti-aliases nothing, so it is skipped."""
    cycles.use_layer_samples = "IGNORE"
    cycles.time_limit = 0
    cycles.sample_offset = 1
    if hasattr(cycles, "use_sample_subset"):
        # Since Blender 4.4 an offset counts only within a subset of all samples.
        cycles.use_sample_subset = True
        cycles.sample_subset_length = samples
        cycles.samples = samples + 1
    else:
        cycles.samples = samples


def configure(scene: Any) -> None:
    """Raw, unbiased noise, with the passes that the automatic guide can use."""
    scene.render.use_persistent_data = True
    scene.render.use_compositing = False
    scene.render.use_sequencer = False
    scene.render.use_stamp = False
    scene.cycles.use_denoising = False
    scene.cycles.use_adaptive_sampling = False
    scene.cycles.use_animated_seed = False
    for layer in scene.view_layers:
        layer.use_pass_combined = True
        layer.use_pass_vector = True
        layer.cycles.denoising_store_passes = True
    settings = scene.render.image_settings
    if hasattr(settings, "media_type"):
        settings.media_type = "MULTI_LAYER_IMAGE"
    settings.file_format = "OPEN_EXR_MULTILAYER"
    settings.color_depth = "16"
    settings.exr_codec = "ZIP"
    settings.views_format = "MULTIVIEW"


def set_seed(scene: Any, seed: int) -> None:
    scene.cycles.seed = seed
    # The scene may have keys or a driver on its seed, which only a new driver overrules.
    if scene.animation_data:
        scene.driver_remove("cycles.seed")
        scene.driver_add("cycles.seed").driver.expression = str(seed)
    # Otherwise a render with persistent data keeps the seed of the one before.
    scene.update_tag()


def render(scene: Any, frames: range, candidates: int, folder: Path) -> None:
    # Blender reads # and braces in a path as placeholders, and writes its file in place.
    with tempfile.TemporaryDirectory() as scratch:
        scene.render.filepath = str(Path(scratch, "frame.exr"))
        for frame in frames:
            scene.frame_set(frame)
            for candidate in range(candidates):
                # A different seed for each candidate and each frame. Noise that repeats defeats the automatic guide.
                set_seed(scene, (frame * candidates + candidate) % SEEDS)
                bpy.ops.render.render(write_still=True)
                (folder / f"seed{candidate}").mkdir(parents=True, exist_ok=True)
                shutil.move(scene.render.filepath, folder / f"seed{candidate}" / f"shot.{frame:04}.exr")


def pictures(scene: Any) -> Iterator[tuple[list[str], list[str]]]:
    """For each view layer and eye that is rendered: the folders that tell it from the others, and its flags."""
    is_stereo = scene.render.views_format == "STEREO_3D"
    views = [view.name for view in scene.render.views if view.use and (view.name in ("left", "right") or not is_stereo)]
    views = views if scene.render.use_multiview and len(views) > 1 else []
    layers = [layer for layer in scene.view_layers if layer.use]
    for layer in layers:
        for view in [[view] for view in views] or [[]]:
            prefix, suffix = f"{layer.name}.", "".join(f".{name}" for name in view)
            flags = [f"--layers={prefix}Combined{suffix}"]
            flags += [f"--follow={prefix}Combined_{group.name}{suffix}" for group in layer.lightgroups]
            if any(getattr(layer, f"use_pass_cryptomatte_{kind}") for kind in ("object", "material", "asset")):
                flags.append(f"--keep={prefix}Crypto*{suffix}")
            yield [bpy.path.clean_name(layer.name)] * (len(layers) > 1) + view, flags


def main() -> None:
    options, rest = arguments()
    if options.blend:
        bpy.ops.wm.open_mainfile(filepath=str(options.blend.resolve()))
    scene = bpy.context.scene
    scene.render.engine = "CYCLES"
    if not bpy.data.filepath:
        animate_default_cube(scene)
    samples = math.ceil((options.samples or min(scene.cycles.samples, MOST_SAMPLES)) / options.candidates)
    first, last = options.frames or (scene.frame_start, scene.frame_end)
    print(f"frames {first} to {last}: {options.candidates} renders of {samples} samples each", flush=True)
    set_samples(scene.cycles, samples)
    configure(scene)
    folder = options.folder.resolve()
    render(scene, range(first, last + 1), options.candidates, folder)

    command = [options.bluepick, "optimize", "--force", f"--pick={options.pick}", f"--frames={first}-{last}"]
    command += [folder / f"seed{candidate}" / "shot.####.exr" for candidate in range(options.candidates)]
    if not any(flag.startswith("--fps") for flag in rest):
        command.append(f"--fps={scene.render.fps / scene.render.fps_base:.6g}")
    for names, flags in pictures(scene):
        subprocess.run([*command, *flags, *rest, "-o", Path(folder, "picked", *names, "shot.####.exr")], check=True)


if __name__ == "__main__":
    main()
