"""SOAP (Vyas et al. 2024): Adam in the eigenbasis of Shampoo's preconditioner.

On a network this small the extra work is slight beside a gradient's.
"""

from dataclasses import dataclass, field

import torch
from torch import Tensor

BETA1 = 0.95
BETA2 = 0.99
EPSILON = 1e-8
WEIGHT_DECAY = 0.01
# Steps between updates of the eigenbases.
PERIOD = 25


@dataclass
class Soap:
    """The state for one parameter, which is taken as a matrix with a row for each output."""

    momentum: Tensor
    squares: Tensor
    covariances: list[Tensor]
    bases: list[Tensor] = field(default_factory=list)
    steps: int = 0

    @classmethod
    def of(cls, parameter: Tensor) -> "Soap":
        zeros = torch.zeros_like(parameter).reshape(len(parameter), -1)
        return cls(zeros, zeros.clone(), [torch.zeros(side, side) for side in zeros.shape])

    def update_bases(self) -> None:
        old = self.bases
        self.bases = [torch.linalg.eigh(covariance.double())[1].float() for covariance in self.covariances]
        if old:
            left, right = ((new.T @ before).square() for new, before in zip(self.bases, old, strict=True))
            self.squares = left @ self.squares @ right.T

    def step(self, parameter: Tensor, gradient: Tensor, rate: float) -> None:
        gradient = gradient.reshape(self.momentum.shape)
        self.covariances[0].addmm_(gradient, gradient.T, beta=BETA2, alpha=1 - BETA2)
        self.covariances[1].addmm_(gradient.T, gradient, beta=BETA2, alpha=1 - BETA2)
        if self.steps % PERIOD == 0:
            self.update_bases()
        self.steps += 1
        left, right = self.bases
        self.momentum.lerp_(gradient, 1 - BETA1)
        self.squares.lerp_((left.T @ gradient @ right).square(), 1 - BETA2)
        rotated = left.T @ self.momentum @ right / (self.squares.sqrt() + EPSILON)
        correction = (1 - BETA2**self.steps) ** 0.5 / (1 - BETA1**self.steps)
        parameter.mul_(1 - rate * WEIGHT_DECAY)
        parameter.sub_((left @ rotated @ right.T).view_as(parameter), alpha=rate * correction)
