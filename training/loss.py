"""What training minimises: the error on a screen, that after the eye's blur, and the light lost or gained."""

import torch
from torch import Tensor
from torch.nn import functional

# The eye's blur along one axis (docs/model.md).
SPATIAL = (0.075450, 0.133002, 0.186886, 0.209323, 0.186886, 0.133002, 0.075450)
# The weight of the light. The two errors count as logarithms, so that every example counts in decibels.
ENERGY_WEIGHT = 9.0
# The eye also averages over time, which takes much off noise that is new in each frame and nothing off a bias. The part
# of the error that is the current frame's own noise is found by regression, in squares of this side.
PATCH = 16
# For a single frame and for one of several: the share of that part which goes unseen, the perceived error's weight, and
# how much of that is the root mean square over the squares. A lost shadow is in few of them, and a mean would hide it.
SINGLE = [0.0, 0.25, 0.0]
WINDOW = [0.62, 0.95, 0.65]
# The same for fusion. The other frames' noise that it takes in goes unseen too, which this loss cannot tell.
FUSED = [0.5, 0.6, 0.5]
# On screen and perceived, errors count less and less under these shares of the plain mean's. A blank wall would
# otherwise promise endless gains.
FLOORS = (0.008, 0.02)
# As a logarithm, the perceived error could be traded for grain even where it passes the plain mean's. So beyond this
# share of that, it can be made to count more. The power makes the change about an octave wide.
HARMFUL = 0.75
HARM_POWER = 4


def blurring(size: int, like: Tensor) -> Tensor:
    taps = torch.arange(size)[:, None] - torch.arange(size) + len(SPATIAL) // 2
    return (torch.tensor(SPATIAL)[taps.clamp(0, len(SPATIAL) - 1)] * ((taps >= 0) & (taps < len(SPATIAL)))).to(like)


def perceived(images: Tensor) -> Tensor:
    """Through the eye's blur, with zero outside."""
    return blurring(images.shape[-2], images) @ (images @ blurring(images.shape[-1], images))


def shown(light: Tensor) -> Tensor:
    """Reinhard's curve and about sRGB's, mirrored for colours outside the gamut."""
    return 1.1 * light.sign() * ((light.abs() / (1 + light.abs()) + 0.004) ** 0.42 - 0.004**0.42)


def mean(images: Tensor) -> Tensor:
    return images.mean((1, 2, 3))


def loss(
    result: Tensor, plain: Tensor, truth: Tensor, viewing: Tensor, floors: tuple[float, float] = FLOORS, care: float = 0
) -> tuple[Tensor, Tensor]:
    """For each example: the loss, and the errors on screen and perceived as ratios to the plain mean's.

    `viewing` holds what the key is shown as, the background's brightness, the perceived error's dark floor, and
    then `SINGLE`, `WINDOW` or `FUSED`. A perceived error that is `HARMFUL` counts up to `care` times more.
    """
    exposure, background, dark_floor = viewing.T[:3, :, None, None, None]
    unseen, weight, strictness = viewing.T[3:]
    ours, plain, true = (frames[:, :3] + background * (1 - frames[:, 3:]) for frames in (result, plain, truth))
    ours_shown, plain_shown = (mean((shown(exposure * x) - shown(exposure * true)) ** 2) for x in (ours, plain))
    on_screen = (ours_shown + 1e-9) / (plain_shown + 1e-9)
    scale = (perceived(true) ** 2 + dark_floor**2).rsqrt()
    error, noise = (perceived(frames - true) * scale for frames in (ours, plain))
    products = (error**2, error * noise, noise**2)
    square, shared, power = (functional.avg_pool2d(x.mean(1, keepdim=True), PATCH) for x in products)
    lasting = square - unseen[:, None, None, None] * shared.relu() ** 2 / (power + 1e-12)
    usual = mean(power) + 1e-9
    seen = (mean(lasting) + 1e-9) / usual
    worst = (mean((2 * lasting / (power + usual[:, None, None, None])) ** 2) + 1e-9).sqrt()
    surplus = mean(ours - true) / (mean(true.abs()) + 1e-6)
    counted = torch.lerp(seen, worst, strictness)
    harm = care / HARM_POWER * ((counted / (1 - unseen) / HARMFUL) ** HARM_POWER).log1p()
    total = (on_screen + floors[0]).log() + weight * ((counted + floors[1]).log() + harm)
    return total + ENERGY_WEIGHT * (surplus**2 + 1e-4).sqrt(), torch.stack([on_screen, seen], 1).detach()
