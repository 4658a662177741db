#!/usr/bin/env bash
# run.sh [SECONDS]: fuzzes the parsers. It needs `cargo install cargo-fuzz` and OpenImageIO's oiiotool.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
stored=$root/tests/stored/v1
mkdir -p "$root/target/fuzz/corpus/parsers"
cd "$root/target/fuzz"

# The manifest is made here because a second package in the repository would break `cargo install --git`.
cat >Cargo.toml <<'MANIFEST'
[package]
name = "bluepick-fuzz"
edition = "2024"
metadata.cargo-fuzz = true

[dependencies]
bluepick = { path = "../..", default-features = false }
libfuzzer-sys = "0.4"
tempfile = "3"

[[bin]]
name = "parsers"
path = "../../tests/fuzz/parsers.rs"

[workspace]
MANIFEST

# seed PARSER NAME: standard input becomes a starting input for that parser.
seed() { { printf '%s' "$1"; cat; } >"corpus/parsers/$2"; }
parser=0
for file in tile.npy tile.png tile.exr tile.dat; do seed $((parser++)) $file <"$stored/$file"; done
for codec in none rle zip piz pxr24 b44 dwaa; do
    oiiotool "$stored/c.1.exr" --resize 17x10 --compression $codec -o lines.exr --tile 16 16 -o tiles.exr
    seed 4 $codec-lines <lines.exr
    seed 4 $codec-tiles <tiles.exr
done
printf '# taps\n0.5, 0.25\n' | seed 5 taps
seed 6 jobs <"$root/examples/jobs.toml"
printf 'a*.####.exr' | seed 7 pattern
cargo fuzz run --fuzz-dir . --sanitizer none parsers -- -max_total_time="${1:-300}" -timeout=10 -rss_limit_mb=2048
