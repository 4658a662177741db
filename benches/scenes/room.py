"""Renders a camera move through a room: python benches/scenes/room.py SCENE.xml FOLDER [REFERENCE_SPP]

SCENE.xml is the Mitsuba 3 version of one of Benedikt Bitterli's rendering resources, in a folder that is named as in
MOVES. It needs LLVM, and takes about ten minutes on two cores. FOLDER gets:

- candidates.####.exr: 15 layers of one sample, with albedo, normal, depth and vector passes from the same samples;
- reference.####.exr: a converged render, and as layers `a` and `b` the two independent halves that it is the mean of;
- still.0014.exr: one frame with eight times the samples.
"""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import drjit as dr
import mitsuba as mi
import numpy as np
from render import save

WIDTH = 192
HEIGHT = 108
FRAMES = 20
STILL = 14
CANDIDATES = 15
# Samples a pixel that are traced at once.
BATCH = 64


@dataclass
class Move:
    """From the scene's own camera. Angles are degrees left and down, and steps are left, up and forward."""

    turn: tuple[float, float]
    step: tuple[float, float, float]
    aim: tuple[float, float] = (0, 0)
    zoom: float = 1


MOVES = {
    "living-room": Move(turn=(0.25, 0), step=(-0.008, 0, 0.02)),
    "staircase": Move(turn=(0, -0.2), step=(0.012, 0, 0), aim=(-2, 8), zoom=2),
    "classroom": Move(turn=(-0.3, 0), step=(0.01, 0, 0.01), aim=(8, 3), zoom=1.6),
    "veach-ajar": Move(turn=(0, 0.05), step=(0.02, 0, 0.03)),
}


class Shot:
    def __init__(self, path: Path) -> None:
        self.scene = mi.load_file(str(path), resx=WIDTH, resy=HEIGHT)
        self.move = MOVES[path.parent.name]
        sensor = self.scene.sensors()[0]
        self.home = np.array(sensor.world_transform().matrix).reshape(4, 4)
        field = np.radians(np.array(mi.traverse(sensor)["x_fov"]).item())
        self.focal = float(self.move.zoom * WIDTH / 2 / np.tan(field / 2))
        self.seed = 0

    def pose(self, frame: int) -> Any:
        left, down = np.array(self.move.aim) + np.array(self.move.turn) * (frame - 1)
        local = mi.ScalarTransform4f().translate(np.array(self.move.step) * (frame - 1))
        return self.home @ np.array(local.rotate([0, 1, 0], left).rotate([1, 0, 0], down).matrix)

    def trace(self, frame: int, samples: int) -> tuple[Any, Any]:
        """The colour of each [sample, y, x], and their rays."""
        self.seed += 1
        jitter = np.random.default_rng(self.seed).random((2, samples, HEIGHT, WIDTH))
        y, x = np.mgrid[:HEIGHT, :WIDTH][:, None] + jitter
        local = np.stack([WIDTH / 2 - x, HEIGHT / 2 - y, np.full_like(x, self.focal)]).reshape(3, -1)
        pose = self.pose(frame)
        rays = mi.Ray3f(mi.Point3f(pose[:3, 3].tolist()), dr.normalize(mi.Vector3f(pose[:3, :3] @ local)))
        dr.make_opaque(rays)
        sampler = mi.load_dict({"type": "independent"})
        sampler.seed(dr.opaque(mi.UInt32, self.seed), x.size)
        return images(self.scene.integrator().sample(self.scene, sampler, mi.RayDifferential3f(rays))[0]), rays

    def passes(self, frame: int, rays: Any) -> Any:
        """Albedo, normal, depth and vectors as Cycles has them."""
        hit = self.scene.ray_intersect(rays)
        albedo = hit.bsdf().eval_diffuse_reflectance(hit, hit.is_valid())
        points = images(hit.p)

        def on_film(time: int) -> Any:
            local = (points - self.pose(time)[:3, 3]) @ self.pose(time)[:3, :3]
            return self.focal * local[..., :2] * [-1, 1] / np.maximum(local[..., 2:], 1e-6)

        vectors = [on_film(frame - 1) - on_film(frame), on_film(frame) - on_film(frame + 1)]
        values = np.concatenate([images(albedo), images(hit.sh_frame.n), images(hit.t), *vectors], -1)
        return np.where(images(hit.is_valid()), values, 0).mean(0)

    def converged(self, frame: int, samples: int) -> Any:
        batches = [self.trace(frame, min(samples, BATCH))[0].mean(0) for _ in range(max(samples // BATCH, 1))]
        return np.mean(batches, 0)


def images(values: Any) -> Any:
    """[sample, y, x, channel]"""
    channels = np.nan_to_num(np.atleast_2d(np.array(values, np.float32)), posinf=0)
    return channels.T.reshape(-1, HEIGHT, WIDTH, len(channels))


def names(layers: dict[str, str]) -> list[str]:
    return [layer + letter for layer, letters in layers.items() for letter in letters]


def main() -> None:
    mi.set_variant("llvm_ad_rgb")
    shot = Shot(Path(sys.argv[1]))
    folder = Path(sys.argv[2])
    samples = int(sys.argv[3]) if len(sys.argv) > 3 else 512
    folder.mkdir(parents=True, exist_ok=True)
    layers = {f"cand{index:02}.": "RGB" for index in range(CANDIDATES)}
    layers |= {"albedo.": "RGB", "normal.": "XYZ", "": "Z", "Vector.": "XYZW"}
    for frame in range(1, FRAMES + 1):
        candidates, rays = shot.trace(frame, CANDIDATES)
        save(folder / f"candidates.{frame:04}.exr", [*candidates, shot.passes(frame, rays)], names(layers))
        a, b = (shot.converged(frame, samples // 2) for _ in range(2))
        save(folder / f"reference.{frame:04}.exr", [(a + b) / 2, a, b], names({"": "RGB", "a.": "RGB", "b.": "RGB"}))
    save(folder / f"still.{STILL:04}.exr", [shot.converged(STILL, 8 * samples)], list("RGB"))


if __name__ == "__main__":
    main()
