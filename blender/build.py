"""Builds the Blender extension, with the command inside, for this system: python blender/build.py"""

import argparse
import platform
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SOURCE = ROOT / "blender" / "bluepick"
MANIFEST = "blender_manifest.toml"
# Blender's names for systems and processors.
SYSTEMS = {"linux": "linux", "darwin": "macos", "win32": "windows"}
PROCESSORS = {"x86_64": "x64", "amd64": "x64", "aarch64": "arm64", "arm64": "arm64"}
NOTICES = {"LICENSE-APACHE": "LICENSE-APACHE", "LICENSE-MIT": "LICENSE-MIT", "data/README.md": "CREDITS.md"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", type=Path, help="a bluepick command that is built already")
    parser.add_argument("-o", "--output", type=Path, help="the zip [default: in target]")
    args = parser.parse_args()
    name = "bluepick.exe" if sys.platform == "win32" else "bluepick"
    if not args.program:
        subprocess.run(["cargo", "build", "--release", "--locked", "--target-dir=target"], cwd=ROOT, check=True)
    version = tomllib.loads((ROOT / "Cargo.toml").read_text("utf-8"))["package"]["version"]
    system = f"{SYSTEMS[sys.platform]}-{PROCESSORS[platform.machine().lower()]}"
    output = args.output or ROOT / "target" / f"bluepick-{version}-{system}.zip"
    output.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        particulars = f'version = "{version}"\nplatforms = ["{system}"]\n'
        archive.writestr(MANIFEST, particulars + (SOURCE / MANIFEST).read_text("utf-8"))
        for path in sorted(SOURCE.glob("*.py")):
            archive.write(path, path.name)
        for source, target in NOTICES.items():
            archive.write(ROOT / source, target)
        archive.write(args.program or ROOT / "target" / "release" / name, f"bin/{name}")
    print(output)


if __name__ == "__main__":
    main()
