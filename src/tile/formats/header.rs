//! A tile as a C header, with the look-up of [`Tile::sample`].

use std::path::Path;

use crate::tile::{COPIES_A_DIMENSION, SCATTER, Shape, Tile};

/// Names start with the file's own, so that several tiles can be included together.
pub(super) fn encode(tile: &Tile, path: &Path) -> String {
    let stem = path
        .file_stem()
        .unwrap_or_default()
        .to_string_lossy()
        .to_ascii_lowercase()
        .replace(|c: char| !c.is_ascii_alphanumeric(), "_");
    let name = if stem.starts_with(|c: char| c.is_ascii_alphabetic()) { stem } else { format!("tile_{stem}") };
    let upper = name.to_ascii_uppercase();
    let shape = tile.shape();
    let Shape { width, height, frames, spp, dims } = shape;
    let [across, down] = SCATTER;
    let line = |values: &[f32]| values.iter().map(|value| format!("{value:?}f,")).collect::<String>() + "\n";
    let values: String = tile.values().chunks(10).map(line).collect();
    format!(
        "/* A sample tile made by bluepick ({shape}). Header format 1. */
#ifndef {upper}_H_INCLUDED
#define {upper}_H_INCLUDED

#include <stdint.h>

#define {upper}_WIDTH {width}u
#define {upper}_HEIGHT {height}u
#define {upper}_FRAMES {frames}u
#define {upper}_SPP {spp}u
#define {upper}_DIMS {dims}u

/* Indexed [frame][y][x][sample][dimension]. */
static const float {name}_values[] = {{
{values}}};

/* One coordinate, in [0, 1), of a pixel's sample. The tile repeats in x, y and time. Samples and dimensions beyond
   its own come from copies of it that are shifted across the image. */
static inline float {name}_sample(uint32_t x, uint32_t y, uint32_t frame, uint32_t index, uint32_t dimension) {{
    uint32_t copy = dimension / {upper}_DIMS * {COPIES_A_DIMENSION}u + index / {upper}_SPP;
    uint32_t right = (uint32_t)(((uint64_t)(uint32_t)(copy * {across:#x}u) * {upper}_WIDTH) >> 32);
    uint32_t down = (uint32_t)(((uint64_t)(uint32_t)(copy * {down:#x}u) * {upper}_HEIGHT) >> 32);
    uint32_t row = frame % {upper}_FRAMES * {upper}_HEIGHT + (y % {upper}_HEIGHT + down) % {upper}_HEIGHT;
    uint32_t pixel = row * {upper}_WIDTH + (x % {upper}_WIDTH + right) % {upper}_WIDTH;
    return {name}_values[(pixel * {upper}_SPP + index % {upper}_SPP) * {upper}_DIMS + dimension % {upper}_DIMS];
}}

#endif
"
    )
}
