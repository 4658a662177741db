"""A cut after frame 12, then a flash of light in frame 17 alone."""

import math
from typing import Any

from stage import Node, ball, chequer, lamp, matte, stage


def scene(mi: Any, t: float) -> Node:
    frame = 1 + math.floor(60 * t + 0.5)
    eye = [0.3 * t, 2.2, 4.4] if frame <= 12 else [2.6, 1.2, 2.8]
    power = 40 if frame == 17 else 20
    return stage(mi, eye, [0, 0.4, 0], chequer(mi, 25), depth=3) | {
        "key": lamp([-2, 6, 3], 1.3, power, power, power),
        "red": ball([-0.6, 0.5, 0], 0.5, matte(0.7, 0.15, 0.1)),
        "thrown": ball([1.4 - 6 * t, 0.9, 0.9], 0.25, matte(0.8, 0.7, 0.2)),
    }
