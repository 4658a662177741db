"""The last stage. src/guide/fusion explains each step, and the constants under the same names."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from training.model import unet
from training.model.edges import WHOLE
from training.model.stencils import blurred, doubled, halved

# The front end's channels: the current frame's, those of each other frame, and whether the variance is measured.
PICTURE = slice(0, 4)
RESIDUAL = slice(4, 5)
NOISE = slice(5, 6)
OWN_WEIGHT = slice(6, 7)
ERROR = slice(7, 8)
KEPT = slice(8, 9)
RENDERED = slice(9, 13)
SEEN = slice(13, 41)
IS_MEASURED = slice(41, 42)
# Each other frame has a picture and a residual too, and then these.
INSIDE = slice(5, 6)
BLUR = slice(6, 7)
OTHERS = 4

DARK = 0.03
LEAST_SQUARE = 1e-7
PAIRS = ((0, 2), (1, 3), (0, 1), (2, 3))
MOST_WEIGHT = 3.0
GLARE = 100
EXPLAINED = 4.0
MAX_GAIN = 0.5
MAX_EXPONENT = 30
WIDE_HALVINGS = 3
WHITE = 0.14
SLIDING = 3.0
CHANCE = 0.008
OUTSHONE = 0.5
VISIBILITY = 40.0
GRAINY = 0.01
EACH = 7
OWN_RESIDUAL = 34
OWN_VARIANCE = 37
MOMENTS = 40
# The parts of the head's outputs: how many each has, and their bias at the start.
OUTPUTS = {"trust": (OTHERS, -2.0), "strictness": (OTHERS, -1.0), "returned": (2, -3.0)}
OUTPUTS |= {"coarse": (OTHERS, 0.0), "sharpening": (1, -1.0)}
WIDTHS = (16, 24, 32)
DEPTHS = (1, 1, 1)


def total(channels: Tensor) -> Tensor:
    return channels.sum(1, keepdim=True)


def level(pixels: Tensor) -> Tensor:
    return pixels[..., :3, :, :].abs().mean(-3, keepdim=True) + (1 - pixels[..., 3:4, :, :]).abs() + DARK


def brightness(change: Tensor) -> Tensor:
    return change[..., :3, :, :].mean(-3, keepdim=True) - change[..., 3:4, :, :]


def others(pixels: Tensor) -> Tensor:
    """[example, other, channel, y, x]"""
    return pixels[:, SEEN].unflatten(1, (OTHERS, -1))


def changes(pixels: Tensor) -> Tensor:
    own, seen = pixels[:, None, PICTURE], others(pixels)
    return (seen[:, :, PICTURE] - own) * 2 * seen[:, :, INSIDE] / (level(seen) + level(own))


def laplacian(own: Tensor) -> Tensor:
    padded = functional.pad(own, 4 * [1], "replicate")
    around = (padded[..., 1:-1, :-2] + padded[..., 1:-1, 2:] + padded[..., :-2, 1:-1] + padded[..., 2:, 1:-1]) / 4
    return brightness(around - own) * 2 / (level(around) + level(own))


def moments(pixels: Tensor) -> Tensor:
    own, seen, change = pixels[:, PICTURE], others(pixels), changes(pixels)
    light, inside, rise = level(own), seen[:, :, INSIDE], brightness(change)
    bend = laplacian(own)
    residual, noise = (pixels[:, part] / (pixels[:, NOISE] + light) for part in (RESIDUAL, NOISE))
    each = [change.square().sum(2, keepdim=True), rise, rise * residual[:, None], rise * bend[:, None]]
    each += [seen[:, :, RESIDUAL] * inside, seen[:, :, BLUR] * inside, inside]
    pairs = [total(change[:, first] * change[:, second]) for first, second in PAIRS]
    error = pixels[:, ERROR] / (pixels[:, ERROR] + light)
    rest = [noise**2, bend**2, pixels[:, RESIDUAL], light, pixels[:, OWN_WEIGHT], error**2, own[:, 3:]]
    return halved(torch.cat([torch.cat(each, 2).flatten(1, 2), *pairs, *rest, pixels[:, IS_MEASURED]], 1))


def squash(value: Tensor, half: Tensor | float) -> Tensor:
    return value / (value.abs() + half)


def features(pooled: Tensor) -> Tensor:
    each, pairs, rest = pooled.split([EACH * OTHERS, len(PAIRS), 8], 1)
    square, rise, with_residual, with_bend, residuals, blur, inside = each.unflatten(1, (OTHERS, -1)).unbind(2)
    noise, bend, residual, light, own_weight, variance, alpha, is_measured = rest.split(1, 1)
    square, noise, bend, variance = (part + LEAST_SQUARE for part in (square, noise, bend, variance))
    size, spread = square.sqrt(), noise.sqrt()
    each = [
        0.3 * (square / noise).log() * inside + inside,
        2 * squash(rise, 0.1 * spread),
        4 * with_residual / (size * spread),
        3 * with_bend / (size * bend.sqrt()),
        3 * squash(residuals, 0.5 * spread * light),
        2 * blur - inside,
        2 * inside - 1.5,
    ]
    first, second = (size[:, list(side)] for side in zip(*PAIRS, strict=True))
    rest = [0.3 * noise.log() + 1, 0.3 * (bend / noise).log() + 1, 3 * squash(residual, 0.5 * spread * light)]
    rest += [
        0.5 * light.log(),
        3 * own_weight.sqrt() - 1.5,
        0.5 * (variance / noise).log(),
        1 - alpha,
        is_measured - 0.5,
    ]
    return torch.cat([torch.stack(each, 2).flatten(1, 2), 1.5 * pairs / (first * second), *rest], 1)


def widely(image: Tensor) -> Tensor:
    sizes = [image]
    for _ in range(WIDE_HALVINGS):
        sizes.append(halved(sizes[-1]))
    pooled = blurred(sizes.pop())
    for size in reversed(sizes):
        pooled = doubled(pooled, size)
    return pooled


def lasting(residual: Tensor, smooth: Tensor, adjacent: Tensor, light: Tensor) -> Tensor:
    """The share of the blurred residual that is given back whatever the network says."""
    smooth, adjacent = (blur * (light / OUTSHONE).clamp(max=1) for blur in (smooth, adjacent))
    powers = [smooth**2, smooth * adjacent, residual**2, residual**4]
    power, common, sharp, fourth = widely(torch.cat(powers, 1)).split(1, 1)
    found = VISIBILITY * ((SLIDING * common).minimum(power - WHITE * sharp) - CHANCE * fourth.sqrt()).relu()
    return found / (found + power * (1 + power / GRAINY) + 1e-12)


class Fusion(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        biases = torch.tensor([bias for count, bias in OUTPUTS.values() for _ in range(count)])
        self.levels = unet.levels(MOMENTS, WIDTHS, DEPTHS, WIDTHS[0], [len(biases), 0, 0])
        self.levels[0].head.bias.data = biases

    def forward(self, pixels: Tensor, beyond: Tensor = WHOLE) -> tuple[Tensor, Tensor]:
        """[example, RGBA, y, x], and the outputs of the head."""
        own, seen = pixels[:, PICTURE], others(pixels)
        with torch.no_grad():
            pooled = moments(pixels)
            inputs = [features(size) for size in (pooled, halved(pooled), halved(halved(pooled)))]
            square, rise, _, _, theirs, _, inside = pooled[:, : EACH * OTHERS].unflatten(1, (OTHERS, EACH)).unbind(2)
            residual, own_light = pooled[:, OWN_RESIDUAL : OWN_RESIDUAL + 2].split(1, 1)
            light = blurred(own_light)
            variance = blurred(pooled[:, OWN_VARIANCE : OWN_VARIANCE + 1])
            doubt = 1 + (square / (EXPLAINED * variance + LEAST_SQUARE) * pooled[:, -1:]) ** 2
            lost = blurred(torch.cat([residual, theirs.mean(1, keepdim=True)], 1)) / light
            adjacent = blurred(theirs[:, :: OTHERS // 2].mean(1, keepdim=True))
            restoring = lasting(residual / light, lost[:, :1], adjacent / light, own_light / light)
        (logits,) = unet.outputs(self.levels, inputs, beyond, is_rough=False)
        trust, strictness, returned, coarse, sharpening = logits.split([count for count, _ in OUTPUTS.values()], 1)
        trust = trust - doubt.log()
        gain = total(0.5 * squash(coarse, 2) * rise / doubt)
        usual = MOST_WEIGHT * trust.sigmoid() / (1 + strictness.clamp(max=MAX_EXPONENT).exp())
        added = gain + total(usual * rise) / (1 + total(usual * inside))
        given = total(returned.sigmoid() * lost) - widely(added) / widely(torch.ones_like(added))
        gain = (gain + given + restoring * (lost[:, :1] - given - added)).clamp(-MAX_GAIN, MAX_GAIN)
        decided = [trust, strictness - (square + LEAST_SQUARE).log(), gain, sharpening]
        trust, strictness, gain, sharpening = doubled(torch.cat(decided, 1), own).split([OTHERS, OTHERS, 1, 1], 1)
        light = doubled(light, own)
        gain = gain * (level(own) / light).clamp(max=1) ** 2
        misfit = changes(pixels).square().sum(2) * strictness.clamp(max=MAX_EXPONENT).exp()
        weights = MOST_WEIGHT * trust.sigmoid() * seen[:, :, INSIDE].squeeze(2) / (1 + misfit)
        weights = weights / (1 + (light / GLARE) ** 2)
        sums = (weights[:, :, None] * seen).sum(1)
        share = 1 / (1 + total(weights))
        colour, alpha = ((own + sums[:, PICTURE]) * share).split(3, 1)
        gain = (gain - 2 * sharpening.sigmoid() * sums[:, BLUR] * share * laplacian(own)).clamp(-MAX_GAIN, MAX_GAIN)
        return torch.lerp(torch.cat([colour * (1 + gain), alpha], 1), pixels[:, RENDERED], pixels[:, KEPT]), logits
