"""What training minimises: the error of each frame on a screen, the perceived error over consecutive frames in
linear light and through a view, and the light that is lost or gained.
"""

import torch
from torch import Tensor

# The eye's blur along one axis, and its three strongest taps in time at 60 frames a second (docs/model.md).
SPATIAL = torch.tensor([0.075450, 0.133002, 0.186886, 0.209323, 0.186886, 0.133002, 0.075450])
TEMPORAL = torch.tensor([0.181, 0.413, 0.406])
# The weights of the terms.
SHOWN_WEIGHT = 1.1
BLURRED_WEIGHT = 0.4
PERCEIVED_WEIGHT = 8.0
VIEWED_WEIGHT = 6.0
ENERGY_WEIGHT = 45.0
# Every other term gains by dimming fireflies and stars, so where they were added the light counts this many times.
SPECK_WEIGHT = 3.0
# A root forgives failures. So what a perceived error has above this share of the plain mean's also counts in full.
POOR_RATIO = 0.4
POOR_WEIGHT = 4.0


def blurring(size: int) -> Tensor:
    taps = torch.arange(size)[:, None] - torch.arange(size) + len(SPATIAL) // 2
    return SPATIAL[taps.clamp(0, len(SPATIAL) - 1)] * ((taps >= 0) & (taps < len(SPATIAL)))


def blurred(images: Tensor) -> Tensor:
    """Through the eye's blur, with zero outside."""
    return blurring(images.shape[-2]) @ (images @ blurring(images.shape[-1]))


def viewed(light: Tensor) -> Tensor:
    """Reinhard's curve."""
    light = light.clamp(min=0)
    return light / (1 + light)


def shown(light: Tensor) -> Tensor:
    """That, and about sRGB's."""
    return 1.1 * (viewed(light) + 0.004) ** 0.42


def perceived(frames: Tensor) -> Tensor:
    return blurred((frames * TEMPORAL[:, None, None, None]).sum(0))


def viewed_ratio(ours: Tensor, plain: Tensor, first: Tensor, second: Tensor) -> Tensor:
    """The perceived error through the view, against the plain mean's. A smeared glint shows here, and not before."""
    ours, plain, true, first, second = (
        perceived(viewed(frames)) for frames in (ours, plain, 0.5 * (first + second), first, second)
    )
    weight = 1 / (true**2 + 0.01)
    target = 2 * true - 0.5 * (first + second)
    ours_seen, plain_seen = (((frames - target) ** 2 * weight).mean() + 1e-7 for frames in (ours, plain))
    noise = 0.25 * ((first - second) ** 2 * weight).mean()
    return (ours_seen - torch.minimum(0.8 * noise, 0.6 * ours_seen.detach())) / plain_seen


def loss(result: Tensor, mean: Tensor, truth: Tensor, keys: Tensor, viewing: Tensor) -> tuple[Tensor, Tensor]:
    """The loss, and the errors on screen and perceived as ratios to the plain mean's.

    `viewing` holds what the key is shown as, the background's brightness, the perceived error's dark floor, and 1
    if fireflies or stars were added.
    """
    exposure, background, dark_floor, has_specks = viewing

    def composite(frames: Tensor) -> Tensor:
        return frames[:, :3] * (keys / keys.max())[:, None, None, None] + background * (1 - frames[:, 3:])

    ours, plain, first, second = map(composite, (result, mean, truth[:, 0], truth[:, 1]))
    true = 0.5 * (first + second)
    # The curve darkens a noisy truth. The jackknife over its two halves removes that to first order.
    target = 2 * shown(exposure * true) - 0.5 * (shown(exposure * first) + shown(exposure * second))
    error = shown(exposure * ours) - target
    plain_error = (shown(exposure * plain) - target).square().mean() + 1e-6
    # With most of the truth's own noise taken out, a noisy truth does not make a clip count for less.
    squared = error.square().mean()
    truth_noise = 0.25 * (shown(exposure * first) - shown(exposure * second)).square().mean()
    squared = squared - torch.minimum(0.8 * truth_noise, 0.65 * squared.detach()) + 0.005 * plain_error
    soft = (blurred(error).square().mean(1) + 1e-4 * plain_error).sqrt().mean()

    # The truth's noise in the weight pulls darker and the result's pulls brighter, so each gives half.
    # The result's half is bounded, or light that leaks from a lamp would excuse itself.
    seen = perceived(true) ** 2
    weight = 1 / (0.5 * (seen + torch.minimum(perceived(ours.detach()) ** 2, 1.5 * seen)) + dark_floor**2)
    ours_seen, plain_seen = ((perceived(frames - true) ** 2 * weight).mean() + 1e-7 for frames in (ours, plain))
    seen_noise = 0.25 * (perceived(first - second) ** 2 * weight).mean()
    ratio = (ours_seen - torch.minimum(0.8 * seen_noise, 0.6 * ours_seen.detach())) / plain_seen

    # Over a whole crop fireflies average out, and their light is missed.
    surplus = ours.mean() / (true.mean() + 1e-6) - 1
    energy = (surplus**2 + 1e-5).sqrt() * SPECK_WEIGHT**has_specks
    total = SHOWN_WEIGHT * squared.log() + BLURRED_WEIGHT * soft.log() + PERCEIVED_WEIGHT * (ratio + 0.01).sqrt()
    total = total + POOR_WEIGHT * (ratio - POOR_RATIO).relu() + ENERGY_WEIGHT * energy
    on_screen = viewed_ratio(*(exposure * frames for frames in (ours, plain, first, second)))
    total = total + VIEWED_WEIGHT * (on_screen + 0.01).sqrt()
    return total, torch.stack([squared / plain_error, ratio]).detach()
