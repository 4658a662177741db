"""Renders the clips to train on: python -m training.data ASSETS CLIPS [--rounds N] [--only KIND...]

A round adds a few clips of every kind, each from a seed of its own, so the data is well mixed wherever a run stops.
Finished clips are kept. To use more cores, start one run for each, with --part 0/N to --part N-1/N.
"""

import argparse
import functools
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from training.clip import MOVING, STILL, WIDE, Clip, Format, Random, log_uniform
from training.scenes.assets import ROOMS

# Sets a scene up, and gives what films it.
Camera = Callable[[Format, Random], Clip]
Studio = Callable[[Path, int, Random], Camera]


# Each renderer is imported only when it is needed, since it takes seconds and a gigabyte.
def flat(assets: Path, number: int, random: Random) -> Camera:
    from training.scenes.flat import generated

    return lambda _, random: generated(1, random)


def smooth(assets: Path, number: int, random: Random) -> Camera:
    from training.scenes.flat import generated

    return lambda _, random: generated(log_uniform(random, 4, 20_000), random)


def mitsuba(assets: Path, number: int, random: Random) -> Camera:
    from training.scenes.rooms import generated

    return generated


def room(assets: Path, number: int, random: Random) -> Camera:
    from training.scenes.rooms import Room

    return Room(assets / "rooms" / ROOMS[number % len(ROOMS)] / "scene.xml", random).clip


def cycles(assets: Path, number: int, random: Random) -> Camera:
    from training.scenes.cycles import Shoot

    return Shoot(assets, random).clip


# For each kind: its scenes in a round, and the clips of each scene.
KINDS: dict[str, tuple[Studio, int, list[Format]]] = {
    "flat": (flat, 1, 8 * [MOVING]),
    "smooth": (smooth, 1, 2 * [MOVING]),
    "mitsuba": (mitsuba, 1, [STILL, STILL, MOVING]),
    "room": (room, 1, 4 * [STILL] + 2 * [MOVING] + [WIDE]),
    "cycles": (cycles, 8, 4 * [STILL] + 2 * [MOVING] + [WIDE]),
}


def scenes(kinds: list[str], rounds: range) -> Iterator[tuple[str, int]]:
    for turn in rounds:
        for kind in kinds:
            count = KINDS[kind][1]
            yield from ((kind, number) for number in range(turn * count, (turn + 1) * count))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("assets", type=Path)
    parser.add_argument("clips", type=Path)
    parser.add_argument("--rounds", type=int, default=100)
    parser.add_argument("--only", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--part", default="0/1")
    args = parser.parse_args()
    part, parts = map(int, args.part.split("/"))
    for kind, number in scenes(args.only, range(part, args.rounds, parts)):
        studio, _, forms = KINDS[kind]
        seed = [number, *kind.encode()]
        camera = functools.cache(functools.partial(studio, args.assets, number, np.random.default_rng(seed)))
        for view, form in enumerate(forms):
            folder = args.clips / f"{kind}-{form.name}-{number}-{view}"
            if not folder.exists():
                start = time.monotonic()
                camera()(form, np.random.default_rng([view + 1, *seed])).save(folder)
                print(f"{folder.name}: {time.monotonic() - start:.1f} s", flush=True)


if __name__ == "__main__":
    main()
