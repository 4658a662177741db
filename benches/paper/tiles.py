"""Speed, memory and quality of `bluepick tile`: python -m benches.paper.tiles"""

from benches.harness import WORK, bluepick, heading, row

TILES = [
    "--size 64x64x10",
    "--size 64x64x16 --effort fast",
    "--size 64x64x16",
    "--size 64x64x16 --effort best",
    "--size 64x64x16 --taa 0.2",
    "--size 64x64x16 --domain toroidal",
    "--size 64x64x16 --spp 4",
    "--size 64x64x16 --dims 10",
    "--size 128x128x30 --steps 10000 --batch 4000",
    "--size 128x128x30",
    "--size 128x128x30 --effort best",
    "--size 128x128x30 --taa 0.2",
]


def main() -> None:
    heading(["flags", "seconds", "million slices a second", "peak MB", "step", "smooth"])
    for index, flags in enumerate(TILES):
        run = bluepick("tile", *flags.split(), "--force", "-o", WORK / f"tile{index}.npy")
        speed, step, smooth = (run.result[key] for key in ("slices_per_second", "step", "smooth"))
        row(
            f"`{flags}`",
            f"{run.seconds:.1f}",
            f"{speed / 1e6:.1f}",
            f"{run.megabytes:.0f}",
            f"{step:.3f}",
            f"{smooth:.4f}",
        )


if __name__ == "__main__":
    main()
