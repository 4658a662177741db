"""A rolling glass ball and a frosted one, with caustics and their fireflies."""

import math
from typing import Any

from stage import Node, ball, chequer, lamp, stage


def scene(mi: Any, t: float) -> Node:
    return stage(mi, [0, 2.0, 4.2], [0, 0.4, 0], chequer(mi, 30), depth=7) | {
        "key": lamp([-2.5, 5, 1], 0.9, 40, 37, 32),
        "clear": ball([-0.7 + 0.6 * math.sin(t), 0.55, 0.5], 0.55, {"type": "dielectric"}),
        "frosted": ball([0.9, 0.45, -0.2], 0.45, {"type": "roughdielectric", "alpha": 0.15}),
    }
