"""Clips from Mitsuba 3: of generated scenes, and of rooms under new cameras, colours and lamps."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import drjit as dr
import mitsuba as mi
import numpy as np

from training.clip import MOVING, STILL, WIDE, Array, Clip, Format, Random, direction, log_uniform, random_colour
from training.scenes.cleaning import with_cleaned
from training.scenes.stage import Camera, Material, aim, random_camera, random_stage

CANDIDATES = 16
GROUPS = 4
# The further samples of a target. A window of frames holds far more than one frame does.
TARGET_SAMPLES = {STILL: 64, MOVING: 288, WIDE: 288}
# The share of those that also find the passes which guide its cleaning.
PASS_SHARE = 4
UP = np.array([0.0, 1.0, 0.0])
MIDDLE = MOVING.frames // 2

mi.set_variant("llvm_ad_rgb")
mi.set_log_level(mi.LogLevel.Error)


def rays(camera: Camera, frame: int, samples: int, size: int, random: Random) -> Any:
    """Rays in the order [sample, y, x]. The shutter is centred on the frame's time."""
    count = samples * size * size
    index = dr.arange(mi.UInt32, count)
    generator = mi.PCG32(count, dr.opaque(mi.UInt64, int(random.integers(2**62))), mi.UInt64(index))
    across, down, lens_u, lens_v, moment = (generator.next_float32() for _ in range(5))

    def number(value: float) -> Any:
        return dr.opaque(mi.Float, float(value))

    x = mi.Float(index % size) + across - size / 2
    y = size / 2 - mi.Float(index // size % size) - down
    disc = mi.warp.square_to_uniform_disk_concentric(mi.Point2f(lens_u, lens_v)) * number(camera.aperture)
    start = [disc.x, disc.y, 0, 1]
    end = [x * number(camera.focus / camera.focal), y * number(camera.focus / camera.focal), number(-camera.focus), 1]
    opening, closing = (camera.motion.matrix(frame - MIDDLE + side * camera.shutter) for side in (-0.5, 0.5))
    matrix = [[dr.lerp(number(opening[i, j]), number(closing[i, j]), moment) for j in range(4)] for i in range(3)]
    origin, target = (
        mi.Point3f(*(sum(entry * value for entry, value in zip(row, point, strict=True)) for row in matrix))
        for point in (start, end)
    )
    ray = mi.Ray3f(origin, dr.normalize(target - origin))
    dr.eval(ray)
    return ray


def stacked(*columns: Any) -> Array:
    dr.eval(*columns)
    return np.stack([np.array(column) for column in columns], -1)


def radiance(scene: Any, ray: Any, transparent: bool, random: Random) -> Array:
    """[ray, RGBA]"""
    sampler = mi.load_dict({"type": "independent"})
    sampler.seed(dr.opaque(mi.UInt32, int(random.integers(2**31))), dr.width(ray))
    colour = np.nan_to_num(stacked(*scene.integrator().sample(scene, sampler, mi.RayDifferential3f(ray))[0]))
    alpha = stacked(dr.select(scene.ray_test(ray), 1.0, 0.0)) if transparent else np.ones_like(colour[..., :1])
    return np.concatenate([colour * alpha, alpha], -1)


def passes(scene: Any, ray: Any, camera: Camera, frame: int, movers: Mapping[str, Callable[[float], Array]]) -> Array:
    """[ray, pass]. `movers` gives the pose of each moving shape."""
    hit = scene.ray_intersect(ray)
    albedo = hit.bsdf().eval_diffuse_reflectance(hit, hit.is_valid())
    owner = dr.zeros(mi.Float, dr.width(ray))
    shapes = {shape.id(): shape for shape in scene.shapes()}
    for number, name in enumerate(movers, 1):
        owner = dr.select(hit.shape == mi.ShapePtr(shapes[name]), float(number), owner)
    values = stacked(*albedo, *hit.sh_frame.n, hit.t, *hit.p, owner)
    values[~np.isfinite(values[..., 6])] = 0
    points = np.concatenate([values[..., 7:10], np.ones_like(values[..., :1])], -1)
    time = frame - MIDDLE

    def projected(step: int) -> Array:
        view = np.linalg.inv(camera.motion.matrix(time + step)).astype(np.float32)
        local = points @ view.T
        for number, pose in enumerate(movers.values(), 1):
            own = values[..., 10] == number
            local[own] = points[own] @ (view @ pose(time + step) @ np.linalg.inv(pose(time))).T
        return np.asarray(camera.focal * local[..., :2] / np.maximum(-local[..., 2:3], 1e-3))

    before, now, after = map(projected, (-1, 0, 1))
    vector = np.concatenate([before - now, now - after], -1) * (values[..., 6:7] > 0)
    return np.concatenate([values[..., :7], vector], -1)


def render(
    scene_at: Callable[[int], Any],
    camera: Camera,
    movers: Mapping[str, Callable[[float], Array]],
    transparent: bool,
    form: Format,
    random: Random,
) -> Clip:
    depth = int(random.choice([1, 3], p=[0.85, 0.15]))

    def means(values: Array, count: int) -> Array:
        return np.asarray(values.reshape(count, -1, form.size, form.size, values.shape[-1]).mean(1))

    candidates, surfaces, truth = [], [], {}
    for index in range(form.frames):
        frame = MIDDLE if form is STILL else index
        scene = scene_at(frame)
        ray = rays(camera, frame, CANDIDATES * depth, form.size, random)
        candidates.append(means(radiance(scene, ray, transparent, random), CANDIDATES))
        surfaces.append(means(passes(scene, ray, camera, frame, movers), GROUPS))
        if index in form.targets:
            samples = TARGET_SAMPLES[form] * (depth + 1) // 2
            picture = radiance(scene, rays(camera, frame, samples, form.size, random), transparent, random)
            surface = passes(scene, rays(camera, frame, samples // PASS_SHARE, form.size, random), camera, frame, {})
            truth[index] = with_cleaned(means(picture, 1)[0], means(surface, 1)[0])
    return Clip(np.array(candidates), np.array(surfaces), np.array([truth[index] for index in form.targets]))


def rgb(colour: Array) -> dict[str, Any]:
    return {"type": "rgb", "value": [float(value) for value in colour]}


def surface_of(material: Material) -> dict[str, Any]:
    colour = rgb(material.colour)
    if material.texture is not None:
        colour = {"type": "bitmap", "data": mi.TensorXf(material.texture.astype(np.float32)), "raw": True}
    rough = {"alpha": material.roughness} if material.roughness else {}
    prefix = "rough" if rough else ""
    kinds: dict[str, dict[str, Any]] = {
        "matte": {"bsdf": {"type": "diffuse", "reflectance": colour}},
        "plastic": {"bsdf": {"type": prefix + "plastic", "diffuse_reflectance": colour} | rough},
        "metal": {"bsdf": {"type": prefix + "conductor", "specular_reflectance": colour} | rough},
        "glass": {"bsdf": {"type": prefix + "dielectric"} | rough},
        "lamp": {"emitter": {"type": "area", "radiance": colour}},
    }
    return kinds[material.kind]


def generated(form: Format, random: Random) -> Clip:
    stage = random_stage(random)
    nodes: dict[str, Any] = {
        "type": "scene",
        "integrator": {"type": "path", "max_depth": stage.bounces + 1},
        "sky": {"type": "constant", "radiance": rgb(stage.sky)},
    }
    things = {f"thing{number}": thing for number, thing in enumerate(stage.things)}
    for name, thing in things.items():
        nodes[name] = {"type": thing.shape, "to_world": mi.ScalarTransform4f(thing.matrix(0))}
        nodes[name] |= surface_of(thing.material)
    scene = mi.load_dict(nodes, optimize=False)
    parameters = mi.traverse(scene)
    moving = {name: thing for name, thing in things.items() if thing.motion.velocity.any()}
    corners = {
        name: np.array(parameters[f"{name}.vertex_positions"]).reshape(-1, 3)
        for name, thing in moving.items()
        if thing.shape == "cube"
    }

    def scene_at(frame: int) -> Any:
        for name, thing in moving.items():
            matrix = thing.matrix(frame - MIDDLE)
            if name in corners:
                step = matrix @ np.linalg.inv(thing.matrix(0))
                moved = corners[name] @ step[:3, :3].T + step[:3, 3]
                parameters[f"{name}.vertex_positions"] = mi.Float(moved.astype(np.float32).ravel())
            else:
                parameters[f"{name}.to_world"] = mi.Transform4f(matrix.tolist())
        parameters.update()
        return scene

    movers = {name: thing.matrix for name, thing in moving.items()}
    return render(scene_at, stage.camera, movers, stage.transparent, form, random)


def free_distance(scene: Any, origin: Array, toward: Array) -> float:
    ray = mi.Ray3f(mi.Point3f(origin.tolist()), mi.Vector3f(toward.tolist()))
    dr.make_opaque(ray)
    return float(scene.ray_intersect_preliminary(ray).t[0])


class Room:
    """A Mitsuba scene file whose y is up, under new lights."""

    def __init__(self, path: Path, random: Random) -> None:
        self.scene = mi.load_file(str(path))
        self.pose = np.array(self.scene.sensors()[0].world_transform().matrix).reshape(4, 4)
        tree = ElementTree.parse(path).getroot()
        for _ in range(random.choice([0, 0, 1, 2])):
            centre, reach = self.somewhere(random)
            radius = reach * log_uniform(random, 0.005, 0.05)
            colour = random_colour(random) * log_uniform(random, 0.003, 0.1) * (reach / radius) ** 2
            lamp = ElementTree.SubElement(tree, "shape", type="sphere")
            ElementTree.SubElement(lamp, "point", name="center", value=", ".join(map(str, centre)))
            ElementTree.SubElement(lamp, "float", name="radius", value=str(radius))
            emitter = ElementTree.SubElement(lamp, "emitter", type="area")
            ElementTree.SubElement(emitter, "rgb", name="radiance", value=", ".join(map(str, colour)))
        for sun in tree.iterfind(".//vector[@name='sun_direction']"):
            turned = np.array([float(sun.attrib[axis]) for axis in "xyz"]) + 0.3 * direction(random)
            sun.attrib |= dict(zip("xyz", map(str, turned / np.linalg.norm(turned)), strict=True))
        for name in tree.iterfind(".//string[@name='filename']"):
            name.attrib["value"] = str(path.parent.resolve() / name.attrib["value"])
        text = ElementTree.tostring(tree, encoding="unicode")
        self.scene = mi.load_string(text, max_depth=int(random.choice([3, 5, 8, 8])))
        self.parameters = mi.traverse(self.scene)
        names = [key for key in self.parameters.keys() if key.endswith(("reflectance.value", "radiance.value"))]
        self.colours = {name: np.array(self.parameters[name]).ravel() for name in names}

    def somewhere(self, random: Random) -> tuple[Array, float]:
        """A point in the open that the room's own camera sees, and the distance to the surface behind it."""
        while True:
            toward = self.pose[:3, :3] @ [*random.normal(0, [0.4, 0.22]), 1]
            toward /= np.linalg.norm(toward)
            reach = free_distance(self.scene, self.pose[:3, 3], toward)
            if np.isfinite(reach):
                return self.pose[:3, 3] + toward * reach * random.uniform(0.05, 0.75), reach

    def repaint(self, random: Random) -> None:
        for name, colour in self.colours.items():
            if len(colour) == 3:
                tinted = colour * random_colour(random) if random.random() < 0.4 else colour
                self.parameters[name] = mi.Color3f(tinted.tolist())
        self.parameters.update()

    def camera(self, random: Random) -> Camera:
        while True:
            eye, reach = self.somewhere(random)
            toward = -aim(eye, eye + self.pose[:3, 2] + 0.9 * direction(random) * [1, 0.5, 1], UP)[:, 2]
            distance = free_distance(self.scene, eye, toward)
            if 0.25 * reach < distance < np.inf:
                return random_camera(random, eye, eye + toward * distance, UP, log_uniform(random, 2, 45))

    def clip(self, form: Format, random: Random) -> Clip:
        self.repaint(random)
        return render(lambda _: self.scene, self.camera(random), {}, False, form, random)
