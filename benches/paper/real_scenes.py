"""The experiment of Korać et al. 2023 on Mitsuba 3 scene files.

    pip install '.[mitsuba]'
    python -m benches.paper.real_scenes SCENE.xml... [--fast TILE]

Each scene is rendered in direct light (2D) and with two bounces (10D), under a still and a moving camera, and scored
without and with TAA. Rays go through the centres of pixels, so that the samples being compared are all that is random
on a diffuse surface. Tiles and scores are kept in target/bench, so a run goes on where it stopped.
"""

import argparse
import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import bluepick
import mitsuba as mi
import numpy as np
from bluepick import Tile
from bluepick.mitsuba import render, render_candidates, tile_samples, trace

from benches.harness import WORK, heading, row

CANDIDATES = 15
TAA = 0.2
INTEGRATORS = {2: {"type": "direct"}, 10: {"type": "path", "max_depth": 4}}
# In direct light one pair of numbers samples both the light and the material. The light's sample alone would leave
# fireflies on glossy surfaces that decide every score.
DIMENSIONS = {2: [0, 1, 0, 1], 10: list(range(10))}
# The moving camera turns by this many degrees a frame, and steps aside by this share of the median depth.
TURN = 0.15
STEP = 0.002
WHITE = "white noise"
OURS = "our tile"
STRATIFIED = f"{CANDIDATES} samples from a tile"
# For each method: its error without TAA and with it, for each seed.
Errors = dict[str, list[list[float]]]


def tiles_for(dims: int, fast: Path | None, folder: Path) -> dict[str, Tile]:
    def made(name: str, size: tuple[int, int, int], **options: Any) -> Tile:
        path = folder / f"{name}-{dims}d.npy"
        if not path.exists():
            Tile.make(size, dims=dims, **options).write(path)
        return Tile.read(path)

    tiles = {"spatial-only tile": made("spatial", (64, 64, 24), temporal="none")}
    if fast:
        # Further pairs of dimensions come from shifted copies.
        theirs = Tile.read(fast, dims=2)
        frame, y, x, index, dimension = np.ix_(*map(range, (*theirs.array.shape[:3], 1, dims)))
        tiles["FAST tile"] = Tile(theirs.sample(x, y, frame, index, dimension))
    tiles[OURS] = made("ours", (64, 64, 24))
    tiles[f"{OURS} for TAA"] = made("taa", (64, 64, 24), taa=TAA)
    tiles[STRATIFIED] = made("stratified", (32, 32, 16), spp=CANDIDATES)
    return tiles


@dataclass
class Shot:
    """One scene, integrator and camera, rendered by every method. Each array has frames as its first axis."""

    # [seed][method] is [frame, sample, y, x, RGB].
    renders: list[dict[str, Any]]
    passes: dict[str, Any]
    halves: Any

    @classmethod
    def of(cls, scene: Any, dims: int, is_moving: bool, tiles: dict[str, Tile], args: argparse.Namespace) -> "Shot":
        width, height = args.size
        start = mi.traverse(scene.sensors()[0])
        pose = mi.ScalarTransform4f(np.reshape(start["to_world"].matrix, (4, 4)))
        lens = {"type": "perspective", "fov": np.asarray(start["x_fov"]).item()}
        lens["film"] = {"type": "hdrfilm", "width": width, "height": height}
        settings = {"integrator": mi.load_dict(INTEGRATORS[dims]), "antialias": False}
        depth = render_candidates(scene, 2, sensor=mi.load_dict(lens | {"to_world": pose}), **settings).depth
        step = STEP * float(np.median(depth[depth > 0]))
        poses = (pose.translate([step * at, 0, 0]).rotate([0, 1, 0], -TURN * at) for at in range(-1, args.frames + 1))
        cameras = [mi.load_dict(lens | {"to_world": moved if is_moving else pose}) for moved in poses]

        counts = {WHITE: CANDIDATES} | {name: tile.array.shape[3] for name, tile in tiles.items()}
        frames = []
        passes: list[Any] = []
        halves: list[Any] = []
        for frame, (before, camera, after) in enumerate(zip(cameras, cameras[1:], cameras[2:], strict=False)):
            # One call traces every method and seed, since a call costs more than its paths.
            samples = []
            for seed in range(1, args.seeds + 1):
                samples.append(np.random.default_rng([seed, frame]).random((CANDIDATES, height, width, dims), "f4"))
                for name, tile in tiles.items():
                    samples.append(tile_samples(tile, (height, width), range(counts[name]), frame=frame, seed=seed))
            numbers = np.concatenate(samples)[..., DIMENSIONS[dims]]
            frames.append(trace(scene, numbers, sensor=camera, seed=frame, **settings)[..., :3])
            is_new = is_moving or frame == 0
            around = (before, after)
            passes.append(
                render_candidates(scene, 1, sensor=camera, around=around, **settings) if is_new else passes[0]
            )
            spp = args.reference // 2 * (1 if is_moving else 8)
            pair = (render(scene, frame=frame, spp=spp, sensor=camera, seed=half, **settings) for half in (101, 102))
            halves.append(list(pair) if is_new else halves[0])

        ends = np.cumsum(list(counts.values()))[:-1]
        seeds = np.split(np.array(frames), args.seeds, 1)
        names = ["albedo", "normal", "depth", "vector"]
        return cls(
            [dict(zip(counts, np.split(paths, ends, 1), strict=True)) for paths in seeds],
            {name: np.array([getattr(one, name) for one in passes]) for name in names},
            np.array(halves),
        )

    def results(self, renders: dict[str, Any], reference: Any) -> Iterator[tuple[str, list[Any]]]:
        """Each method's frames, made without TAA and for it."""
        yield WHITE, [renders[WHITE][:, 0]] * 2
        for name in filter(renders.__contains__, ["spatial-only tile", "FAST tile"]):
            yield name, [renders[name][:, 0]] * 2
        yield OURS, [renders[OURS][:, 0], renders[f"{OURS} for TAA"][:, 0]]
        for source, candidates in [("", renders[WHITE]), (", tile's candidates", renders[STRATIFIED])]:
            yield STRATIFIED if source else f"mean of {CANDIDATES}", [candidates.mean(1)] * 2
            yield f"blend{source}", [bluepick.optimize(candidates, pick="blend", **self.passes)] * 2
            for (label, guide), pick in product([("automatic", None), ("reference", reference)], ["one", "subset"]):
                options: dict[str, Any] = {"pick": pick, "norm": "l2"} | self.passes
                frames = [bluepick.optimize(candidates, guide, taa=taa, **options) for taa in (None, TAA)]
                yield f"{pick}, {label} guide{source}", frames

    def errors(self) -> Errors:
        reference = self.halves.mean(1)
        # Half the difference of the halves is as noisy as the reference. Picks guided by it share its noise.
        noise = bluepick.evaluate(self.halves[:, 0], reference).prelmse
        errors: Errors = {}
        for renders in self.renders:
            for name, results in self.results(renders, reference):
                scores = [bluepick.evaluate(x, reference, taa=taa) for x, taa in zip(results, (None, TAA), strict=True)]
                floor = 0 if "reference" in name else noise
                errors.setdefault(name, []).append([score.prelmse - floor for score in scores])
        return errors


def tables(errors: dict[tuple[str, int, bool], Errors], scenes: list[str]) -> None:
    def ratios(method: str, scene: str, dims: int, is_moving: bool, taa: bool) -> Any:
        """For each seed, to the mean over seeds of white noise's error."""
        found = errors[scene, dims, is_moving]
        return np.array(found[method])[:, int(taa)] / np.array(found[WHITE])[:, int(taa)].mean()

    def cell(values: Any) -> str:
        return f"{values.mean():.2g} ±{np.ptp(values) / 2 / values.mean():.0%}"

    columns = list(product([False, True], [False, True]))
    titles = [("moving" if is_moving else "still") + ", TAA" * taa for is_moving, taa in columns]
    methods = list(errors[scenes[0], 2, False])
    for dims in INTEGRATORS:
        heading([f"{dims}D, geometric mean over scenes", *titles])
        for method in methods:
            logs = [[np.log(ratios(method, scene, dims, *column)) for scene in scenes] for column in columns]
            row(method, *(cell(np.exp(np.mean(one, 0))) for one in logs))
    for dims, taa in product(INTEGRATORS, [False, True]):
        heading([f"{dims}D, still{', TAA' * taa}", *scenes])
        for method in methods:
            row(method, *(cell(ratios(method, scene, dims, False, taa)) for scene in scenes))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scenes", type=Path, nargs="+", help="each with a perspective camera, and named by its folder")
    parser.add_argument("--fast", type=Path, help="a FAST tile, such as 'fast/product_#.png'")
    parser.add_argument("--size", type=int, nargs=2, default=[128, 72])
    parser.add_argument("--frames", type=int, default=24)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--reference", type=int, default=256, help="samples a pixel; a still one gets 8 times as many")
    args = parser.parse_args()
    mi.set_variant("llvm_ad_rgb")
    mi.set_log_level(mi.LogLevel.Error)
    folder = WORK / "real-scenes"
    folder.mkdir(parents=True, exist_ok=True)
    tiles = {dims: tiles_for(dims, args.fast, folder) for dims in INTEGRATORS}
    settings = "-".join(map(str, [*args.size, args.frames, args.seeds, args.reference, bool(args.fast)]))
    names = [path.parent.name if path.stem == "scene" else path.stem for path in args.scenes]
    errors = {}
    for name, path in zip(names, args.scenes, strict=True):
        scene = None
        for dims, is_moving in product(INTEGRATORS, [False, True]):
            kept = folder / f"{name}-{dims}d-{'moving' if is_moving else 'still'}-{settings}.json"
            if not kept.exists():
                scene = scene or mi.load_file(str(path))
                kept.write_text(json.dumps(Shot.of(scene, dims, is_moving, tiles[dims], args).errors()))
            errors[name, dims, is_moving] = json.loads(kept.read_text())
    tables(errors, names)


if __name__ == "__main__":
    main()
