"""The `bluepick` command."""

import os
import shutil
import sys
import sysconfig

from . import _native


def main() -> None:
    # Slurm's tasks need a program to start, which under `python -m bluepick` this file is not.
    script = shutil.which(sys.argv[0]) if not sys.argv[0].endswith(".py") else None
    program = script or os.path.join(sysconfig.get_path("scripts"), "bluepick")
    sys.exit(_native.command(["bluepick", *sys.argv[1:]], os.path.abspath(program)))


if __name__ == "__main__":
    main()
