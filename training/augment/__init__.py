"""Makes a new shot of a clip: other candidates, light and passes, with cuts, lamps, mattes and bright specks."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from training.augment import noise, objects, paint
from training.augment.shot import Shot
from training.clip import ALBEDO, DEPTH, NORMAL, VECTOR, Random, log_uniform

Change = Callable[[Shot, Random], None]


def cut(shot: Shot, random: Random) -> None:
    """The frames before or after some point show something else: the same ones, turned."""
    gap = int(random.integers(4))
    frames = slice(max(shot.current - gap, 0)) if random.random() < 0.5 else slice(shot.current + 1 + gap, None)
    shot.candidates[frames] = np.rot90(shot.candidates[frames], axes=(2, 3))
    shot.candidates[frames, ..., :3] *= log_uniform(random, 0.5, 2)
    shot.passes[frames] = np.rot90(shot.passes[frames], axes=(1, 2))


def hold_out(shot: Shot, random: Random) -> None:
    """A shadow catcher or a holdout, which has alpha alone."""
    if shot.truth[..., 3].std() > 0.1:
        shot.candidates[..., :3] = shot.truth[..., :3] = 0


def spoil_albedo(shot: Shot, random: Random) -> None:
    """A blob that the picture lacks, as some renderers have on metals."""
    blob = np.exp(-(abs(shot.offsets(random.normal(0, 1, 2), 0, random)) ** 2) / log_uniform(random, 5, 200))[..., None]
    shot.passes[..., ALBEDO] *= random.choice([1, 0.05])
    shot.passes[..., ALBEDO] += log_uniform(random, 0.5, 100) * blob


def spoil_passes(shot: Shot, bare: float, random: Random) -> None:
    """Leaves passes out, all of them with the chance `bare`, or makes the vectors wrong."""
    passes = shot.passes
    if random.random() < bare:
        passes[..., : DEPTH.start if random.random() < 0.25 else None] = 0
    for channels, chance in [(ALBEDO, 0.03), (NORMAL, 0.04), (DEPTH, 0.55), (VECTOR, 0.3)]:
        if random.random() < chance:
            passes[..., channels] = 0
    if random.random() < 0.03:
        passes[..., VECTOR] *= random.choice([-1, 0.5, 2], 2)[[0, 1, 0, 1]]
    passes[..., NORMAL] = passes[..., NORMAL] @ Rotation.from_quat(random.normal(size=4)).as_matrix().astype("f4")


# Each change in its order, with its chance in a single frame, in a rendered clip and in a flat one.
CHANGES: list[tuple[Change, tuple[float, float, float]]] = [
    (noise.converge, (0.17, 0, 0)),
    (noise.freeze, (0.01, 0.02, 0.01)),
    (noise.sparkle, (0.025, 0.04, 0.04)),
    (paint.repaint, (0.25, 0.42, 0)),
    (paint.cast_shadow, (0.08, 0.16, 0.25)),
    (paint.veil, (0.05, 0.14, 0.3)),
    (noise.thin, (0.08, 0.12, 0.07)),
    (objects.add_glints, (0.03, 0.06, 0.05)),
    (cut, (0, 0.05, 0.04)),
    (paint.relight, (0, 0.06, 0.17)),
    (noise.add_fireflies, (0.08, 0.12, 0.08)),
    (objects.add_highlight, (0.025, 0.03, 0.02)),
    (objects.add_streaks, (0.015, 0.05, 0.14)),
    (objects.add_display, (0.01, 0.025, 0.08)),
    (objects.add_lamp, (0.02, 0.03, 0.1)),
    (objects.add_matte, (0.02, 0.03, 0.12)),
    (hold_out, (0.04, 0.08, 0.3)),
    (paint.leave_gamut, (0.01, 0.01, 0.02)),
    (noise.splat, (0.05, 0.05, 0.07)),
    (spoil_albedo, (0.02, 0.03, 0.06)),
    (noise.fix_seed, (0, 0.04, 0.02)),
]
# The chance of having no passes, and of becoming a plain wall with stars or fireflies.
BARE = (0.14, 0.22, 0.4)
WALL = (0.015, 0.1, 0.28)


def augment(shot: Shot, is_flat: bool, random: Random) -> None:
    column = 2 if is_flat else int(len(shot.passes) > 1)
    if random.random() < WALL[column]:
        noise.flatten(shot, random)
        choices: list[Change] = [*2 * [objects.add_stars, noise.add_fireflies], paint.relight]
        choices[random.integers(len(choices))](shot, random)
        return
    # Under motion blur Cycles writes no vectors, and paint would slide.
    is_tracked = len(shot.passes) == 1 or shot.passes[..., VECTOR].any()
    for change, chances in CHANGES:
        if random.random() < chances[column] and (is_tracked or change not in (paint.repaint, objects.add_glints)):
            change(shot, random)
    spoil_passes(shot, BARE[column], random)
