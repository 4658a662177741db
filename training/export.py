"""Puts weights in the product: python -m training.export WEIGHTS --features PROGRAM

It also writes two small shots with what this model makes of them, against which the tests hold the product.
"""

import argparse
import shutil
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import save_file

from training.clip import Array
from training.front_end import FrontEnd
from training.learning import DEVICE
from training.model import Guide
from training.pairs import blend_of
from training.scenes import flat
from training.weights import read_weights

ROOT = Path(__file__).resolve().parent.parent
# For each example: its frames, the current one, its candidates, its height and its width. One is taller than a band of
# rows, and the other wider than the shortest runs. Fusion is shown on the middle frame.
EXAMPLES = {"window": (5, 3, 2, 37, 19), "single": (1, 0, 1, 5, 261)}
# Of a scene with textures that move apart.
SEED = 3


def shot(frames: int, count: int, height: int, width: int) -> tuple[Array, Array]:
    """Candidates and passes, as halves. A soft matte lies over all of it."""
    random = np.random.default_rng(SEED)
    clip = flat.generated(1, random)
    cover = np.linspace(0.3, 0.8, clip.candidates.shape[2])[:, None, None]
    samples = clip.candidates * (random.random((*clip.candidates.shape[:4], 1)) < cover)
    candidates = samples.reshape(len(samples), count, -1, *samples.shape[2:]).mean(2)
    columns = np.arange(width) % samples.shape[3]
    cropped = [image[:frames, ..., :height, :, :].take(columns, -2) for image in (candidates, clip.passes.mean(1))]
    return cropped[0].astype(np.float16), cropped[1].astype(np.float16)


@torch.no_grad()
def write_example(name: str, guide: Guide, front_end: FrontEnd) -> None:
    frames, current, *shape = EXAMPLES[name]
    candidates, passes = shot(frames, *shape)
    inputs = front_end.inputs(candidates.astype(np.float32), passes.astype(np.float32), current)
    blend = blend_of(inputs, guide.temporal.to(DEVICE)).cpu()
    tensors = {"candidates": torch.from_numpy(candidates), "passes": torch.from_numpy(passes)}
    for part, spatial in (("result", guide.spatial), ("preview", guide.preview)):
        tensors[part] = spatial(blend)[0].permute(1, 2, 0) * torch.tensor([*3 * [inputs.key], 1])
    if frames > 1:
        key, filtered = front_end.filtered(candidates.astype(np.float32), passes.astype(np.float32), frames // 2)
        tensors["fused"] = guide.fusion(filtered)[0][0].permute(1, 2, 0) * torch.tensor([*3 * [key], 1])
    save_file({part: value.contiguous() for part, value in tensors.items()}, ROOT / f"tests/guide/{name}.safetensors")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("weights", type=Path)
    parser.add_argument("--features", type=Path, required=True, help="the program built from features.rs")
    args = parser.parse_args()
    guide, front_end = read_weights(args.weights), FrontEnd(args.features, args.weights)
    for name in EXAMPLES:
        write_example(name, guide, front_end)
    if args.weights.resolve() != (embedded := ROOT / "data/guide.safetensors"):
        shutil.copyfile(args.weights, embedded)


if __name__ == "__main__":
    main()
