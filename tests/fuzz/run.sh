#!/usr/bin/env bash
# run.sh [SECONDS]: fuzzes the parsers, starting from the stored sample files. It needs `cargo install cargo-fuzz`.
set -euo pipefail
cd "$(dirname "$0")"
mkdir -p corpus/parsers
kind=0
for file in tile.npy tile.png tile.exr tile.dat c.1.exr; do
    { printf '%s' $kind; cat ../stored/v1/$file; } >corpus/parsers/$file
    kind=$((kind + 1))
done
printf '5# taps\n0.5, 0.25\n' >corpus/parsers/taps
{ printf 6; cat ../../examples/jobs.toml; } >corpus/parsers/jobs
printf '7a*.####.exr' >corpus/parsers/pattern
cargo fuzz run --fuzz-dir . --sanitizer none parsers -- -max_total_time="${1:-300}" -timeout=10 -rss_limit_mb=2048
