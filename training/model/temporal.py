"""The temporal stage, as in src/guide/temporal: the weight of each frame of the window, and their blend."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from training.clip import FRAMES, PAST

# Channels of the front end's pixels.
COLOUR = slice(0, 3)
ALPHA = 3
ALBEDO = slice(4, 7)
ERROR = 7
NORMAL = slice(8, 10)
LOCAL_BRIGHTNESS = 10
LOCAL_ERROR = 11
INSIDE = 12
BLUR = 13
CELL = 4
FEATURES = 29
MUTUAL = [0, 5, 7, 12, 14, 19, 21, 23, 25, 26, 27, 28]

# These are explained where src/guide declares them, under the same names.
PRECISION = 2e-3
SLIGHT_ALBEDO = 0.002
SLIGHT_NORMAL = 0.01
SLIGHT_BLUR = 0.05
DARK = 0.03
LOCAL_VARIANCE = 0.14
OTHERS = [slot for slot in range(FRAMES) if slot != PAST]
# For each of those, the slot that is one frame nearer to the current one.
NEARER = [slot + 1 if slot < PAST else slot - 1 for slot in OTHERS]


def over_key(colour: Tensor, alpha: Tensor) -> Tensor:
    """The brightness over a background as bright as the key."""
    return (colour.mean(-3) + 1 - alpha).clamp(min=0)


def octaves(above: Tensor, below: Tensor) -> Tensor:
    """A ratio as a network's input, by Mitchell's (1962) logarithm, which is linear between powers of two."""
    (mantissa, exponent), (other_mantissa, other_exponent) = above.frexp(), below.frexp()
    return mantissa - other_mantissa + 0.5 * (exponent - other_exponent) - 0.5


def surprise(change: Tensor, usual: Tensor | float) -> Tensor:
    return octaves(change + usual, torch.zeros_like(change) + usual)


def contrast(a: Tensor, b: Tensor) -> Tensor:
    return octaves(torch.maximum(a, b) + DARK, torch.minimum(a, b) + DARK)


class CellNetwork(nn.Module):
    """For each cell and other frame: how far to match its exposure, and four numbers for the pixel networks."""

    def __init__(self) -> None:
        super().__init__()
        self.first = nn.Linear(FEATURES, 24)
        self.second = nn.Linear(24, 16)
        self.context = nn.Linear(24, 16)
        self.third = nn.Linear(16, 16)
        self.last = nn.Linear(16, 3)
        self.mutual = nn.Linear(len(MUTUAL), 8)
        self.mutual_last = nn.Linear(8, 2)
        with torch.no_grad():
            self.last.bias.copy_(torch.tensor([-1.0, 0.0, 0.0]))
            self.mutual_last.bias.copy_(torch.tensor([2.5, 0.0]))

    def forward(self, cells: Tensor) -> Tensor:
        """[frame, other, gain of R, G and B and then the four, y, x]"""
        cells = cells.permute(0, 1, 3, 4, 2)
        inside = cells[..., -1:]
        features = 4 * cells[..., :FEATURES] - 1
        gating = self.mutual_last(self.mutual(features[..., MUTUAL]).relu())
        hidden = self.first(features).relu()
        context = (hidden * inside).sum(1, keepdim=True) / inside.sum(1, keepdim=True).clamp(min=1)
        outputs = self.last(self.third((self.second(hidden) + self.context(context)).relu()).relu())
        change = outputs[..., :1].sigmoid() * cells[..., FEATURES:-1]
        return torch.cat([(2 + change) / (2 - change), outputs[..., 1:], gating], -1).permute(0, 1, 4, 2, 3)


class Perceptron(nn.Module):
    """One hidden layer, on the last axis."""

    def __init__(self, inputs: int, hidden: int, outputs: int) -> None:
        super().__init__()
        self.first = nn.Linear(inputs, hidden)
        self.last = nn.Linear(hidden, outputs)

    def forward(self, features: list[Tensor], offsets: Tensor | float = 0) -> Tensor:
        outputs: Tensor = self.last((self.first(torch.stack(features, -1)) + offsets).relu())
        return outputs


def statistics(match: Tensor, levels: list[Tensor], errors: list[Tensor]) -> tuple[list[Tensor], Tensor]:
    """What all frames together say of a point, and its mean local brightness.

    `levels` are the brightness and the local brightness in every slot, and `errors` their standard errors.
    """
    total = 1 + match.sum(1, keepdim=True)

    def mean(own: Tensor | float, others: Tensor) -> Tensor:
        return (own + (match * others).sum(1, keepdim=True)) / total

    features = []
    means = []
    for level, error in zip(levels, errors, strict=True):
        own = level[:, PAST : PAST + 1]
        drift = mean(0, level[:, OTHERS] - own)
        lit = (own + drift).clamp(min=0) + DARK
        floor = (PRECISION * (lit + 1)) ** 2
        scatter = (mean(0, (level[:, OTHERS] - own) ** 2) - drift**2).clamp(min=0) + floor
        jitter = mean(0, (level[:, OTHERS] - level[:, NEARER]) ** 2) + floor
        noise = mean(error[:, PAST : PAST + 1] ** 2, error[:, OTHERS] ** 2) + floor
        features += [octaves(8 * scatter, noise), 2 * octaves(4 * scatter, jitter), 0.5 * octaves(32 * noise, lit**2)]
        means.append(lit)
    one = torch.ones_like(total)
    return [*features, octaves(2 * means[0], means[1]), octaves(means[1], one), octaves(total, 4 * one)], means[1]


def blended(own: Tensor, values: Tensor, weight: Tensor, is_measured: Tensor) -> Tensor:
    """The channels of src/guide/temporal/blend.rs. `values` holds the other frames' first ten channels."""
    own_weight = (1 - weight.sum(1, keepdim=True)).clamp(min=0)
    blend = own[:, :ERROR] * own_weight + (weight[:, :, None] * values[:, :, :ERROR]).sum(1)
    with torch.no_grad():
        own_variance = own[:, ERROR : ERROR + 1] ** 2
        variance = own_variance * own_weight**2 + ((weight * values[:, :, ERROR]) ** 2).sum(1, keepdim=True)
        normal = own[:, NORMAL] * own_weight + (weight[:, :, None] * values[:, :, NORMAL]).sum(1)
        level = over_key(blend[:, COLOUR], blend[:, ALPHA])[:, None]
        parts = weight * (over_key(values[:, :, COLOUR], values[:, :, ALPHA]) - level)
        times = torch.tensor(OTHERS, device=own.device)[: weight.shape[1], None, None] - PAST
        own_part = own_weight * (over_key(own[:, COLOUR], own[:, ALPHA])[:, None] - level)
        split = own_part + ((1 - 2 * (times % 2)) * parts).sum(1, keepdim=True)
        trend = (times.sign() * parts).sum(1, keepdim=True)
    rest = [own[:, INSIDE:], own[:, :ERROR], own_variance, is_measured[:, None, None, None].expand_as(split)]
    return torch.cat([blend, variance, normal, own_weight.detach(), split, trend, *rest], 1)


def alone(own: Tensor, is_measured: Tensor) -> Tensor:
    """The blend of frames that have no others."""
    return blended(own, own[:, None][:, :0], own[:, :0], is_measured)


class Temporal(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.cell = CellNetwork()
        self.matcher = Perceptron(6, 8, 1)
        self.gate = Perceptron(10, 12, 1)
        # Its outputs are added to the gate's hidden units.
        self.window = Perceptron(9, 16, 12)

    def forward(self, pixels: Tensor, cells: Tensor, is_measured: Tensor) -> Tensor:
        """`pixels` and `cells` are [example, slot, channel, y, x]."""
        decided = self.cell(cells[:, OTHERS])
        enlarged = functional.interpolate(decided.flatten(1, 2), scale_factor=CELL, mode="bilinear")
        decided = enlarged.unflatten(1, decided.shape[1:3])[..., : pixels.shape[-2], : pixels.shape[-1]]
        return blended(pixels[:, PAST], *weighed(self, pixels, decided), is_measured)


def weighed(networks: Temporal, pixels: Tensor, decided: Tensor) -> tuple[Tensor, Tensor]:
    """The other frames with their exposure matched, and their weights. `decided` is what the cell network gives."""
    own = pixels[:, PAST : PAST + 1]
    others = pixels[:, OTHERS]
    colour = others[:, :, COLOUR] * decided[:, :, COLOUR]
    gain = decided[:, :, COLOUR].mean(2).detach()
    error = others[:, :, ERROR] * gain
    with torch.no_grad():
        brightness = [over_key(own[:, :, COLOUR], own[:, :, ALPHA]), over_key(colour, others[:, :, ALPHA])]
        local = [own[:, :, LOCAL_BRIGHTNESS].clamp(min=0), (others[:, :, LOCAL_BRIGHTNESS] * gain).clamp(min=0)]
        local_error = [own[:, :, LOCAL_ERROR], others[:, :, LOCAL_ERROR] * gain]
        floor = (PRECISION * (brightness[0] + brightness[1] + 1)) ** 2
        local_variance = local_error[0] ** 2 + local_error[1] ** 2
        change = (colour - own[:, :, COLOUR]).square().sum(2) + (others[:, :, ALPHA] - own[:, :, ALPHA]) ** 2
        z = surprise(change, own[:, :, ERROR] ** 2 + error**2 + 0.25 * local_variance + floor)
        local_z = surprise(3 * (local[0] - local[1]) ** 2, LOCAL_VARIANCE * local_variance + floor)
        albedo = surprise((others[:, :, ALBEDO] - own[:, :, ALBEDO]).square().sum(2), SLIGHT_ALBEDO)
        normal = surprise((others[:, :, NORMAL] - own[:, :, NORMAL]).square().sum(2), SLIGHT_NORMAL)
    relative = [z, local_z, albedo, normal, 4 * others[:, :, BLUR] - 1, decided[:, :, 4]]
    match = 2 * others[:, :, INSIDE] * (networks.matcher(relative)[..., 0] + decided[:, :, 3]).sigmoid()
    with torch.no_grad():
        pairs = [brightness, local, [own[:, :, ERROR], error], local_error]
        slots = [torch.cat([rest[:, :PAST], current, rest[:, PAST:]], 1) for current, rest in pairs]
        history, usual = statistics(match, slots[:2], slots[2:])
        absolute = [
            z,
            local_z,
            contrast(*brightness),
            contrast(*local),
            contrast(*local_error),
            octaves(torch.minimum(*brightness) + DARK, torch.minimum(*local) + DARK),
            octaves(torch.maximum(*local) + DARK, usual),
            surprise(others[:, :, BLUR], SLIGHT_BLUR),
            torch.tensor([0.25 * abs(slot - PAST) - 1 for slot in OTHERS]).to(z)[:, None, None].expand_as(z),
        ]
    gate = networks.gate([*absolute, decided[:, :, 6]], networks.window(history))[..., 0] + decided[:, :, 5]
    weight = match * gate.sigmoid() / (1 + match.sum(1, keepdim=True))
    return torch.cat([colour, others[:, :, ALPHA:ERROR], error[:, :, None], others[:, :, NORMAL]], 2), weight
