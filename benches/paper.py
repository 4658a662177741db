"""The experiments of Korać et al. 2023 on the built-in scenes: python benches/paper.py"""

from typing import Any

from harness import WORK, bluepick, heading, row

SCENES = ["terrace", "room", "gallery"]
TILES = ["spatial-only tile", "spatio-temporal tile"]
LAG = "no noise, only TAA's lag"
Results = dict[tuple[str, int, float | None, str], Any]


def compare(*flags: str) -> Results:
    rows = bluepick("compare", *flags, "--force", "-o", WORK / "paper").result["rows"]
    return {(found["scene"], found["dims"], found["taa"], found["method"]): found for found in rows}


def table(title: str, results: Results, methods: list[str], columns: list[tuple[int, float | None]]) -> None:
    heading([title, *(f"{dims}D{', TAA' if taa else ''}" for dims, taa in columns)])
    for method in methods:
        cells = ([results.get((scene, dims, taa, method)) for scene in SCENES] for dims, taa in columns)
        row(method, *(" / ".join(f"{found['vs_white']:.3g}" for found in cell if found) for cell in cells))


def analytic_ablation() -> None:
    """Tiles made for each kernel, scored through TAA on integrands that stand still and so have no lag."""
    heading(["tile made for", "step, through TAA"])
    for flags in ["--temporal none", "--temporal gaussian", "--temporal none --taa 0.2", "--taa 0.2"]:
        tile = WORK / "paper" / "tile.npy"
        bluepick("tile", "--size", "32x32x32", *flags.split(), "--force", "-o", tile)
        row(f"`{flags}`", f"{bluepick('evaluate', '--tile', tile, '--taa', '0.2').result['step']:.3f}")


def main() -> None:
    results = compare("--ablation")
    picks = [f"{mode}, {guide} guide" for guide in ["reference", "automatic"] for mode in ["one pick", "subset"]]
    methods = [*TILES, LAG, "mean of the candidates", "one pick, spatial only", *picks]
    table("against white noise", results, methods, [(2, None), (2, 0.2), (10, None), (10, 0.2)])
    table("kernel ablation", results, ["tile for a Gaussian", "tile for TAA alone", TILES[1], LAG], [(2, 0.2)])
    analytic_ablation()
    table("4 samples a pixel", compare("--dims", "2", "--spp", "4"), TILES, [(2, None), (2, 0.2)])

    frames = [1, 2, 3, 4, 6, 8, 16, 32]
    heading(["spatio-temporal over spatial-only, frame", *map(str, frames)])
    for taa in [None, 0.2]:
        for scene in SCENES:
            spatial, ours = (results[scene, 2, taa, method]["per_frame"] for method in TILES)
            row(
                f"{scene}{', TAA' if taa else ''}", *(f"{ours[frame - 1] / spatial[frame - 1]:.2f}" for frame in frames)
            )


if __name__ == "__main__":
    main()
