"""Two coloured lights circle still objects, so shadows move and surfaces do not."""

import math
from typing import Any

from stage import Node, ball, lamp, matte, stage


def scene(mi: Any, t: float) -> Node:
    angle = 0.5 + 1.2 * t
    return stage(mi, [0, 2.4, 4.6], [0, 0.3, 0], matte(0.65, 0.65, 0.65), depth=3) | {
        "warm": lamp([3 * math.cos(angle), 3.6, 2 * math.sin(angle)], 0.6, 42, 26, 12),
        "cool": lamp([-3 * math.cos(1.5 * angle), 3.8, 2.5], 0.6, 10, 20, 40),
        "left": ball([-0.8, 0.5, 0], 0.5, matte(0.75, 0.7, 0.6)),
        "right": ball([0.7, 0.35, 0.6], 0.35, matte(0.7, 0.2, 0.2)),
    }
