"""Changing a scene's settings for a while."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any


def curves(scene: Any) -> Iterator[Any]:
    """All that animate the scene's own settings: drivers, and keys in its action or its NLA strips."""
    if not (animation := scene.animation_data):
        return
    yield from animation.drivers
    actions = [animation.action, *(strip.action for track in animation.nla_tracks for strip in track.strips)]
    for action in filter(None, actions):
        # Actions have had layers since Blender 4.4.
        bags = [bag for layer in getattr(action, "layers", []) for strip in layer.strips for bag in strip.channelbags]
        yield from (curve for bag in bags or [action] for curve in getattr(bag, "fcurves", []))


class Overrides(ExitStack):
    """Puts every setting back as it ends, however it does, and the last one first."""

    def __init__(self, scene: Any) -> None:
        super().__init__()
        self.scene = scene

    def remember(self, owner: Any, *names: str) -> None:
        """For settings that others change. They come back in this order. Those that this Blender lacks are skipped."""
        for name in reversed(names):
            if hasattr(owner, name):
                self.callback(put, owner, name, getattr(owner, name))

    def set(self, owner: Any, **values: Any) -> None:
        for name, value in values.items():
            if not hasattr(owner, name):
                continue
            self.remember(owner, name)
            # A key or a driver would set it again as the render begins.
            for curve in curves(self.scene):
                if curve.data_path == path_of(owner, name):
                    self.remember(curve, "mute")
                    curve.mute = True
            put(owner, name, value)


def path_of(owner: Any, name: str) -> str | None:
    """A setting with no path cannot be animated."""
    try:
        return str(owner.path_from_id(name))
    except ValueError:
        return None


def put(owner: Any, name: str, value: Any) -> None:
    if getattr(owner, name) != value:
        setattr(owner, name, value)


@contextmanager
def keeping_frame(scene: Any) -> Iterator[None]:
    """Goes back to the present frame afterwards, and to its camera, which markers may switch."""
    frame, subframe, camera = scene.frame_current, scene.frame_subframe, scene.camera
    try:
        yield
    finally:
        scene.frame_set(frame, subframe=subframe)
        scene.camera = camera
