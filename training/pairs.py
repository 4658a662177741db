"""What a filter in space learns from: the temporal blend of an example, paired with its truth."""

from collections import defaultdict, deque
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

import numpy as np
import torch
from torch import Tensor

from training.clip import FUTURE, PAST, Random
from training.examples import Example, Reach, Source
from training.front_end import FrontEnd, Inputs
from training.learning import DEVICE, TRUTH, USUAL_VIEW, decibels, varied
from training.loss import SINGLE, WINDOW, loss
from training.model import features
from training.model.edges import WHOLE, surroundings
from training.model.temporal import alone

# An example costs about as much to make as to train on, and a window far more. So a step gets only one new window or a
# few new single frames, and takes the rest from pools of recent ones.
RENEWAL = 3
NEW_SINGLES = 2
POOL = 800
# New clips are looked for after so many steps.
LOOK_EVERY = 250

# A blend and its truth, as one image.
Pair: TypeAlias = Tensor
# The blend's channels that scale with the light, and with its square.
LIGHT = [features.COLOUR, features.SPLIT, features.TREND, features.OWN_COLOUR]
VARIANCES = [features.VARIANCE, features.OWN_VARIANCE]


class Stream(torch.utils.data.IterableDataset):
    """The new examples of each step from the `first` on."""

    def __init__(self, clips: Path, program: Path, first: int, reach: Reach = (PAST, FUTURE)) -> None:
        self.clips, self.program, self.first, self.reach = clips, program, first, reach

    def __iter__(self) -> Iterator[list[Example]]:
        worker = torch.utils.data.get_worker_info()
        source = Source(self.clips, FrontEnd(self.program), reach=self.reach)
        waiting: dict[bool, list[Example]] = {False: [], True: []}
        for turn, step in enumerate(range(self.first + worker.id, 1 << 62, worker.num_workers)):
            if turn % LOOK_EVERY == 0:
                source.look()
            random = np.random.default_rng([6, step])
            kinds = [False] if step % RENEWAL == 0 else NEW_SINGLES * [True]
            kinds = [True, False] if step == self.first else kinds
            examples = []
            for is_alone in kinds:
                waiting[is_alone] = waiting[is_alone] or source.examples(is_alone, random)
                examples.append(waiting[is_alone].pop())
            yield examples

    def made_by(self, workers: int) -> Iterator[list[Example]]:
        yield from torch.utils.data.DataLoader(self, None, num_workers=workers, collate_fn=list, prefetch_factor=8)


def blend_of(inputs: Inputs, temporal: torch.nn.Module) -> Tensor:
    pixels, cells, is_measured = (part.to(DEVICE) for part in (inputs.pixels, inputs.cells, inputs.is_measured))
    return temporal(pixels, cells, is_measured) if cells.numel() else alone(pixels[:, 0], is_measured)


def paired(example: Example, temporal: torch.nn.Module) -> Pair:
    return torch.cat([blend_of(example.inputs, temporal), example.truth.to(DEVICE)], 1)


class Batches:
    """Each has so many single frames, and then so many windows. Only a new pair has a gradient."""

    def __init__(self, temporal: torch.nn.Module, singles: int, windows: int) -> None:
        self.temporal = torch.compile(temporal, dynamic=False)
        self.counts = (singles, windows)
        self.pools: list[deque[Pair]] = [deque(maxlen=POOL), deque(maxlen=POOL)]

    def next(self, examples: list[Example], random: Random) -> tuple[Tensor, Tensor, Tensor]:
        """The pairs, how `loss` is to view them, and what lies beyond them."""
        pairs = []
        for is_window, (pool, count) in enumerate(zip(self.pools, self.counts, strict=True)):
            new = [paired(one, self.temporal) for one in examples if (one.inputs.cells.numel() > 0) == is_window]
            pool.extend(pair.detach() for pair in new)
            pairs += new + [pool[index] for index in random.integers(len(pool), size=count - len(new))]
        batch, viewing = zip(*(varied(pair, LIGHT, VARIANCES, random) for pair in pairs), strict=True)
        kinds = self.counts[0] * [SINGLE] + self.counts[1] * [WINDOW]
        views = [view + kind for view, kind in zip(viewing, kinds, strict=True)]
        return torch.cat(batch), torch.tensor(views).to(DEVICE), surroundings(len(batch), random).to(DEVICE)


def judged(spatial: torch.nn.Module, pairs: Pair, viewing: Tensor, beyond: Tensor = WHOLE) -> tuple[Tensor, Tensor]:
    blend, truth = pairs[:, :-TRUTH], pairs[:, -TRUTH:]
    plain = blend[:, features.OWN_COLOUR.start : features.OWN_ALPHA.stop].detach()
    return loss(spatial(blend, beyond), plain, truth, viewing)


@torch.no_grad()
def validate(temporal: torch.nn.Module, spatial: torch.nn.Module, source: Source) -> None:
    """Prints the mean gain over the plain mean on scenes that training never sees: on screen, and perceived."""
    ratios = defaultdict(list)
    for kind, shot in source.plain():
        viewing = torch.tensor([USUAL_VIEW + SINGLE]).to(DEVICE)
        ratios[kind].append(judged(spatial, paired(source.example_of(shot), temporal), viewing)[1])
    print(
        "validation:", "; ".join(f"{kind} {decibels(torch.cat(found))}" for kind, found in ratios.items()), flush=True
    )
