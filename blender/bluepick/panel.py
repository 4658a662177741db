"""The settings, and their panel in the Render properties."""

from typing import Any

import bpy
from bpy.props import BoolProperty, EnumProperty, StringProperty

from . import operators

# Since Blender 4.5 a path must say that it may be relative to the file.
RELATIVE = {"PATH_SUPPORTS_BLEND_RELATIVE"} if bpy.app.version >= (4, 5) else set()
PICKS = [
    ("blend", "Blend", "The cleanest frames, from neighbouring pixels and frames"),
    ("subset", "Subset", "Each pixel from its own samples alone, which leaves grain. It renders stratified halves"),
]


class Settings(bpy.types.PropertyGroup):
    __annotations__ = {
        "folder": StringProperty(
            name="Folder",
            description="Where renders and finished frames go",
            default="//bluepick/",
            subtype="DIR_PATH",
            options=RELATIVE,
        ),
        "pick": EnumProperty(name="Finish", items=PICKS, options=set()),
        "halves": BoolProperty(
            name="Stratified Halves",
            description="Render the samples as two halves, which show the noise. Cleaner, for twice the disk",
            options=set(),
        ),
        "all_passes": BoolProperty(
            name="All Passes",
            description="Finish every pass, so that they rebuild the picture. Each pass of light takes time",
            options=set(),
        ),
        "continues": BoolProperty(
            name="Continue Last Take",
            description="Keep the frames of the last take even though the file has been saved since",
            options=set(),
        ),
        "source": StringProperty(
            name="Existing Frames",
            description="A folder of EXR frames, or one of them. If empty, the last take, or else the scene's output",
            subtype="FILE_PATH",
            options=RELATIVE,
        ),
    }


class Panel(bpy.types.Panel):
    bl_idname = "RENDER_PT_bluepick"
    bl_label = "bluepick"
    bl_space_type = "PROPERTIES"
    bl_region_type = "WINDOW"
    bl_context = "render"

    def draw(self, context: Any) -> None:
        layout, settings = self.layout, context.scene.bluepick
        layout.use_property_split, layout.use_property_decorate = True, False
        if job := operators.running:
            layout.progress(factor=job.share, text=job.status)
            layout.operator(operators.Cancel.bl_idname, icon="CANCEL")
            return
        if context.scene.render.engine != "CYCLES":
            layout.label(text="Rendering needs Cycles", icon="ERROR")
        if not bpy.data.filepath or bpy.data.is_dirty:
            layout.label(text="Save the file before you start", icon="INFO")
        for name in ("folder", "pick", "halves", "all_passes", "continues"):
            layout.prop(settings, name)
        layout.operator(operators.RenderAndFinish.bl_idname, icon="RENDER_ANIMATION")
        layout.separator()
        layout.prop(settings, "source")
        layout.operator(operators.FinishExisting.bl_idname, icon="RENDERLAYERS")
