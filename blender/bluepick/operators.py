"""The buttons. With no window they do the work at once; otherwise they watch a child Blender that does."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import bpy

from . import child, finishing, rendering
from .finishing import Shot
from .takes import Refusal, frames_of, home_of, take_for

# Seconds between looks at the child.
POLL = 0.25
# What begins a line that is more than progress.
WARNING, ERROR, RESULT = "warning: ", "error: ", "finished frames are in "


@dataclass
class Running:
    child: child.Child
    status: str = "starting"
    share: float = 0
    error: str = ""
    is_cancelled: bool = False


# The job of this Blender's window, if there is one.
running: Running | None = None


def stop() -> None:
    if running:
        running.is_cancelled = True
        running.child.stop()


def load(folder: Path, context: Any) -> None:
    """As an image sequence, which is shown if an image editor is open."""
    files = {int(path.name.split(".")[1]): path for path in folder.glob("shot.*.exr")}
    first, last = min(files), max(files)
    image = bpy.data.images.load(str(files[first]), check_existing=True)
    image.source = "SEQUENCE"
    image.reload()
    areas = (area for window in context.window_manager.windows for area in window.screen.areas)
    for area in (area for area in areas if area.type == "IMAGE_EDITOR"):
        area.spaces.active.image = image
        user = area.spaces.active.image_user
        user.frame_start, user.frame_offset, user.frame_duration = first, first - 1, last - first + 1
        user.use_auto_refresh = True


class Job(bpy.types.Operator):
    """What both buttons share."""

    def check_scene(self, scene: Any) -> None:
        raise NotImplementedError

    def work(self, scene: Any) -> Shot:
        raise NotImplementedError

    @classmethod
    def poll(cls, context: Any) -> bool:
        return running is None

    def say(self, line: str) -> None:
        print(child.PREFIX + line, flush=True)

    def execute(self, context: Any) -> set[str]:
        try:
            self.check_scene(context.scene)
            if not bpy.app.background:
                return self.start(context)
            for folder in finishing.result_folders(context.scene, self.work(context.scene)):
                self.say(f"{RESULT}{folder}")
                load(folder, context)
        except (Refusal, OSError) as error:
            self.say(f"{ERROR}{error}")
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        return {"FINISHED"}

    def start(self, context: Any) -> set[str]:
        global running
        if bpy.data.is_dirty:
            raise Refusal("Save the file first: a second Blender works from the saved one, so that this one stays free")
        operator = self.bl_idname.lower().replace("_ot_", ".")
        running = Running(child.Child(child.command(context.scene.name, operator)))
        self.timer = context.window_manager.event_timer_add(POLL, window=context.window)
        context.window_manager.modal_handler_add(self)
        return {"RUNNING_MODAL"}

    def modal(self, context: Any, event: Any) -> set[str]:
        if event.type != "TIMER" or not (job := running):
            return {"PASS_THROUGH"}
        has_ended = job.child.has_ended()
        for line in job.child.news():
            self.hear(job, line, context)
        for area in (area for window in context.window_manager.windows for area in window.screen.areas):
            if area.type == "PROPERTIES":
                area.tag_redraw()
        if not has_ended:
            return {"PASS_THROUGH"}
        if job.is_cancelled:
            self.report({"INFO"}, "Cancelled: start again to go on from there")
        elif job.child.process.returncode:
            self.report({"ERROR"}, job.error or "The second Blender stopped: start again to go on from there")
        self.cancel(context)
        return {"CANCELLED" if job.child.process.returncode else "FINISHED"}

    def hear(self, job: Running, line: str, context: Any) -> None:
        if line.startswith(ERROR):
            job.error = line.removeprefix(ERROR)
        elif line.startswith(WARNING):
            self.report({"WARNING"}, line.removeprefix(WARNING))
        elif line.startswith(RESULT):
            load(Path(line.removeprefix(RESULT)), context)
            self.report({"INFO"}, line[0].upper() + line[1:])
        else:
            counts = re.search(r"(\d+)/(\d+)", line)
            job.status, job.share = line, int(counts[1]) / max(int(counts[2]), 1) if counts else 0

    def cancel(self, context: Any) -> None:
        """Blender also calls this as it closes, or opens another file."""
        global running
        stop()
        running = None
        context.window_manager.event_timer_remove(self.timer)


class RenderAndFinish(Job):
    """Render the animation in Cycles and clean it. Frames that are already rendered are kept"""

    bl_idname = "render.bluepick_animation"
    bl_label = "Render and Finish Animation"

    def check_scene(self, scene: Any) -> None:
        rendering.check(scene)
        home_of(scene)
        finishing.program()

    def work(self, scene: Any) -> Shot:
        take = take_for(scene)
        rendering.render(scene, take, self.say)
        finishing.finish(scene, Shot.of(take), frames_of(scene), self.say)
        return Shot.of(take)


class FinishExisting(Job):
    """Clean frames that are already rendered"""

    bl_idname = "render.bluepick_existing"
    bl_label = "Finish Existing Frames"

    def check_scene(self, scene: Any) -> None:
        finishing.existing_shot(scene)

    def work(self, scene: Any) -> Shot:
        shot = finishing.existing_shot(scene)
        finishing.finish(scene, shot, None, self.say)
        return shot


class Cancel(bpy.types.Operator):
    """Stop. Finished frames are kept, and the same button goes on from them"""

    bl_idname = "render.bluepick_cancel"
    bl_label = "Cancel"

    def execute(self, context: Any) -> set[str]:
        stop()
        return {"FINISHED"}
