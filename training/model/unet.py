"""The U-Net (Ronneberger et al. 2015) of src/guide/network/unet.rs, with sums in place of concatenations."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from training.model.edges import extended
from training.model.stencils import halved, repeated


def convolution(inputs: int, outputs: int, side: int, gain: float) -> nn.Conv2d:
    layer = nn.Conv2d(inputs, outputs, side)
    nn.init.normal_(layer.weight, std=gain / (inputs * side**2) ** 0.5)
    nn.init.zeros_(layer.bias)
    return layer


def stack(width: int, depth: int, outputs: int) -> nn.ModuleList:
    """Each layer starts near the identity, and so trains like a residual one (Zagoruyko and Komodakis 2017)."""
    layers = nn.ModuleList(convolution(width, each, 3, 0.6) for each in (depth - 1) * [width] + [outputs])
    for layer in layers:
        layer.weight.data[:width, :, 1, 1] += 0.7 * torch.eye(width)
    return layers


def through(layers: nn.ModuleList, image: Tensor, beyond: Tensor) -> Tensor:
    for layer in layers:
        image = layer(extended(image, beyond)).relu()
    return image


class Level(nn.Module):
    def __init__(self, features: int, larger: int, width: int, depth: int, last: int, outputs: int) -> None:
        super().__init__()
        self.entry = convolution(features, width, 1, 1)
        self.encoder = stack(width, depth, width)
        self.decoder = stack(width, depth, last)
        if outputs:
            self.head = convolution(last, outputs, 1, 0.1)
        if larger:
            self.down = convolution(larger, width, 1, 0.7)
            self.up = convolution(width, larger, 1, 0.4)


def levels(
    features: int, widths: Sequence[int], depths: Sequence[int], last: int, heads: Sequence[int]
) -> nn.ModuleList:
    """From the largest size down: the channels, the 3x3 convolutions on the way down and again on the way up, and the
    outputs of the heads. The `last` convolution has so many channels."""
    shapes = zip((0, *widths[:-1]), widths, depths, (last, *widths[1:]), heads, strict=True)
    return nn.ModuleList(Level(features, *shape) for shape in shapes)


def outputs(levels: nn.ModuleList, features: list[Tensor], beyond: Tensor, is_rough: bool) -> list[Tensor]:
    """What the head of each level that has one gives. If it `is_rough`, all but the heads work in bfloat16."""
    encoded: list[Tensor] = []
    decoded: list[Tensor] = []
    with torch.autocast(features[0].device.type, torch.bfloat16, enabled=is_rough):
        for level, inputs in zip(levels, features, strict=True):
            # Convolutions are fastest with the channels last, and all else with them first. The products turn them.
            image = inputs.flatten(2).mT @ level.entry.weight.flatten(1).T
            image = (image + level.entry.bias.to(image)).unflatten(1, inputs.shape[2:]).permute(0, 3, 1, 2)
            image = image + level.down(halved(encoded[-1])) if encoded else image
            encoded.append(through(level.encoder, image.relu(), beyond))
        lifted = None
        for level, image in reversed(list(zip(levels, encoded, strict=True))):
            image = image if lifted is None else image + repeated(lifted, image).to(image)
            decoded.insert(0, through(level.decoder, image, beyond))
            lifted = level.up(decoded[0]) if hasattr(level, "up") else None
    return [
        head_of(level, image.float()) for level, image in zip(levels, decoded, strict=True) if hasattr(level, "head")
    ]


def head_of(level: Level, image: Tensor) -> Tensor:
    head = level.head.weight.flatten(1).expand(len(image), -1, -1).bmm(image.flatten(2))
    return (head + level.head.bias[:, None]).unflatten(2, image.shape[2:])
