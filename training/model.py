"""The learned part of the guide. It only ever chooses weights; docs/guide.md says how, and src/guide does the same."""

import functools

import torch
from torch import Tensor, nn
from torch.nn import functional

from clip import PAST
from front_end import CELL, SLOTS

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
FEATURES = 28
MUTUAL = [0, 5, 7, 12, 14, 19, 21, 23, 25, 26, 27]

# These are explained where src/guide declares them, under the same names.
PRECISION = 2e-3
HALF_Z = 3.0
HALF_ALBEDO = 0.1
SLIGHT_ALBEDO = 0.002
SLIGHT_NORMAL = 0.01
SLIGHT_BLUR = 0.05
DARK = 0.03
LOCAL_VARIANCE = 0.14
ALBEDO_FLOOR = 0.04
STEPS = (1, 2, 4, 8, 1)
EMBEDDING = 4
# The ways from a pixel to its neighbours, to the right and down; each stands for its opposite too.
WAYS = ((1, 0), (-1, 1), (0, 1), (1, 1))
MAX_DEMODULATION = 0.99
OTHERS = [slot for slot in range(SLOTS) if slot != PAST]
# For each of those, the slot that is one frame nearer to the current one.
NEARER = [slot + 1 if slot < PAST else slot - 1 for slot in OTHERS]


def squash(value: Tensor, half: float) -> Tensor:
    return value / (value.abs() + half)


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


class PixelNetworks(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.matcher = Perceptron(6, 8, 1)
        self.gate = Perceptron(10, 12, 1)
        # Its outputs are added to the gate's hidden units.
        self.witness = Perceptron(9, 16, 12)


@functools.cache
def enlarging(cells: int) -> Tensor:
    """The matrix of bilinear enlargement along one axis."""
    return functional.interpolate(torch.eye(cells)[None], scale_factor=CELL, mode="linear")[0]


def testimony(match: Tensor, levels: list[Tensor], errors: list[Tensor]) -> tuple[list[Tensor], Tensor]:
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


def mix(pixels: Tensor, decided: Tensor, networks: PixelNetworks) -> Tensor:
    """The first ten channels blended, with the blend's variance in place of the error. Then the own weight, and
    the brightness of the even frames' part less the odd ones', which is a sample of the blend's noise.

    `decided` is what the cell network gives, enlarged along its rows.
    """
    decided = (enlarging(decided.shape[-2]).T @ decided)[..., : pixels.shape[-2], :]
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
    blind = [z, local_z, albedo, normal, 4 * others[:, :, BLUR] - 1, decided[:, :, 4]]
    match = 2 * others[:, :, INSIDE] * (networks.matcher(blind)[..., 0] + decided[:, :, 3]).sigmoid()
    with torch.no_grad():
        pairs = [brightness, local, [own[:, :, ERROR], error], local_error]
        slots = [torch.cat([rest[:, :PAST], current, rest[:, PAST:]], 1) for current, rest in pairs]
        history, usual = testimony(match, slots[:2], slots[2:])
        sighted = [
            z,
            local_z,
            contrast(*brightness),
            contrast(*local),
            contrast(*local_error),
            octaves(torch.minimum(*brightness) + DARK, torch.minimum(*local) + DARK),
            octaves(torch.maximum(*local) + DARK, usual),
            surprise(others[:, :, BLUR], SLIGHT_BLUR),
            torch.tensor([0.25 * abs(slot - PAST) - 1 for slot in OTHERS])[:, None, None].expand_as(z),
        ]
    gate = networks.gate([*sighted, decided[:, :, 6]], networks.witness(history))[..., 0] + decided[:, :, 5]
    weight = match * gate.sigmoid() / (1 + match.sum(1, keepdim=True))
    own_weight = (1 - weight.sum(1, keepdim=True)).clamp(min=0)
    values = torch.cat([colour, others[:, :, 3:ERROR]], 2)
    blend = own[:, 0, :ERROR] * own_weight + (weight[:, :, None] * values).sum(1)
    with torch.no_grad():
        variance = (own[:, :, ERROR] * own_weight) ** 2 + ((weight * error) ** 2).sum(1, keepdim=True)
        normal = own[:, 0, NORMAL] * own_weight + (weight[:, :, None] * others[:, :, NORMAL]).sum(1)
        level = over_key(blend[:, COLOUR], blend[:, ALPHA])[:, None]
        signs = torch.tensor([(-1.0) ** (slot - PAST) for slot in OTHERS])[:, None, None]
        split = own_weight * (brightness[0] - level) + (signs * weight * (brightness[1] - level)).sum(1, keepdim=True)
    return torch.cat([blend, variance, normal, own_weight.detach(), split], 1)


def around(image: Tensor) -> Tensor:
    """The mean of each pixel's four neighbours, with the edges repeated."""
    padded = functional.pad(image, (1, 1, 1, 1), mode="replicate")
    return 0.25 * (padded[..., :-2, 1:-1] + padded[..., 2:, 1:-1] + padded[..., 1:-1, :-2] + padded[..., 1:-1, 2:])


def roughness(image: Tensor) -> list[Tensor]:
    """For each way, how far a pixel is from its two neighbours, with the edges repeated."""
    padded = functional.pad(image, (1, 1, 1, 1), mode="replicate")
    height, width = image.shape[-2:]

    def step(across: int, down: int) -> Tensor:
        return (padded[..., 1 + down : 1 + down + height, 1 + across : 1 + across + width] - image).abs()

    return [step(across, down) + step(-across, -down) for across, down in WAYS]


def describe(blend: Tensor, geometry: Tensor) -> Tensor:
    """The U-Net's inputs."""
    r, g, b = blend[:, COLOUR].split(1, 1)
    brightness = over_key(blend[:, COLOUR], blend[:, ALPHA])[:, None]
    shade = blend[:, ALBEDO].mean(1, keepdim=True) + ALBEDO_FLOOR
    variance = blend[:, ERROR : ERROR + 1]
    error = (variance + around(variance)).sqrt() + PRECISION * (brightness + 1)
    alpha = blend[:, ALPHA : ALPHA + 1]
    detail = 4 * squash((brightness - around(brightness)) / error, HALF_Z)
    lighting = 4 * squash((brightness - shade * around(brightness / shade)) / error, HALF_Z)
    noise = 4 * squash((blend[:, 11:] - around(blend[:, 11:])) / error, HALF_Z).abs()
    rough = [squash(shade * steps / error, HALF_Z) for steps in roughness(brightness / shade)]
    return torch.cat(
        [
            0.5 * (brightness + DARK).log(),
            ((r - b) / (brightness + DARK)).clamp(-3, 3),
            ((g - 0.5 * (r + b)) / (brightness + DARK)).clamp(-3, 3),
            1 - alpha,
            0.7 * ((variance.sqrt() + PRECISION * (brightness + 1)) / (brightness + DARK)).log() + 1.5,
            2 * (blend[:, ALBEDO] + ALBEDO_FLOOR).sqrt() - 1,
            blend[:, NORMAL],
            geometry,
            4 * blend[:, 10:11].sqrt() - 1.5,
            detail,
            lighting,
            2 * squash((shade - around(shade)) / shade, HALF_ALBEDO),
            3 * (detail.abs() - noise),
            3 * (lighting.abs() - noise),
            3 * noise - 1.5,
            4 * squash((alpha - around(alpha)) / error, HALF_Z),
            6 * (rough[0] - rough[2]),
            6 * (rough[1] - rough[3]),
        ],
        1,
    )


class UNet(nn.Module):
    """Ronneberger et al. 2015, with sums in place of concatenations."""

    def __init__(self) -> None:
        super().__init__()
        self.entry = nn.Conv2d(22, 16, 1)
        self.down1 = nn.Conv2d(16, 24, 3, padding=1)
        self.down2 = nn.Conv2d(24, 32, 3, padding=1)
        self.down3 = nn.Conv2d(32, 32, 3, padding=1)
        self.bottom = nn.Conv2d(32, 32, 3, padding=1)
        self.lift3 = nn.Conv2d(32, 32, 1)
        self.up2 = nn.Conv2d(32, 32, 3, padding=1)
        self.lift2 = nn.Conv2d(32, 24, 1)
        self.up1 = nn.Conv2d(24, 24, 3, padding=1)
        self.lift1 = nn.Conv2d(24, 16, 1)
        self.up0 = nn.Conv2d(16, 16, 3, padding=1)
        self.head = nn.Conv2d(16, 2 + len(STEPS) * (EMBEDDING + 2) + len(WAYS), 1)
        for layer in self.children():
            assert isinstance(layer, nn.Conv2d) and layer.bias is not None
            nn.init.kaiming_normal_(layer.weight)
            nn.init.zeros_(layer.bias)
        with torch.no_grad():
            for layer, gain in [(self.head, 0.15), (self.lift1, 0.3), (self.lift2, 0.3), (self.lift3, 0.3)]:
                layer.weight *= gain
            assert self.head.bias is not None
            rounds = len(STEPS) * (EMBEDDING * [0.0] + [0.9, 0.8])
            self.head.bias.copy_(torch.tensor([1.0, -2.0] + rounds + len(WAYS) * [0.3]))

    def forward(self, features: Tensor) -> Tensor:
        def halved(image: Tensor) -> Tensor:
            return functional.avg_pool2d(image, 2, ceil_mode=True)

        def joined(fine: Tensor, coarse: Tensor) -> Tensor:
            return fine + functional.interpolate(coarse, scale_factor=2)[..., : fine.shape[-2], : fine.shape[-1]]

        full = self.entry(features.contiguous(memory_format=torch.channels_last)).relu()
        half = self.down1(halved(full)).relu()
        quarter = self.down2(halved(half)).relu()
        eighth = self.bottom(self.down3(halved(quarter)).relu()).relu()
        quarter = self.up2(joined(quarter, self.lift3(eighth))).relu()
        half = self.up1(joined(half, self.lift2(quarter))).relu()
        outputs: Tensor = self.head(self.up0(joined(full, self.lift1(half))).relu())
        return outputs.contiguous()


def exchange(state: Tensor, albedo: Tensor, outputs: Tensor, step: int) -> Tensor:
    """One à-trous round on `state`: the light over the albedo, alpha and the variance.

    Pairs of pixels have Metropolis weights, which are symmetric, so what one pixel gives the other takes.
    """
    light, plain = state.split(3, 1)
    height, width = light.shape[-2:]
    offsets = [(down, across) for down in (0, step, 2 * step) for across in (0, step, 2 * step)]
    del offsets[4]

    def neighbours(image: Tensor) -> Tensor:
        padded = functional.pad(image, (step,) * 4)
        return torch.stack([padded[..., down : down + height, across : across + width] for down, across in offsets])

    embedding = outputs[:, :EMBEDDING]
    closure, sensitivity, *barriers = outputs[:, EMBEDDING:].square().split(1, 1)
    crossed = [barriers[way] for way in (3, 2, 1, 0, 0, 1, 2, 3)]
    with torch.no_grad():
        floor = (PRECISION * (light.abs().sum(1, keepdim=True) + 1)) ** 2
        variance = plain[:, 1:] / albedo.square().mean(1, keepdim=True) + floor
        values = torch.cat([light, 2 * plain[:, :1]], 1)
        z2 = (neighbours(values) - values).square().sum(2, keepdim=True) / (neighbours(variance) + variance)
        inside = neighbours(torch.ones_like(variance))
    distance = (neighbours(embedding) - embedding).square().sum(2, keepdim=True) + neighbours(closure) + closure
    distance = distance + torch.stack([neighbours(barrier)[index] + barrier for index, barrier in enumerate(crossed)])
    affinity = inside * (1 - distance - (neighbours(sensitivity) + sensitivity) * z2.sqrt()).clamp(min=-30).exp()
    total = 1 + affinity.sum(0)
    weight = affinity / torch.maximum(neighbours(total), total)
    flux = (weight * torch.minimum(neighbours(albedo), albedo) * (neighbours(light) - light)).sum(0)
    return torch.cat([light + flux / albedo, plain + (weight * (neighbours(plain) - plain)).sum(0)], 1)


class Guide(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.cell = CellNetwork()
        self.pixel = PixelNetworks()
        self.unet = UNet()
        # Training puts faster ones in their place.
        self.mix = mix
        self.describe = describe
        self.exchange = exchange

    def forward(self, pixels: Tensor, cells: Tensor) -> Tensor:
        """[frame, RGBA, y, x]"""
        return self.filtered(self.blended(pixels, cells), pixels[:, PAST])

    def blended(self, pixels: Tensor, cells: Tensor) -> Tensor:
        decided = self.cell(torch.cat([cells[:, :PAST], cells[:, PAST + 1 :]], 1)).contiguous() @ enlarging(
            cells.shape[-1]
        )
        return self.mix(pixels, decided[..., : pixels.shape[-1]], self.pixel)

    def filtered(self, blend: Tensor, own: Tensor) -> Tensor:
        outputs = self.unet(self.describe(blend.detach(), own[:, INSIDE:]))
        sizes = [1, 1] + len(STEPS) * [EMBEDDING + 2] + [len(WAYS)]
        demodulation, remodulation, *rounds, barriers = outputs.split(sizes, 1)
        colour, alpha, blended_albedo, variance, _ = blend.split([3, 1, 3, 1, 4], 1)
        albedo = 0.5 + MAX_DEMODULATION * demodulation.sigmoid() * (blended_albedo - 0.5)
        state = torch.cat([colour / albedo, alpha, variance], 1)
        for step, controls in zip(STEPS, rounds, strict=True):
            state = self.exchange(state, albedo, torch.cat([controls, barriers], 1), step)
        sharper = ((own[:, ALBEDO] + ALBEDO_FLOOR) / (blended_albedo + ALBEDO_FLOOR)).clamp(0.25, 4)
        colour = state[:, COLOUR] * albedo * (1 + remodulation.sigmoid() * (sharper - 1))
        return torch.cat([colour, state[:, ALPHA : ALPHA + 1]], 1)
