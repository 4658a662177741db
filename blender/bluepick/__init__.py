"""bluepick for Blender: renders an animation in Cycles, and finishes its frames. docs/blender.md is the manual."""

import bpy

from .operators import Cancel, FinishExisting, RenderAndFinish, stop
from .panel import Panel, Settings

CLASSES = (Settings, RenderAndFinish, FinishExisting, Cancel, Panel)


def register() -> None:
    for kind in CLASSES:
        bpy.utils.register_class(kind)
    bpy.types.Scene.bluepick = bpy.props.PointerProperty(type=Settings)


def unregister() -> None:
    stop()
    del bpy.types.Scene.bluepick
    for kind in reversed(CLASSES):
        bpy.utils.unregister_class(kind)
