"""The gain by the number of candidates, and --estimate beside it: python -m benches.quality.estimate FOLDER...

Each folder has candidates.####.exr, with the layers cand00 to cand14, albedo and normal, and reference.####.exr. It
needs the Python package.
"""

import sys
from pathlib import Path
from typing import Any

import bluepick

from benches.harness import WORK, heading, row
from benches.scoring import read

COUNTS = [2, 3, 4, 6, 8, 11, 15]
PICKS: list[Any] = ["blend", "one"]


def main() -> None:
    heading(["pRelMSE against the mean's, from this many candidates", *map(str, COUNTS), "--estimate"])
    for folder in map(Path, sys.argv[1:]):
        candidates = read(folder, "candidates.*", [f"cand{index:02}." for index in range(COUNTS[-1])])
        reference = read(folder, "reference.*", [""])[:, 0]
        albedo = read(folder, "candidates.*", ["albedo."])[:, 0]
        normal = read(folder, "candidates.*", ["normal."], "XYZ")[:, 0]
        for pick in PICKS:
            cells = []
            for count in COUNTS:
                some = candidates[:, :count]
                frames = bluepick.optimize(some, albedo=albedo, normal=normal, pick=pick)
                ours, mean = (bluepick.evaluate(one, reference).prelmse for one in (frames, some.mean(1)))
                cells.append(f"{ours / mean:.2f}")
            output = WORK / "estimate" / "o.####.exr"
            job = bluepick.optimize_files(folder / "candidates.####.exr", output, pick=pick, estimate=True, force=True)
            row(f"{folder.name}, {pick}", *cells, "{vs_mean:.2f} ({low:.2f} to {high:.2f})".format(**job["estimate"]))


if __name__ == "__main__":
    main()
