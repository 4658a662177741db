"""Pieces that the test scenes share. Each scene defines scene(mi, t), with t in seconds."""

from collections.abc import Sequence
from typing import Any

Node = dict[str, Any]


def rgb(*value: float) -> Node:
    return {"type": "rgb", "value": list(value)}


def matte(*colour: float) -> Node:
    return {"type": "diffuse", "reflectance": rgb(*colour)}


def chequer(mi: Any, repeats: float) -> Node:
    squares = {"type": "checkerboard", "color0": rgb(0.75, 0.7, 0.6), "color1": rgb(0.2, 0.25, 0.3)}
    return {"type": "diffuse", "reflectance": squares | {"to_uv": mi.ScalarTransform4f().scale(repeats)}}


def ball(centre: Sequence[float], radius: float, bsdf: Node) -> Node:
    return {"type": "sphere", "center": list(centre), "radius": radius, "bsdf": bsdf}


def lamp(centre: Sequence[float], radius: float, *radiance: float) -> Node:
    return ball(centre, radius, matte(0, 0, 0)) | {"emitter": {"type": "area", "radiance": rgb(*radiance)}}


def stage(mi: Any, eye: Sequence[float], target: Sequence[float], floor: Node, depth: int = 4) -> Node:
    """A floor and a back wall under a dim sky."""
    move = mi.ScalarTransform4f
    return {
        "type": "scene",
        "integrator": {"type": "path", "max_depth": depth},
        "sensor": {"type": "perspective", "fov": 42, "to_world": move().look_at(list(eye), list(target), [0, 1, 0])},
        "sky": {"type": "constant", "radiance": rgb(0.16, 0.19, 0.25)},
        "floor": {"type": "rectangle", "to_world": move().rotate([1, 0, 0], -90).scale(20), "bsdf": floor},
        "wall": {
            "type": "rectangle",
            "to_world": move().translate([0, 0, -2]).scale([20, 3, 1]),
            "bsdf": matte(0.6, 0.55, 0.5),
        },
    }
