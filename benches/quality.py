"""Error of every mode on some shots: python benches/quality.py FOLDER...

Each folder has candidates.####.exr and reference.####.exr.
"""

import sys
from pathlib import Path
from typing import Any

from harness import WORK, bluepick, heading, row

NO_PASSES = "--albedo none --normal none --depth none --vector none"


def summary(folder: Path, flags: str) -> Any:
    files = [folder / "candidates.####.exr", "--reference", folder / "reference.####.exr"]
    return bluepick(
        "optimize", *map(str, files), *flags.split(), "--force", "-o", WORK / "quality" / "o.####.exr"
    ).result


def main() -> None:
    folders = [Path(argument) for argument in sys.argv[1:]]
    heading(["guided by the reference, against candidate 0", "mean", "one, fast", "one", "one, best", "subset"])
    for folder in folders:
        runs = [summary(folder, flags) for flags in ["--effort fast", "", "--effort best", "--pick subset"]]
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


if __name__ == "__main__":
    main()
