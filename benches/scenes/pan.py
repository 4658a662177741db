"""A fast pan: a tenth of the picture's width in each frame."""

import math
from typing import Any

from stage import Node, ball, chequer, lamp, matte, stage


def scene(mi: Any, t: float) -> Node:
    angle = 4.4 * t - 0.7
    target = [4 * math.sin(angle), 0.3, 4 - 4 * math.cos(angle)]
    row = {
        f"ball{i}": ball([1.2 * i - 3.6, 0.4, 0.5 * (i % 3)], 0.4, matte(0.1 + 0.1 * i, 0.4, 0.7 - 0.1 * i))
        for i in range(7)
    }
    return stage(mi, [0, 1.8, 4], target, chequer(mi, 30), depth=3) | row | {"key": lamp([2, 7, 4], 1.5, 24, 22, 19)}
