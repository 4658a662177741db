"""Renders a Cycles shot that has no part in training: python benches/scenes/cycles_shot.py FOLDER [--full-size]

A monkey turns, a metal ring flies past and a lamp swings, under motion blur and on transparent film. FOLDER gets
seed0 to seed3, of four samples each, and the two halves of a reference. It needs `pip install bpy`.

At full size, which is 1920x1080, it gets two seeds of eight samples. The reference is then a crop around each object
in one frame: crop-OBJECT-LEFT-TOP/half0 and half1.
"""

import argparse
import math
from pathlib import Path
from typing import Any

import bpy
from bpy_extras.object_utils import world_to_camera_view
from mathutils import Vector

FRAMES = 16
RENDERS = {f"seed{index}": 4 for index in range(4)} | {"half0": 128, "half1": 128}
FULL_SIZE = (1920, 1080)
FULL_RENDERS = {"seed0": 8, "seed1": 8}
# The frame that has all the neighbours that the guide draws on.
CROPPED_FRAME = 11
CROP = 192
# A point of the floor, whose crop also holds the monkey's cheek.
FLOOR = (-0.8, 1.8, -1.0)
CROP_SAMPLES = 256


def painted(colour: tuple[float, float, float], **inputs: float) -> Any:
    """Gives the newest object a material, and returns the object."""
    material = bpy.data.materials.new("paint")
    shader = material.node_tree.nodes["Principled BSDF"]
    shader.inputs["Base Color"].default_value = (*colour, 1)
    for name, value in inputs.items():
        shader.inputs[name.replace("_", " ")].default_value = value
    bpy.context.object.data.materials.append(material)
    return bpy.context.object


def build(scene: Any) -> None:
    bpy.data.objects.remove(bpy.data.objects["Cube"])
    bpy.data.objects.remove(bpy.data.objects["Light"])
    bpy.ops.mesh.primitive_cylinder_add(radius=3, depth=0.2, location=(0, 0, -1.1))
    tree = painted((0.6, 0.6, 0.6), Roughness=0.45).data.materials[0].node_tree
    tree.links.new(tree.nodes.new("ShaderNodeTexBrick").outputs["Color"], tree.nodes["Principled BSDF"].inputs[0])
    bpy.ops.mesh.primitive_monkey_add()
    monkey = painted((0.7, 0.3, 0.1), Roughness=0.3)
    bpy.ops.mesh.primitive_torus_add(major_radius=0.6, minor_radius=0.18)
    bpy.ops.object.shade_smooth()
    ring = painted((0.9, 0.85, 0.7), Metallic=1, Roughness=0.2)
    bpy.ops.mesh.primitive_uv_sphere_add(radius=0.55, location=(1.2, -1.6, -0.45))
    bpy.ops.object.shade_smooth()
    painted((1, 1, 1), Transmission_Weight=1, Roughness=0.05)
    bpy.ops.object.light_add(type="POINT")
    lamp = bpy.context.object
    lamp.data.energy = 900
    lamp.data.shadow_soft_size = 0.7
    scene.camera.data.lens = 62
    for frame in range(FRAMES + 2):
        monkey.rotation_euler.z = 0.5 + 0.025 * frame
        ring.location = (1.6, -0.8 + 0.14 * frame, 0.9 - 0.03 * frame)
        ring.rotation_euler.x = 0.12 * frame
        lamp.location = (3.5 * math.cos(0.03 * frame - 1.4), 3.5 * math.sin(0.03 * frame - 1.4), 3.6)
        for thing in (monkey, ring, lamp):
            thing.keyframe_insert("location", frame=frame)
            thing.keyframe_insert("rotation_euler", frame=frame)


def render(scene: Any, folder: Path, frame: int, renders: dict[str, int]) -> None:
    scene.frame_set(frame)
    for index, (name, samples) in enumerate(renders.items()):
        scene.cycles.samples = samples
        scene.cycles.seed = frame * len(renders) + index
        scene.render.filepath = str((folder / name / f"shot.{frame:04}.exr").resolve())
        bpy.ops.render.render(write_still=True)


def render_crops(scene: Any, folder: Path) -> None:
    scene.frame_set(CROPPED_FRAME)
    scene.render.use_border = scene.render.use_crop_to_border = True
    # Seeds that no candidate has.
    scene.cycles.use_animated_seed = True
    points = {name.lower(): bpy.data.objects[name].location for name in ("Suzanne", "Torus", "Sphere")}
    points["floor"] = Vector(FLOOR)
    for name, point in points.items():
        corner = []
        for axis, size, share in zip("xy", FULL_SIZE, world_to_camera_view(scene, scene.camera, point), strict=False):
            corner.append(min(max(round(share * size) - CROP // 2, 0), size - CROP))
            # A quarter of a pixel more, so that rounding cannot move the edge.
            setattr(scene.render, f"border_min_{axis}", (corner[-1] + 0.25) / size)
            setattr(scene.render, f"border_max_{axis}", (corner[-1] + CROP + 0.25) / size)
        crop = folder / f"crop-{name}-{corner[0]}-{FULL_SIZE[1] - CROP - corner[1]}"
        render(scene, crop, CROPPED_FRAME, {"half0": CROP_SAMPLES, "half1": CROP_SAMPLES})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--full-size", action="store_true")
    args = parser.parse_args()
    scene = bpy.context.scene
    build(scene)
    scene.render.engine = "CYCLES"
    scene.render.resolution_x, scene.render.resolution_y = FULL_SIZE if args.full_size else (144, 96)
    scene.render.use_persistent_data = True
    scene.render.use_motion_blur = True
    scene.render.film_transparent = True
    scene.render.image_settings.media_type = "MULTI_LAYER_IMAGE"
    scene.cycles.use_denoising = False
    scene.cycles.use_adaptive_sampling = False
    bpy.context.view_layer.cycles.denoising_store_passes = True
    for frame in range(1, FRAMES + 1):
        render(scene, args.folder, frame, FULL_RENDERS if args.full_size else RENDERS)
    if args.full_size:
        render_crops(scene, args.folder)


if __name__ == "__main__":
    main()
