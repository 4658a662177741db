"""The spatial stage. src/guide/spatial explains each step, and the constants under the same names."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

from training.model import unet
from training.model.edges import WHOLE
from training.model.features import (
    ALBEDO,
    FEATURES,
    IS_MEASURED,
    OWN_ALBEDO,
    OWN_ALPHA,
    OWN_COLOUR,
    OWN_VARIANCE,
    SIGNALS,
    VARIANCE,
    features,
    signals_of,
)
from training.model.stencils import (
    CORNERS,
    TAPS,
    Distances,
    Gather,
    bilinear_weights,
    blurred,
    corners,
    distances,
    doubled,
    halved,
    repeated,
    weighted_sum,
)

# From the full size down: the U-Net's depths, and its channels. Then come the outputs of the last convolution at full
# size, of which the most is asked. The small one is for `--effort fast`.
DEPTHS = (1, 2, 2, 2, 1)
LARGE = ((24, 32, 48, 64, 64), 32)
SMALL = ((12, 16, 24, 32, 32), 16)
# What every head gives: the logits of its kernel and of the coarser result, the logarithm of how much the embedding
# counts in those, and how much a pixel counts in the next smaller image.
KERNEL = len(TAPS) + len(CORNERS)
COMMON = KERNEL + 2
# What the finest gives besides: the logits of the albedo's kernel, these gates, the shading and the embedding.
GATES = {"own": -2, "sharp": 0, "trust": 1, "alpha": -2, "slack": 2, "red": 2, "green": 2, "blue": 2, "long": -2}
FIRST_GATE = COMMON + len(TAPS)
EMBEDDING = 4
# What that of level 1 gives besides: the logit of matching the current frame closely.
MATCHING = (-3.0,)
MATCHING_LEVEL = 1
# What that of level 2 gives besides: the logits of putting lost light back near, wide and nowhere, and of
# matching the current frame.
RESTORING = (-1.5, 1, -2.5, -2.5)
RESTORING_LEVEL = 2

LEAST_WEIGHT = 1e-4
LEAST_CENTRE = 1e-6
LEAST_DIVISOR = 0.003
COVERED_DIVISOR = 0.03
SHADING_UNIT = 0.06
MAX_SHADING = 1.5
MAX_STRICTNESS = 8.0
LEAST_LIGHT = 1e-3
RESTORED = (-0.75, 7.0)
MEAN_VARIANCE = 0.035
USUAL_SIGNIFICANCE = 2.0
MAX_SLACK = 6.0
FAINT = 0.005
HISTORY_VARIANCE = 4.0
WIDE_VARIANCE = 0.02
EXPLAINED = 1.35
SIGNIFICANT = 2.0
POOLED_VARIANCE = 0.0022


def weight(logit: Tensor) -> Tensor:
    return logit.sigmoid() + LEAST_WEIGHT


def powers(logits: Tensor) -> Tensor:
    return logits.clamp(-30, 30).exp()


def softmax(logits: Tensor) -> Tensor:
    return powers(logits) / powers(logits).sum(1, keepdim=True)


def pyramid(image: Tensor, embedding: Tensor, heads: list[Tensor]) -> Tensor:
    """Each pixel's weighted sum of its neighbours, and of the same for the image at half size."""
    head, *coarser = heads
    strictness = head[:, KERNEL : KERNEL + 1].clamp(max=MAX_STRICTNESS).exp()
    logits = head[:, : len(TAPS)] - strictness * Distances.apply(embedding)
    if not coarser:
        return Gather.apply(softmax(logits), image, 1) + LEAST_CENTRE * image
    share = weight(head[:, KERNEL + 1 : COMMON])
    smaller, theirs = (halved(share * each) / halved(share) for each in (image, embedding))
    coarse = pyramid(smaller, theirs, coarser)
    further = head[:, len(TAPS) : KERNEL] - strictness * distances(embedding, corners(theirs, image))
    fine, rest = powers(logits), powers(further) * bilinear_weights(image)
    sums = Gather.apply(fine, image, 1) + weighted_sum(rest, corners(coarse, image))
    return sums / (fine.sum(1, keepdim=True) + rest.sum(1, keepdim=True)) + LEAST_CENTRE * image


def blurred_twice(image: Tensor) -> Tensor:
    return blurred(blurred(image))


def spread(lost: Tensor, light: Tensor, blur: Callable[[Tensor], Tensor] = blurred_twice) -> Tensor:
    """The share by which `light` must grow to take up what was `lost` around it."""
    return blur(lost / (blur(light) + LEAST_LIGHT))


@torch.no_grad()
def significance(residual: Tensor) -> Tensor:
    brightness = sum(residual[:, :3].split(1, 1))
    mean, square = blurred(halved(torch.cat([brightness, brightness**2], 1))).split(1, 1)
    return blurred(mean**2 / (MEAN_VARIANCE * square + 1e-12))


def restored(picture: Tensor, mixed: Tensor, own: Tensor, heads: list[Tensor]) -> Tensor:
    odds = powers(heads[MATCHING_LEVEL][:, COMMON:]) * (significance(own - picture) / USUAL_SIGNIFICANCE) ** 3
    matched, head = odds / (1 + odds), heads[RESTORING_LEVEL]
    near, wide, _ = softmax(head[:, COMMON : COMMON + 3]).split(1, 1)
    colour, alpha = picture.split(3, 1)
    room = torch.cat([colour, alpha * (1 - alpha)], 1).abs()
    half, lost, change = halved(torch.cat([room, mixed - picture, own - mixed], 1)).split(4, 1)
    close = spread(matched * (lost + change), half, blurred)
    light, lost, change = halved(torch.cat([half, (1 - matched) * lost, (1 - matched) * change], 1)).split(4, 1)
    lost = lost + head[:, COMMON + 3 :].sigmoid() * change
    eighth = halved(torch.cat([wide * lost, light], 1))
    gain = spread(near * lost, light) + doubled(doubled(spread(*halved(eighth).split(4, 1)), eighth), light)
    return picture + room * doubled((close + doubled(gain, half)).clamp(*RESTORED), picture)


@torch.no_grad()
def unexplained(change: Tensor, blend: Tensor) -> Tensor:
    sizes = [torch.cat([blend[:, OWN_VARIANCE], change, (change - blend[:, OWN_VARIANCE]) ** 2], 1)]
    for _ in range(3):
        sizes.append(halved(sizes[-1]))
    wide = blurred(halved(sizes[-1][:, :1]))
    variance, change, scatter = blurred(sizes.pop()).split(1, 1)
    usual = EXPLAINED * variance.maximum(repeated(wide, variance))
    chance = SIGNIFICANT * (POOLED_VARIANCE * scatter).sqrt()
    pooled = torch.cat([usual + chance**2 / ((change - usual).maximum(chance) + 1e-20), change], 1)
    for size in reversed(sizes):
        pooled = doubled(pooled, size)
    explained, change = pooled.split(1, 1)
    return (change - explained).relu() / (change + 1e-20) * blend[:, IS_MEASURED]


def sizes_of(blend: Tensor) -> list[Tensor]:
    sizes = [blend]
    for _ in DEPTHS[1:]:
        sizes.append(halved(sizes[-1]))
    return sizes


class Spatial(nn.Module):
    def __init__(self, widths: Sequence[int], last_width: int) -> None:
        super().__init__()
        self.is_rough = False
        heads = []
        squares = [down**2 + across**2 for down, across in TAPS]
        for number in range(len(DEPTHS)):
            biases = [-0.6 * square for square in squares] + len(CORNERS) * [0.5] + [0, 0]
            if number == 0:
                biases += [-2.5 * square**0.5 for square in squares] + [*GATES.values()] + (1 + EMBEDDING) * [0]
            biases += {MATCHING_LEVEL: MATCHING, RESTORING_LEVEL: RESTORING}.get(number, ())
            heads.append(biases)
        self.levels = unet.levels(FEATURES, widths, DEPTHS, last_width, [len(biases) for biases in heads])
        for level, biases in zip(self.levels, heads, strict=True):
            level.head.bias.data = torch.tensor(biases)
        self.embedding = nn.Linear(SIGNALS, EMBEDDING)

    def forward(self, blend: Tensor, beyond: Tensor = WHOLE) -> Tensor:
        with torch.no_grad():
            sizes = sizes_of(blend.detach())
            inputs, signals = [features(size, beyond) for size in sizes], signals_of(sizes[0])
        heads = unet.outputs(self.levels, inputs, beyond, self.is_rough)
        smoothing, gates, shading, embedding = heads[0][:, COMMON:].split([len(TAPS), len(GATES), 1, EMBEDDING], 1)
        own_share, sharp, trust, alpha_share, slack, albedo_share, long = gates.sigmoid().split([*5 * [1], 3, 1], 1)
        direct = self.embedding.weight.expand(len(blend), -1, -1).bmm(signals.flatten(2)) + self.embedding.bias[:, None]
        embedding = embedding + direct.view_as(embedding)
        shading = SHADING_UNIT * shading
        own = torch.cat([blend[:, OWN_COLOUR], blend[:, OWN_ALPHA]], 1)
        colour, alpha = torch.lerp(blend[:, :4], own, own_share).split(3, 1)

        def divisor(share: Tensor) -> Tensor:
            floor = COVERED_DIVISOR * alpha.clamp(0, 1) + LEAST_DIVISOR
            return torch.lerp(blend[:, ALBEDO], blend[:, OWN_ALBEDO], share) + floor

        one = torch.ones_like(alpha)
        sums = pyramid(
            (trust + LEAST_WEIGHT) * torch.cat([colour, alpha, divisor(own_share), shading, one], 1), embedding, heads
        )
        light, coverage, divisors, shadings = (sums[:, :-1] / sums[:, -1:]).split([3, 1, 3, 1], 1)
        kernel = softmax(smoothing)

        def smoothed(image: Tensor, step: int) -> Tensor:
            image = torch.cat([image, one], 1)
            sums = Gather.apply(kernel, image, step) + LEAST_CENTRE * image
            return sums[:, :-1] / sums[:, -1:]

        albedo, near_coverage = smoothed(torch.cat([divisor(sharp), alpha], 1), 1).split(3, 1)
        factor = (1 + albedo_share * (albedo / divisors - 1)) * (shading - shadings).clamp(
            -MAX_SHADING, MAX_SHADING
        ).exp()
        result = torch.cat([light * factor, torch.lerp(near_coverage, coverage, alpha_share)], 1)
        result = torch.lerp(result, smoothed(result, 2), long)
        result = restored(result, torch.cat([colour, alpha], 1), own, heads)

        with torch.no_grad():
            fine, coarse = (size[:, OWN_VARIANCE] + HISTORY_VARIANCE * size[:, VARIANCE] for size in sizes[::4])
            variance = blurred(fine) + WIDE_VARIANCE * repeated(blurred(coarse), fine, 16)
            squares = [image.square().sum(1, keepdim=True) for image in (result - own, FAINT * own[:, :3])]
            change, faint = ((blurred(square) / (variance + 1e-20)).clamp(max=1e9) for square in squares)
            most = 1 - unexplained(squares[0], blend)
        return torch.lerp(own, result, most.minimum(1 / (1 + (change * (-MAX_SLACK * slack).exp() + faint) ** 2)))
