"""Trains the guide: python training/train.py CLIPS CHECKPOINT --features PROGRAM [--steps N] [--decay N]

It goes on from CHECKPOINT if that is there, and saves it as it goes. A run can be lengthened until its decay begins.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from clip import PAST, Random, log_uniform
from examples import Example, Source, random_turn
from kernels import accelerated
from loss import loss
from model import Guide, describe
from soap import Soap
from weights import read_weights

CROP = 48
BATCH = 4
RATE = 1.3e-3
WARM_UP = 60
# An example costs more to make than to train on, so crops come from a pool, which gets a new one every few steps.
POOL = 900
RENEWAL = 2
# An example's gradient is cut to this many times the usual length.
CLIPPING = 4.0
SAVE_EVERY = 250
# The saved weights are a moving average over about this many steps.
AVERAGED = 500


class Trainer:
    def __init__(self, start: Path | None) -> None:
        torch.manual_seed(0)
        self.guide = accelerated(Guide())
        self.guide.describe = torch.compile(describe)
        self.loss = torch.compile(loss)
        if start:
            read_weights(self.guide, start)
        self.parameters: list[Tensor] = list(self.guide.parameters())
        self.average = {name: value.clone() for name, value in self.guide.state_dict().items()}
        self.optimisers = [Soap.of(parameter) for parameter in self.parameters]
        self.usual_length = 100.0
        self.step = 0

    def gradient(self, example: Example, random: Random) -> tuple[Tensor, Tensor]:
        crop = example.crop(CROP, random)
        viewing = [log_uniform(random, 0.08, 0.4), log_uniform(random, 0.3, 6), log_uniform(random, 0.1, 1.5)]
        viewing.append(float(example.has_specks))
        # Blending in time is the same whichever way up, so only the far smaller images after it are turned.
        turn = random_turn(random)
        own = turn(crop.pixels[:, PAST].float())
        result = self.guide.filtered(turn(self.guide.blended(crop.pixels, crop.cells)), own)
        total, ratios = self.loss(result, own[:, :4], turn(crop.truth), crop.keys, torch.tensor(viewing))
        gradient = torch.cat([part.reshape(-1) for part in torch.autograd.grad(total, self.parameters)])
        length = float(gradient.norm())
        if not np.isfinite(length):
            return torch.zeros_like(gradient), torch.ones(2)
        limit = CLIPPING * self.usual_length
        self.usual_length += 0.01 * (min(length, limit) - self.usual_length)
        return gradient * min(1, limit / (length + 1e-9)), ratios

    def learn(self, batch: list[Example], rate: float, random: Random) -> Tensor:
        gradients, ratios = zip(*(self.gradient(example, random) for example in batch), strict=True)
        parts = torch.stack(gradients).mean(0).split([parameter.numel() for parameter in self.parameters])
        self.step += 1
        with torch.no_grad():
            for optimiser, parameter, part in zip(self.optimisers, self.parameters, parts, strict=True):
                optimiser.step(parameter, part, rate)
            for name, value in self.guide.state_dict().items():
                self.average[name].lerp_(value, max(1 / AVERAGED, 5 / (self.step + 4)))
        return torch.stack(ratios).mean(0)

    def save(self, path: Path) -> None:
        state = {"weights": self.guide.state_dict(), "average": self.average, "step": self.step}
        state |= {"optimisers": [vars(optimiser) for optimiser in self.optimisers], "length": self.usual_length}
        torch.save(state, path.with_suffix(".partial"))
        path.with_suffix(".partial").rename(path)

    def load(self, path: Path) -> None:
        state = torch.load(path)
        self.guide.load_state_dict(state["weights"])
        self.average = state["average"]
        self.optimisers = [Soap(**fields) for fields in state["optimisers"]]
        self.usual_length = state["length"]
        self.step = state["step"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", type=Path)
    parser.add_argument("checkpoint", type=Path)
    parser.add_argument("--features", type=Path, required=True, help="the program built from features.rs")
    parser.add_argument("--start", type=Path, help="weights to begin with, such as data/guide.weights")
    parser.add_argument("--bare", action="store_true", help="train for colour alone: no albedo, normal or matte")
    parser.add_argument("--steps", type=int, default=26_000)
    parser.add_argument("--decay", type=int, default=14_000, help="the last steps, over which the rate falls to zero")
    parser.add_argument("--threads", type=int, default=1)
    args = parser.parse_args()
    torch.set_num_threads(args.threads)
    torch.set_flush_denormal(True)
    trainer = Trainer(args.start)
    if args.checkpoint.exists():
        trainer.load(args.checkpoint)
    source = Source(args.clips, args.features, is_bare=args.bare)
    random = np.random.default_rng([6, trainer.step])
    pool = [source.example(random) for _ in range(POOL // 8)]
    ratios = []
    start = time.monotonic()
    while trainer.step < args.steps:
        if trainer.step % RENEWAL == 0 or len(pool) < POOL // 2:
            pool = pool[1 - POOL :] + [source.example(random)]
        rate = RATE * min((trainer.step + 1) / WARM_UP, 1, (args.steps - trainer.step) / args.decay)
        ratios.append(trainer.learn([pool[index] for index in random.integers(len(pool), size=BATCH)], rate, random))
        if trainer.step % SAVE_EVERY == 0 or trainer.step == args.steps:
            trainer.save(args.checkpoint)
            shown, perceived = torch.stack(ratios).median(0).values.tolist()
            seconds = time.monotonic() - start
            print(f"step {trainer.step}: shown {shown:.3f}, perceived {perceived:.3f}, {seconds:.0f} s", flush=True)
            ratios = []


if __name__ == "__main__":
    main()
