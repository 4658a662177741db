"""Rendering with Mitsuba 3: a tile as any scene's sampler, and candidates with their passes.

It needs `pip install 'bluepick[mitsuba]'` and a vectorised variant, such as `mitsuba.set_variant("llvm_ad_rgb")`.

An integrator asks for its random numbers in pairs (a point on a light, a direction) and singly (which lobe, whether to
go on). The pairs come from the tile in order, as far as its dimensions reach, and all else is white noise. For the path
tracer, a 10D tile therefore gives light, bounce, light, bounce, light. Pixels are boxes, whatever the film's filter.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Floats, Optimizer, Picked, floats
from ._options import Path
from ._tiles import Tile, count

try:
    import drjit as dr
    import mitsuba as mi
except ImportError as error:
    raise ImportError("bluepick.mitsuba needs Mitsuba 3: pip install 'bluepick[mitsuba]'") from error

__all__ = ["Candidates", "carried", "render", "render_candidates", "tile_samples", "trace"]

# Paths that are traced at once, which bounds the memory.
WAVEFRONT = 1 << 21
# As for `bluepick render --track`: the share of the pixels that may lie on a tear in the tile.
MOST_TORN = 0.005


@functools.cache
def _sampler_class(variant: str) -> Any:
    """Mitsuba's classes differ from variant to variant."""

    class Sampler(mi.Sampler):  # type: ignore[misc]
        """Its arrays are the state that the integrator's loops carry, so the given numbers hide in `look_up`."""

        def __init__(self, noise: Any, paths: int, pairs: int, look_up: Callable[[Any, Any], Any]) -> None:
            super().__init__(mi.Properties())
            self.noise = noise
            self.pair = dr.zeros(mi.UInt32, paths)
            self.pairs = pairs
            self.look_up = look_up

        def next_1d(self, active: Any = True) -> Any:
            return mi.Float(self.noise.next_float32(active))

        def next_2d(self, active: Any = True) -> Any:
            point = mi.Point2f(self.next_1d(active), self.next_1d(active))
            if self.pairs:
                is_given = (self.pair < self.pairs) & active
                point = dr.select(is_given, self.look_up(self.pair, is_given), point)
                self.pair = dr.select(active, self.pair + 1, self.pair)
            return point

    return Sampler


def _sensor(scene: Any, sensor: Any) -> Any:
    if not (mi.variant() and dr.is_jit_v(mi.Float)):
        raise ValueError(f"Mitsuba's variant is {mi.variant()}; set a vectorised one, such as llvm_ad_rgb, and reload")
    return scene.sensors()[sensor] if isinstance(sensor, int) else sensor


def _size(sensor: Any) -> tuple[int, int]:
    width, height = sensor.film().crop_size()
    return int(height), int(width)


def _stacked(*columns: Any) -> Floats:
    dr.eval(*columns)
    return np.stack(np.broadcast_arrays(*(np.asarray(column, np.float32) for column in columns)), -1)


def _rgb(spectrum: Any, ray: Any) -> list[Any]:
    light = mi.unpolarized_spectrum(spectrum) if mi.is_polarized else spectrum
    if mi.is_spectral:
        return list(mi.spectrum_to_srgb(light, ray.wavelengths))
    return [light[0]] * 3 if mi.is_monochromatic else list(light)


def _rays(sensor: Any, paths: int, key: list[int], antialias: bool) -> tuple[Any, Any, Any]:
    """The rays of [sample, y, x], their weights, and the white noise that goes on from them."""
    height, width = _size(sensor)
    # Seeds that are opaque to the compiler let every frame reuse one kernel.
    stream = dr.opaque(mi.UInt32, int(np.random.default_rng(key).integers(2**32)))
    path = dr.arange(mi.UInt32, paths)
    noise = mi.PCG32(paths, mi.sample_tea_64(stream, path), mi.sample_tea_64(path, stream))
    across, down, moment, colour, *lens = (mi.Float(noise.next_float32()) for _ in range(6))
    x = mi.Float(path % width) + (across if antialias else 0.5)
    y = mi.Float(path // width % height) + (down if antialias else 0.5)
    time = sensor.shutter_open() + moment * sensor.shutter_open_time()
    ray, weight = sensor.sample_ray_differential(time, colour, mi.Point2f(x / width, y / height), mi.Point2f(*lens))
    return ray, weight, noise


def _radiance(scene: Any, integrator: Any, sensor: Any, numbers: Floats, key: list[int], antialias: bool) -> Floats:
    paths = int(np.prod(numbers.shape[:3]))
    pairs = numbers.shape[3] // 2
    ray, weight, noise = _rays(sensor, paths, key, antialias)
    table = mi.Float(numbers.ravel())

    def look_up(pair: Any, active: Any) -> Any:
        first = (dr.arange(mi.UInt32, paths) * pairs + pair) * 2
        return mi.Point2f(*(dr.gather(mi.Float, table, first + offset, active) for offset in range(2)))

    sampler = _sampler_class(mi.variant())(noise, paths, pairs, look_up)
    with dr.suspend_grad():
        if hasattr(integrator, "sample_rays"):
            # The differentiable integrators, such as prb.
            primal = {"mode": dr.ADMode.Primal, "depth": mi.UInt32(0), "δL": None, "δaovs": None, "state_in": None}
            light, is_hit, *_ = integrator.sample(scene=scene, sampler=sampler, ray=ray, active=mi.Bool(True), **primal)
        elif isinstance(integrator, mi.SamplingIntegrator):
            light, is_hit, *_ = integrator.sample(scene, sampler, ray, sensor.get_medium())
        else:
            raise ValueError("`integrator` traces no paths from pixels, so a pixel's samples mean nothing to it")
        values = _stacked(*_rgb(light * weight, ray), dr.select(is_hit, mi.Float(1), 0), dr.zeros(mi.Float, paths))
    return values[:, :4].reshape(*numbers.shape[:3], 4)


def trace(
    scene: Any, samples: ArrayLike, *, sensor: Any = 0, integrator: Any = None, seed: int = 0, antialias: bool = True
) -> Floats:
    """Traces one path for each of `samples`, and returns [sample, y, x, RGBA].

    samples: [sample, y, x, dimension] in [0, 1), with an even number of dimensions.
    sensor: a sensor, or its index in the scene.
    integrator: if not the scene's own, or else a path tracer.
    seed: seeds the white noise.
    antialias: False sends every ray through its pixel's centre.
    """
    sensor = _sensor(scene, sensor)
    numbers = floats("samples", samples, ("sample", "y", "x", "dimension")).astype(np.float32, copy=False)
    if numbers.shape[1:3] != _size(sensor) or numbers.shape[3] % 2:
        raise ValueError(f"`samples` has shape {numbers.shape}; give {_size(sensor)} pixels, and pairs of dimensions")
    return _trace(scene, integrator, sensor, numbers, [count("seed", seed, 0)], antialias)


def _batches(samples: int, sensor: Any) -> list[slice]:
    height, width = _size(sensor)
    step = max(1, WAVEFRONT // (height * width))
    return [slice(start, min(start + step, samples)) for start in range(0, samples, step)]


def _trace(scene: Any, integrator: Any, sensor: Any, numbers: Floats, key: list[int], antialias: bool) -> Floats:
    integrator = integrator or scene.integrator() or mi.load_dict({"type": "path"})
    batches = _batches(len(numbers), sensor)
    return np.concatenate(
        [_radiance(scene, integrator, sensor, numbers[b], [*key, b.start], antialias) for b in batches]
    )


def carried(places: ArrayLike | None, vector: ArrayLike) -> Floats:
    """Carries each pixel's place in a tile on to the frame that has this `vector` pass, for an eye that follows it.

    Places are offsets to the right and down, as [y, x, 2], and None in the first frame. Motion that is no mere shift
    tears the tile's pattern, so once it does, all pixels take the median offset.
    """
    back = np.nan_to_num(floats("vector", vector, ("y", "x", "channel"))[..., :2] * np.array([1, -1], np.float32))
    height, width = back.shape[:2]
    y, x = np.indices((height, width)) + np.rint(back[..., ::-1]).astype(int).transpose(2, 0, 1)
    if places is not None:
        back = back + _places(places, (height, width))[y.clip(0, height - 1), x.clip(0, width - 1)]
    whole = np.rint(back)
    is_torn = np.diff(whole, axis=0, prepend=whole[:1]).any(2) | np.diff(whole, axis=1, prepend=whole[:, :1]).any(2)
    return np.asarray(back if is_torn.mean() <= MOST_TORN else 0 * back + np.median(back, (0, 1)), np.float32)


def _places(places: ArrayLike, size: tuple[int, int]) -> Floats:
    offsets = floats("places", places, ("y", "x", "axis"))
    if offsets.shape != (*size, 2):
        raise ValueError(f"`places` has shape {offsets.shape}; give {(*size, 2)}, as `carried` returns")
    return offsets


def tile_samples(
    tile: Tile | None,
    size: tuple[int, int],
    indices: range,
    *,
    frame: int = 0,
    seed: int = 0,
    places: ArrayLike | None = None,
) -> Floats:
    """Those samples of a tile for a frame of (height, width) pixels, as `trace` takes them.

    With a `seed` of 0 they are `tile.sample(x, y, frame, index, dimension)`. Any other shifts the tile across the image
    and in time, by the same amount in every frame. With no tile they have no dimensions. `places` are from `carried`.
    """
    if tile is None:
        return np.empty((len(indices), *size, 0), np.float32)
    if not isinstance(tile, Tile):
        raise TypeError(f"`tile` is of type {type(tile).__name__}; give a bluepick.Tile, as Tile.read returns")
    late, down, across = np.random.default_rng(seed).integers(tile.array.shape[:3]) if seed else (0, 0, 0)
    dims = tile.array.shape[4]
    index, y, x, dimension = np.ix_(indices, range(size[0]), range(size[1]), range(dims + dims % 2))
    if places is not None:
        offsets = np.rint(_places(places, size)).astype(int) % tile.array.shape[2:0:-1]
        x, y = x + offsets[..., :1], y + offsets[..., 1:]
    return tile.sample(x + across, y + down, frame + late, index, dimension)


def _means(
    scene: Any,
    tile: Tile | None,
    indices: range,
    sensor: Any,
    integrator: Any,
    frame: int,
    seed: int,
    antialias: bool,
    places: ArrayLike | None,
) -> Floats:
    """The mean of the samples of these `indices`, as [y, x, RGBA]."""
    total = np.zeros((*_size(sensor), 4))
    for batch in _batches(len(indices), sensor):
        numbers = tile_samples(tile, _size(sensor), indices[batch], frame=frame, seed=seed, places=places)
        key = [seed, frame % 2**32, indices[batch].start]
        total += _trace(scene, integrator, sensor, numbers, key, antialias).sum(0, np.float64)
    return (total / len(indices)).astype(np.float32)


def _channels(sensor: Any) -> int:
    return 4 if mi.has_flag(sensor.film().flags(), mi.FilmFlags.Alpha) else 3


def render(
    scene: Any,
    tile: Tile | None = None,
    *,
    frame: int = 0,
    spp: int | None = None,
    sensor: Any = 0,
    integrator: Any = None,
    seed: int = 0,
    antialias: bool = True,
    places: ArrayLike | None = None,
) -> Floats:
    """Renders one frame with a tile as the sampler, or with white noise, as [y, x, RGB], or RGBA if the film has it.

    frame: its number in the animation, which chooses the tile's slice and new white noise.
    spp: samples a pixel, if not the tile's own.
    seed: keep it the same through a shot. The mean over seeds is the converged picture.
    places: where in the tile each pixel is, from `carried`.
    The rest are as for `trace`.
    """
    sensor = _sensor(scene, sensor)
    samples = count("spp", spp) if spp is not None else tile.array.shape[3] if isinstance(tile, Tile) else 1
    image = _means(scene, tile, range(samples), sensor, integrator, frame, count("seed", seed, 0), antialias, places)
    return image[..., : _channels(sensor)]


@dataclass(frozen=True, eq=False)
class Candidates:
    """One frame's candidates and passes, with the axes that `Optimizer.push` takes."""

    candidates: Floats
    albedo: Floats
    normal: Floats
    depth: Floats
    vector: Floats | None

    def push_to(self, optimizer: Optimizer) -> Picked | None:
        """Pushes the frame with its passes, and returns what `Optimizer.push` does."""
        return optimizer.push(
            self.candidates, albedo=self.albedo, normal=self.normal, depth=self.depth, vector=self.vector
        )

    def write(self, path: Path) -> None:
        """Writes an EXR file that the command reads with no further flags."""
        layers = {f"cand{index:02}": (image, "RGBA") for index, image in enumerate(self.candidates)}
        layers |= {
            "albedo": (self.albedo, "RGB"),
            "normal": (self.normal, "XYZ"),
            "depth": (self.depth[..., None], "Z"),
        }
        layers |= {} if self.vector is None else {"vector": (self.vector, "XYZW")}
        names = [
            f"{name}.{letter}" for name, (image, letters) in layers.items() for letter in letters[: image.shape[2]]
        ]
        pixels = np.concatenate([image for image, _ in layers.values()], -1)
        mi.Bitmap(pixels, mi.Bitmap.PixelFormat.MultiChannel, names).write(str(path))


def _projected(sensor: Any, points: Floats) -> Floats:
    """Where a perspective sensor sees `points`, in pixels with y up."""
    film = sensor.film()
    field = float(np.asarray(mi.traverse(sensor)["x_fov"]).item())
    lens = mi.perspective_projection(film.size(), film.size(), [0, 0], field, sensor.near_clip(), sensor.far_clip())
    to_film = np.reshape(lens.matrix, (4, 4)) @ np.linalg.inv(np.reshape(sensor.world_transform().matrix, (4, 4)))
    seen = points @ to_film[:, :3].T + to_film[:, 3]
    with np.errstate(all="ignore"):
        pixels = np.nan_to_num(seen[..., :2] / seen[..., 3:] * [film.size()[0], -film.size()[1]], posinf=0, neginf=0)
    return np.asarray(pixels, np.float32)


def _passes(scene: Any, sensor: Any, samples: int, key: list[int], antialias: bool, around: Any) -> Floats:
    """The sums over some samples of albedo, normal, depth, hits and motion, as [y, x, 12]."""
    height, width = _size(sensor)
    ray, _, _ = _rays(sensor, samples * height * width, key, antialias)
    hit = scene.ray_intersect(ray)
    reflectance = hit.bsdf(ray).eval_diffuse_reflectance(hit, hit.is_valid())
    albedo = _rgb(reflectance * (1 / mi.pdf_rgb_spectrum(ray.wavelengths) if mi.is_spectral else 1), ray)
    columns = [*albedo, *hit.sh_frame.n, hit.t, mi.Float(1), *hit.p]
    values = _stacked(*(dr.select(hit.is_valid(), column, 0) for column in columns)).reshape(samples, height, width, -1)
    motion = np.zeros((samples, height, width, 4), np.float32)
    if around:
        before, now, after = (_projected(camera, values[..., 8:]) for camera in (around[0], sensor, around[1]))
        motion = np.concatenate([before - now, now - after], -1) * values[..., 7:8]
    return np.asarray(np.concatenate([values[..., :8], motion], -1).sum(0), np.float32)


def render_candidates(
    scene: Any,
    candidates: int = 15,
    *,
    tile: Tile | None = None,
    frame: int = 0,
    spp: int = 1,
    sensor: Any = 0,
    around: tuple[Any, Any] | None = None,
    integrator: Any = None,
    seed: int = 0,
    antialias: bool = True,
    places: ArrayLike | None = None,
) -> Candidates:
    """Renders one frame's candidates of `spp` samples each, with albedo, normal and depth passes.

    tile: draws the candidates from its samples in turn, and not from white noise.
    around: the perspective sensors of the frames before and after, for a vector pass of the camera's motion.
    The rest are as for `render`.
    """
    sensor = _sensor(scene, sensor)
    samples = count("candidates", candidates) * count("spp", spp)
    key = [count("seed", seed, 0), frame % 2**32]
    if len(_batches(samples, sensor)) == 1:
        numbers = tile_samples(tile, _size(sensor), range(samples), frame=frame, seed=seed, places=places)
        paths = _trace(scene, integrator, sensor, numbers, key, antialias)
        stack = paths.reshape(candidates, spp, *paths.shape[1:]).mean(1)
    else:
        shares = (range(first, first + spp) for first in range(0, samples, spp))
        means = (_means(scene, tile, share, sensor, integrator, frame, seed, antialias, places) for share in shares)
        stack = np.array(list(means))
    looks = samples if antialias else 1
    parts = [(b.stop - b.start, [*key, b.start, 1]) for b in _batches(looks, sensor)]
    sums = np.sum([_passes(scene, sensor, *part, antialias, around) for part in parts], 0)
    # What a ray misses has no depth or motion to average in.
    hits = np.maximum(sums[..., 7:8], 1)
    return Candidates(
        candidates=stack[..., : _channels(sensor)],
        albedo=sums[..., :3] / looks,
        normal=sums[..., 3:6] / looks,
        depth=sums[..., 6] / hits[..., 0],
        vector=sums[..., 8:] / hits if around else None,
    )
