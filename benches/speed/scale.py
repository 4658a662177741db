"""Time and peak memory against a shot's size and budget: python -m benches.speed.scale

The blend is of a few frames in the middle of a shot, so that all of its window is filled. It has two candidates.
"""

import shutil
from pathlib import Path

from benches.harness import WORK, bluepick, heading, row

RENDERED = 2
LENGTH = 21
FRAMES = "12-13"
RUNS = [("1920x1080", None), ("3840x2160", None), ("3840x2160", "2G"), ("7680x4320", "4G")]


def shot(size: str) -> Path:
    """One that plays the rendered frames back and forth."""
    folder, links = WORK / f"terrace-{size}-direct", WORK / "long"
    if not (folder / f"c.{RENDERED:04}.exr").exists():
        film = ["--dims", "2", "--size", size, "--frames", str(RENDERED), "--candidates", "2"]
        bluepick("render", "terrace", *film, "--force", "-o", folder / "c.####.exr")
    shutil.rmtree(links, ignore_errors=True)
    links.mkdir()
    for frame in range(LENGTH):
        (links / f"c.{frame:04}.exr").symlink_to(folder / f"c.{1 + frame % RENDERED:04}.exr")
    return links


def main() -> None:
    heading(["size", "`--memory`", "seconds", "µs a pixel", "peak MB", "`inspect`'s estimate, MB"])
    for size, budget in RUNS:
        folder, (width, height) = shot(size), map(int, size.split("x"))
        estimate = bluepick("inspect", folder, "--pick", "blend").result["memory_bytes"]
        flags = ["--pick", "blend", "--frames", FRAMES, *(["--memory", budget] if budget else [])]
        run = bluepick("optimize", folder, *flags, "--force", "-o", WORK / "scaled" / "o.####.exr")
        figures = [f"{run.seconds:.0f}", f"{run.seconds / (width * height) * 1e6:.1f}", f"{run.megabytes:.0f}"]
        row(size, budget or "", *figures, f"{estimate / 1e6:.0f}")


if __name__ == "__main__":
    main()
