"""Clips from Cycles: a random set with moving characters and lamps, filmed at the pixel scale of frames up to 4K."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import bpy
import numpy as np
import OpenEXR
from mathutils import Vector

from training.clip import MOVING, STILL, WIDE, Array, Clip, Format, Random, direction, log_uniform, random_colour
from training.scenes import things
from training.scenes.assets import Assets
from training.scenes.cleaning import with_cleaned
from training.scenes.materials import OPAQUE, Graph, glowing, haze, random_material
from training.scenes.things import MIDDLE, add, animate, boxes

CHANNELS = [
    *(f"Combined.{channel}" for channel in "RGBA"),
    *(f"Denoising Albedo.{channel}" for channel in "RGB"),
    *(f"Denoising Normal.{channel}" for channel in "XYZ"),
    "Depth.Z",
    *(f"Vector.{channel}" for channel in "XYZW"),
]
# A clip is a crop of a frame of one of these widths.
WIDTHS = {240: 0.22, 360: 0.28, 640: 0.2, 1920: 0.22, 3840: 0.08}
# For each format: the candidates, and the samples in each.
SAMPLING = {STILL: (4, (2, 4, 4, 4)), MOVING: (2, (2, 4, 4, 4, 8)), WIDE: (2, (2, 4, 4, 4))}
# A single frame is taken this many times, and each take's target is the mean of the others.
TAKES = 4
# The target in a window has this many times a candidate's samples.
TARGET_FACTOR = 36
# This share of the single frames' targets get a further render with so many times a candidate's samples,
# so that the denoiser's faults are not all that is learned.
CONVERGED, CONVERGED_FACTOR = 0.015, 192
# The share of scenes with motion blur. Things move faster in those, or it would hardly show.
BLURRED = 0.45
# A clip is the most varied of so many views, since many are blank. Variety is judged on cells of this side.
GLANCES, CELL = (1, 3, 4, 5), 4
# Half the side of a room.
ROOM = 4.5


def facing(origin: Array, target: Array) -> Any:
    return Vector(target - origin).to_track_quat("-Z", "Y")


class Shoot:
    """Makes Blender's scene a new one."""

    def __init__(self, folder: Path, random: Random) -> None:
        bpy.ops.wm.read_factory_settings(use_empty=True)
        bpy.context.preferences.edit.keyframe_new_interpolation_type = "LINEAR"
        self.scene, self.assets = bpy.context.scene, Assets(folder)
        self.setting = random.choice(["room", "open", "film"], p=[0.42, 0.36, 0.22])
        self.is_blurred = random.random() < BLURRED
        # Where each thing is, in frames from the middle.
        self.subjects: list[Callable[[float], Array]] = []
        self.furnish(random)
        self.light(random)
        self.configure(random)
        self.scene.camera = add(bpy.data.cameras.new("camera"))

    def furnish(self, random: Random) -> None:
        def slab(centre: list[float], size: list[float]) -> None:
            boxes(centre, size, random_material(self.assets, random, OPAQUE))

        if self.setting != "film":
            slab([0, 0, -0.05], [80, 80, 0.1])
        if self.setting == "room":
            slab([0, 0, 3.5], [2 * ROOM, 2 * ROOM * random.choice([1, 1, 0.8]), 0.1])
            for axis, side in np.ndindex(2, 2):
                centre, size = [0, 0, 1.75], [2 * ROOM, 2 * ROOM, 3.5]
                centre[axis], size[axis] = (ROOM if side else -random.uniform(2.2, ROOM)), 0.1
                slab(centre, size)
        kinds = [things.prop, things.solid, things.bars, things.foliage, things.fur]
        others = random.choice(len(kinds), random.integers(5, 11), p=[0.4, 0.25, 0.15, 0.15, 0.05])
        for make in [things.character] * (random.random() < 0.7) + [kinds[kind] for kind in others]:
            self.place(make(self.assets, random), make is things.character, random)
        if random.random() < 0.07:
            boxes([0, 0, 1.6], [2 * ROOM - 0.3, 2 * ROOM - 0.3, 3], haze(random, log_uniform(random, 0.03, 0.4)))

    def place(self, thing: Any, is_lead: bool, random: Random) -> None:
        spot = np.array([*random.normal(0, 0.3 if is_lead else 1.3, 2).clip(-2.5, 2.5), 0])
        turn = np.array([0, 0, random.uniform(0, 7)])
        velocity, spin = np.zeros(3), np.zeros(3)
        thing.location, thing.rotation_euler = spot, turn
        if random.random() < (0.7 if is_lead else 0.3):
            speed = log_uniform(random, 0.02 if self.is_blurred else 0.003, 0.14) * (random.random() < 0.75)
            velocity[:2] = direction(random, 2) * speed
            spin[2] = random.normal(0, 0.06) * (random.random() < 0.6)
            animate(thing, "location", lambda time: spot + velocity * time)
            animate(thing, "rotation_euler", lambda time: turn + spin * time)
        self.subjects += (5 if is_lead else 1) * [lambda time: spot + velocity * time + [0, 0, 0.8 if is_lead else 0.4]]

    def light(self, random: Random) -> None:
        self.scene.world = bpy.data.worlds.new("sky")
        graph = Graph(self.scene.world)
        sky: Any = (*random_colour(random), 1)
        if random.random() < 0.8:
            path = self.assets.skies[random.integers(len(self.assets.skies))]
            turned = graph.add("Mapping", {0: graph.add("TexCoord", {})[0], "Rotation": (0, 0, random.uniform(0, 7))})
            sky = graph.add("TexEnvironment", {0: turned[0]}, image=bpy.data.images.load(str(path)))[0]
        graph.set(graph.tree.nodes["Background"], {0: sky, 1: log_uniform(random, 0.1, 1.5)})
        self.scene.world.cycles.sampling_method, self.scene.world.cycles.sample_map_resolution = "MANUAL", 256
        is_room = self.setting == "room"
        for _ in range(random.integers(1, 4) if is_room else random.integers(3)):
            kind = random.choice(["SPOT", "AREA", "POINT", "GLOW"] + 3 * ["SUN"] * (not is_room))
            spot = np.array([*random.uniform(-2, ROOM - 0.5, 2), random.uniform(1.2, 3.2)])
            power = log_uniform(random, 50, 800)
            if kind == "GLOW":
                size = log_uniform(random, 0.04, 0.6)
                lamp = boxes([0, 0, 0], 3 * [size], glowing(random, power / (20 * size**2)))
            else:
                lamp = add(bpy.data.lights.new("lamp", kind))
                lamp.data.color = random_colour(random) ** 0.5
                lamp.data.energy = power * {"SUN": 0.012, "AREA": 0.4}.get(kind, 1)
                softness = {"SUN": "angle", "AREA": "size"}.get(kind, "shadow_soft_size")
                setattr(lamp.data, softness, log_uniform(random, 0.01, 0.3) * (6 if kind == "AREA" else 1))
            # Some lamps light a room only by way of a wall or the ceiling.
            target = spot + direction(random) if is_room and random.random() < 0.3 else random.normal(0, 0.7, 3)
            lamp.location, lamp.rotation_euler = spot, facing(spot, target).to_euler()
            if random.random() < 0.3:
                self.swing(lamp, spot, direction(random) * [1, 1, 0.1] * log_uniform(random, 0.005, 0.1))

    @staticmethod
    def swing(lamp: Any, spot: Array, velocity: Array) -> None:
        animate(lamp, "location", lambda time: spot + velocity * time)

    def configure(self, random: Random) -> None:
        render, cycles, layer = self.scene.render, self.scene.cycles, bpy.context.view_layer
        render.engine, render.use_persistent_data, render.use_compositing = "CYCLES", True, False
        # Pictures this small keep only one core busy.
        render.threads_mode, render.threads = "FIXED", 1
        render.film_transparent = self.setting == "film"
        render.use_motion_blur, render.motion_blur_shutter = self.is_blurred, random.uniform(0.3, 0.9)
        render.image_settings.media_type, render.image_settings.exr_codec = "MULTI_LAYER_IMAGE", "NONE"
        cycles.use_denoising = cycles.use_adaptive_sampling = False
        cycles.max_bounces = int(random.choice([2, 3, 4, 6]))
        cycles.caustics_reflective = cycles.caustics_refractive = random.random() < 0.4
        cycles.use_light_tree = random.random() < 0.4
        cycles.filter_width = random.choice([1.5, 1.5, 1.5, 1.5, 1, 2])
        layer.cycles.denoising_store_passes = layer.use_pass_vector = layer.use_pass_z = True

    def aim(self, form: Format, random: Random) -> None:
        """Points the camera at something, and sets it going."""
        camera = self.scene.camera
        subject = self.subjects[random.integers(len(self.subjects))]
        eye = np.array(
            [*random.permutation([random.uniform(2.6, 4), random.uniform(-1.8, 4)]), random.uniform(0.4, 2.4)]
        )
        distance = float(np.linalg.norm(eye - subject(0)))
        focal = random.choice(list(WIDTHS), p=list(WIDTHS.values())) * random.uniform(0.8, 1.4)
        pixel = distance / focal
        offset = random.normal(0, 0.25, 3) * (3 if self.setting != "film" and random.random() < 0.3 else 1)
        # A window's frames must still overlap.
        fastest = 30 if self.is_blurred and form is STILL else 12
        speed = log_uniform(random, 1 if self.is_blurred else 0.2, fastest) * pixel * (random.random() < 0.8)
        travel, pan = direction(random) * [1, 1, 0.2] * speed, direction(random) * speed * random.random()
        follows = random.random() < 0.5 or focal > 1000

        def turn(time: float) -> Any:
            return facing(eye + travel * time, subject(time * follows) + offset + pan * time).to_euler("XYZ", ahead)

        ahead = facing(eye, subject(0)).to_euler()
        camera.animation_data_clear()
        animate(camera, "location", lambda time: eye + travel * time)
        animate(camera, "rotation_euler", turn)
        lens = camera.data
        lens.lens = focal * lens.sensor_width / form.size
        lens.dof.use_dof, lens.dof.focus_distance = random.random() < 0.3, distance * log_uniform(random, 0.7, 1.2)
        # The aperture is this many pixels wide, as seen at the subject.
        lens.dof.aperture_fstop = lens.lens / 1000 / (log_uniform(random, 2, 20) * pixel)
        self.scene.render.resolution_x = self.scene.render.resolution_y = form.size

    def render(self, seed: int, samples: int, block: tuple[int, int] = (0, 1)) -> Array:
        """[y, x, RGBA and then the passes], of one block of so many in a stratified sequence."""
        cycles = self.scene.cycles
        cycles.seed, cycles.samples, cycles.use_sample_subset = seed, samples * block[1], block[1] > 1
        cycles.sample_subset_length, cycles.sample_offset = samples, samples * block[0]
        self.scene.update_tag()
        with tempfile.TemporaryDirectory() as folder:
            self.scene.render.filepath = str(Path(folder, "frame.exr"))
            bpy.ops.render.render(write_still=True)
            parts = OpenEXR.File(self.scene.render.filepath, separate_channels=True).parts
        found = {name.split(".", 1)[1]: one.pixels for part in parts for name, one in part.channels.items()}
        found["Depth.Z"] = np.where(found["Depth.Z"] < 1e4, found["Depth.Z"], 0)
        # Cycles has no vectors under motion blur.
        return np.stack([found.get(name, 0 * found["Depth.Z"]) for name in CHANNELS], -1)

    def interest(self, form: Format, view: int) -> float:
        """How much the light and the passes vary among the cells of a view, at a glance."""
        self.aim(form, np.random.default_rng(view))
        cells = self.render(0, 1).reshape(form.size // CELL, CELL, form.size // CELL, CELL, -1).mean((1, 3))
        light = cells[..., :3].mean(-1).clip(0)
        shown = light / (light + light.mean() + 1e-6)
        return float((light > 1e-3).mean() ** 0.5 * (shown.std() + cells[..., 4:10].clip(-1, 1).std((0, 1)).mean()))

    def clip(self, form: Format, random: Random) -> Clip:
        self.scene.frame_set(MIDDLE + 1)
        views = random.integers(2**31, size=random.choice(GLANCES))
        self.aim(form, np.random.default_rng(max(views, key=lambda view: self.interest(form, view))))
        count, choices = SAMPLING[form]
        samples = int(random.choice(choices))
        is_stratified, skipped = random.random() < 0.75, count * int(random.integers(2))

        def candidates(seeds: list[int]) -> list[Array]:
            if is_stratified:
                return [self.render(seeds[0], samples, (skipped + block, skipped + count)) for block in range(count)]
            return [self.render(seed, samples) for seed in seeds[:count]]

        def new_seeds() -> list[int]:
            return [int(seed) for seed in random.integers(2**31, size=count)]

        if form is STILL:
            stack = np.array([candidates(new_seeds()) for _ in range(TAKES)])
            more = CONVERGED_FACTOR * (random.random() < CONVERGED)
            further = more * self.render(new_seeds()[0], more * samples) if more else 0
            others = (np.delete(stack, take, 0).sum((0, 1)) for take in range(TAKES))
            targets = [(total + further) / ((TAKES - 1) * count + more) for total in others]
        else:
            # Blender keeps one seed for all frames unless it is told otherwise.
            fixed = new_seeds() if random.random() < 0.06 else []
            frames, found = [], {}
            for frame in range(form.frames):
                self.scene.frame_set(1 + frame)
                frames.append(candidates(fixed or new_seeds()))
                if frame in form.targets:
                    found[frame] = self.render(new_seeds()[0], samples * TARGET_FACTOR)
            stack, targets = np.array(frames), [found[frame] for frame in form.targets]
        truth = [with_cleaned(target[..., :4], target[..., 4:]) for target in targets]
        return Clip(stack[..., :4], stack[..., 4:], np.array(truth))
