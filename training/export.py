"""Puts a checkpoint into the product: python training/export.py CLIPS CHECKPOINT --features PROGRAM

It writes data/guide.weights or guide-bare.weights, and one small example with its result for the tests to hold the
product against.
"""

import argparse
from pathlib import Path

import numpy as np
import torch

from clip import ALBEDO, PAST
from examples import Source
from front_end import CELL
from model import ALPHA, Guide
from weights import write_weights

ROOT = Path(__file__).resolve().parent.parent
# Odd, so that every halving in the U-Net has a pixel left over.
WIDTH = 19
HEIGHT = 13


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", type=Path)
    parser.add_argument("checkpoint", type=Path)
    parser.add_argument("--features", type=Path, required=True, help="the program built from features.rs")
    parser.add_argument("--bare", action="store_true", help="the checkpoint was trained with that flag")
    args = parser.parse_args()
    torch.set_grad_enabled(False)
    guide = Guide()
    guide.load_state_dict(torch.load(args.checkpoint)["average"])
    suffix = "-bare" if args.bare else ""
    write_weights(guide, ROOT / "data" / f"guide{suffix}.weights")

    source = Source(args.clips, args.features, "flat-*", args.bare)
    random = np.random.default_rng(7)
    while True:
        example = source.example(random)
        pixels = example.pixels[:1, ..., 24 : 24 + HEIGHT, 24 : 24 + WIDTH]
        cells = example.cells[:1, ..., 24 // CELL : -(-(24 + HEIGHT) // CELL), 24 // CELL : -(-(24 + WIDTH) // CELL)]
        own = pixels[0, PAST].float()
        if own[:3].std() > 0.1 and (args.bare or (own[ALPHA].std() > 0.1 and own[ALBEDO].std() > 0.05)):
            break
    result = guide(pixels.float(), cells.float())
    parts = [pixels.numpy().astype("<f2"), cells.numpy().astype("<f2"), result.numpy().astype("<f4")]
    path = ROOT / "tests" / "guide" / f"exported{suffix}.bin"
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(bytes([WIDTH, HEIGHT]) + b"".join(part.tobytes() for part in parts))


if __name__ == "__main__":
    main()
