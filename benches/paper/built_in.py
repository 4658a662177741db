"""The experiments of Korać et al. 2023 on the built-in scenes: python -m benches.paper.built_in"""

from itertools import product
from statistics import fmean
from typing import Any

from benches.harness import WORK, bluepick, heading, row

SCENES = ["terrace", "room", "gallery"]
TILES = ["spatial-only tile", "spatio-temporal tile"]
LAG = "no noise, only TAA's lag"
SEEDS = [0, 1, 2]
FRAMES = [1, 2, 3, 4, 6, 8, 16, 32]
Results = dict[tuple[str, int, float | None, str], Any]


def compare(*flags: str) -> Results:
    rows = bluepick("compare", *flags, "--force", "-o", WORK / "paper").result["rows"]
    return {(found["scene"], found["dims"], found["taa"], found["method"]): found for found in rows}


def table(title: str, results: Results, methods: list[str], columns: list[tuple[int, float | None]]) -> None:
    heading([title, *(f"{dims}D{', TAA' if taa else ''}" for dims, taa in columns)])
    for method in methods:
        cells = ([results.get((scene, dims, taa, method)) for scene in SCENES] for dims, taa in columns)
        row(method, *(" / ".join(f"{found['vs_white']:.3g}" for found in cell if found) for cell in cells))


def ablation(runs: list[Results]) -> None:
    heading(["kernel ablation: still, 2D, TAA", *SCENES])
    for method in [TILES[0], "tile for a Gaussian", "tile for TAA alone", TILES[1]]:
        ratios = ([run[scene, 2, 0.2, method]["vs_white"] for run in runs] for scene in SCENES)
        row(method, *(f"{fmean(found):.3f} ±{(max(found) - min(found)) / 2:.3f}" for found in ratios))


def first_frames(runs: list[Results]) -> None:
    heading(["spatio-temporal over spatial-only, frame", *map(str, FRAMES)])
    for taa, scene in product([None, 0.2], SCENES):
        spatial, ours = (
            [fmean(run[scene, 2, taa, method]["per_frame"][frame - 1] for run in runs) for frame in FRAMES]
            for method in TILES
        )
        row(f"{scene}{', TAA' if taa else ''}", *(f"{a / b:.2f}" for a, b in zip(ours, spatial, strict=True)))


def main() -> None:
    results = compare()
    picks = [f"{mode}, {guide} guide" for guide in ["reference", "automatic"] for mode in ["one pick", "subset"]]
    methods = [*TILES, LAG, "mean of the candidates", "one pick, spatial only", *picks]
    table("against white noise", results, methods, [(2, None), (2, 0.2), (10, None), (10, 0.2)])
    still = [compare("--still", "--ablation", "--dims", "2", "--seed", str(seed)) for seed in SEEDS]
    ablation(still)
    table("4 samples a pixel", compare("--still", "--dims", "2", "--spp", "4"), TILES, [(2, None), (2, 0.2)])
    first_frames(still)


if __name__ == "__main__":
    main()
