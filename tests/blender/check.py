"""check.py BLUEPICK: runs examples/blender_cycles.py on a saved scene, and checks its frames and light groups.

It runs in this Python's `bpy`, or as `blender --background --python-exit-code 1 --python check.py -- BLUEPICK`.
"""

import json
import runpy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import bpy
import numpy as np

RECIPE = Path(__file__).resolve().parents[2] / "examples" / "blender_cycles.py"
BLUEPICK = Path(sys.argv[-1]).resolve()
GROUPS = ["key", "fill"]
WIDTH, HEIGHT = 64, 48


def save_scene(path):
    """A turning cube under two lights, with the settings that an artist might have left behind."""
    scene, layer = bpy.context.scene, bpy.context.view_layer
    scene.render.engine = "CYCLES"
    scene.render.resolution_x, scene.render.resolution_y, scene.render.fps = WIDTH, HEIGHT, 25
    scene.frame_start, scene.frame_end = 101, 108
    scene.render.film_transparent = True
    scene.render.image_settings.file_format = "PNG"
    scene.world.node_tree.nodes["Background"].inputs["Strength"].default_value = 0
    scene.cycles.samples = 4
    scene.keyframe_insert("cycles.seed", frame=101)
    layer.name, layer.samples, layer.use_pass_cryptomatte_object = "Main layer", 500, True
    bpy.ops.mesh.primitive_plane_add(size=7, location=(0, 0, -1))
    bpy.data.objects.remove(bpy.data.objects["Light"])
    for name, place, colour in zip(GROUPS, [(4, 1, 4), (1, -4, 2)], [(1, 0.7, 0.4), (0.2, 0.3, 0.6)], strict=True):
        bpy.ops.scene.view_layer_add_lightgroup(name=name)
        bpy.ops.object.light_add(type="POINT", location=place)
        light = bpy.context.object
        light.lightgroup, light.data.energy, light.data.shadow_soft_size, light.data.color = name, 900, 1.5, colour
    cube = bpy.data.objects["Cube"]
    for frame, angle in ((90, 0.0), (120, 0.5)):
        cube.rotation_euler.z = angle
        cube.keyframe_insert("rotation_euler", frame=frame)
    bpy.ops.wm.save_as_mainfile(filepath=str(path))


def recipe(*words):
    sys.argv = ["blender", "--", *map(str, words), "--bluepick", str(BLUEPICK), "--quiet"]
    runpy.run_path(str(RECIPE), run_name="__main__")


def bluepick(*words):
    return json.loads(subprocess.check_output([BLUEPICK, *map(str, words), "--json", "--quiet"]))


def read(path, layer="", letters="RGB"):
    """Through oiiotool, which must therefore find the layer."""
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, "layer.exr")
        # oiiotool would take a # for a frame number.
        path = shutil.copy(path, scratch)
        channels = ",".join(layer + letter for letter in letters)
        said = subprocess.run(["oiiotool", path, "--ch", channels, "-o", copy], capture_output=True, check=True)
        assert not said.stderr, said.stderr
        lines = subprocess.check_output(["oiiotool", "--dumpdata", copy], text=True).splitlines()
    values = [line.split(":")[1].split() for line in lines if "Pixel" in line]
    return np.array(values, float).reshape(HEIGHT, WIDTH, -1)


def passes_in_blender(path):
    """The outputs of a compositor's image node, over all layers of the file."""
    scene = bpy.context.scene
    if hasattr(scene, "compositing_node_group"):
        tree = bpy.data.node_groups.new("tree", "CompositorNodeTree")
    else:
        scene.use_nodes = True
        tree = scene.node_tree
    node = tree.nodes.new("CompositorNodeImage")
    node.image = bpy.data.images.load(str(path))
    # It opens on the picture, which is in no layer.
    found = {output.name for output in node.outputs if output.enabled}
    node.layer = "Main layer"
    return found | {output.name for output in node.outputs if output.enabled}


def check(work):
    save_scene(work / "shot.blend")
    shot, converged = work / "a #1 {shot}", work / "converged"
    recipe(shot, "--blend", work / "shot.blend")
    seeds = shot / "seed*" / "shot.####.exr"
    found = bluepick("inspect", seeds)
    assert (found["candidates"], found["frames"], found["fps"], len(found["passes"])) == (2, 8, 25, 4), found
    names = passes_in_blender(shot / "picked" / "shot.0104.exr")
    assert names >= {"Combined_key", "Combined_fill", "CryptoObject00"} and names & {"Combined", "Image"}, names

    for pick in ["one", "subset"]:
        bluepick("optimize", seeds, "--pick", pick, "--follow", "Combined_*", "-o", shot / pick / "shot.####.exr")
    for folder in ["picked", "one", "subset"]:
        path = shot / folder / "shot.0104.exr"
        picture, groups = read(path), sum(read(path, f"Main layer.Combined_{name}.") for name in GROUPS)
        assert picture.max() > 0.1 and (abs(groups - picture) <= 0.005 * picture + 1e-6).all(), folder

    recipe(converged, "--blend", work / "shot.blend", "--samples", 128)
    for name in GROUPS:
        layer = f"*Combined_{name}"
        truth = ["--reference", converged / "seed0", "--reference-layer", layer]
        alone = bluepick("optimize", seeds, "--layers", layer, *truth, "--force", "-o", work / "o" / "o.####.exr")
        followed = bluepick("evaluate", shot / "picked", "--layers", layer, *truth)
        for figure in ["prelmse", "relmse"]:
            ratio = followed[figure] / alone["mean"][figure]
            print(f"{name}: {figure} is {ratio:.2f} of the plain mean's")
            assert ratio < 1

    # Single samples that all went through the centres of their pixels would agree on every edge.
    single = work / "single"
    recipe(single, "--blend", work / "shot.blend", "--samples", 4, "--candidates", 4, "--frames", 101, 101)
    alpha = read(single / "picked" / "shot.0101.exr", letters="A")
    assert ((alpha > 0.2) & (alpha < 0.8)).sum() > 20

    scene = bpy.context.scene
    scene.animation_data_clear()
    scene.render.use_multiview = True
    scene.view_layers.new("Back")
    bpy.ops.wm.save_as_mainfile(filepath=str(work / "stereo.blend"))
    recipe(work / "stereo", "--blend", work / "stereo.blend", "--frames", 101, 101)
    eyes = [read(work / "stereo" / "picked" / "Back" / eye / "shot.0101.exr") for eye in ["left", "right"]]
    seeds = [work / "stereo" / f"seed{index}" / "shot.0101.exr" for index in range(2)]
    assert b"identical" not in subprocess.check_output(
        [BLUEPICK, "inspect", *seeds, "--verify", "--layers", "Back.Combined.left"], stderr=subprocess.STDOUT
    )
    assert (eyes[0] != eyes[1]).any() and (work / "stereo" / "picked" / "Main_layer" / "right").is_dir()


with tempfile.TemporaryDirectory() as folder:
    check(Path(folder))
print(f"the recipe works in Blender {bpy.app.version_string}")
