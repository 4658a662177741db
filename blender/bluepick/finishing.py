"""Runs the bluepick command that is inside the extension, once for each view layer and eye."""

import os
import re
import stat
import subprocess
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import bpy

from .takes import PATTERN, Refusal, Take, home_of, takes_of


@dataclass(frozen=True)
class Shot:
    """Frames to finish."""

    # As the command takes them.
    candidates: list[Path]
    # In which the folders of finished frames go.
    folder: Path

    @classmethod
    def of(cls, take: Take) -> "Shot":
        return cls([folder / PATTERN for folder in take.rendered()], take.folder)


def existing_shot(scene: Any) -> Shot:
    """The frames that the panel names, or else the last take, or else those of Blender's own output path."""
    source = scene.bluepick.source
    if not source and (takes := [take for take in takes_of(scene) if take.rendered()]):
        return Shot.of(takes[-1])
    path = Path(bpy.path.abspath(source) if source else scene.render.frame_path(frame=scene.frame_start)).resolve()
    if path.is_dir() and Take(path).rendered():
        return Shot.of(Take(path))
    if not path.is_dir() and not (path.is_file() and path.suffix.lower() == ".exr"):
        raise Refusal(f"There are no EXR frames at {path}: render first, or choose them under Existing Frames")
    # The last number in a file's name is its frame.
    stem = path.name if path.is_dir() else re.sub(r"\d+(?=\D*$)", lambda number: "#" * len(number[0]), path.name)
    name = bpy.path.clean_name(f"{path.parent.name} {stem.replace('#', '').removesuffix('.exr')}").strip("_")
    return Shot([path.with_name(stem)], home_of(scene) / name)


def pictures(scene: Any) -> Iterator[tuple[list[str], list[str]]]:
    """For each view layer and eye that is rendered: the folders that tell it from the others, and its flags."""
    is_stereo = scene.render.views_format == "STEREO_3D"
    views = [view.name for view in scene.render.views if view.use and (view.name in ("left", "right") or not is_stereo)]
    eyes = [[view] for view in views] if scene.render.use_multiview and len(views) > 1 else [[]]
    layers = [layer.name for layer in scene.view_layers if layer.use]
    for layer in layers:
        for eye in eyes:
            names = [layer] * (len(layers) > 1) + eye
            flags = [f"--layers={'.'.join([layer, 'Combined', *eye])}"] if names else []
            yield [re.sub(r'[<>:"/\\|?*]|^\.', "_", name) for name in names], flags


def result_folders(scene: Any, shot: Shot) -> list[Path]:
    """Each way of finishing has its own, so that none replaces another."""
    name = scene.bluepick.pick + "-all-passes" * scene.bluepick.all_passes
    return [Path(shot.folder, name, *names) for names, _ in pictures(scene)]


def program() -> Path:
    path = Path(__file__).with_name("bin") / ("bluepick.exe" if os.name == "nt" else "bluepick")
    if not path.is_file():
        raise Refusal("The bluepick command is not in the extension: install the zip that blender/build.py makes")
    # Blender unpacks an extension with no permission to run.
    if not os.access(path, os.X_OK):
        path.chmod(path.stat().st_mode | stat.S_IXUSR | stat.S_IXGRP | stat.S_IXOTH)
    return path


def finish(scene: Any, shot: Shot, frames: range | None, say: Callable[[str], None]) -> None:
    """Makes the `frames`, or all, that are missing or out of date."""
    settings, render = scene.bluepick, scene.render
    if settings.pick == "subset" and len(shot.candidates) == 1:
        raise Refusal("Subset needs frames that were rendered as Stratified Halves: choose Blend, or render again")
    command = [str(program()), "optimize", *map(str, shot.candidates), "--refresh", f"--pick={settings.pick}"]
    command += [f"--fps={render.fps / render.fps_base:.6g}"] + ["--all-passes"] * settings.all_passes
    command += [f"--frames={frames[0]}-{frames[-1]}x{frames.step}"] if frames else []
    for folder, (_, flags) in zip(result_folders(scene, shot), pictures(scene), strict=True):
        say("finishing")
        run([*command, *flags, f"--output={folder / PATTERN}"], say)


def run(command: list[str], say: Callable[[str], None]) -> None:
    failure = ""
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, encoding="utf-8", errors="replace"
    ) as process:
        try:
            for line in map(str.strip, process.stderr or []):
                if failure or line.startswith("error: "):
                    failure += line.removeprefix("error: ") + " "
                else:
                    say(line)
        except BaseException:
            process.terminate()
            raise
    if process.returncode:
        raise Refusal(failure.strip() or f"bluepick stopped with status {process.returncode}: start again to go on")
