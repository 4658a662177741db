"""bluepick beside the floor, which is reading its input, and beside what else a user could do.

    pip install -r benches/requirements.txt
    python benches/floor.py [--size 1920x1080] [--frames 16] [--input FOLDER] [--plot FILE]

FOLDER has candidates.####.exr (layers cand00 to cand14, albedo and normal) and reference.####.exr.
"""

import argparse
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

from harness import ROOT, WORK, Run, bluepick, heading, row, shot, timed

OUT = WORK / "out"
FLOOR = "decode, OpenEXR C++"
OWN_FLOOR = "decode, bluepick"
# It takes minutes, so it runs once.
DENOISER = "that and Open Image Denoise"
EFFORTS = ["fast", "default", "best"]


def rival(mode: str, folder: Path) -> Run:
    run = timed(sys.executable, ROOT / "benches" / "rivals.py", mode, folder, OUT)
    return Run(run.result, run.megabytes, None)


def contenders(folder: Path) -> dict[str, Callable[[], Run]]:
    candidates, reference = folder / "candidates.####.exr", folder / "reference.####.exr"
    pick = partial(bluepick, "optimize", candidates, "-o", OUT / "o.####.exr")
    runs: dict[str, Callable[[], Run]] = {
        FLOOR: partial(rival, "decode", folder),
        OWN_FLOOR: partial(bluepick, "inspect", candidates, "--verify"),
        "decode and average, NumPy": partial(rival, "average", folder),
        DENOISER: partial(rival, "denoise", folder),
    }
    runs["blend"] = partial(pick, "--pick", "blend")
    for name, guide in [("given guide", reference), ("automatic guide", "auto")]:
        for mode in ["one", "subset"]:
            for effort in EFFORTS:
                runs[f"{mode}, {name}, {effort}"] = partial(
                    pick, f"--guide={guide}", "--pick", mode, "--effort", effort
                )
    for effort in EFFORTS[:2]:
        runs[f"one, `--reference`, {effort}"] = partial(pick, "--reference", reference, "--effort", effort)
    runs["one, `--reference`, default, one core"] = partial(pick, "--reference", reference, "--threads", "1")
    return runs


def plot(path: str, seconds: dict[str, float], errors: dict[str, float]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.4), layout="constrained")
    axes = figure.subplots()
    axes.set(xscale="log", yscale="log", xlabel="seconds", ylabel="pRelMSE", title="fast, default and best effort")
    axes.axvline(seconds[FLOOR], color="grey", linestyle=":", label=FLOOR)
    series = {name: [name] for name in errors if "," not in name or name.startswith("decode")}
    series |= {name[:-6]: [name[:-4] + effort for effort in EFFORTS] for name in errors if name.endswith("guide, fast")}
    for label, names in series.items():
        axes.plot([seconds[name] for name in names], [errors[name] for name in names], "o-", label=label)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("{x:g}")
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--size", default="1920x1080")
    parser.add_argument("--frames", type=int, default=16)
    parser.add_argument("--input", type=Path)
    parser.add_argument("--repeats", type=int, default=3, help="rounds over all contenders; the fastest counts")
    parser.add_argument("--plot")
    args = parser.parse_args()
    folder = args.input.resolve() if args.input else shot(args.size, args.frames)

    seconds: dict[str, float] = {}
    megabytes: dict[str, float] = {}
    errors: dict[str, float] = {}
    for _ in range(args.repeats):
        for name, contender in contenders(folder).items():
            if name == DENOISER and name in seconds:
                continue
            for old in OUT.glob("*.exr"):
                old.unlink()
            run = contender()
            seconds[name] = min(run.seconds, seconds.get(name, run.seconds))
            megabytes[name] = max(run.megabytes, megabytes.get(name, 0))
            if name not in errors and any(OUT.glob("*.exr")):
                errors[name] = bluepick("evaluate", OUT, "--reference", folder / "reference.####.exr").result["prelmse"]

    heading(["", "seconds", "× C++ decode", "× own decode", "peak MB", "pRelMSE"])
    for name, time in seconds.items():
        ratios = [f"{time / seconds[floor]:.2f}" for floor in (FLOOR, OWN_FLOOR)]
        row(name, f"{time:.2f}", *ratios, f"{megabytes[name]:.0f}", f"{errors[name]:.2e}" if name in errors else "")
    print(flush=True)
    subprocess.run(["cargo", "bench", "--quiet", "--bench", "baselines", "--", folder], cwd=ROOT, check=True)
    if args.plot:
        plot(args.plot, seconds, errors)


if __name__ == "__main__":
    main()
