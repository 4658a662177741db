"""Texture a few pixels wide under a camera that tracks sideways and forward."""

import math
from typing import Any

from stage import Node, ball, chequer, lamp, stage


def scene(mi: Any, t: float) -> Node:
    x = 0.9 * math.sin(t)
    return stage(mi, [x, 2.6, 4.2 - 0.5 * t], [x, 0.2, 0], chequer(mi, 130), depth=3) | {
        "key": lamp([-3, 6, 3], 1.4, 22, 20, 17),
        "globe": ball([0.2, 0.7, 0], 0.7, chequer(mi, 12)),
    }
