"""Peak memory and time against a shot's size and length, with the automatic guide: python -m benches.speed.scale"""

import shutil
from pathlib import Path

from benches.harness import WORK, bluepick, heading, row, shot

RENDERED = 4
SHOTS = [(1920, 1080, 20, "subset"), (1920, 1080, 20, "blend"), (1920, 1080, 60, "blend"), (3840, 2160, 20, "blend")]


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
    heading(["shot", "`--pick`", "seconds", "ns a pixel", "peak MB", "`inspect`'s estimate, MB"])
    for width, height, frames, pick in SHOTS:
        folder = lengthened(shot(f"{width}x{height}", RENDERED, samples=0), frames)
        estimate = bluepick("inspect", folder, "--pick", pick).result["memory_bytes"] / 1e6
        run = bluepick("optimize", folder, "--pick", pick, "--force", "-o", WORK / "scaled" / "o.####.exr")
        figures = [run.seconds, run.seconds / (width * height * frames) * 1e9, run.megabytes, estimate]
        row(f"{width}x{height}x{frames}", f"`{pick}`", *(f"{figure:.0f}" for figure in figures))


if __name__ == "__main__":
    main()
