"""Operations on neighbouring pixels, as in src/guide/spatial/stencils.rs.

Images are [example, channel, y, x], and zero outside.
"""

import torch
from torch import Tensor
from torch.nn import functional

# A kernel's taps, as (down, across): 5x5 pixels without the corners.
TAPS = [(down, across) for down in range(-2, 3) for across in range(-2, 3) if abs(down * across) < 4]
# The four pixels of a half-size image that lie around a pixel.
CORNERS = [(-1, -1), (-1, 1), (1, -1), (1, 1)]


def shifted(image: Tensor, offsets: list[tuple[int, int]]) -> list[Tensor]:
    reach = max(max(map(abs, offset)) for offset in offsets)
    padded, (height, width) = functional.pad(image, 4 * [reach]), image.shape[-2:]
    return [padded[..., reach + y : reach + y + height, reach + x : reach + x + width] for y, x in offsets]


def weighted_sum(weights: Tensor, images: list[Tensor]) -> Tensor:
    """`weights` has a channel for each image."""
    return sum(weight * image for weight, image in zip(weights.split(1, 1), images, strict=True))


class Gather(torch.autograd.Function):
    """Each pixel's sum over `TAPS`, `step` apart, with weights of its own.

    Autograd would pad an image for each tap's gradient.
    """

    @staticmethod
    def forward(state: torch.autograd.function.FunctionCtx, weights: Tensor, image: Tensor, step: int) -> Tensor:
        state.save_for_backward(weights, image)
        state.taps = [(step * down, step * across) for down, across in TAPS]
        return weighted_sum(weights, shifted(image, state.taps))

    @staticmethod
    def backward(state: torch.autograd.function.FunctionCtx, gradient: Tensor) -> tuple[Tensor, Tensor, None]:
        weights, image = state.saved_tensors
        by_weight = [sum((gradient * tap).split(1, 1)) for tap in shifted(image, state.taps)]
        back = [(-down, -across) for down, across in state.taps]
        pairs = enumerate(zip(shifted(weights, back), shifted(gradient, back), strict=True))
        return torch.cat(by_weight, 1), sum(theirs[:, tap : tap + 1] * part for tap, (theirs, part) in pairs), None


class Distances(torch.autograd.Function):
    """The squared distance from each pixel to each of its `TAPS`."""

    @staticmethod
    def forward(state: torch.autograd.function.FunctionCtx, image: Tensor) -> Tensor:
        state.save_for_backward(image)
        return distances(image, shifted(image, TAPS))

    @staticmethod
    def backward(state: torch.autograd.function.FunctionCtx, gradient: Tensor) -> Tensor:
        (image,) = state.saved_tensors
        pairs = enumerate(zip(shifted(image, TAPS), shifted(gradient, TAPS), strict=True))
        return 2 * sum(
            (image - other) * (gradient[:, tap] + theirs[:, -1 - tap])[:, None] for tap, (other, theirs) in pairs
        )


def distances(image: Tensor, others: list[Tensor]) -> Tensor:
    return torch.cat([sum(((image - other) ** 2).split(1, 1)) for other in others], 1)


def blurred(image: Tensor) -> Tensor:
    """By the binomial filter of 3x3 pixels."""
    offsets = [(down, across) for down in (-1, 0, 1) for across in (-1, 0, 1)]
    taps = zip(offsets, shifted(image, offsets), strict=True)
    return sum(tap * 0.25 ** (1 + (abs(down) + abs(across)) / 2) for (down, across), tap in taps)


def halved(image: Tensor) -> Tensor:
    """The means of 2x2 pixels, or of those of them that there are."""
    return functional.avg_pool2d(image, 2, ceil_mode=True)


def repeated(coarse: Tensor, like: Tensor, times: int = 2) -> Tensor:
    """Each pixel in the place of those that it stands for."""
    return functional.interpolate(coarse, scale_factor=times)[..., : like.shape[-2], : like.shape[-1]]


def corners(coarse: Tensor, like: Tensor) -> list[Tensor]:
    doubled = functional.interpolate(coarse, scale_factor=2)
    return [corner[..., : like.shape[-2], : like.shape[-1]] for corner in shifted(doubled, CORNERS)]


def bilinear_weights(like: Tensor) -> Tensor:
    """Those of the `corners`."""
    y, x = (torch.arange(side, device=like.device) % 2 * 2 - 1 for side in like.shape[-2:])
    return torch.stack([(2 - down * y[:, None]) * (2 - across * x) / 16 for down, across in CORNERS])[None]


def doubled(coarse: Tensor, like: Tensor) -> Tensor:
    """Bilinearly."""
    enlarged = functional.interpolate(functional.pad(coarse, 4 * [1]), scale_factor=2, mode="bilinear")
    return enlarged[..., 2 : 2 + like.shape[-2], 2 : 2 + like.shape[-1]]
