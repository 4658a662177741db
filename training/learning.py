"""What the training of all stages shares: the optimiser, its rate, and how examples are varied."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor

from training.clip import Random, log_uniform
from training.soap import Soap

DEVICE = torch.device("cuda" if torch.cuda.is_available() else "cpu")
WARM_UP = 100
# A gradient is cut to this many times the usual length.
CLIPPING = 2.5
# An example's last channels are its truth.
TRUTH = 4
TRUE_COLOUR = slice(-TRUTH, -1)
# How validation views an example: what the key is shown as, the background's brightness, and the dark floor.
USUAL_VIEW = [0.18, 1, 0.5]
# The range of the dark floor in training, in keys. pRelMSE's is a fixed amount of light, and so is many keys in a dim
# shot, where what counts is the light of glints and stars.
DARK_FLOORS = (0.15, 8.0)

State: TypeAlias = tuple[list[dict[str, Any]], float]


class Learner:
    """The optimiser of one stage."""

    def __init__(self, stage: torch.nn.Module) -> None:
        self.parameters = list(stage.parameters())
        self.optimisers = [Soap.of(parameter) for parameter in self.parameters]
        self.sums = [torch.zeros_like(parameter) for parameter in self.parameters]
        self.usual_length = 10.0

    def gather(self) -> None:
        """Takes the parameters' gradients, unless they are not finite."""
        length = float(torch.nn.utils.get_total_norm([parameter.grad for parameter in self.parameters]))
        limit = CLIPPING * self.usual_length
        for total, parameter in zip(self.sums, self.parameters, strict=True):
            if np.isfinite(length):
                total.add_(parameter.grad, alpha=min(1, limit / (length + 1e-9)))
            parameter.grad = None
        self.usual_length += 0.02 * (np.fmin(length, limit).item() - self.usual_length)

    @torch.no_grad()
    def step(self, rate: float) -> None:
        for optimiser, parameter, total in zip(self.optimisers, self.parameters, self.sums, strict=True):
            optimiser.step(parameter, total, rate)
            total.zero_()

    def state(self) -> State:
        return [vars(optimiser) for optimiser in self.optimisers], self.usual_length

    def restore(self, state: State) -> None:
        self.optimisers, self.usual_length = [Soap(**fields) for fields in state[0]], state[1]


def save_whole(value: object, path: Path) -> None:
    """Or not at all, so that an interrupted run can go on."""
    torch.save(value, path.with_suffix(".partial"))
    path.with_suffix(".partial").rename(path)


def scheduled(step: int, steps: int, decay: float) -> float:
    """The share of the full rate, which falls to 0 over the share `decay` of the steps."""
    return min((step + 1) / WARM_UP, 1, (1 - step / steps) / decay)


def varied(
    example: Tensor, light: Sequence[slice], variances: Sequence[slice], random: Random
) -> tuple[Tensor, list[float]]:
    """Turned or mirrored, and with the key of a whole frame, which may be far from a crop's. Then how it is viewed.

    It starts with colour and alpha. Its truth and the channels of `light` scale, and the `variances` by the square.
    """
    example = example.transpose(-1, -2) if random.random() < 0.5 else example
    gain = float(np.exp(random.normal(0, 0.7) if random.random() < 0.95 else random.uniform(-4, 6)))
    gain = min(gain, max(5e5 / (float(example.detach()[:, :3].max()) + 1), 1))
    # Alpha's noise is counted in keys, so a matte keeps its own.
    gain = 1 if example[:, 3].min() < 1 else gain
    factors = torch.ones(example.shape[1], 1, 1)
    for part in [*light, TRUE_COLOUR]:
        factors[part] = gain
    for part in variances:
        factors[part] = gain**2
    viewing = [log_uniform(random, 0.08, 0.4) / gain, log_uniform(random, 0.3, 4)]
    viewing.append(log_uniform(random, *DARK_FLOORS) * gain)
    return example.flip([axis for axis in (-1, -2) if random.random() < 0.5]) * factors.to(DEVICE), viewing


def decibels(ratios: Tensor) -> str:
    return "{:.2f} and {:.2f} dB".format(*(-10 * ratios.log10().mean(0)).tolist())
