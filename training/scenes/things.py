"""What stands in a Cycles scene: characters, props, bars, foliage, fur and simple solids. Lengths are in metres."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import bpy
import numpy as np

from training.clip import FRAMES, Array, Random, direction, log_uniform
from training.scenes.assets import Assets
from training.scenes.materials import OPAQUE, random_material, refinish

MIDDLE = FRAMES // 2
CORNERS = np.array(list(np.ndindex(2, 2, 2))) - 0.5
SIDES = np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]])


def add(data: Any = None) -> Any:
    thing = bpy.data.objects.new("thing", data)
    bpy.context.scene.collection.objects.link(thing)
    return thing


def animate(thing: Any, path: str, value: Callable[[float], Any]) -> None:
    """`value` takes the frames since the clip's middle."""
    for frame in range(-1, FRAMES + 1):
        setattr(thing, path, value(frame - MIDDLE))
        thing.keyframe_insert(path, frame=frame + 1)


def mesh(points: Array, faces: Array, material: Any) -> Any:
    data = bpy.data.meshes.new("mesh")
    data.from_pydata(points.reshape(-1, 3).tolist(), [], faces.tolist())
    data.materials.append(material)
    return add(data)


def boxes(centres: Any, sizes: Any, material: Any) -> Any:
    points = np.reshape(centres, (-1, 1, 3)) + np.reshape(sizes, (-1, 1, 3)) * CORNERS
    return mesh(points, (SIDES + 8 * np.arange(len(points))[:, None, None]).reshape(-1, 4), material)


def triangles(points: Array, material: Any) -> Any:
    return mesh(points, np.arange(points.size // 3).reshape(-1, 3), material)


def imported(path: Path, random: Random) -> tuple[Any, list[Any]]:
    """A handle on a model, and its parts."""
    before = set(bpy.data.objects)
    bpy.ops.import_scene.gltf(filepath=str(path), disable_bone_shape=True)
    parts = sorted(set(bpy.data.objects) - before, key=lambda part: part.name)
    handle = add()
    for part in parts:
        part.parent = part.parent or handle
    materials = {slot.material.name: slot.material for part in parts for slot in part.material_slots if slot.material}
    for material in materials.values():
        if random.random() < 0.7:
            refinish(material, random)
    return handle, parts


def redress(parts: list[Any], share: float, assets: Assets, random: Random) -> None:
    for slot in [slot for part in parts for slot in part.material_slots]:
        if random.random() < share:
            slot.material = random_material(assets, random)


def character(assets: Assets, random: Random) -> Any:
    handle, parts = imported(assets.characters[random.integers(len(assets.characters))], random)
    moves = [action for action in bpy.data.actions if not any(word in action.name for word in ("Pose", "Lie", "Sit"))]
    for part in parts:
        part.hide_render = part.parent_type == "BONE" and random.random() < 0.6
        if part.type == "ARMATURE":
            for track in list(part.animation_data.nla_tracks):
                part.animation_data.nla_tracks.remove(track)
            move = moves[random.integers(len(moves))]
            part.animation_data.action = None
            strip = part.animation_data.nla_tracks.new().strips.new("move", -int(random.integers(2, 10)), move)
            strip.action_slot, strip.repeat, strip.scale = move.slots[0], 8, log_uniform(random, 0.6, 2.5)
    redress(parts, random.choice([0, 0, 0.3, 0.9]), assets, random)
    handle.scale = 3 * [random.uniform(0.5, 0.9)]
    return handle


def prop(assets: Assets, random: Random) -> Any:
    handle, parts = imported(assets.props[random.integers(len(assets.props))], random)
    bpy.context.view_layer.update()
    meshes = [part for part in parts if part.type == "MESH"]
    reach = max(abs(np.c_[part.bound_box, np.ones(8)] @ np.array(part.matrix_world)[:3].T).max() for part in meshes)
    handle.scale = 3 * [log_uniform(random, 0.5, 1.5) / reach]
    redress(parts, random.choice([0, 0.5, 1]), assets, random)
    return handle


def solid(assets: Assets, random: Random) -> Any:
    make = bpy.ops.mesh
    shapes = [make.primitive_uv_sphere_add, make.primitive_torus_add, make.primitive_monkey_add]
    shapes += [make.primitive_cylinder_add, make.primitive_cube_add, make.primitive_ico_sphere_add]
    shapes[random.integers(len(shapes))]()
    thing = bpy.context.object
    if random.random() < 0.8:
        thing.data.shade_smooth()
        thing.data.set_sharp_from_angle(angle=1.0)
    for vertex in thing.data.vertices:
        vertex.co.z += 1
    thing.scale = log_uniform(random, 0.2, 0.7) * random.uniform(0.6, 1.4, 3)
    thing.data.materials.append(random_material(assets, random))
    return thing


def bars(assets: Assets, random: Random) -> Any:
    """Railings, blinds or a lattice."""
    width, count = log_uniform(random, 0.004, 0.1), int(random.integers(3, 22))
    gap = min(width * random.uniform(1.5, 5) + 0.03, 3 / count)
    along, length = gap * np.arange(count), random.uniform(0.7, 2.2)
    upright: list[Any] = [((at - along.mean(), 0, length / 2), (width, width / 2, length)) for at in along]
    level: list[Any] = [((0, 0.01, 0.1 + at), (length, width / 2, width)) for at in along]
    centres, sizes = zip(*[upright, level, upright + level][int(random.integers(3))], strict=True)
    return boxes(centres, sizes, random_material(assets, random, OPAQUE))


def foliage(assets: Assets, random: Random) -> Any:
    """A bush, or a patch of grass."""
    material = random_material(assets, random, ("matte", "plastic"))
    count = int(log_uniform(random, 500, 9000))
    if random.random() < 0.5:
        centres = random.normal(0, 0.3, (count, 1, 3)) + [0, 0, 0.7]
        return triangles(centres + random.normal(0, 1.5 / count**0.5, (count, 3, 3)), material)
    roots = random.normal(0, random.uniform(0.5, 1.6), (count, 1, 3)) * [1, 1, 0]
    blades = random.normal(0, log_uniform(random, 0.003, 0.015), (count, 3, 3))
    blades[:, 2] = (random.normal(0, 0.3, (count, 3)) + [0, 0, 1]) * log_uniform(random, 0.08, 0.5)
    return triangles(roots + blades, material)


def fur(assets: Assets, random: Random) -> Any:
    """A ball of hair."""
    count, points = int(log_uniform(random, 400, 6000)), 4
    outward = random.normal(size=(count, 1, 3))
    outward /= np.linalg.norm(outward, axis=2, keepdims=True)
    along = np.linspace(0, 1, points)[:, None]
    bend = random.normal(0, 0.06, (count, 1, 3)) + 0.15 * direction(random) - [0, 0, 0.15]
    curves = bpy.data.hair_curves.new("fur")
    curves.add_curves(count * [points])
    places = outward * (0.1 + random.uniform(0.2, 0.5) * along) + bend * along**2 + [0, 0, 0.7]
    curves.attributes["position"].data.foreach_set("vector", places.ravel())
    radii = np.full(count * points, log_uniform(random, 0.0006, 0.004))
    curves.attributes.new("radius", "FLOAT", "POINT").data.foreach_set("value", radii)
    curves.materials.append(random_material(assets, random, OPAQUE))
    return add(curves)
