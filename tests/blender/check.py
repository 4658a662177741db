"""check.py BLUEPICK: builds the extension, installs it into a clean profile, and uses it as an artist would."""

import importlib
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import OpenEXR

ROOT = Path(__file__).resolve().parents[2]
BLUEPICK = Path(sys.argv[-1]).resolve()
PACKAGE = "bl_ext.user_default.bluepick"
GROUPS = ["key", "fill"]
FRAMES = range(101, 112, 2)
SCRATCH = tempfile.TemporaryDirectory()
WORK = Path(SCRATCH.name).resolve() / "a #1 {shot} é"
WORK.mkdir()
os.environ["BLENDER_USER_RESOURCES"] = str(Path(SCRATCH.name, "profile"))
bpy = importlib.import_module("bpy")


def install():
    archive = WORK / "bluepick.zip"
    subprocess.run([sys.executable, ROOT / "blender" / "build.py", "--program", BLUEPICK, "-o", archive], check=True)
    bpy.ops.extensions.package_install_files(filepath=str(archive), repo="user_default", enable_on_install=True)
    assert PACKAGE in bpy.context.preferences.addons


def refuses(operator, words):
    try:
        operator()
    except RuntimeError as error:
        assert words in str(error), error
    else:
        raise AssertionError(f"no refusal that says {words}")


def make_scene():
    """A turning cube under two lights, with the settings that an artist might have left behind."""
    scene, layer = bpy.context.scene, bpy.context.view_layer
    render, cycles = scene.render, scene.cycles
    render.resolution_x, render.resolution_y, render.fps = 80, 48, 25
    render.use_border = render.use_crop_to_border = render.film_transparent = True
    render.border_min_x, render.image_settings.file_format, render.image_settings.color_mode = 0.2, "JPEG", "BW"
    scene.frame_start, scene.frame_end, scene.frame_step = FRAMES.start, FRAMES.stop, FRAMES.step
    scene.world.node_tree.nodes["Background"].inputs["Strength"].default_value = 0
    for frame, cycles.samples in ((101, 4), (111, 8)):
        for path in ("cycles.samples", "cycles.seed", "cycles.use_denoising", "cycles.use_animated_seed"):
            scene.keyframe_insert(path, frame=frame)
    layer.name, layer.use_pass_cryptomatte_object, layer.use_pass_z = "Main layer", True, True
    for lobe, kind in ((lobe, kind) for lobe in ("diffuse", "glossy") for kind in ("direct", "indirect", "color")):
        setattr(layer, f"use_pass_{lobe}_{kind}", True)
    bpy.ops.mesh.primitive_plane_add(size=7, location=(0, 0, -1))
    bpy.data.objects.remove(bpy.data.objects["Light"])
    for name, place, colour in zip(GROUPS, [(4, 1, 4), (1, -4, 2)], [(1, 0.7, 0.4), (0.02, 0.03, 0.06)], strict=True):
        bpy.ops.scene.view_layer_add_lightgroup(name=name)
        bpy.ops.object.light_add(type="POINT", location=place)
        light = bpy.context.object
        light.lightgroup, light.data.energy, light.data.shadow_soft_size, light.data.color = name, 900, 1.5, colour
    cube = bpy.data.objects["Cube"]
    for frame, cube.rotation_euler.z in ((90, 0.0), (120, 0.5)):
        cube.keyframe_insert("rotation_euler", frame=frame)
    scene.frame_set(50)


def settings():
    """Every plain setting of the scene and what belongs to it, and which of its curves are muted."""
    scene = bpy.context.scene
    owners = [scene, scene.render, scene.render.image_settings, scene.render.ffmpeg, scene.cycles]
    owners += [owner for layer in scene.view_layers for owner in (layer, layer.cycles)]
    owners += importlib.import_module(f"{PACKAGE}.overrides").curves(scene)
    return {
        (number, kind.identifier): tuple(value) if getattr(kind, "is_array", False) else value
        for number, owner in enumerate(owners)
        for kind in owner.bl_rna.properties
        if kind.type not in ("POINTER", "COLLECTION")
        for value in [getattr(owner, kind.identifier)]
    }


def save():
    bpy.ops.wm.save_as_mainfile(filepath=str(WORK / "shot.blend"))


def take(number):
    return WORK / "bluepick" / "shot" / "Scene" / f"take{number:03}"


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("*.exr")}


def read(path):
    parts = OpenEXR.File(str(path), separate_channels=True).parts
    channels = {name: channel.pixels.astype(float) for part in parts for name, channel in part.channels.items()}
    return channels, parts[0].header


def bluepick(*words):
    return json.loads(subprocess.check_output([BLUEPICK, *map(str, words), "--json", "--quiet"]))


def child_command():
    """A module has no program of its own, so Python stands in for that."""
    child = importlib.import_module(f"{PACKAGE}.child")
    script = f"import bpy, addon_utils, sys; addon_utils.enable('{PACKAGE}', default_set=True); "
    script += "bpy.ops.wm.open_mainfile(filepath=sys.argv[1]); "
    script += child.command("Scene", "render.bluepick_animation")[-1]
    return [sys.executable, "-c", script, bpy.data.filepath]


def interrupt_a_child():
    """As the Cancel button does, or a crash."""
    running = importlib.import_module(f"{PACKAGE}.child").Child(child_command())
    heard = []
    while len(heard) < 2 and not running.has_ended():
        heard += running.news()
        time.sleep(0.005)
    running.stop()
    assert heard[:2] == ["rendering: 0/6, frame 101", "rendering: 1/6, frame 103"], heard


def check_the_defaults():
    render = bpy.ops.render.bluepick_animation
    refuses(render, "Cycles")
    bpy.context.scene.render.engine = "CYCLES"
    refuses(render, "Save the file")
    make_scene()
    save()
    refuses(bpy.ops.render.bluepick_existing, "no EXR frames")
    before = settings()

    interrupt_a_child()
    early = stamps(take(1) / "render")
    assert 0 < len(early) < len(FRAMES), early

    # An error in the middle of the render, at the first frame that is missing.
    rendering = importlib.import_module(f"{PACKAGE}.rendering")
    deliver, rendering.deliver = rendering.deliver, lambda source, target: open(WORK / "nowhere" / "frame")
    refuses(render, "nowhere")
    rendering.deliver = deliver
    assert settings() == before

    assert render() == {"FINISHED"}
    assert settings() == before, [key for key, value in settings().items() if before[key] != value]
    assert stamps(take(1) / "render").items() >= early.items() and not take(2).exists()
    assert sorted(stamps(take(1) / "blend")) == [f"shot.{frame:04}.exr" for frame in FRAMES]
    assert [image.source for image in bpy.data.images if str(take(1)) in image.filepath] == ["SEQUENCE"]
    found = bluepick("inspect", take(1) / "render")
    assert (found["candidates"], found["width"], len(found["passes"])) == (1, 64, 4), found
    headers = [read(take(1) / "blend" / f"shot.{frame:04}.exr")[1] for frame in (101, 111)]
    assert [header["cycles.Main layer.samples"] for header in headers] == ["4", "8"]
    assert float(headers[0]["framesPerSecond"]) == 25
    # The keys that turn Blender's denoiser on and the animated seed off had no say.
    assert not any("Noisy" in name for name in read(take(1) / "render" / "shot.0105.exr")[0])
    said = subprocess.check_output([BLUEPICK, "inspect", take(1) / "render", "--verify"], stderr=subprocess.STDOUT)
    assert b"animated seed" not in said, said


def check_all_passes(folder):
    channels, header = read(folder / "shot.0105.exr")

    def layer(name):
        return np.stack([channels[f"Main layer.{name}.{letter}" if name else letter] for letter in "RGB"])

    names = [
        ("Diffuse Direct", "Diffuse Indirect", "Diffuse Color"),
        ("Glossy Direct", "Glossy Indirect", "Glossy Color"),
    ]
    if bpy.app.version < (5,):
        names = [("DiffDir", "DiffInd", "DiffCol"), ("GlossDir", "GlossInd", "GlossCol")]
    lobes = sum((layer(direct) + layer(indirect)) * layer(colour) for direct, indirect, colour in names)
    for total in (lobes, sum(layer(f"Combined_{name}") for name in GROUPS)):
        miss = abs(total - layer("")).mean() / layer("").mean()
        assert miss < 0.002, (folder, miss)
    assert "Main layer.CryptoObject00.r" in channels and any(key.endswith("/manifest") for key in header)


def check_the_options():
    scene = bpy.context.scene
    scene.bluepick.all_passes = True
    bpy.ops.render.bluepick_existing()
    check_all_passes(take(1) / "blend-all-passes")
    scene.bluepick.pick = "subset"
    refuses(bpy.ops.render.bluepick_existing, "Stratified Halves")

    scene.frame_end = 105
    save()
    first, before = stamps(take(1) / "render"), settings()
    bpy.ops.render.bluepick_animation()
    assert settings() == before and stamps(take(1) / "render") == first
    check_all_passes(take(2) / "subset-all-passes")
    halves = [read(take(2) / half / "shot.0101.exr")[0]["Main layer.Combined.G"] for half in ("half0", "half1")]
    assert (halves[0] != halves[1]).mean() > 0.1
    assert read(take(2) / "subset-all-passes" / "shot.0101.exr")[1]["cycles.Main layer.samples"] == "4"

    scene.bluepick.pick, scene.bluepick.all_passes = "blend", False
    scene.bluepick.source = "//bluepick/shot/Scene/take001/render/shot.0103.exr"
    bpy.ops.render.bluepick_existing()
    assert len(stamps(take(1).with_name("render_shot") / "blend")) == len(FRAMES)

    scene.render.use_multiview, scene.frame_end = True, 101
    scene.view_layers.new("Back")
    save()
    bpy.ops.render.bluepick_animation()
    eyes = [read(take(3) / "blend" / "Back" / eye / "shot.0101.exr")[0]["G"] for eye in ("left", "right")]
    assert (eyes[0] != eyes[1]).any() and (take(3) / "blend" / "Main layer" / "right").is_dir()


def press_the_button(cancels):
    """Runs the operator as a window would, with stand-ins for the window. Gives its end, its reports and its bars."""
    operators, panel = (importlib.import_module(f"{PACKAGE}.{name}") for name in ("operators", "panel"))
    methods = {name: getattr(operators.Job, name) for name in ("start", "modal", "hear", "cancel")}
    operator = type("Operator", (), methods | {"bl_idname": "RENDER_OT_bluepick_animation", "report": mock.Mock()})()
    context = mock.Mock(scene=bpy.context.scene, window_manager=mock.Mock(windows=[]))
    shown = SimpleNamespace(layout=mock.Mock())
    # Only a window's loop of events notes that the file has been saved.
    saved = mock.patch.object(operators, "bpy", mock.Mock(**{"data.is_dirty": False}))
    with saved, mock.patch.object(operators.child, "command", return_value=child_command()):
        assert operator.start(context) == {"RUNNING_MODAL"}
    assert not bpy.ops.render.bluepick_animation.poll()
    while (end := operator.modal(context, SimpleNamespace(type="TIMER"))) == {"PASS_THROUGH"}:
        panel.Panel.draw(shown, context)
        if cancels and operators.running.status.startswith("rendering"):
            bpy.ops.render.bluepick_cancel()
        time.sleep(0.005)
    context.window_manager.event_timer_remove.assert_called_once()
    panel.Panel.draw(shown, context)
    assert shown.layout.prop.called and all(hasattr(*call.args) for call in shown.layout.prop.call_args_list)
    bars = [call.kwargs["factor"] for call in shown.layout.progress.call_args_list]
    return end, [call.args[1] for call in operator.report.call_args_list], bars


def check_the_window_and_a_changed_texture():
    scene = bpy.context.scene
    scene.view_layers.remove(scene.view_layers["Back"])
    scene.render.use_multiview, scene.frame_end = False, 107
    texture = bpy.data.images.new("texture", 4, 4)
    texture.save(filepath=str(WORK / "paint [1].png"))
    bpy.data.images.load(str(WORK / "paint [1].png")).use_fake_user = True
    save()

    end, reports, _ = press_the_button(cancels=True)
    assert end == {"CANCELLED"} and reports[-1].startswith("Cancelled") and not (take(4) / "blend").exists(), reports
    end, reports, bars = press_the_button(cancels=False)
    assert end == {"FINISHED"} and reports[-1].endswith(str(take(4) / "blend")), reports
    assert any(0 < share < 1 for share in bars), bars

    takes = importlib.import_module(f"{PACKAGE}.takes")
    assert takes.take_for(scene).folder == take(4)
    texture.pixels[0] = 1
    texture.save(filepath=str(WORK / "paint [1].png"))
    assert takes.take_for(scene).folder == take(5)

    for frame in (1, 2):
        texture.save(filepath=str(WORK / f"screen [v2].{frame:03}.png"))
    sequence = bpy.data.images.load(str(WORK / "screen [v2].001.png"))
    sequence.source, sequence.use_fake_user = "SEQUENCE", True
    save()
    assert takes.take_for(scene).folder == takes.take_for(scene).folder == take(6)
    texture.pixels[1] = 1
    texture.save(filepath=str(WORK / "screen [v2].002.png"))
    assert takes.take_for(scene).folder == take(7)


install()
check_the_defaults()
check_the_options()
check_the_window_and_a_changed_texture()
SCRATCH.cleanup()
print(f"the extension works in Blender {bpy.app.version_string}")
