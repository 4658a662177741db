"""The product's file of weights: safetensors, with the names of the model's parameters and their values as halves."""

from pathlib import Path

from safetensors.torch import load_file, save_file
from torch import Tensor

from training.model import Guide


def write_weights(weights: dict[str, Tensor], path: Path) -> None:
    save_file({name: value.half().contiguous().cpu() for name, value in weights.items()}, path)


def read_weights(path: Path) -> Guide:
    guide = Guide()
    guide.load_state_dict(load_file(path))
    return guide
