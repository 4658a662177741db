"""Renders a Cycles shot that has no part in training: python benches/scenes/cycles_shot.py FOLDER

A monkey turns, a metal ring flies past and a lamp swings, under motion blur and on transparent film. FOLDER gets
seed0 to seed3, of four samples each, and the two halves of a reference. It needs `pip install bpy`.
"""

import math
import sys
from pathlib import Path
from typing import Any

import bpy

FRAMES = 16
RENDERS = {f"seed{index}": 4 for index in range(4)} | {"half0": 128, "half1": 128}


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


def main() -> None:
    scene = bpy.context.scene
    build(scene)
    scene.render.engine = "CYCLES"
    scene.render.resolution_x = 144
    scene.render.resolution_y = 96
    scene.render.use_persistent_data = True
    scene.render.use_motion_blur = True
    scene.render.film_transparent = True
    scene.render.image_settings.media_type = "MULTI_LAYER_IMAGE"
    scene.cycles.use_denoising = False
    scene.cycles.use_adaptive_sampling = False
    bpy.context.view_layer.cycles.denoising_store_passes = True
    for frame in range(1, FRAMES + 1):
        scene.frame_set(frame)
        for index, (name, samples) in enumerate(RENDERS.items()):
            scene.cycles.samples = samples
            scene.cycles.seed = frame * len(RENDERS) + index
            scene.render.filepath = str(Path(sys.argv[-1], name, f"shot.{frame:04}.exr").resolve())
            bpy.ops.render.render(write_still=True)


if __name__ == "__main__":
    main()
