"""Trains the small filter in space that `--effort fast` has, once the large one is finished. `train` runs this.

It is distilled from that (Hinton et al. 2015). First it imitates what the heads give, in steps that apply no kernels
and so cost half as much. Then it imitates the pictures, whose gradients have far less noise than the truth's.
"""

import time
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from training.examples import FAST, Source
from training.front_end import FrontEnd
from training.learning import DEVICE, TRUTH, Learner, decibels, save_whole, scheduled
from training.loss import loss
from training.model import unet
from training.model.features import features
from training.model.spatial import COMMON, FIRST_GATE, KERNEL, Spatial, sizes_of
from training.pairs import Batches, Stream, validate
from training.weights import read_weights, write_weights

SINGLES = 2
WINDOWS = 4
# The share of the steps that imitate the heads.
ON_HEADS = 0.5
# As multiples of the large filter's rate: on the heads, and on the pictures.
RATES = (3, 1.3)
DECAYS = (0.4, 0.8)
# What an output that is no kernel's logit counts beside a whole kernel, and each level beside the one before.
OTHER_OUTPUT = 0.04
COARSER = 0.6
SAVE_EVERY = 500


def divergence(ours: Tensor, theirs: Tensor) -> Tensor:
    """Kullback and Leibler's, between two kernels' logits."""
    ours, theirs = ours.log_softmax(1), theirs.log_softmax(1)
    return (theirs.exp() * (theirs - ours)).sum(1).mean()


def heads_apart(small: Spatial, large: Spatial, pairs: Tensor, beyond: Tensor) -> Tensor:
    with torch.no_grad():
        inputs = [features(size, beyond) for size in sizes_of(pairs[:, :-TRUTH])]
        wanted = unet.outputs(large.levels, inputs, beyond, small.is_rough)
    total = pairs.new_zeros(())
    heads = unet.outputs(small.levels, inputs, beyond, small.is_rough)
    for level, (ours, theirs) in enumerate(zip(heads, wanted, strict=True)):
        kernels = [slice(KERNEL)] + [slice(COMMON, FIRST_GATE)] * (level == 0)
        others = [slice(KERNEL, COMMON), slice(FIRST_GATE, None)] if level == 0 else [slice(KERNEL, None)]
        misses = [divergence(ours[:, part], theirs[:, part]) for part in kernels]
        for part in others:
            miss = functional.smooth_l1_loss(ours[:, part], theirs[:, part], reduction="none")
            misses.append(OTHER_OUTPUT * miss.sum(1).mean())
        total = total + COARSER**level * sum(misses)
    return total


def pictures_apart(
    small: Spatial, large: Spatial, pairs: Tensor, viewing: Tensor, beyond: Tensor
) -> tuple[Tensor, Tensor]:
    """As `loss`, in ratios to the large filter's own errors. With floors of 1, it counts what is added to those."""
    blend, truth = pairs[:, :-TRUTH], pairs[:, -TRUTH:]
    with torch.no_grad():
        wanted = large(blend, beyond)
    return loss(small(blend, beyond), truth, wanted, viewing, floors=(1, 1))


def train(
    clips: Path, weights: Path, checkpoint: Path, program: Path, steps: int, rate: float, workers: int, is_rough: bool
) -> None:
    """Changes the file of `weights`. The `checkpoint` serves only these weights."""
    guide = read_weights(weights).to(DEVICE)
    guide.temporal.requires_grad_(False)
    small, first, on_heads = guide.preview, 0, int(ON_HEADS * steps)
    small.is_rough = guide.spatial.is_rough = is_rough
    learners = [Learner(small.levels), Learner(small)]
    if checkpoint.exists():
        state = torch.load(checkpoint, DEVICE)
        small.load_state_dict(state["weights"])
        for learner, saved in zip(learners, state["learners"], strict=True):
            learner.restore(saved)
        first = state["step"]
    elif on_heads:
        small.embedding.load_state_dict(guide.spatial.embedding.state_dict())
    batches = Batches(guide.temporal, SINGLES, WINDOWS)
    by_heads, by_pictures = (torch.compile(function, dynamic=False) for function in (heads_apart, pictures_apart))
    stream = Stream(clips, program, first, FAST).made_by(workers)
    found, start = [], time.monotonic()
    for step, examples in zip(range(first, steps), stream, strict=False):
        pairs, views, beyond = batches.next(examples, np.random.default_rng([13, step]))
        if step < on_heads:
            phase, done, length = 0, step, on_heads
            (miss := by_heads(small, guide.spatial, pairs, beyond)).backward()
            found.append(miss.detach().cpu())
        else:
            phase, done, length = 1, step - on_heads, steps - on_heads
            losses, ratios = by_pictures(small, guide.spatial, pairs, views, beyond)
            losses.mean().backward()
            found.append(ratios.cpu())
        learners[phase].gather()
        learners[phase].step(RATES[phase] * rate * scheduled(done, length, DECAYS[phase]))
        if (step + 1) % SAVE_EVERY == 0 or done + 1 == length:
            state = {"weights": small.state_dict(), "learners": [one.state() for one in learners], "step": step + 1}
            save_whole(state, checkpoint)
            figure = decibels(torch.cat(found)) if phase else f"{torch.stack(found).mean():.3f} apart"
            print(f"preview {step + 1}, {time.monotonic() - start:.0f} s: {figure}", flush=True)
            found = []
    write_weights(guide.state_dict(), weights)
    small.is_rough = False
    validate(guide.temporal, small, Source(clips, FrontEnd(program), is_validation=True, reach=FAST))
