"""bluepick beside Open Image Denoise: python -m benches.quality.denoiser [FOLDER...] [--all] [--picture FILE.webp]

Each folder is a room from benches/scenes/room.py. With none, it renders the three built-in scenes, which takes minutes.
"""

import argparse
import functools
import shutil
from pathlib import Path
from typing import Any

import flip_evaluator
import numpy as np
import OpenEXR
import pyoidn
from PIL import Image, ImageDraw, ImageFont

from benches.harness import NO_PASSES, WORK, bluepick, heading, row
from benches.scoring import exposure, prelmse, psnr, read, shown, viewed

OUT = WORK / "denoiser"
STILL = 14
CANDIDATES = [f"cand{index:02}." for index in range(15)]
FILM = "--dims 10 --size 192x108 --frames 20"
HALF_SAMPLES = 256
PICKS = ["blend", "one", "subset"]


def save(path: Path, layers: dict[str, Any], others: dict[str, Any]) -> None:
    channels = {layer + "RGB"[c]: image[..., c].astype(np.float16) for layer, image in layers.items() for c in range(3)}
    OpenEXR.File({"type": OpenEXR.scanlineimage}, channels | others).write(str(path))


def built_in(scene: str) -> Path:
    """A folder like a room's, whose still is the reference itself."""
    folder = OUT / scene
    if not (folder / f"still.{STILL:04}.exr").exists():
        converged = f"--converged {HALF_SAMPLES} --seed"
        for name, flags in {"candidates": "", "a": f"{converged} 1", "b": f"{converged} 2"}.items():
            bluepick("render", scene, *f"{FILM} {flags} --force".split(), "-o", folder / f"{name}.####.exr")
        first, second = (read(folder, f"{name}.*", [""])[:, 0] for name in "ab")
        for frame, (a, b) in enumerate(zip(first, second, strict=True), 1):
            save(folder / f"reference.{frame:04}.exr", {"": (a + b) / 2, "a.": a, "b.": b}, {})
        save(folder / f"still.{STILL:04}.exr", {"": (first + second)[STILL - 1] / 2}, {})
    return folder


class Shot:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.candidates = read(folder, "candidates.*", CANDIDATES)
        self.mean = self.candidates.mean(1)
        self.halves = read(folder, "reference.*", ["a.", "b."]).swapaxes(0, 1)
        self.still = read(folder, "still.*", [""])[0, 0]
        self.gain = exposure(self.halves.mean(0))
        self.albedo = read(folder, "candidates.*", ["albedo."])[:, 0].clip(0, 1)
        self.normal = read(folder, "candidates.*", ["normal."], "XYZ")[:, 0]

    def run(self, flags: str, folder: Path | None = None) -> Any:
        candidates = (folder or self.folder) / "candidates.####.exr"
        shutil.rmtree(OUT / "result", ignore_errors=True)
        self.summary = bluepick("optimize", candidates, *flags.split(), "-o", OUT / "result" / "o.####.exr").result
        return read(OUT / "result", "o.*", [""])[:, 0]

    def blend_of(self, candidates: Any, alone: int | None = None) -> Any:
        """From other candidates, [candidate, frame, y, x, RGB], and the same passes. Or of one frame `alone`."""
        folder = OUT / "others"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        for frame, path in enumerate(sorted(self.folder.glob("candidates.*"))):
            if alone in (None, frame):
                channels = OpenEXR.File(str(path), separate_channels=True).channels()
                passes = {name: one.pixels for name, one in channels.items() if not name.startswith("cand")}
                save(folder / path.name, dict(zip(CANDIDATES, candidates[:, frame], strict=False)), passes)
        return self.run("--pick blend", folder)

    def denoise(self, mean: Any, frame: int, has_passes: bool = True) -> Any:
        passes = {"albedo": self.albedo[frame], "normal": self.normal[frame]} if has_passes else {}
        return pyoidn.denoise(np.ascontiguousarray(mean[frame]), hdr=True, **passes)

    @functools.cached_property
    def denoised(self) -> Any:
        return np.array([self.denoise(self.mean, frame) for frame in range(len(self.mean))])

    def psnr(self, picture: Any) -> float:
        return psnr(self.gain * picture, self.gain * self.still)

    def flip(self, picture: Any) -> float:
        truth, ours = (shown(self.gain * image).astype(np.float32) for image in (self.still, picture))
        return float(flip_evaluator.evaluate(truth, ours, "LDR")[1])

    def perceived(self, frames: Any, on_screen: bool = False) -> float:
        ours, mean, *halves = (viewed(self.gain * x) if on_screen else x for x in (frames, self.mean, *self.halves))
        return prelmse(ours, halves[0], halves[1]) / prelmse(mean, halves[0], halves[1])


def main_table(shots: list[Shot]) -> None:
    heading(["PSNR in dB, FLIP, perceived error", *(shot.folder.name for shot in shots)])
    methods = {
        "mean": [shot.mean for shot in shots],
        "Open Image Denoise": [shot.denoised for shot in shots],
        "`blend`, `--effort fast`": [shot.run("--pick blend --effort fast") for shot in shots],
        "`blend`": [shot.run("--pick blend") for shot in shots],
    }
    for name, results in methods.items():
        pairs = zip(shots, results, strict=True)
        row(name, *(f"{s.psnr(x[STILL - 1]):.1f}, {s.flip(x[STILL - 1]):.3f}, {s.perceived(x):.2f}" for s, x in pairs))


def leads(shot: Shot) -> dict[str, str]:
    def lead(frames: Any, mean: Any, has_passes: bool = True) -> str:
        ours = frames[STILL - 1 if len(frames) > 1 else 0]
        return f"{shot.psnr(ours) - shot.psnr(shot.denoise(mean, STILL - 1, has_passes)):.1f}"

    two = np.array([shot.candidates[:, :8].mean(1), shot.candidates[:, 8:].mean(1)])
    return {
        "the same samples as two candidates": lead(shot.blend_of(two), two.mean(0)),
        "as one render": lead(shot.blend_of(shot.mean[None]), shot.mean),
        "that frame alone": lead(shot.blend_of(two, STILL - 1), two.mean(0)),
        "no vector pass": lead(shot.run("--pick blend --vector none"), shot.mean),
        "no passes at all": lead(shot.run(f"--pick blend {NO_PASSES}"), shot.mean, False),
        "the reference's halves as two candidates": lead(shot.blend_of(shot.halves), shot.halves.mean(0)),
    }


def on_screen(shot: Shot) -> dict[str, str]:
    view = f"--view reinhard --exposure={np.log2(shot.gain):.4f}"
    guides = {"guided by the reference": f"--reference {shot.folder}/reference.####.exr", "automatic guide": ""}
    return {
        name: " / ".join(f"{shot.perceived(shot.run(f'{view} {flags} --pick {pick}'), True):.2f}" for pick in PICKS[1:])
        for name, flags in guides.items()
    }


def estimates(shot: Shot) -> dict[str, str]:
    def pair(pick: str) -> str:
        truth = shot.perceived(shot.run(f"--pick {pick} --estimate"))
        return f"{shot.summary['estimate']['vs_mean']:.2f} / {truth:.2f}"

    return {f"`{pick}`": pair(pick) for pick in PICKS}


def picture(shot: Shot, path: Path) -> None:
    """An animation, back and forth over the middle of the shot."""
    zoom, title, frames = 2, 26, range(8, 16)
    panels = {
        "mean of 15 samples": shot.mean,
        "Open Image Denoise": shot.denoised,
        "bluepick": shot.run("--pick blend"),
    }
    sheets = []
    for frame in [*frames, *frames[-2:0:-1]]:
        strip = np.hstack([(255 * shown(shot.gain * panel[frame])).round() for panel in panels.values()])
        strip = np.pad(strip.repeat(zoom, 0).repeat(zoom, 1), [(title, 0), (0, 0), (0, 0)], constant_values=255)
        sheets.append(Image.fromarray(strip.astype(np.uint8)))
        for column, label in enumerate(panels):
            place = ((column + 0.5) * strip.shape[1] / len(panels), title / 2)
            ImageDraw.Draw(sheets[-1]).text(place, label, "black", ImageFont.load_default(16), "mm")
    sheets[0].save(path, save_all=True, append_images=sheets[1:], duration=80, loop=0, quality=80)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folders", type=Path, nargs="*")
    parser.add_argument("--all", action="store_true", help="also other inputs, picks for a screen, and --estimate")
    parser.add_argument("--picture", type=Path, help="of the first folder")
    args = parser.parse_args()
    shots = [Shot(folder) for folder in args.folders or map(built_in, ["terrace", "room", "gallery"])]
    main_table(shots)
    tables = {"`blend`'s lead in PSNR, dB": leads, "`one` / `subset`": on_screen, "estimate / truth": estimates}
    for title, table in tables.items() if args.all else []:
        heading([title, *(shot.folder.name for shot in shots)])
        columns = [table(shot) for shot in shots]
        for name in columns[0]:
            row(name, *(column[name] for column in columns))
    if args.picture:
        picture(shots[0], args.picture)


if __name__ == "__main__":
    main()
