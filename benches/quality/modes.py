"""Error of every mode on some shots: python -m benches.quality.modes FOLDER...

Each folder has candidates.####.exr and reference.####.exr.
"""

import shutil
import sys
from pathlib import Path
from typing import Any

from benches.harness import NO_PASSES, WORK, Word, bluepick, heading, row

OUT = WORK / "quality" / "o.####.exr"
# A shot of 20 frames as a farm would run it: alternate chunks first, and then those between them.
CHUNKS = ["1-5", "11-15", "6-10", "16-20"]


def summary(folder: Path, flags: str) -> Any:
    files: list[Word] = [folder / "candidates.####.exr", "--reference", folder / "reference.####.exr"]
    return bluepick("optimize", *files, *flags.split(), "--force", "-o", OUT).result


def seam(folder: Path, flags: str) -> float:
    """The pRelMSE of the worst frame of a run in chunks, against that frame's in a single run."""
    whole = summary(folder, flags)["per_frame"]
    shutil.rmtree(OUT.parent)
    for chunk in CHUNKS:
        summary(folder, f"{flags} --frames {chunk}")
    chunked = bluepick("evaluate", OUT, "--reference", folder / "reference.####.exr").result["per_frame"]
    return float(max(ours / theirs for ours, theirs in zip(chunked, whole, strict=True)))


def main() -> None:
    folders = [Path(argument) for argument in sys.argv[1:]]
    exact = ["one, fast", "one", "one, best", "subset"]
    heading(["guided by the reference, against candidate 0", "mean", *exact, "one, robust", "subset, robust"])
    modes = [f"--norm l2 --pick one --effort {effort}" for effort in ["fast", "default", "best"]]
    modes += ["--norm l2 --pick subset", "--pick one", "--pick subset"]
    for folder in folders:
        runs = [summary(folder, flags) for flags in modes]
        first = runs[0]["first_candidate"]["prelmse"]
        row(folder.name, *(f"{score['prelmse'] / first:.2g}" for score in [runs[0]["mean"], *runs]))

    heading(
        [
            "no reference, against the mean",
            "blend",
            "subset",
            "its worst frame",
            "its raw relMSE",
            "subset, no passes",
            "one",
            "its raw relMSE",
        ]
    )
    for folder in folders:
        modes = ["--pick subset", f"--pick subset {NO_PASSES}", "--pick one"]
        subset, bare, one = (summary(folder, f"--guide auto {flags}") for flags in modes)
        mean = subset["mean"]
        worst = max(ours / theirs for ours, theirs in zip(subset["per_frame"], mean["per_frame"], strict=True))
        guide, picks, stripped, single = (
            s["prelmse"] / mean["prelmse"] for s in [subset["guide_score"], subset, bare, one]
        )
        figures = [
            guide,
            picks,
            worst,
            subset["relmse"] / mean["relmse"],
            stripped,
            single,
            one["relmse"] / mean["relmse"],
        ]
        row(folder.name, *(f"{figure:.2f}" for figure in figures))

    heading(["in chunks, against a single run", *(folder.name for folder in folders)])
    for flags in ["--guide auto --pick subset", "--guide auto --pick one", "--pick one"]:
        row(f"`{flags}`", *(f"{seam(folder, flags):.2f}" for folder in folders))


if __name__ == "__main__":
    main()
