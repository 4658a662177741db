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

from training.clip import Random, log_uniform
from training.examples import Example, Source
from training.loss import SINGLE, WINDOW, loss
from training.model import Guide, features
from training.model.temporal import alone
from training.soap import Soap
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
WARM_UP = 100
# A gradient is cut to this many times the usual length.
CLIPPING = 2.5
SAVE_EVERY = 250
VALIDATE_EVERY = 2000
# The saved weights are a moving average over about this many steps.
AVERAGED = 300
DEVICE = torch.device("cuda" if torch.cuda.is_available() else "cpu")

# A blend and its truth, as one image.
Pair: TypeAlias = Tensor
# Its channels of truth, and those that scale with the light and with its square.
TRUTH = 4
LIGHT = [0, 1, 2, 11, 12, 15, 16, 17, 24, 25, 26]
VARIANCES = [features.VARIANCE.start, features.OWN_VARIANCE.start]


class Stream(torch.utils.data.IterableDataset):
    """The new examples of each step."""

    def __init__(self, clips: Path, program: Path, first: int) -> None:
        self.clips, self.program, self.first = clips, program, first

    def __iter__(self) -> Iterator[list[Example]]:
        worker = torch.utils.data.get_worker_info()
        source = Source(self.clips, self.program)
        for turn, step in enumerate(range(self.first + worker.id, 1 << 62, worker.num_workers)):
            if turn % SAVE_EVERY == 0:
                source.look()
            random = np.random.default_rng([6, step])
            kinds = [False] if step % RENEWAL == 0 else NEW_SINGLES * [True]
            yield [source.example(is_alone, random) for is_alone in ([True, False] if step == self.first else kinds)]


def paired(example: Example, temporal: torch.nn.Module) -> Pair:
    inputs = example.inputs
    pixels, cells, is_measured = (part.to(DEVICE) for part in (inputs.pixels, inputs.cells, inputs.is_measured))
    blend = temporal(pixels, cells, is_measured) if cells.numel() else alone(pixels[:, 0], is_measured)
    return torch.cat([blend, example.truth.to(DEVICE)], 1)


def varied(pair: Pair, random: Random) -> tuple[Pair, list[float]]:
    """Turned or mirrored, and with the key of a whole frame, which may be far from a crop's. Then how it is viewed."""
    pair = pair.transpose(-1, -2) if random.random() < 0.5 else pair
    gain = float(np.exp(random.normal(0, 0.7) if random.random() < 0.95 else random.uniform(-4, 6)))
    gain = min(gain, max(5e5 / (float(pair.detach()[:, :3].max()) + 1), 1))
    factors = torch.ones(pair.shape[1])
    factors[LIGHT], factors[VARIANCES] = gain, gain**2
    # Alpha's noise is counted in keys, so a matte keeps its own.
    if pair[:, features.ALPHA].min() < 1:
        gain, factors = 1, torch.ones_like(factors)
    viewing = [log_uniform(random, 0.08, 0.4) / gain, log_uniform(random, 0.3, 4), log_uniform(random, 0.1, 1.5) * gain]
    return pair.flip([axis for axis in (-1, -2) if random.random() < 0.5]) * factors[:, None, None].to(DEVICE), viewing


def judged(spatial: torch.nn.Module, pairs: Pair, viewing: Tensor) -> tuple[Tensor, Tensor]:
    blend, truth = pairs[:, :-TRUTH], pairs[:, -TRUTH:]
    return loss(spatial(blend), blend[:, features.OWN_COLOUR.start : features.OWN_ALPHA.stop].detach(), truth, viewing)


class Learner:
    """The optimiser of one stage."""

    def __init__(self, stage: torch.nn.Module) -> None:
        self.parameters = list(stage.parameters())
        self.optimisers = [Soap.of(parameter) for parameter in self.parameters]
        self.sums = [torch.zeros_like(parameter) for parameter in self.parameters]
        self.usual_length = 10.0

    def gather(self) -> None:
        """Takes the parameters' gradients, unless they are not finite."""
        length = float(torch.nn.utils.get_total_norm([parameter.grad for parameter in self.parameters]))
        limit = CLIPPING * self.usual_length
        for total, parameter in zip(self.sums, self.parameters, strict=True):
            if np.isfinite(length):
                total.add_(parameter.grad, alpha=min(1, limit / (length + 1e-9)))
            parameter.grad = None
        self.usual_length += 0.02 * (np.fmin(length, limit).item() - self.usual_length)

    @torch.no_grad()
    def step(self, rate: float) -> None:
        for optimiser, parameter, total in zip(self.optimisers, self.parameters, self.sums, strict=True):
            optimiser.step(parameter, total, rate)
            total.zero_()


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
        batch, viewing = zip(*(varied(pair, random) for pair in pairs), strict=True)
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
        state["learners"] = [([vars(one) for one in each.optimisers], each.usual_length) for each in self.learners]
        torch.save(state, folder / "partial")
        (folder / "partial").rename(folder / "checkpoint.pt")
        write_weights(state["average"], folder / "guide.safetensors")

    def load(self, folder: Path) -> None:
        state = torch.load(folder / "checkpoint.pt", DEVICE)
        self.guide.load_state_dict(state["weights"])
        self.average.load_state_dict(state["average"])
        for learner, (optimisers, length) in zip(self.learners, state["learners"], strict=True):
            learner.optimisers, learner.usual_length = [Soap(**fields) for fields in optimisers], length
        self.step = state["step"]


def decibels(ratios: Tensor) -> str:
    return "{:.2f} and {:.2f} dB".format(*(-10 * ratios.log10().mean(0)).tolist())


@torch.no_grad()
def validate(guide: Guide, source: Source) -> None:
    """Prints the mean gain over the plain mean on scenes that training never sees: on screen, and perceived."""
    ratios = defaultdict(list)
    for kind, example in source.plain():
        viewing = torch.tensor([[0.18, 1, 0.5, *SINGLE]]).to(DEVICE)
        ratios[kind].append(judged(guide.spatial, paired(example, guide.temporal), viewing)[1])
    print(
        "validation:", "; ".join(f"{kind} {decibels(torch.cat(found))}" for kind, found in ratios.items()), flush=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--features", type=Path, required=True, help="the program built from features.rs")
    parser.add_argument("--start", type=Path, help="weights to begin with, such as data/guide.safetensors")
    parser.add_argument("--steps", type=int, default=200_000)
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
    validation = Source(args.clips, args.features, is_validation=True)
    ratios, start = [], time.monotonic()
    for _, examples in zip(range(trainer.step, args.steps), loader, strict=False):
        rate = args.rate * min((trainer.step + 1) / WARM_UP, 1, (1 - trainer.step / args.steps) / args.decay)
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


if __name__ == "__main__":
    main()
