"""Peak memory and time against a shot's size and length, with the automatic guide: python benches/scale.py"""

import shutil
from pathlib import Path

from harness import WORK, bluepick, heading, row, shot

RENDERED = 6


def lengthened(folder: Path, frames: int) -> Path:
    """A shot of any length that plays the rendered frames back and forth."""
    links = WORK / "long"
    shutil.rmtree(links, ignore_errors=True)
    links.mkdir()
    for frame in range(frames):
        phase = frame % (2 * RENDERED - 2)
        source = 1 + min(phase, 2 * RENDERED - 2 - phase)
        (links / f"c.{frame:04}.exr").symlink_to(folder / f"candidates.{source:04}.exr")
    return links


def main() -> None:
    heading(["shot", "seconds", "ns a pixel", "peak MB", "`inspect`'s estimate, MB"])
    for width, height, frames in [(960, 540, 24), (1920, 1080, 24), (1920, 1080, 240), (3840, 2160, 24)]:
        folder = lengthened(shot(f"{width}x{height}", RENDERED, reference=False), frames)
        estimate = bluepick("inspect", folder).result["memory_bytes"] / 1e6
        run = bluepick("optimize", folder, "--pick", "subset", "--force", "-o", WORK / "scaled" / "o.####.exr")
        each = run.seconds / (width * height * frames) * 1e9
        row(
            f"{width}x{height}x{frames}", f"{run.seconds:.1f}", f"{each:.0f}", f"{run.megabytes:.0f}", f"{estimate:.0f}"
        )


if __name__ == "__main__":
    main()
