"""Where frames go. Each state of a .blend file has its own take, so no render is overwritten or mistaken."""

import glob
import hashlib
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import bpy

PATTERN = "shot.####.exr"
# In each take: a hash of what it was rendered from.
MARK = "rendered-from.txt"


class Refusal(Exception):
    """What cannot be done, and what to do about it."""


def frame_name(frame: int) -> str:
    return PATTERN.replace("####", f"{frame:04}")


def frames_of(scene: Any) -> range:
    return range(scene.frame_start, scene.frame_end + 1, scene.frame_step)


def is_halved(scene: Any) -> bool:
    return bool(scene.bluepick.halves or scene.bluepick.pick == "subset")


@dataclass(frozen=True)
class Take:
    folder: Path

    def render_folders(self, halved: bool) -> list[Path]:
        return [self.folder / name for name in (["half0", "half1"] if halved else ["render"])]

    def rendered(self) -> list[Path]:
        """Those of its folders of renders that are there."""
        return [folder for halved in (False, True) for folder in self.render_folders(halved) if folder.is_dir()]


def home_of(scene: Any) -> Path:
    if not bpy.data.filepath:
        raise Refusal("Save the file first: its frames go in a folder with its name")
    names = (bpy.path.clean_name(name) for name in (Path(bpy.data.filepath).stem, scene.name))
    return Path(bpy.path.abspath(scene.bluepick.folder or "//"), *names).resolve()


def takes_of(scene: Any) -> list[Take]:
    return [Take(mark.parent) for mark in sorted(home_of(scene).glob(f"take[0-9]*/{MARK}"))]


def hash_of(path: str) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sequence_patterns() -> Iterator[str]:
    """A glob for each sequence of images, volumes or caches, of which the file names only one frame."""
    images = [image for image in bpy.data.images if image.source == "SEQUENCE"]
    for block in images + [block for block in (*bpy.data.volumes, *bpy.data.cache_files) if block.is_sequence]:
        stem, suffix = os.path.splitext(bpy.path.abspath(block.filepath, library=block.library))
        yield re.sub(r"\d+(?=[^\d/\\]*$)", "[0-9]*", glob.escape(stem)) + suffix


def outside_files(scene: Any) -> set[str]:
    """The textures, libraries and caches that the file names, with all tiles and frames. Our own frames are none."""
    patterns = [re.sub("<UDIM>|<UVTILE>", "*", glob.escape(path)) for path in bpy.utils.blend_paths(absolute=True)]
    patterns += sequence_patterns()
    paths = (Path(path).resolve() for pattern in patterns for path in glob.glob(pattern))
    return {str(path) for path in paths if path.is_file() and not path.is_relative_to(home_of(scene))}


def state_of(scene: Any) -> str:
    """A hash of the saved file, of those that it names, and of settings that a farm's script may change."""
    render, cycles = scene.render, scene.cycles
    files = sorted(map(hash_of, {bpy.data.filepath, *outside_files(scene)}))
    size = (render.resolution_x, render.resolution_y, render.resolution_percentage, render.use_border)
    layers = [layer.name for layer in scene.view_layers if layer.use]
    return hashlib.sha256(repr((files, size, layers, cycles.samples, is_halved(scene))).encode()).hexdigest()


def take_for(scene: Any) -> Take:
    """The take to render into: that of this very file, or else a new one. Nodes of a farm may all ask at once."""
    home, state = home_of(scene), state_of(scene)
    if scene.bluepick.continues and (takes := takes_of(scene)):
        if takes[-1].rendered() not in ([], takes[-1].render_folders(is_halved(scene))):
            raise Refusal(
                "The last take differs in Stratified Halves: set that as it was, or untick Continue Last Take"
            )
        return takes[-1]
    draft = home / f".{uuid.uuid4().hex}"
    draft.mkdir(parents=True)
    try:
        (draft / MARK).write_text(state)
        while True:
            takes = takes_of(scene)
            if own := [take for take in takes if (take.folder / MARK).read_text() == state]:
                return own[-1]
            numbers = [int(path.name[4:]) for path in home.glob("take*") if path.name[4:].isdecimal()]
            folder = home / f"take{max(numbers, default=0) + 1:03}"
            if takes == takes_of(scene):
                try:
                    os.rename(draft, folder)
                except OSError:
                    if not folder.exists():
                        raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)
