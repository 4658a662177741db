"""bluepick beside the floor, which is reading its input, and beside what else a user could do.

    pip install -r benches/requirements.txt
    python -m benches.speed.floor [--size 1920x1080] [--frames 16] [--samples 256] [--input FOLDER]
        [--only REGEX] [--plot FILE]

FOLDER has candidates.####.exr (layers cand00 to cand14, albedo and normal) and reference.####.exr.
"""

import argparse
import re
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import OpenEXR

from benches.harness import ROOT, WORK, Run, bluepick, heading, row, shot, timed
from benches.scoring import exposure, psnr, read

OUT = WORK / "out"
FLOOR = "decode, OpenEXR C++"
OWN_FLOOR = "decode, bluepick"
MEAN = "mean, NumPy"
DENOISER = "Open Image Denoise"
EFFORTS = ["fast", "default", "best"]
# A reference with fewer samples serves as a guide, but is too noisy to score against.
CONVERGED = 256


def rival(mode: str, folder: Path) -> Run:
    run = timed(sys.executable, ROOT / "benches" / "speed" / "rivals.py", mode, folder, OUT)
    return Run(run.result, run.megabytes, None)


def thinned(folder: Path, count: int) -> Path:
    """The shot with only its first candidates."""
    few = WORK / f"{folder.name}-first-{count}"
    few.mkdir(parents=True, exist_ok=True)
    for path in sorted(folder.glob("candidates.*.exr")):
        if not (few / path.name).exists():
            channels = OpenEXR.File(str(path), separate_channels=True).channels()
            kept = {
                name: one.pixels for name, one in channels.items() if not re.match(f"cand(?!0[0-{count - 1}])", name)
            }
            header = {"compression": OpenEXR.ZIP_COMPRESSION, "type": OpenEXR.scanlineimage}
            OpenEXR.File(header, kept).write(str(few / path.name))
    return few


def scores(folder: Path) -> tuple[float, float]:
    """The last output's PSNR through Reinhard's curve, and its pRelMSE."""
    frames, truth = read(OUT, "*.exr", [""]), read(folder, "reference.*.exr", [""])
    gain = exposure(truth)
    result = bluepick("evaluate", OUT, "--reference", folder / "reference.####.exr").result
    return psnr(gain * frames, gain * truth), result["prelmse"]


def contenders(folder: Path) -> dict[str, Callable[[], Run]]:
    candidates, reference = folder / "candidates.####.exr", folder / "reference.####.exr"
    pick = partial(bluepick, "optimize", candidates, "-o", OUT / "o.####.exr")
    runs: dict[str, Callable[[], Run]] = {
        FLOOR: partial(rival, "decode", folder),
        OWN_FLOOR: partial(bluepick, "inspect", candidates, "--verify"),
        MEAN: partial(rival, "average", folder),
        DENOISER: partial(rival, "denoise", folder),
    }
    for effort in EFFORTS[:2]:
        runs[f"blend, {effort}"] = partial(pick, "--pick", "blend", "--effort", effort)
    for name, guide in [("given guide", reference), ("automatic guide", "auto")]:
        for mode in ["one", "subset"]:
            for effort in EFFORTS:
                runs[f"{mode}, {name}, {effort}"] = partial(
                    pick, f"--guide={guide}", "--pick", mode, "--effort", effort
                )
    runs["blend, default, one core"] = partial(pick, "--pick", "blend", "--threads", "1")
    for mode in ["blend", "subset"]:
        runs[f"{mode}, --memory 1G"] = partial(pick, "--pick", mode, "--memory", "1G")
    runs["subset, given guide, --track"] = partial(pick, f"--guide={reference}", "--track")
    runs["one render: Open Image Denoise"] = lambda: rival("denoise", thinned(folder, 1))
    runs["one render: blend"] = lambda: bluepick(
        "optimize", thinned(folder, 1) / "candidates.####.exr", "-o", OUT / "o.####.exr"
    )
    return runs


def plot(path: str, seconds: dict[str, float], errors: dict[str, tuple[float, float]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    series = {name: [name] for name in (MEAN, DENOISER)}
    for label in ["blend", "subset, automatic guide", "one, automatic guide"]:
        series[label] = [f"{label}, {effort}" for effort in EFFORTS if f"{label}, {effort}" in errors]
    for index, axes in enumerate(figure.subplots(1, 2)):
        axes.set(
            xscale="log", xlabel="seconds", ylabel=["PSNR in dB (more is better)", "pRelMSE (less is better)"][index]
        )
        axes.set(yscale=["linear", "log"][index])
        axes.axvline(seconds[FLOOR], color="grey", linestyle=":", label=FLOOR)
        for label, names in series.items():
            axes.plot([seconds[name] for name in names], [errors[name][index] for name in names], "o-", label=label)
        axes.set_xticks(ticks := 2 ** np.arange(*np.ceil(np.log2(axes.get_xlim()))), [f"{tick:g}" for tick in ticks])
        axes.set_xticks([], minor=True)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--size", default="1920x1080")
    parser.add_argument("--frames", type=int, default=16)
    parser.add_argument("--samples", type=int, default=CONVERGED, help="of the reference")
    parser.add_argument("--input", type=Path)
    parser.add_argument("--only", default="", help="run the decoders, and the rows whose names match this")
    parser.add_argument("--repeats", type=int, default=3, help="rounds over all contenders; the fastest counts")
    parser.add_argument("--plot")
    args = parser.parse_args()
    folder = args.input.resolve() if args.input else shot(args.size, args.frames, args.samples)

    seconds: dict[str, float] = {}
    megabytes: dict[str, float] = {}
    errors: dict[str, tuple[float, float]] = {}
    for _ in range(args.repeats):
        for name, contender in contenders(folder).items():
            # The denoiser takes minutes, so it runs once.
            if (DENOISER in name and name in seconds) or not (name.startswith("decode") or re.search(args.only, name)):
                continue
            for old in OUT.glob("*.exr"):
                old.unlink()
            run = contender()
            seconds[name] = min(run.seconds, seconds.get(name, run.seconds))
            megabytes[name] = max(run.megabytes, megabytes.get(name, 0))
            if args.samples >= CONVERGED and name not in errors and any(OUT.glob("*.exr")):
                errors[name] = scores(folder)

    heading(["", "seconds", "× C++ decode", "× own decode", "peak MB", *(["PSNR", "pRelMSE"] if errors else [])])
    for name, time in seconds.items():
        ratios = [f"{time / seconds[floor]:.2f}" for floor in (FLOOR, OWN_FLOOR)]
        figures = [f"{errors[name][0]:.1f}", f"{errors[name][1]:.2e}"] if name in errors else ["", ""] * bool(errors)
        row(name, f"{time:.2f}", *ratios, f"{megabytes[name]:.0f}", *figures)
    print(flush=True)
    if re.search(args.only, "textbook"):
        subprocess.run(["cargo", "bench", "--quiet", "--bench", "baselines", "--", folder], cwd=ROOT, check=True)
    if args.plot:
        plot(args.plot, seconds, errors)


if __name__ == "__main__":
    main()
