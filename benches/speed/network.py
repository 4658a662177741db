"""The U-Net of the guide in PyTorch, with oneDNN, on a frame of 1920x1080: python -m benches.speed.network

It needs training/requirements.txt. To compare, `perf` gives bluepick's time in src/guide/network.
"""

import time
from functools import partial

import torch

from benches.harness import ROOT, heading, row
from training.model import unet
from training.model.features import FEATURES
from training.weights import read_weights

HEIGHT, WIDTH = 1080, 1920
REPEATS = 4
# Of the matrices whose product stands for the processor's peak.
SIDE = 3072


def main() -> None:
    torch.set_grad_enabled(False)
    levels = read_weights(ROOT / "data" / "guide.safetensors").spatial.levels
    inputs = [torch.randn(1, FEATURES, -(-HEIGHT >> level), -(-WIDTH >> level)) for level in range(len(levels))]
    matrix = torch.randn(SIDE, SIDE)
    products = sum(
        weight.numel() * image[0, 0].numel()
        for level, image in zip(levels, inputs, strict=True)
        for weight in level.parameters()
        if weight.dim() > 1
    )
    heading(["", "seconds", "10⁹ multiply-adds a second"])
    for name, work, count in [
        ("the U-Net", partial(unet.outputs, levels, inputs, False), products),
        ("a product of matrices", partial(torch.mm, matrix, matrix), SIDE**3),
    ]:
        times = []
        for _ in range(REPEATS):
            start = time.perf_counter()
            work()
            times.append(time.perf_counter() - start)
        row(name, f"{min(times):.2f}", f"{count / min(times) / 1e9:.0f}")


if __name__ == "__main__":
    main()
