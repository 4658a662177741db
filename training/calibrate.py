"""Moves a few weights to where the whole guide does best: python -m training.calibrate CLIPS WEIGHTS --features PROGRAM

Each stage is trained as if it came last, and mostly on clips that were made harder. This judges the finished frames of
the wide validation clips as rendered, and changes the file of WEIGHTS by compass search (Kolda et al. 2003).

Those clips' truths are cleaned, so they cannot tell what that costs the finest detail. So the guide is then made to
spare detail, by a few steps or until glitter comes out as well as it did before.
"""

import argparse
import copy
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import torch

from training.augment.shot import Shot
from training.clip import PASSES, SIZE, Array, log_uniform
from training.examples import Source
from training.front_end import FrontEnd
from training.learning import USUAL_VIEW
from training.loss import SINGLE
from training.model import Guide
from training.model.features import NOISE_LEVEL
from training.model.fusion import OTHERS
from training.model.spatial import FIRST_GATE, GATES
from training.train_fusion import judged
from training.weights import read_weights, write_weights

KINDS = ("cycles-wide", "room-wide")
# A step is taken only if it gains this many dB, so that the guide does not drift from what the harder clips taught it.
LEAST_GAIN = 0.01
# Each step that spares detail leaves more noise, so there are at most so many.
MOST_SPARING = 3

Shots = Callable[[Source], Iterator[Shot]]


def smooth_more(guide: Guide, steps: int) -> None:
    """Each step is as if the spatial stage's coarser levels were told of a variance e^0.2 times as great."""
    for level in guide.spatial.levels[1:]:
        level.entry.bias += 0.05 * steps * level.entry.weight[:, NOISE_LEVEL, 0, 0]


def go_back_more(guide: Guide, steps: int) -> None:
    guide.spatial.levels[0].head.bias[FIRST_GATE + list(GATES).index("own")] += 0.5 * steps


def fuse_more(guide: Guide, steps: int) -> None:
    guide.fusion.levels[0].head.bias[:OTHERS] += 0.5 * steps


def spare_detail(guide: Guide) -> None:
    """As if its finest level were told of a variance e^0.2 times as small."""
    entry = guide.spatial.levels[0].entry
    entry.bias -= 0.05 * entry.weight[:, NOISE_LEVEL, 0, 0]


def rendered(source: Source) -> Iterator[Shot]:
    return (shot for kind, shot in source.plain() if kind in KINDS)


def glitter(_: Source) -> Iterator[Shot]:
    """Walls with no passes, whose pixels change in each frame by several times their noise."""
    random, frames = np.random.default_rng(12), 5
    for _number in range(16):
        depth = log_uniform(random, 0.15, 0.9)
        truth = np.ones((frames, 1, SIZE, SIZE, 4), np.float32)
        truth[..., :3] += depth * random.uniform(-1, 1, (frames, 1, SIZE, SIZE, 1))
        candidates = truth.repeat(2, 1)
        candidates[..., :3] *= 1 + depth * log_uniform(random, 0.1, 0.5) * random.uniform(
            -1, 1, (frames, 2, SIZE, SIZE, 1)
        )
        passes, current = np.zeros((frames, SIZE, SIZE, PASSES), np.float32), frames // 2
        yield Shot(candidates, passes, truth[current, 0], 0 * truth[current, 0], current, 1)


def gain(guide: Guide, shots: Shots, clips: Path, program: Path) -> Array:
    """The mean gain over the plain mean in dB: on screen, and perceived."""
    viewing = torch.tensor([USUAL_VIEW + SINGLE])
    with tempfile.NamedTemporaryFile() as file:
        write_weights(guide.state_dict(), Path(file.name))
        source = Source(clips, FrontEnd(program, Path(file.name)), is_validation=True)
        ratios = torch.cat([judged(guide.fusion, source.filtered(shot), viewing)[1] for shot in shots(source)])
    return np.asarray(-10 * ratios.log10().mean(0))


def searched(guide: Guide, clips: Path, program: Path) -> Guide:
    best, has_moved = gain(guide, rendered, clips, program).mean(), True
    print(f"as it is: {best:.3f} dB", flush=True)
    while has_moved:
        has_moved = False
        for move in (smooth_more, go_back_more, fuse_more):
            for steps in (1, -1):
                move(trial := copy.deepcopy(guide), steps)
                if (found := gain(trial, rendered, clips, program).mean()) > best + LEAST_GAIN:
                    guide, best, has_moved = trial, found, True
                    print(f"{move.__name__} {steps:+}: {found:.3f} dB", flush=True)
                    break
    return guide


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", type=Path)
    parser.add_argument("weights", type=Path)
    parser.add_argument("--features", type=Path, required=True, help="the program built from features.rs")
    args = parser.parse_args()
    guide = read_weights(args.weights).requires_grad_(False)
    before = gain(guide, glitter, args.clips, args.features)[0]
    guide = searched(guide, args.clips, args.features)
    for _ in range(MOST_SPARING):
        if (lost := before - gain(guide, glitter, args.clips, args.features)[0]) <= 0:
            break
        print(f"glitter has lost {lost:.3f} dB, so more detail is spared", flush=True)
        spare_detail(guide)
    print(f"in the end: {gain(guide, rendered, args.clips, args.features).mean():.3f} dB")
    write_weights(guide.state_dict(), args.weights)


if __name__ == "__main__":
    main()
