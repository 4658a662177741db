"""What a U-Net sees beyond the edges of an example.

In the product that is zero, at the edges of the frame. An example is so small that the coarser levels would see such an
edge from every pixel and come to rely on it, which costs about 0.4 dB inside a real frame. So in training most edges
seem to go on.

A `beyond` is [example, axis, side, 2]: the share of the pixel at that edge, and of the one at the opposite edge.
"""

import numpy as np
import torch
from torch import Tensor

# The share of an example's edges that are a frame's.
FRAMED = 0.15
# The share of axes that wrap around. The rest repeat their last pixel, so that neither can be relied on.
WRAPPED = 0.5
WHOLE = torch.zeros(1, 2, 2, 2)


def surroundings(count: int, random: np.random.Generator) -> Tensor:
    goes_on = random.random((count, 2, 2, 1)) > FRAMED
    wraps = random.random((count, 2, 1, 1)) < WRAPPED
    return torch.from_numpy(goes_on * (wraps == [False, True])).float()


def extended(image: Tensor, beyond: Tensor) -> Tensor:
    """By one pixel on every side."""
    shares = beyond.to(image).permute(1, 2, 3, 0)[..., None, None, None]
    for axis, (before, after) in zip((-2, -1), shares, strict=True):
        first, last = image.narrow(axis, 0, 1), image.narrow(axis, -1, 1)
        image = torch.cat([before[0] * first + before[1] * last, image, after[0] * last + after[1] * first], axis)
    return image
