"""The product's file of weights, which src/guide/weights.rs describes."""

from pathlib import Path

import numpy as np
import torch

from model import Guide

MAGIC = b"bluepick guide weights 2\n"


def write_weights(guide: Guide, path: Path) -> None:
    values = torch.nn.utils.parameters_to_vector(guide.parameters()).detach()
    path.write_bytes(MAGIC + values.numpy().astype("<f4").tobytes())


def read_weights(guide: Guide, path: Path) -> None:
    file = path.read_bytes()
    sizes = [parameter.numel() for parameter in guide.parameters()]
    if not file.startswith(MAGIC) or len(file) != len(MAGIC) + 4 * sum(sizes):
        raise SystemExit(f"{path} does not hold weights for the networks in model.py")
    parts = torch.tensor(np.frombuffer(file, "<f4", offset=len(MAGIC))).split(sizes)
    for parameter, part in zip(guide.parameters(), parts, strict=True):
        parameter.data.copy_(part.view_as(parameter))
