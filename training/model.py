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
HALF_NORMAL = 0.2
HALF_BLUR = 0.1
DARK = 0.03
LOCAL_VARIANCE = 0.14
ALBEDO_FLOOR = 0.04
STEPS = (1, 2, 4, 8, 1)
EMBEDDING = 4
# The ways from a pixel to its neighbours, to the right and down; each stands for its opposite too.
WAYS = ((1, 0), (-1, 1), (0, 1), (1, 1))
MAX_DEMODULATION = 0.99
OTHERS = [slot for slot in range(SLOTS) if slot != PAST]


def squash(value: Tensor, half: float) -> Tensor:
    return value / (value.abs() + half)


def over_key(colour: Tensor, alpha: Tensor) -> Tensor:
    """The brightness over a background as bright as the key."""
    return (colour.mean(-3) + 1 - alpha).clamp(min=0)


def contrast(a: Tensor, b: Tensor) -> Tensor:
    return (a - b).abs() / (a + b + DARK)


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


class PixelNetwork(nn.Module):
    """A perceptron on each pixel of each other frame, which gives a share between 0 and 1."""

    def __init__(self, features: int, hidden: int) -> None:
        super().__init__()
        self.first = nn.Linear(features + 1, hidden)
        self.last = nn.Linear(hidden, 1)

    def forward(self, features: list[Tensor], bias: Tensor, latent: Tensor) -> Tensor:
        inputs = 4 * torch.stack(features).flatten(1) - 1
        hidden = self.first.weight[:, :-1] @ inputs + self.first.weight[:, -1:] * latent.flatten()
        hidden = (hidden + self.first.bias[:, None]).relu()
        return ((hidden * self.last.weight.T).sum(0).view_as(bias) + self.last.bias + bias).sigmoid()


@functools.cache
def enlarging(cells: int) -> Tensor:
    """The matrix of bilinear enlargement along one axis."""
    return functional.interpolate(torch.eye(cells)[None], scale_factor=CELL, mode="linear")[0]


def mix(pixels: Tensor, decided: Tensor, matcher: PixelNetwork, gate: PixelNetwork) -> Tensor:
    """The first ten channels blended, with the blend's variance in place of the error. Then the own weight, and
    the brightness of the even frames' part less the odd ones', which is a sample of the blend's noise.
    """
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
        z = squash((change / (own[:, :, ERROR] ** 2 + error**2 + 0.25 * local_variance + floor)).sqrt(), HALF_Z)
        local_z = (3 * (local[0] - local[1]) ** 2 / (LOCAL_VARIANCE * local_variance + floor)).sqrt()
        local_z = squash(local_z, HALF_Z)
        blind = [
            z,
            local_z,
            squash((others[:, :, ALBEDO] - own[:, :, ALBEDO]).square().sum(2).sqrt(), HALF_ALBEDO),
            squash((others[:, :, NORMAL] - own[:, :, NORMAL]).square().sum(2).sqrt(), HALF_NORMAL),
            others[:, :, BLUR],
        ]
        sighted = [
            z,
            local_z,
            contrast(brightness[0].sqrt(), brightness[1].sqrt()),
            contrast(local[0].sqrt(), local[1].sqrt()),
            contrast(torch.minimum(*local).sqrt(), torch.minimum(*brightness).sqrt()),
            contrast(local_error[0].sqrt(), local_error[1].sqrt()),
            squash(others[:, :, BLUR], HALF_BLUR),
        ]
    match = 2 * others[:, :, INSIDE] * matcher(blind, decided[:, :, 3], decided[:, :, 4])
    weight = match * gate(sighted, decided[:, :, 5], decided[:, :, 6]) / (1 + match.sum(1, keepdim=True))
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
        self.matcher = PixelNetwork(5, 8)
        self.gate = PixelNetwork(7, 16)
        self.unet = UNet()
        # Training puts faster ones in their place.
        self.mix = mix
        self.exchange = exchange

    def forward(self, pixels: Tensor, cells: Tensor) -> Tensor:
        """[frame, RGBA, y, x]"""
        decided = enlarging(cells.shape[-2]).T @ (self.cell(cells[:, OTHERS]) @ enlarging(cells.shape[-1]))
        blend = self.mix(pixels, decided[..., : pixels.shape[-2], : pixels.shape[-1]], self.matcher, self.gate)
        own = pixels[:, PAST]
        outputs = self.unet(describe(blend.detach(), own[:, INSIDE:]))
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
