"""Renders clips of generated scenes with Cycles: python training/render_cycles.py FOLDER FIRST LAST

Each number from FIRST to LAST seeds one clip. Finished clips are kept.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import bpy
import numpy as np
import OpenEXR
from scipy.spatial.transform import Rotation

from clip import FRAMES, PAST, SIZE, TARGETS, Array, Clip, Random
from stage import Material, Motion, Stage, random_stage

CANDIDATES = 4
COLOUR = [f"Combined.{channel}" for channel in "RGBA"]
PASSES = [
    *(f"Denoising Albedo.{channel}" for channel in "RGB"),
    *(f"Denoising Normal.{channel}" for channel in "XYZ"),
    "Depth.Z",
    *(f"Vector.{channel}" for channel in "XYZW"),
]


def material_of(material: Material) -> Any:
    made = bpy.data.materials.new(material.kind)
    nodes = made.node_tree.nodes
    inputs = nodes["Principled BSDF"].inputs
    inputs["Base Color"].default_value = (0, 0, 0, 1) if material.kind == "lamp" else (*material.colour, 1)
    inputs["Roughness"].default_value = 1 if material.kind == "matte" else material.roughness**0.5
    inputs["Specular IOR Level"].default_value = 0 if material.kind == "matte" else 0.5
    inputs["Metallic"].default_value = material.kind == "metal"
    inputs["Transmission Weight"].default_value = material.kind == "glass"
    if material.kind == "lamp":
        inputs["Emission Color"].default_value = (*(material.colour / material.colour.max()), 1)
        inputs["Emission Strength"].default_value = material.colour.max()
    if material.texture is not None:
        height, width, _ = material.texture.shape
        node = nodes.new("ShaderNodeTexImage")
        node.image = bpy.data.images.new("texture", width, height, float_buffer=True)
        node.image.pixels.foreach_set(np.dstack([material.texture, np.ones((height, width))]).astype("f4").ravel())
        made.node_tree.links.new(node.outputs["Color"], inputs["Base Color"])
    return made


def animate(thing: Any, motion: Motion, frames: int) -> None:
    thing.rotation_mode = "QUATERNION"
    previous = np.zeros(4)
    for frame in range(-1, frames + 1) if motion.velocity.any() or motion.spin.any() else [0]:
        matrix = motion.matrix(frame - frames // 2)
        turn = np.roll(Rotation.from_matrix(matrix[:3, :3]).as_quat(), 1)
        previous = -turn if turn @ previous < 0 else turn
        thing.location = matrix[:3, 3]
        thing.rotation_quaternion = previous
        thing.keyframe_insert("location", frame=frame + 1)
        thing.keyframe_insert("rotation_quaternion", frame=frame + 1)


def build(stage: Stage, frames: int, width: int, height: int) -> Any:
    """Makes the stage Blender's scene, with its first frame numbered 1."""
    bpy.ops.wm.read_factory_settings(use_empty=True)
    scene = bpy.context.scene
    for thing in stage.things:
        if thing.shape == "sphere" and thing.material.kind == "lamp" and stage.bounces % 2:
            # Half the scenes have Blender's own lights, which the camera does not see.
            bpy.ops.object.light_add(type="POINT")
            light = bpy.context.object.data
            light.shadow_soft_size = thing.scale[0]
            light.color = thing.material.colour / thing.material.colour.max()
            light.energy = thing.material.colour.max() * 4 * np.pi**2 * thing.scale[0] ** 2
        else:
            if thing.shape == "sphere":
                bpy.ops.mesh.primitive_uv_sphere_add(segments=24, ring_count=12)
                bpy.ops.object.shade_smooth()
            else:
                bpy.ops.mesh.primitive_cube_add()
            bpy.context.object.scale = thing.scale
            bpy.context.object.data.materials.append(material_of(thing.material))
        animate(bpy.context.object, thing.motion, frames)

    bpy.ops.object.camera_add()
    scene.camera = bpy.context.object
    animate(scene.camera, stage.camera.motion, frames)
    lens = scene.camera.data
    lens.lens = stage.camera.focal * lens.sensor_width / width
    lens.dof.use_dof = bool(stage.camera.aperture > 0)
    lens.dof.focus_distance = stage.camera.focus
    lens.dof.aperture_fstop = lens.lens / 1000 / max(2 * stage.camera.aperture, 1e-6)
    scene.world = bpy.data.worlds.new("sky")
    scene.world.node_tree.nodes["Background"].inputs["Color"].default_value = (*stage.sky, 1)

    scene.render.engine = "CYCLES"
    scene.render.resolution_x = width
    scene.render.resolution_y = height
    scene.render.use_persistent_data = True
    scene.render.use_compositing = False
    scene.render.film_transparent = stage.transparent
    scene.render.use_motion_blur = stage.camera.shutter > 0
    scene.render.motion_blur_shutter = stage.camera.shutter
    scene.render.image_settings.media_type = "MULTI_LAYER_IMAGE"
    scene.render.image_settings.color_depth = "32"
    scene.cycles.max_bounces = stage.bounces + 2
    scene.cycles.use_denoising = False
    scene.cycles.use_adaptive_sampling = False
    layer = bpy.context.view_layer
    layer.cycles.denoising_store_passes = True
    layer.use_pass_vector = True
    layer.use_pass_z = True
    return scene


def render_file(scene: Any, samples: int, random: Random, path: Path) -> None:
    scene.cycles.samples = samples
    scene.cycles.seed = int(random.integers(2**31))
    scene.render.filepath = str(path)
    bpy.ops.render.render(write_still=True)


def render_array(scene: Any, samples: int, random: Random) -> Array:
    """[y, x, RGBA and then the passes]. Cycles has no vectors under motion blur, and those are left at zero."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "frame.exr")
        render_file(scene, samples, random, path)
        parts = OpenEXR.File(str(path), separate_channels=True).parts
        found = {name.split(".", 1)[1]: one.pixels for part in parts for name, one in part.channels.items()}
    found["Depth.Z"] = np.where(found["Depth.Z"] < 1e4, found["Depth.Z"], 0)
    return np.stack([found.get(name, np.zeros_like(found[COLOUR[0]])) for name in COLOUR + PASSES], -1)


def render(random: Random) -> Clip:
    stage = random_stage(random)
    if random.random() < 0.35:
        stage.camera.shutter = random.uniform(0.3, 1)
    scene = build(stage, FRAMES, SIZE, SIZE)
    samples = int(random.choice([2, 4, 4, 4, 8, 32]))
    frames, truth = [], []
    for frame in range(FRAMES):
        scene.frame_set(frame + 1)
        frames.append([render_array(scene, samples, random) for _ in range(CANDIDATES)])
        if PAST <= frame < PAST + TARGETS:
            truth.append([render_array(scene, 96 + 8 * samples, random)[..., :4] for _ in range(2)])
    stack: Array = np.array(frames)
    return Clip(stack[..., :4], stack[..., 4:], np.stack(truth, 1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int)
    args = parser.parse_args()
    for seed in range(args.first, args.last + 1):
        folder = args.folder / f"cycles-{seed}"
        if not folder.exists():
            render(np.random.default_rng([4, seed])).save(folder)


if __name__ == "__main__":
    main()
