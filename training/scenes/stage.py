"""Random animated scenes, described apart from any renderer. Time is in frames from the clip's middle; z is up."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from training.clip import SIZE, Array, Random, direction, log_uniform, random_colour
from training.scenes.textures import texture


@dataclass
class Motion:
    """A rigid motion with a slight acceleration."""

    position: Array
    rotation: Array
    velocity: Array
    acceleration: Array
    spin: Array

    @classmethod
    def at_rest(cls, position: Array, rotation: Array) -> "Motion":
        return cls(position, rotation, np.zeros(3), np.zeros(3), np.zeros(3))

    def set_going(self, random: Random, speed: float, spin: float) -> None:
        self.velocity = speed * direction(random) * [1, 1, 0.4]
        self.acceleration = speed * random.uniform(0, 0.06) * direction(random)
        self.spin = spin * direction(random)

    def matrix(self, time: float) -> Array:
        matrix = np.eye(4)
        matrix[:3, :3] = Rotation.from_rotvec(self.spin * time).as_matrix() @ self.rotation
        matrix[:3, 3] = self.position + self.velocity * time + 0.5 * self.acceleration * time**2
        return matrix


@dataclass
class Camera:
    """It looks down its own -z, with y up."""

    motion: Motion
    # In pixels.
    focal: float
    focus: float
    aperture: float
    # The share of a frame for which the shutter is open.
    shutter: float


@dataclass
class Material:
    # matte, plastic, metal, glass or lamp
    kind: str
    colour: Array
    roughness: float = 0.5
    texture: Array | None = None


@dataclass
class Thing:
    # A sphere or cube of radius 1, before scaling.
    shape: str
    scale: Array
    motion: Motion
    material: Material

    def matrix(self, time: float) -> Array:
        return np.asarray(self.motion.matrix(time) @ np.diag([*self.scale, 1]))


@dataclass
class Stage:
    camera: Camera
    things: list[Thing]
    sky: Array
    transparent: bool
    bounces: int


def aim(eye: Array, target: Array, up: Array, roll: float = 0) -> Array:
    """The rotation of a camera at `eye` that looks at `target`."""
    back = (eye - target) / np.linalg.norm(eye - target)
    right = np.cross(up, back)
    right /= np.linalg.norm(right)
    upright = np.stack([right, np.cross(back, right), back], 1)
    return np.asarray(upright @ Rotation.from_rotvec([0, 0, roll]).as_matrix())


def random_camera(random: Random, eye: Array, target: Array, up: Array, field: float) -> Camera:
    """A camera with `field` degrees of view, which pans, travels or stands still."""
    focal = SIZE / 2 / np.tan(np.radians(field / 2))
    distance = float(np.linalg.norm(eye - target))
    motion = Motion.at_rest(eye, aim(eye, target, up, random.normal(0, 0.1)))
    if random.random() < 0.8:
        pixels = log_uniform(random, 0.15, 4)
        motion.set_going(random, pixels * distance / focal * random.random(), pixels / focal * random.random())
    blur = log_uniform(random, 1, 8) if random.random() < 0.2 else 0
    shutter = random.uniform(0.3, 1) if random.random() < 0.25 else 0
    return Camera(motion, focal, distance * log_uniform(random, 0.6, 1.5), blur * distance / focal, shutter)


def random_material(random: Random, kinds: list[str]) -> Material:
    kind = str(random.choice(kinds))
    colour = random_colour(random) * random.uniform(0.15 if kind in ("matte", "plastic") else 0.7, 0.9)
    roughness = 0.0 if random.random() < 0.25 else log_uniform(random, 0.02, 0.4)
    is_textured = kind in ("matte", "plastic") and random.random() < 0.5
    return Material(kind, colour, roughness, colour * texture(random, 256) if is_textured else None)


def random_things(random: Random, pixel: float, liveliness: float) -> list[Thing]:
    """Balls, boxes, rods and slats on and above the floor. `pixel` is a pixel's width among them."""
    things = []
    for _ in range(random.integers(4, 12)):
        shape = str(random.choice(["sphere", "cube", "rods"], p=[0.35, 0.35, 0.3]))
        size = log_uniform(random, 0.12, 0.7)
        height = size + (random.uniform(0, 1.2) if random.random() < 0.4 else 0)
        rotation = Rotation.from_rotvec(
            random.normal(size=3) * [0, 0, 1] if random.random() < 0.6 else direction(random)
        )
        motion = Motion.at_rest(np.array([*random.normal(0, 1.1, 2), height]), rotation.as_matrix())
        if random.random() < liveliness:
            speed = log_uniform(random, 0.15, 6) * pixel
            motion.set_going(random, speed, speed / size * random.random() ** 2)
        material = random_material(random, ["matte", "matte", "plastic", "plastic", "metal", "glass"])
        if shape != "rods":
            stretch = np.ones(3) if shape == "sphere" else random.uniform(0.3, 1.3, 3)
            things.append(Thing(shape, size * stretch, motion, material))
            continue
        thickness = log_uniform(random, 0.15, 2) * pixel
        gap = thickness * random.uniform(4, 10) + 2 * pixel
        count = random.integers(1, 7)
        if count == 1 and random.random() < 0.6:
            material = Material("lamp", random_colour(random) * log_uniform(random, 1, 30))
        for rod in range(count):
            place = motion.position + motion.rotation[:, 0] * gap * rod
            moved = Motion(place, motion.rotation, motion.velocity, motion.acceleration, motion.spin * 0.2)
            things.append(Thing("cube", np.array([thickness, thickness, 2 * size]), moved, material))
    return things


def random_lamps(random: Random, liveliness: float) -> list[Thing]:
    lamps = []
    for _ in range(random.integers(1, 4)):
        away = log_uniform(random, 1.2, 4.5)
        toward = direction(random)
        toward[2] = abs(toward[2]) + 0.35
        radius = away * log_uniform(random, 0.015, 0.25)
        motion = Motion.at_rest(away * toward, np.eye(3))
        if random.random() < liveliness:
            motion.set_going(random, away * log_uniform(random, 0.003, 0.05), 0)
        radiance = random_colour(random) * log_uniform(random, 0.2, 1.5) * (away / radius) ** 2
        lamps.append(Thing("sphere", np.full(3, radius), motion, Material("lamp", radiance)))
    return lamps


def random_stage(random: Random) -> Stage:
    toward = direction(random)
    toward[2] = random.uniform(0.1, 0.7)
    target = np.array([*random.normal(0, 0.5, 2), random.uniform(0, 0.6)])
    eye = target + toward / np.linalg.norm(toward) * random.uniform(3.5, 5.5)
    camera = random_camera(random, eye, target, np.array([0, 0, 1]), log_uniform(random, 14, 45))
    liveliness = float(random.choice([0, 0.3, 0.6, 0.9]))
    things = random_things(random, 4.5 / camera.focal, liveliness) + random_lamps(random, liveliness)

    def slab(position: list[float], scale: list[float]) -> Thing:
        material = random_material(random, ["matte", "matte", "matte", "plastic", "plastic", "metal"])
        return Thing("cube", np.array(scale), Motion.at_rest(np.array(position), np.eye(3)), material)

    transparent = bool(random.random() < 0.3)
    reach = random.uniform(1, 2.5) if transparent else 7.0
    things.append(slab([0, 0, -0.1], [reach, reach, 0.1]))
    if not transparent and random.random() < 0.6:
        things += [slab([side, 0, 3], [0.1, 7, 3]) for side in (-7.0, 7.0)]
        things += [slab([0, side, 3], [7, 0.1, 3]) for side in (-7.0, 7.0)]
    sky = random_colour(random) * log_uniform(random, 0.01, 0.6)
    return Stage(camera, things, sky, transparent, int(random.integers(2, 7)))
