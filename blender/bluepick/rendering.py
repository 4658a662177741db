"""Renders the frames that a take lacks."""

import math
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import bpy

from .overrides import Overrides, keeping_frame
from .takes import Refusal, Take, frame_name, frames_of, is_halved


def check(scene: Any) -> None:
    if scene.render.engine != "CYCLES":
        raise Refusal("bluepick cleans the noise of a path tracer, and Eevee and Workbench have none: switch to Cycles")
    if not scene.camera:
        raise Refusal("The scene has no camera: add one")
    if not any(layer.use for layer in scene.view_layers):
        raise Refusal("No view layer is used for rendering: tick one")


def configure(overrides: Overrides, scene: Any, path: Path) -> None:
    """Raw noise that is new in each frame, with the passes that the guide can use."""
    overrides.set(scene.render, use_compositing=False, use_sequencer=False, use_stamp=False, use_single_layer=False)
    overrides.set(scene.render, filepath=str(path))
    overrides.set(scene.cycles, use_denoising=False, use_animated_seed=True)
    for layer in scene.view_layers:
        overrides.set(layer, use_pass_combined=True, use_pass_vector=True)
        overrides.set(layer.cycles, denoising_store_passes=True)
    # Each of these resets those after it.
    image = scene.render.image_settings
    overrides.remember(image, "media_type", "file_format", "color_mode", "color_depth", "exr_codec", "views_format")
    if hasattr(image, "media_type"):
        image.media_type = "MULTI_LAYER_IMAGE"
    image.file_format, image.color_depth, image.exr_codec = "OPEN_EXR_MULTILAYER", "16", "ZIP"
    image.views_format = "MULTIVIEW"
    overrides.set(image, use_preview=False)


def choose_half(overrides: Overrides, cycles: Any, half: int) -> int:
    """Two consecutive blocks of one sequence are as well stratified together as one render of both.

    They are the third and fourth, since the first sample goes through the centre of every pixel. Returns their length.
    """
    length = math.ceil(cycles.samples / 2)
    overrides.set(cycles, use_adaptive_sampling=False, time_limit=0, use_layer_samples="IGNORE")
    # Since Blender 4.4 an offset counts only within a subset of all samples.
    overrides.set(cycles, samples=4 * length if hasattr(cycles, "use_sample_subset") else length)
    overrides.set(cycles, use_sample_subset=True, sample_subset_length=length, sample_offset=(2 + half) * length)
    return int(length)


def correct_count(path: Path, samples: int) -> None:
    """Cycles notes the length of the whole sequence. The true count gets as many digits, so nothing moves."""
    attribute = re.compile(rb"(cycles\.[^\0]+\.samples\0string\0.\0\0\0)(\d+)", re.DOTALL)
    path.write_bytes(attribute.sub(lambda found: found[1] + b"%0*d" % (len(found[2]), samples), path.read_bytes()))


def deliver(source: Path, target: Path) -> None:
    """A frame appears whole or not at all, and one that another node has delivered stays."""
    target.parent.mkdir(exist_ok=True)
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        shutil.move(source, partial)
        with open(partial, "rb+") as file:
            os.fsync(file.fileno())
        if not target.exists():
            partial.rename(target)
    finally:
        partial.unlink(missing_ok=True)


def render(scene: Any, take: Take, say: Callable[[str], None]) -> None:
    folders, frames = take.render_folders(is_halved(scene)), frames_of(scene)
    # Blender reads # and braces in a path as placeholders, and writes its file in place.
    with tempfile.TemporaryDirectory() as scratch, keeping_frame(scene), Overrides(scene) as overrides:
        path = Path(scratch, "frame.exr")
        configure(overrides, scene, path)
        for done, frame in enumerate(frames):
            for half, folder in enumerate(folders):
                if (folder / frame_name(frame)).exists():
                    continue
                say(f"rendering: {done}/{len(frames)}, frame {frame}")
                scene.frame_set(frame)
                with Overrides(scene) as sampling:
                    length = choose_half(sampling, scene.cycles, half) if len(folders) > 1 else None
                    # Otherwise a render with persistent data keeps the samples of the one before.
                    scene.update_tag()
                    bpy.ops.render.render(write_still=True, scene=scene.name)
                if not path.exists():
                    raise Refusal(f"Frame {frame} was not rendered: start again to go on from there")
                if length:
                    correct_count(path, length)
                deliver(path, folder / frame_name(frame))
