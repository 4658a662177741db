"""What picks made with `--track` gain for a following eye, and lose for a fixed one.

    python -m benches.quality.tracking FOLDER...

Each folder holds candidates.####.exr with a vector pass, and reference.####.exr, which guides the picks.
"""

import argparse
from pathlib import Path

from benches.harness import WORK, Word, bluepick, heading, row

MODES = [["--pick", "one", "--norm", "l2"], ["--pick", "one"], ["--pick", "subset"]]


def ratios(folder: Path, mode: list[str]) -> str:
    """The error of picks made with `--track` over that of picks made without, for each eye."""
    candidates, output = folder / "candidates.####.exr", WORK / "tracking" / "o.####.exr"
    reference: list[Word] = ["--reference", folder / "reference.####.exr"]
    eyes: list[list[Word]] = [["--track", "--vector", candidates], []]
    errors = []
    for flags in (["--track"], []):
        bluepick("optimize", candidates, *reference, *mode, *flags, "--force", "-o", output)
        errors.append([bluepick("evaluate", output, *reference, *eye).result["prelmse"] for eye in eyes])
    return " / ".join(f"{tracked / fixed:.2f}" for tracked, fixed in zip(*errors, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folders", type=Path, nargs="+")
    folders = parser.parse_args().folders
    heading(["following eye / fixed eye", *(folder.name for folder in folders)])
    for mode in MODES:
        row(f"`{' '.join(mode)}`", *(ratios(folder, mode) for folder in folders))


if __name__ == "__main__":
    main()
