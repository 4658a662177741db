"""Trains the guide: python -m training.train CLIPS FOLDER --features PROGRAM [--steps N] [--start WEIGHTS]

It keeps a checkpoint and the weights so far in FOLDER, and goes on from them. It uses a GPU if there is one.
"""

import argparse
import copy
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

import numpy as np
import torch
from torch import Tensor

from training import train_fusion
from training.examples import Example, Source
from training.front_end import FrontEnd
from training.learning import DEVICE, TRUTH, USUAL_VIEW, Learner, decibels, scheduled, varied
from training.loss import SINGLE, WINDOW, loss
from training.model import Guide, features
from training.model.temporal import alone
from training.weights import read_weights, write_weights

# A step takes this many single frames, and this many blends of a window.
SINGLES = 3
WINDOWS = 3
# An example costs about as much to make as to train on, and a window far more. So a step gets only one new window or a
# few new single frames, and takes the rest from pools of recent ones. Only a new window trains the temporal stage.
RENEWAL = 3
NEW_SINGLES = 2
POOL = 800
# The temporal stage takes a step for this many new windows, at this share of the rate.
TEMPORAL_BATCH = 3
TEMPORAL_RATE = 0.3
SAVE_EVERY = 250
VALIDATE_EVERY = 2000
# The saved weights are a moving average over about this many steps.
AVERAGED = 300

# A blend and its truth, as one image.
Pair: TypeAlias = Tensor
# Its channels that scale with the light, and with its square.
LIGHT = [0, 1, 2, 11, 12, 15, 16, 17, 24, 25, 26]
VARIANCES = [features.VARIANCE.start, features.OWN_VARIANCE.start]


class Stream(torch.utils.data.IterableDataset):
    """The new examples of each step."""

    def __init__(self, clips: Path, program: Path, first: int) -> None:
        self.clips, self.program, self.first = clips, program, first

    def __iter__(self) -> Iterator[list[Example]]:
        worker = torch.utils.data.get_worker_info()
        source = Source(self.clips, FrontEnd(self.program))
        for turn, step in enumerate(range(self.first + worker.id, 1 << 62, worker.num_workers)):
            if turn % SAVE_EVERY == 0:
                source.look()
            random = np.random.default_rng([6, step])
            kinds = [False] if step % RENEWAL == 0 else NEW_SINGLES * [True]
            kinds = [True, False] if step == self.first else kinds
            yield [source.example_of(source.shot(is_alone, random)) for is_alone in kinds]


def paired(example: Example, temporal: torch.nn.Module) -> Pair:
    inputs = example.inputs
    pixels, cells, is_measured = (part.to(DEVICE) for part in (inputs.pixels, inputs.cells, inputs.is_measured))
    blend = temporal(pixels, cells, is_measured) if cells.numel() else alone(pixels[:, 0], is_measured)
    return torch.cat([blend, example.truth.to(DEVICE)], 1)


def judged(spatial: torch.nn.Module, pairs: Pair, viewing: Tensor) -> tuple[Tensor, Tensor]:
    blend, truth = pairs[:, :-TRUTH], pairs[:, -TRUTH:]
    return loss(spatial(blend), blend[:, features.OWN_COLOUR.start : features.OWN_ALPHA.stop].detach(), truth, viewing)


class Trainer:
    def __init__(self, start: Path | None, is_rough: bool) -> None:
        torch.manual_seed(0)
        self.guide = (read_weights(start) if start else Guide()).to(DEVICE)
        self.average = copy.deepcopy(self.guide).requires_grad_(False)
        self.guide.spatial.is_rough = is_rough
        self.learners = [Learner(self.guide.spatial), Learner(self.guide.temporal)]
        self.temporal = torch.compile(self.guide.temporal, dynamic=False)
        self.judged = torch.compile(judged, dynamic=False)
        self.pools: list[deque[Pair]] = [deque(maxlen=POOL), deque(maxlen=POOL)]
        self.step = 0

    def learn(self, examples: list[Example], rate: float, temporal_rate: float) -> Tensor:
        random = np.random.default_rng([9, self.step])
        pairs = []
        for is_window, (pool, count) in enumerate(zip(self.pools, (SINGLES, WINDOWS), strict=True)):
            new = [paired(one, self.temporal) for one in examples if (one.inputs.cells.numel() > 0) == is_window]
            pool.extend(pair.detach() for pair in new)
            pairs += new + [pool[index] for index in random.integers(len(pool), size=count - len(new))]
        is_joint = any(pair.requires_grad for pair in pairs)
        batch, viewing = zip(*(varied(pair, LIGHT, VARIANCES, random) for pair in pairs), strict=True)
        views = torch.tensor(
            [view + kind for view, kind in zip(viewing, SINGLES * [SINGLE] + WINDOWS * [WINDOW], strict=True)]
        ).to(DEVICE)
        losses, ratios = self.judged(self.guide.spatial, torch.cat(batch).requires_grad_(), views)
        losses.mean().backward()
        self.step += 1
        spatial, temporal = self.learners
        spatial.gather()
        spatial.step(rate)
        if is_joint:
            temporal.gather()
        if self.step % (RENEWAL * TEMPORAL_BATCH) == 0:
            temporal.step(temporal_rate)
        share = max(1 / AVERAGED, 5 / (self.step + 4))
        for mean, value in zip(self.average.parameters(), self.guide.parameters(), strict=True):
            mean.lerp_(value.detach(), share)
        return ratios.cpu()

    def save(self, folder: Path) -> None:
        state = {"weights": self.guide.state_dict(), "average": self.average.state_dict(), "step": self.step}
        state["learners"] = [learner.state() for learner in self.learners]
        torch.save(state, folder / "partial")
        (folder / "partial").rename(folder / "checkpoint.pt")
        write_weights(state["average"], folder / "guide.safetensors")

    def load(self, folder: Path) -> None:
        state = torch.load(folder / "checkpoint.pt", DEVICE)
        self.guide.load_state_dict(state["weights"])
        self.average.load_state_dict(state["average"])
        for learner, saved in zip(self.learners, state["learners"], strict=True):
            learner.restore(saved)
        self.step = state["step"]


@torch.no_grad()
def validate(guide: Guide, source: Source) -> None:
    """Prints the mean gain over the plain mean on scenes that training never sees: on screen, and perceived."""
    ratios = defaultdict(list)
    for kind, shot in source.plain():
        viewing = torch.tensor([USUAL_VIEW + SINGLE]).to(DEVICE)
        ratios[kind].append(judged(guide.spatial, paired(source.example_of(shot), guide.temporal), viewing)[1])
    print(
        "validation:", "; ".join(f"{kind} {decibels(torch.cat(found))}" for kind, found in ratios.items()), flush=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--features", type=Path, required=True, help="the program built from features.rs")
    parser.add_argument("--start", type=Path, help="weights to begin with, such as data/guide.safetensors")
    parser.add_argument("--steps", type=int, default=200_000, help="of the temporal and the spatial stage")
    parser.add_argument("--fusion-steps", type=int, default=24_000, help="of fusion, which is trained after them")
    parser.add_argument(
        "--decay", type=float, default=0.6, help="the share of the steps over which the rate falls to 0"
    )
    parser.add_argument("--rate", type=float, default=1.5e-3)
    parser.add_argument("--hold", type=int, default=0, help="steps for which the temporal stage stays as it is")
    parser.add_argument("--bfloat16", action="store_true", help="faster, where the hardware has such products")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--workers", type=int, default=1, help="processes that make examples")
    args = parser.parse_args()
    torch.set_num_threads(args.threads)
    torch.set_flush_denormal(True)
    args.folder.mkdir(parents=True, exist_ok=True)
    trainer = Trainer(args.start, args.bfloat16)
    if (args.folder / "checkpoint.pt").exists():
        trainer.load(args.folder)
    stream = Stream(args.clips, args.features, trainer.step)
    loader = torch.utils.data.DataLoader(stream, None, num_workers=args.workers, collate_fn=list, prefetch_factor=8)
    validation = Source(args.clips, FrontEnd(args.features), is_validation=True)
    ratios, start = [], time.monotonic()
    for _, examples in zip(range(trainer.step, args.steps), loader, strict=False):
        rate = args.rate * scheduled(trainer.step, args.steps, args.decay)
        ratios.append(trainer.learn(examples, rate, rate * TEMPORAL_RATE * (trainer.step >= args.hold)))
        if trainer.step % SAVE_EVERY == 0 or trainer.step == args.steps:
            trainer.save(args.folder)
            singles, windows = (
                decibels(part.flatten(0, 1)) for part in torch.stack(ratios).split([SINGLES, WINDOWS], 1)
            )
            print(f"{trainer.step}, {time.monotonic() - start:.0f} s: singles {singles}; windows {windows}", flush=True)
            ratios = []
        if trainer.step % VALIDATE_EVERY == 0 or trainer.step == args.steps:
            validate(trainer.average, validation)
    trainer.save(args.folder)
    weights, examples = args.folder / "guide.safetensors", args.folder / f"fusion-{trainer.step}"
    train_fusion.train(args.clips, weights, examples, args.features, args.fusion_steps, args.rate, args.workers)


if __name__ == "__main__":
    main()
