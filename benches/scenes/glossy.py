"""Glossy reflections that slide over a metal floor as the camera orbits."""

import math
from typing import Any

from stage import Node, ball, lamp, matte, stage


def scene(mi: Any, t: float) -> Node:
    angle = 0.3 * t - 0.2
    floor = {"type": "roughconductor", "material": "Al", "alpha": 0.12}
    return stage(mi, [4.5 * math.sin(angle), 1.7, 4.5 * math.cos(angle)], [0, 0.35, 0], floor) | {
        "key": lamp([2.5, 5, 3], 1.1, 26, 24, 20),
        "copper": ball([-0.9, 0.5, 0], 0.5, {"type": "roughconductor", "material": "Cu", "alpha": 0.18}),
        "blue": ball([0.2, 0.4, 0.7], 0.4, matte(0.1, 0.25, 0.7)),
        "green": ball([1.0, 0.45 + 0.6 * t, -0.3], 0.45, matte(0.2, 0.65, 0.2)),
    }
