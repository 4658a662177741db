"""Bakes an OpenColorIO view as a .cube file for `bluepick --view`. It needs `pip install opencolorio numpy`.

    python examples/bake_view.py CONFIG 'Linear Rec.709' sRGB AgX agx.cube

CONFIG is a config.ocio, such as the one in Blender's datafiles/colormanagement, or ocio://default for ACES. The display
must be an sRGB one.
"""

import argparse

import numpy as np
import PyOpenColorIO as ocio

# The shaper is a logarithm up to this light, where views have long reached white.
WHITE = 64.0
# It is linear under about this, which its 65,536 even steps still resolve.
TOE = 0.004
SHAPER_SIZE = 65_536
CUBE_SIZE = 65


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name in ("config", "space", "display", "view", "output"):
        parser.add_argument(name)
    args = parser.parse_args()
    transform = ocio.DisplayViewTransform(src=args.space, display=args.display, view=args.view)
    processor = ocio.Config.CreateFromFile(args.config).getProcessor(transform).getDefaultCPUProcessor()

    span = np.log1p(WHITE / TOE)
    shaper = np.log1p(np.linspace(0, WHITE, SHAPER_SIZE) / TOE) / span
    steps = TOE * np.expm1(np.linspace(0, span, CUBE_SIZE))
    blue, green, red = np.meshgrid(steps, steps, steps, indexing="ij")
    cube = np.stack([red, green, blue], -1).reshape(-1, 3).astype(np.float32)
    processor.applyRGB(cube)
    header = f"LUT_1D_SIZE {SHAPER_SIZE}\nLUT_1D_INPUT_RANGE 0 {WHITE}\nLUT_3D_SIZE {CUBE_SIZE}\nLUT_3D_INPUT_RANGE 0 1"
    np.savetxt(args.output, np.vstack([shaper[:, None].repeat(3, 1), cube]), "%.6f", header=header, comments="")


if __name__ == "__main__":
    main()
