"""Trains fusion, on what the finished stages before it make of the clips. `train` ends with this."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from training.clip import whole_folder
from training.examples import Source, tile, tile_origins
from training.front_end import FrontEnd
from training.learning import DEVICE, TRUTH, USUAL_VIEW, Learner, decibels, save_whole, scheduled, varied
from training.loss import FUSED, SINGLE, loss
from training.model.edges import WHOLE, surroundings
from training.model.fusion import ERROR, KEPT, NOISE, OTHERS, PICTURE, RENDERED, RESIDUAL, SEEN, Fusion
from training.weights import read_weights, write_weights

BATCH = 16
# As a multiple of the rate of the stages before it.
RATE = 5
DECAY = 0.7
SAVE_EVERY = 1000
# An example takes five filtered frames, so all are kept on disk. Training begins with so many, and each step adds one.
FIRST_EXAMPLES = 2000
MOST_EXAMPLES = 8000
# At first all fusing does harm, and the gates would shut for good. So logits beyond this cost so much, and less as
# training goes on.
LIVE_LOGIT = 3
SATURATION_COST = 0.05
# How much more a harmful perceived error counts. Only fusion sees what the next frames lost, and so can tell a sliding
# reflection from noise. The stages before it would keep grain everywhere, at several times the cost in PSNR.
CARE = 3.0
# The first channel of each frame, the current one first.
STARTS = [PICTURE.start, *range(SEEN.start, SEEN.stop, (SEEN.stop - SEEN.start) // OTHERS)]
# The channels that scale with the light. Pictures begin with their colour.
LIGHT = [NOISE, ERROR, *(slice(first, first + 3) for first in [*STARTS, RENDERED.start])]
LIGHT += [slice(first + RESIDUAL.start, first + RESIDUAL.stop) for first in STARTS]


class Examples(torch.utils.data.Dataset):
    """Makes the examples of each shot that is not yet in the `folder`, and gives their paths."""

    def __init__(self, clips: Path, program: Path, weights: Path, folder: Path) -> None:
        self.clips, self.program, self.weights, self.folder = clips, program, weights, folder
        self.source: Source | None = None

    def __len__(self) -> int:
        return MOST_EXAMPLES

    def __getitem__(self, number: int) -> list[Path]:
        folder = self.folder / str(number)
        if not folder.exists():
            self.source = self.source or Source(self.clips, FrontEnd(self.program, self.weights))
            random = np.random.default_rng([10, number])
            shot = self.source.shot(False, random)
            whole = self.source.filtered(shot)
            with whole_folder(folder) as partial:
                for index, origin in enumerate(tile_origins(shot, random)):
                    torch.save(tile(whole, *origin), partial / f"{index}.pt")
        return sorted(folder.iterdir())


def judged(fusion: Fusion, examples: Tensor, viewing: Tensor, beyond: Tensor = WHOLE) -> tuple[Tensor, Tensor, Tensor]:
    """As `loss`, and how far the gates are saturated."""
    result, logits = fusion(examples[:, :-TRUTH], beyond)
    saturation = (logits.abs() - LIVE_LOGIT).relu().square().mean()
    return *loss(result, examples[:, RENDERED], examples[:, -TRUTH:], viewing, care=CARE), saturation


@torch.no_grad()
def validate(fusion: Fusion, source: Source) -> None:
    """Prints the mean gain over no fusion on scenes that training never sees: on screen, and perceived."""
    ratios, viewing = defaultdict(list), torch.tensor([USUAL_VIEW + SINGLE]).to(DEVICE)
    for kind, shot in source.plain():
        if len(shot.passes) > 1:
            example = source.filtered(shot).to(DEVICE)
            unfused = torch.lerp(example[:, PICTURE], example[:, RENDERED], example[:, KEPT])
            before = loss(unfused, example[:, RENDERED], example[:, -TRUTH:], viewing)[1]
            ratios[kind].append(judged(fusion, example, viewing)[1] / before)
    print("fusion gains:", "; ".join(f"{kind} {decibels(torch.cat(found))}" for kind, found in ratios.items()))


def train(clips: Path, weights: Path, folder: Path, program: Path, steps: int, rate: float, workers: int) -> None:
    """Changes the file of `weights`. The `folder` gets the examples and a checkpoint, and serves only these weights."""
    guide = read_weights(weights).to(DEVICE)
    learner, first = Learner(guide.fusion), 0
    folder.mkdir(exist_ok=True)
    if (folder / "checkpoint").exists():
        state = torch.load(folder / "checkpoint", DEVICE)
        guide.fusion.load_state_dict(state["weights"])
        learner.restore(state["learner"])
        first = state["step"]
    made = iter(torch.utils.data.DataLoader(Examples(clips, program, weights, folder), None, num_workers=workers))
    compiled = torch.compile(judged, dynamic=False)
    paths: list[Path] = []
    ratios = []
    for step in range(first, steps):
        while len(paths) < min(FIRST_EXAMPLES + step, MOST_EXAMPLES):
            paths += next(made)
        random = np.random.default_rng([11, step])
        drawn = (torch.load(paths[at], DEVICE, mmap=True) for at in random.integers(len(paths), size=BATCH))
        batch, viewing = zip(*(varied(example, LIGHT, [], random) for example in drawn), strict=True)
        views = torch.tensor([view + FUSED for view in viewing]).to(DEVICE)
        beyond = surroundings(BATCH, random).to(DEVICE)
        losses, found, saturation = compiled(guide.fusion, torch.cat(batch), views, beyond)
        (losses.mean() + SATURATION_COST * max(1 - step / steps / DECAY, 0.01) ** 2 * saturation).backward()
        learner.gather()
        learner.step(RATE * rate * scheduled(step, steps, DECAY))
        ratios.append(found.cpu())
        if (step + 1) % SAVE_EVERY == 0 or step + 1 == steps:
            state = {"weights": guide.fusion.state_dict(), "learner": learner.state(), "step": step + 1}
            save_whole(state, folder / "checkpoint")
            print(f"fusion {step + 1}: {decibels(torch.cat(ratios))}", flush=True)
            ratios = []
    write_weights(guide.state_dict(), weights)
    validate(guide.fusion, Source(clips, FrontEnd(program, weights), is_validation=True))
