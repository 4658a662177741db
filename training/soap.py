"""SOAP (Vyas et al. 2024): Adam in the eigenbasis of Shampoo's preconditioner.

On networks this small the extra work is slight beside a gradient's.
"""

from dataclasses import dataclass, field

import torch
from torch import Tensor

BETA1 = 0.93
BETA2 = 0.99
EPSILON = 1e-8
WEIGHT_DECAY = 0.02
# Steps between updates of the covariances, and of the eigenbases.
SAMPLING = 2
PERIOD = 20


def turned(tensor: Tensor, bases: list[Tensor]) -> Tensor:
    """With each axis in its basis. Each product moves the first axis to the end."""
    shape = tensor.shape
    for basis in bases:
        tensor = tensor.reshape(len(basis), -1).T @ basis
    return tensor.view(shape)


@dataclass
class Soap:
    """The state for one parameter, whose axes are taken as outputs, inputs and taps."""

    momentum: Tensor
    squares: Tensor
    covariances: list[Tensor]
    bases: list[Tensor] = field(default_factory=list)
    steps: int = 0

    @classmethod
    def of(cls, parameter: Tensor) -> "Soap":
        shape = [side for side in (*parameter.shape[:2], parameter.shape[2:].numel()) if side > 1] or [1]
        zeros = parameter.new_zeros(shape)
        return cls(zeros, zeros.clone(), [parameter.new_zeros(side, side) for side in shape])

    def update_bases(self) -> None:
        old = self.bases
        self.bases = [torch.linalg.eigh(covariance.double())[1].float() for covariance in self.covariances]
        if old:
            changes = [before.T @ new for new, before in zip(self.bases, old, strict=True)]
            self.momentum = turned(self.momentum, changes)
            self.squares = turned(self.squares, [change.square() for change in changes])

    def step(self, parameter: Tensor, gradient: Tensor, rate: float) -> None:
        gradient = gradient.reshape(self.momentum.shape)
        if self.steps % SAMPLING == 0:
            for axis, covariance in enumerate(self.covariances):
                rows = gradient.movedim(axis, 0).reshape(len(covariance), -1)
                covariance.addmm_(rows, rows.T, beta=BETA2, alpha=1 - BETA2)
        if self.steps % PERIOD == 0:
            self.update_bases()
        self.steps += 1
        gradient = turned(gradient, self.bases)
        self.momentum.lerp_(gradient, 1 - BETA1)
        self.squares.lerp_(gradient.square(), 1 - BETA2)
        change = turned(self.momentum / (self.squares.sqrt() + EPSILON), [basis.T for basis in self.bases])
        correction = (1 - BETA2**self.steps) ** 0.5 / (1 - BETA1**self.steps)
        parameter.mul_(1 - rate * WEIGHT_DECAY * (parameter.dim() > 1))
        parameter.sub_(change.view_as(parameter), alpha=rate * correction)
