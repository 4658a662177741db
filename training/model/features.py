"""What the U-Net reads of the temporal blend at each size, as in src/guide/spatial/features.rs."""

import torch
from torch import Tensor

from training.model.edges import extended
from training.model.stencils import blurred
from training.model.temporal import DARK, PRECISION

# The channels of a blend.
COLOUR, ALPHA, ALBEDO, VARIANCE, NORMAL = slice(0, 3), slice(3, 4), slice(4, 7), slice(7, 8), slice(8, 10)
OWN_WEIGHT, SPLIT, TREND, THIRD_AXIS, RELIEF = (slice(channel, channel + 1) for channel in range(10, 15))
OWN_COLOUR, OWN_ALPHA, OWN_ALBEDO = slice(15, 18), slice(18, 19), slice(19, 22)
OWN_VARIANCE, IS_MEASURED = slice(22, 23), slice(23, 24)

SIGNALS = 10
FEATURES = 33
# The feature that is a quarter of the logarithm of the variance, over the local contrast's square.
NOISE_LEVEL = 18
ALBEDO_FLOOR = 0.03


def squash(value: Tensor, half: float) -> Tensor:
    return value / (value.abs() + half)


def mean(image: Tensor) -> Tensor:
    return sum(image.split(1, 1)) / image.shape[1]


def signals_of(blend: Tensor) -> Tensor:
    light, shade = (blend[:, COLOUR].clamp(min=0) + DARK).log(), (blend[:, ALBEDO] + ALBEDO_FLOOR).log()
    return torch.cat([light, blend[:, ALPHA], shade, blend[:, NORMAL], blend[:, THIRD_AXIS]], 1)


def features(blend: Tensor, beyond: Tensor) -> Tensor:
    def around(image: Tensor) -> Tensor:
        return blurred(extended(image, beyond))[..., 1:-1, 1:-1]

    colour, own = blend[:, COLOUR], blend[:, OWN_COLOUR]
    signals = signals_of(blend)
    light, alpha, shade, normal = signals.split([3, 1, 3, 3], 1)
    detail = signals - around(signals) / around(torch.ones_like(alpha))
    contrast = around(around(mean(detail[:, COLOUR].abs()) + detail[:, ALPHA].abs())) + PRECISION / 2
    level = (mean(colour) + 1 - alpha).clamp(min=0) + DARK
    own_level = (mean(own) + 1 - blend[:, OWN_ALPHA]).clamp(min=0) + DARK
    change = (own_level / level).log()
    error = (blend[:, OWN_VARIANCE] + blend[:, VARIANCE]).sqrt() + PRECISION * level
    warmth = (own[:, :1] - own[:, 2:] - colour[:, :1] + colour[:, 2:]) / level
    share = blend[:, OWN_WEIGHT].sqrt()
    relative = [detail[:, :7], change * share, warmth * share, blend[:, SPLIT] / level, blend[:, TREND] / level]
    return torch.cat(
        [
            4 * squash(torch.cat(relative, 1) / contrast, 3),
            2 * squash(detail[:, 7:], 0.1),
            2 * squash(mean(detail[:, ALBEDO]), 0.05),
            2 * squash(change, 0.3),
            2 * squash(mean(blend[:, OWN_ALBEDO] - blend[:, ALBEDO]), 0.03),
            0.5 * contrast.log() + 1.5,
            0.5 * ((blend[:, VARIANCE].sqrt() / level + 1e-4) / contrast).log(),
            0.5 * light,
            0.7 * shade + 0.7,
            1 - alpha,
            normal,
            2 * share - 1.5,
            blend[:, RELIEF],
            blend[:, IS_MEASURED] - 0.5,
            4 * squash((own_level - level) / error, 1.5),
        ],
        1,
    )
