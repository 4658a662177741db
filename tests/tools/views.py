"""views.py BLUEPICK: baked views score as OpenColorIO shows them."""

import importlib.util
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import OpenEXR
import PyOpenColorIO as ocio

BAKE = Path(__file__).resolve().parents[2] / "examples" / "bake_view.py"
BLENDER = next(Path(importlib.util.find_spec("bpy").origin).parent.glob("*/datafiles/colormanagement/config.ocio"))
VIEWS = [
    (str(BLENDER), "Linear Rec.709", "sRGB", "AgX"),
    ("ocio://cg-config-v2.1.0_aces-v1.3_ocio-v2.3", "ACEScg", "sRGB - Display", "ACES 1.0 - SDR Video"),
]


def save(path, pixels):
    OpenEXR.File({"type": OpenEXR.scanlineimage}, {"RGB": np.ascontiguousarray(pixels, np.float32)}).write(str(path))


def light(config, transform, pixels):
    codes = np.array(pixels, np.float32)
    config.getProcessor(transform).getDefaultCPUProcessor().applyRGB(codes)
    codes = codes.clip(0, 1)
    return np.where(codes <= 0.04045, codes / 12.92, ((codes + 0.055) / 1.055) ** 2.4)


def distance(work, pixels, reference, *flags):
    """The mean absolute difference, as bluepick sees it with no blur."""
    save(work / "a.exr", pixels)
    save(work / "b.exr", reference)
    command = ["evaluate", work / "a.exr", "--reference", work / "b.exr", "--radius=0", "--temporal=none", *flags]
    return json.loads(subprocess.check_output([sys.argv[1], *command, "--json", "--quiet"]))["l1"]


with tempfile.TemporaryDirectory() as folder:
    work, random = Path(folder), np.random.default_rng(0)
    for config, space, display, view in VIEWS:
        cube = work / f"{view}.cube"
        subprocess.run([sys.executable, BAKE, config, space, display, view, cube], check=True)
        config = ocio.Config.CreateFromFile(config)
        baked = ocio.FileTransform(str(cube), interpolation=ocio.INTERP_TETRAHEDRAL)
        exact = ocio.DisplayViewTransform(src=space, display=display, view=view)
        for level in (0.01, 0.2, 3):
            pair = level * np.exp(random.normal(0, 0.6, (2, 32, 32, 3)))
            ours = distance(work, *pair, "--view", cube, "--exposure=1")
            for transform, tolerance in ((baked, 1e-3), (exact, 0.02)):
                theirs = distance(work, *light(config, transform, 2 * pair))
                assert abs(ours / theirs - 1) < tolerance, (view, level, ours, theirs)
print("baked views agree with OpenColorIO")
