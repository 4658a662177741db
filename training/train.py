"""Trains the guide: python -m training.train CLIPS FOLDER --features PROGRAM [--steps N] [--start WEIGHTS]

It keeps a checkpoint and the weights so far in FOLDER, and goes on from them. It uses a GPU if there is one.
"""

import argparse
import copy
import time
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from training import train_fusion, train_preview
from training.examples import Example, Source
from training.front_end import FrontEnd
from training.learning import DEVICE, Learner, decibels, save_whole, scheduled
from training.model import Guide
from training.pairs import RENEWAL, Batches, Stream, judged, validate
from training.weights import read_weights, write_weights

# A step takes this many single frames, and this many blends of a window.
SINGLES = 3
WINDOWS = 3
# The temporal stage takes a step for this many new windows, which alone train it, at this share of the rate.
TEMPORAL_BATCH = 3
TEMPORAL_RATE = 0.3
SAVE_EVERY = 250
VALIDATE_EVERY = 2000
# The saved weights are a moving average over about this many steps.
AVERAGED = 300


class Trainer:
    def __init__(self, start: Path | None, is_rough: bool) -> None:
        torch.manual_seed(0)
        self.guide = (read_weights(start) if start else Guide()).to(DEVICE)
        self.average = copy.deepcopy(self.guide).requires_grad_(False)
        self.guide.spatial.is_rough = is_rough
        self.learners = [Learner(self.guide.spatial), Learner(self.guide.temporal)]
        self.batches = Batches(self.guide.temporal, SINGLES, WINDOWS)
        self.judged = torch.compile(judged, dynamic=False)
        self.step = 0

    def learn(self, examples: list[Example], rate: float, temporal_rate: float) -> Tensor:
        self.guide.temporal.requires_grad_(temporal_rate > 0)
        pairs, views, beyond = self.batches.next(examples, np.random.default_rng([9, self.step]))
        is_joint = pairs.requires_grad
        losses, ratios = self.judged(self.guide.spatial, pairs.requires_grad_(temporal_rate > 0), views, beyond)
        losses.mean().backward()
        self.step += 1
        spatial, temporal = self.learners
        spatial.gather()
        spatial.step(rate)
        if is_joint:
            temporal.gather()
        if temporal_rate and self.step % (RENEWAL * TEMPORAL_BATCH) == 0:
            temporal.step(temporal_rate)
        share = max(1 / AVERAGED, 5 / (self.step + 4))
        for mean, value in zip(self.average.parameters(), self.guide.parameters(), strict=True):
            mean.lerp_(value.detach(), share)
        return ratios.cpu()

    def save(self, folder: Path) -> None:
        state = {"weights": self.guide.state_dict(), "average": self.average.state_dict(), "step": self.step}
        state["learners"] = [learner.state() for learner in self.learners]
        save_whole(state, folder / "checkpoint.pt")
        write_weights(state["average"], folder / "guide.safetensors")

    def load(self, folder: Path) -> None:
        state = torch.load(folder / "checkpoint.pt", DEVICE)
        self.guide.load_state_dict(state["weights"])
        self.average.load_state_dict(state["average"])
        for learner, saved in zip(self.learners, state["learners"], strict=True):
            learner.restore(saved)
        self.step = state["step"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--features", type=Path, required=True, help="the program built from features.rs")
    parser.add_argument("--start", type=Path, help="weights to begin with, such as data/guide.safetensors")
    parser.add_argument("--steps", type=int, default=200_000, help="of the temporal and the spatial stage")
    parser.add_argument("--fusion-steps", type=int, default=24_000, help="of fusion, which is trained after them")
    parser.add_argument("--preview-steps", type=int, default=60_000, help="of the small filter, which comes last")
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
    stream = Stream(args.clips, args.features, trainer.step).made_by(args.workers)
    validation = Source(args.clips, FrontEnd(args.features), is_validation=True)
    ratios, start = [], time.monotonic()
    for _, examples in zip(range(trainer.step, args.steps), stream, strict=False):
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
            validate(trainer.average.temporal, trainer.average.spatial, validation)
    trainer.save(args.folder)
    weights, examples = args.folder / "guide.safetensors", args.folder / f"fusion-{trainer.step}"
    train_fusion.train(args.clips, weights, examples, args.features, args.fusion_steps, args.rate, args.workers)
    checkpoint, steps = args.folder / f"preview-{trainer.step}.pt", args.preview_steps
    train_preview.train(args.clips, weights, checkpoint, args.features, steps, args.rate, args.workers, args.bfloat16)


if __name__ == "__main__":
    main()
