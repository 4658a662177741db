//! Scanlines out of chunks, placed by position on a canvas.

use std::borrow::Cow;
use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut, try_cast_slice};
use exr::meta::attribute::SampleType;
use half::f16;
use half::slice::HalfFloatSliceExt;

use super::file::{ChunkBuffers, ExrFile};
use crate::Result;
use crate::image::window::{Window, overlap};
use crate::simd::vectorised;

/// Rows that one task decodes, if chunks are shorter.
const BAND: usize = 16;

/// One channel of one scanline.
#[derive(Clone, Copy)]
pub(super) struct Samples<'a> {
    pub kind: SampleType,
    /// The column of the first.
    left: i64,
    bytes: &'a [u8],
}

impl<'a> Samples<'a> {
    /// The bytes that fall in `columns`, and the pixels of `columns` that they cover.
    fn within(&self, columns: Range<i64>) -> (&'a [u8], Range<usize>) {
        let size = self.kind.bytes_per_sample();
        let shared = overlap(self.left..self.left + (self.bytes.len() / size) as i64, columns.clone());
        if shared.is_empty() {
            return (&[], 0..0);
        }
        let from = |origin: i64| (shared.start - origin) as usize..(shared.end - origin) as usize;
        (&self.bytes[from(self.left).start * size..from(self.left).end * size], from(columns.start))
    }

    /// Copies the raw samples that fall in `columns` to their place in `out`.
    pub fn copy_to(&self, columns: Range<i64>, out: &mut [u8]) {
        let (bytes, covered) = self.within(columns);
        out[covered.start * self.kind.bytes_per_sample()..][..bytes.len()].copy_from_slice(bytes);
    }

    /// The values of `columns`, with zero outside the data window.
    pub fn floats<'b>(&self, columns: Range<i64>, scratch: &'b mut Vec<f32>) -> &'b [f32] {
        scratch.clear();
        scratch.resize((columns.end - columns.start) as usize, 0.0);
        let (bytes, covered) = self.within(columns);
        let out = &mut scratch[covered];
        match (self.kind, try_cast_slice::<_, f16>(bytes)) {
            (SampleType::F16, Ok(halves)) => halves.convert_to_f32_slice(out),
            (SampleType::F16, Err(_)) => bytemuck::pod_collect_to_vec::<_, f16>(bytes).convert_to_f32_slice(out),
            (SampleType::F32, _) => cast_slice_mut(out).copy_from_slice(bytes),
            (SampleType::U32, _) => {
                out.iter_mut().zip(bytes.as_chunks().0).for_each(|(out, word)| *out = u32::from_le_bytes(*word) as f32)
            }
        }
        scratch
    }

    /// The raw samples of `columns` as halves, which they must then be, or as floats. Usually nothing is copied.
    pub fn raw(&self, columns: Range<i64>, half: bool) -> Cow<'a, [u8]> {
        match (self.kind, self.within(columns.clone())) {
            (SampleType::F32, (bytes, covered)) if covered.start == 0 => bytes.into(),
            (SampleType::F16, (bytes, covered)) if half && covered.start == 0 => bytes.into(),
            (SampleType::F16, (bytes, covered)) if half => [&vec![0; 2 * covered.start], bytes].concat().into(),
            _ => cast_slice(self.floats(columns, &mut Vec::new())).to_vec().into(),
        }
    }
}

/// Whether a half would hold each of these raw `floats` exactly.
pub(super) fn holds_halves(floats: &[u8]) -> bool {
    /// The bits of a float's mantissa that a half lacks, and the reciprocal of the smallest half.
    const EXTRA_BITS: u32 = (1 << (f32::MANTISSA_DIGITS - f16::MANTISSA_DIGITS)) - 1;
    const STEPS: f32 = (1 << 24) as f32;
    vectorised!(_ => floats.as_chunks().0.iter().fold(true, |all, &bytes| {
        let size = f32::from_le_bytes(bytes).abs();
        let fits = (size.to_bits() & EXTRA_BITS == 0) & (size <= f16::MAX.to_f32_const()) & ((size * STEPS).fract() == 0.0);
        all & (fits | !size.is_finite())
    }))
}

/// Buffers that one thread reuses from band to band.
#[derive(Default)]
pub(super) struct RowReader {
    scratch: ChunkBuffers,
    tiles: Vec<u8>,
}

impl RowReader {
    /// Calls `take` with the row and every channel of each scanline of `part` that lies in `rows`.
    pub fn read(
        &mut self,
        file: &ExrFile,
        part: usize,
        rows: Range<i64>,
        mut take: impl FnMut(i64, &[Samples<'_>]),
    ) -> Result<()> {
        let header = &file.headers[part];
        let window = file.data_window(part);
        let step = header.max_block_pixel_size();
        let rows = overlap(rows, window.rows());
        if rows.is_empty() {
            return Ok(());
        }
        let kinds = || header.channels.list.iter().map(|channel| channel.sample_type);
        let line_bytes = window.width * header.channels.bytes_per_pixel;
        let across = window.width.div_ceil(step.0);
        for row in (rows.start - window.y) as usize / step.1..((rows.end - window.y) as usize).div_ceil(step.1) {
            let mut take_line = |number: usize, mut line: &[u8]| {
                let y = window.y + (row * step.1 + number) as i64;
                let channel = |kind: SampleType| {
                    let bytes;
                    (bytes, line) = line.split_at(window.width * kind.bytes_per_sample());
                    Samples { kind, left: window.x, bytes }
                };
                if rows.contains(&y) {
                    take(y, &kinds().map(channel).collect::<Vec<_>>());
                }
            };
            if across == 1 {
                file.decode(part, 0, row, &mut self.scratch, take_line)?;
                continue;
            }
            // Lay the tiles' lines into lines as wide as the image.
            let height = step.1.min(window.height - row * step.1);
            for column in 0..across {
                let width = step.0.min(window.width - column * step.0);
                file.decode(part, column, row, &mut self.scratch, |number, line| {
                    self.tiles.resize(height * line_bytes, 0);
                    let mut before = 0;
                    for size in kinds().map(|kind| kind.bytes_per_sample()) {
                        let at = number * line_bytes + before * window.width + column * step.0 * size;
                        self.tiles[at..][..width * size].copy_from_slice(&line[before * width..][..width * size]);
                        before += size;
                    }
                })?;
            }
            self.tiles.chunks_exact(line_bytes).enumerate().for_each(|(number, line)| take_line(number, line));
        }
        Ok(())
    }
}

/// Cuts the rows of `canvas`, counted from its top, where the tallest chunks among `parts` begin, so that as a rule
/// no chunk is decoded twice.
pub(super) fn bands<'a>(canvas: Window, parts: impl Iterator<Item = (&'a ExrFile, usize)>) -> Vec<Range<usize>> {
    let grids = parts.map(|(file, part)| (file.headers[part].max_block_pixel_size().1, file.data_window(part).y));
    let (chunk, top) = grids.max().unwrap_or((BAND, canvas.y));
    let height = BAND.next_multiple_of(chunk);
    let shift = (canvas.y - top).rem_euclid(height as i64) as usize;
    let clip = |edge: usize| edge.saturating_sub(shift).min(canvas.height);
    (0..canvas.height + shift).step_by(height).map(|edge| clip(edge)..clip(edge + height)).collect()
}

/// The positions of rows that are counted from the top of `canvas`.
pub(super) fn placed(canvas: Window, rows: &Range<usize>) -> Range<i64> {
    canvas.y + rows.start as i64..canvas.y + rows.end as i64
}
