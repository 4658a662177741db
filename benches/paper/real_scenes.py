"""The experiment of Korać et al. 2023 on Mitsuba 3 scene files.

    pip install '.[mitsuba]'
    python -m benches.paper.real_scenes SCENE.xml... [--fast TILE]

Each scene is rendered in direct light (2D) and with two bounces (10D), under a still and a moving camera. It is scored
without and with TAA, and if it moves, for a fixed eye and for one that follows, whose TAA reprojects. Rays go through
the centres of pixels, so that the samples being compared are all that is random on a diffuse surface. Tiles, renders
and scores are kept in target/bench, so a run goes on where it stopped.
"""

import argparse
import json
import pickle
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import bluepick
import mitsuba as mi
import numpy as np
from bluepick import Tile
from bluepick.mitsuba import carried, render, render_candidates, tile_samples, trace

from benches.harness import WORK, heading, row

CANDIDATES = 15
TAA = 0.2
INTEGRATORS = {2: {"type": "direct"}, 10: {"type": "path", "max_depth": 4}}
# In direct light one pair of numbers samples both the light and the material. The light's sample alone would leave
# fireflies on glossy surfaces that decide every score.
DIMENSIONS = {2: [0, 1, 0, 1], 10: list(range(10))}
# The moving camera turns right by this many degrees a frame, and steps aside by this share of the median depth:
# to the right, unless it would run into something.
TURN = 0.5
STEP = 0.002
WHITE = "white noise"
OURS = "our tile"
STRATIFIED = f"{CANDIDATES} samples from a tile"
CARRIED = ", carried"
# Who watches: `track` and `taa`. A still camera has only the first two.
VIEWERS: dict[str, dict[str, Any]] = {
    "fixed eye": {},
    "fixed, TAA": {"taa": TAA},
    "following eye": {"track": True},
    "following, TAA": {"track": True, "taa": TAA},
}
# For each method and seed: its error for each viewer.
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
    tiles |= {name + CARRIED: tiles[name] for name in (OURS, f"{OURS} for TAA")}
    tiles[STRATIFIED] = made("stratified", (32, 32, 16), spp=CANDIDATES)
    return tiles


@dataclass
class Shot:
    """One scene, integrator and camera, rendered by every method. Each array has frames as its first axis."""

    # [seed][method] is [frame, sample, y, x, RGB].
    renders: list[dict[str, Any]]
    passes: dict[str, Any]
    halves: Any
    is_moving: bool

    @classmethod
    def of(cls, scene: Any, dims: int, is_moving: bool, tiles: dict[str, Tile], args: argparse.Namespace) -> "Shot":
        width, height = args.size
        start = mi.traverse(scene.sensors()[0])
        pose = mi.ScalarTransform4f(np.reshape(start["to_world"].matrix, (4, 4)))
        lens = {"type": "perspective", "fov": np.asarray(start["x_fov"]).item()}
        lens["film"] = {"type": "hdrfilm", "width": width, "height": height}
        settings = {"integrator": mi.load_dict(INTEGRATORS[dims]), "antialias": False}

        def at(frame: int, step: float) -> Any:
            moved = pose.translate([step * frame, 0, 0]).rotate([0, 1, 0], -TURN * frame)
            return mi.load_dict(lens | {"to_world": moved if is_moving else pose})

        def depth(camera: Any) -> float:
            depths = render_candidates(scene, 1, sensor=camera, **settings).depth
            return float(np.median(depths[depths > 0]))

        near = depth(at(0, 0))
        paths = ([at(frame, side * STEP * near) for frame in range(-1, args.frames + 1)] for side in (-1, 1))
        cameras = next(path for path in paths if all(depth(camera) > near / 2 for camera in path[::-3]))

        counts = {WHITE: CANDIDATES} | {name: tile.array.shape[3] for name, tile in tiles.items()}
        frames = []
        passes: list[Any] = []
        halves: list[Any] = []
        places = None
        for frame, (before, camera, after) in enumerate(zip(cameras, cameras[1:], cameras[2:], strict=False)):
            is_new = is_moving or frame == 0
            around = (before, after)
            passes.append(
                render_candidates(scene, 1, sensor=camera, around=around, **settings) if is_new else passes[0]
            )
            places = carried(places, passes[-1].vector) if frame else None
            # One call traces every method and seed, since a call costs more than its paths.
            samples = []
            for seed in range(1, args.seeds + 1):
                samples.append(np.random.default_rng([seed, frame]).random((CANDIDATES, height, width, dims), "f4"))
                for name, tile in tiles.items():
                    size, where = (height, width), places if CARRIED in name else None
                    samples.append(tile_samples(tile, size, range(counts[name]), frame=frame, seed=seed, places=where))
            numbers = np.concatenate(samples)[..., DIMENSIONS[dims]]
            frames.append(trace(scene, numbers, sensor=camera, seed=frame, **settings)[..., :3])
            spp = args.reference // 2 * (1 if is_moving else 8)
            pair = (render(scene, frame=frame, spp=spp, sensor=camera, seed=half, **settings) for half in (101, 102))
            halves.append(list(pair) if is_new else halves[0])

        ends = np.cumsum(list(counts.values()))[:-1]
        seeds = np.split(np.array(frames), args.seeds, 1)
        names = ["albedo", "normal", "depth", "vector"]
        return cls(
            [dict(zip(counts, np.split(traced, ends, 1), strict=True)) for traced in seeds],
            {name: np.array([getattr(one, name) for one in passes]) for name in names},
            np.array(halves),
            is_moving,
        )

    def viewers(self) -> list[dict[str, Any]]:
        return list(VIEWERS.values())[: None if self.is_moving else 2]

    def results(self, renders: dict[str, Any], reference: Any) -> Iterator[tuple[str, list[Any]]]:
        """Each method's frames, made for each viewer."""
        viewers = self.viewers()
        for name in filter(renders.__contains__, [WHITE, "spatial-only tile", "FAST tile"]):
            yield name, [renders[name][:, 0]] * len(viewers)
        for way in ("", CARRIED):
            yield OURS + way, [renders[OURS + " for TAA" * ("taa" in viewer) + way][:, 0] for viewer in viewers]
        for source, candidates in [(", tile's candidates", renders[STRATIFIED]), ("", renders[WHITE])]:
            yield STRATIFIED if source else f"mean of {CANDIDATES}", [candidates.mean(1)] * len(viewers)
            yield f"blend{source}", [bluepick.optimize(candidates, pick="blend", **self.passes)] * len(viewers)
        automatic = bluepick.optimize(renders[WHITE], pick="blend", **self.passes)
        for (label, guide), pick in product([("automatic", automatic), ("reference", reference)], ["one", "subset"]):
            options: dict[str, Any] = {"pick": pick, "norm": "l2", "vector": self.passes["vector"]}
            yield f"{pick}, {label} guide", [bluepick.optimize(renders[WHITE], guide, **options, **v) for v in viewers]
        fixed = (bluepick.optimize(renders[WHITE], reference, pick="one", norm="l2", taa=v.get("taa")) for v in viewers)
        yield "one, reference guide, made for a fixed eye", list(fixed)
        yield "the reference: only lag", [reference] * len(viewers)

    def errors(self) -> Errors:
        reference = self.halves.mean(1)

        def scores(results: list[Any], viewers: list[dict[str, Any]]) -> Any:
            pairs = zip(results, viewers, strict=True)
            along = [(x, {"vector": self.passes["vector"]} | v if v.get("track") else v) for x, v in pairs]
            return np.array([bluepick.evaluate(x, reference, **viewer).prelmse for x, viewer in along])

        # Half the difference of the halves is as noisy as the reference. Picks guided by it share its noise.
        viewers = self.viewers()
        noise = scores([self.halves[:, 0]] * len(viewers), [viewer | {"taa": None} for viewer in viewers])
        errors: Errors = {}
        for renders in self.renders:
            for name, results in self.results(renders, reference):
                errors.setdefault(name, []).append(list(scores(results, viewers) - noise * ("reference" not in name)))
        return errors


def tables(errors: dict[tuple[str, int], Errors], camera: str) -> None:
    def ratios(method: str, scene: str, dims: int, viewer: int) -> Any:
        """For each seed, to the mean over seeds of white noise's error."""
        found = errors[scene, dims]
        return np.array(found[method])[:, viewer] / np.array(found[WHITE])[:, viewer].mean()

    def cell(values: Any) -> str:
        return f"{values.mean():.2g} ±{np.ptp(values) / 2 / values.mean():.0%}" if values.min() > 0 else ""

    first = next(iter(errors.values()))
    viewers = list(VIEWERS)[: len(first[WHITE][0])]
    for dims in INTEGRATORS:
        scenes = [scene for scene, other in errors if other == dims]
        heading([f"{dims}D, {camera}, geometric mean over scenes", *viewers])
        for method in first:
            each = np.array([[ratios(method, scene, dims, at) for scene in scenes] for at in range(len(viewers))])
            row(method, *map(cell, each.clip(0).prod(1) ** (1 / len(scenes))))
        for at, viewer in enumerate(viewers):
            heading([f"{dims}D, {camera}, {viewer}", *scenes])
            for method in first:
                row(method, *(cell(ratios(method, scene, dims, at)) for scene in scenes))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scenes", type=Path, nargs="+", help="each with a perspective camera, and named by its folder")
    parser.add_argument("--fast", type=Path, help="a FAST tile, such as 'fast/product_#.png'")
    parser.add_argument("--cameras", nargs="+", choices=["still", "moving"], default=["still", "moving"])
    parser.add_argument("--no-direct", nargs="+", default=[], metavar="NAME", help="scenes to leave out of 2D")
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
    for camera in args.cameras:
        errors = {}
        for (name, path), dims in product(zip(names, args.scenes, strict=True), INTEGRATORS):
            if dims == 2 and name in args.no_direct:
                continue
            rendered, scored = (folder / f"{name}-{dims}d-{camera}-{settings}.{kind}" for kind in ("pickle", "json"))
            if not rendered.exists():
                shot = Shot.of(mi.load_file(str(path)), dims, camera == "moving", tiles[dims], args)
                rendered.write_bytes(pickle.dumps(vars(shot)))
            if not scored.exists():
                scored.write_text(json.dumps(Shot(**pickle.loads(rendered.read_bytes())).errors()))
            errors[name, dims] = json.loads(scored.read_text())
        tables(errors, camera)


if __name__ == "__main__":
    main()
