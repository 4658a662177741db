//! What fusion keeps of each filtered frame.

use fearless_simd::prelude::*;
use half::f16;

use crate::guide::frames::grid::{Grid, spread};
use crate::guide::frames::record::{ALPHA, FORWARD, LIGHT, Record};
use crate::image::Image;
use crate::image::window::Window;
use crate::simd::{LANES, vectorised};

/// After colour and alpha, the brightness that the filters took off the rendered frame.
pub(crate) const RESIDUAL: usize = 4;
pub(crate) const PLANES: usize = 5;

pub(crate) struct Frame {
    pub window: Window,
    /// As in its [`Record`].
    pub key: f32,
    pub scale: f32,
    pub is_measured: bool,
    pub repeats: bool,
    pub light: Grid<PLANES>,
    /// Whether all of its alpha is 1, so that it need not be read.
    pub is_opaque: bool,
    /// The length of what the filters took off colour and alpha, in keys; the frame's own weight in its temporal blend;
    /// and its standard error, in keys.
    pub notes: Grid<3>,
    /// For each way: the motion on cells that the temporal stage followed, until that is [refined](super::alignment) into a flow.
    pub steps: [Option<Image<2>>; 2],
    pub flows: [Option<Grid<2>>; 2],
}

impl Frame {
    /// `filtered` is the `record`'s frame after both filters.
    pub fn new(record: &Record, filtered: &Image<4>, own_weight: &Image<1>, steps: [Option<Image<2>>; 2]) -> Self {
        let &Record { window, key, scale, is_measured, repeats, .. } = record;
        let (width, limit) = (window.width, record.limit());
        let rendered = record.exact.joined();
        let rows = |y| (&filtered.row(y)[..width], &rendered.row(y)[..width]);
        let light = Grid::from_rows(width, window.height, |y, runs| {
            let (filtered, rendered) = rows(y);
            vectorised!(_ => spread(runs, width, #[inline(always)] |x| {
                let ([r, g, b, alpha], lost) = (filtered[x], residual(rendered[x], filtered[x], 1.0, limit));
                [r * scale, g * scale, b * scale, alpha, (lost[0] + lost[1] + lost[2]) * (scale / 3.0)]
            }));
        });
        let notes = Grid::from_rows(width, window.height, |y, [lengths, weights, errors]| {
            let (filtered, rendered) = rows(y);
            weights[..width].copy_from_slice(own_weight.values(y));
            vectorised!(simd => {
                for ((out, &rendered), &filtered) in lengths.iter_mut().zip(rendered).zip(filtered) {
                    let [r, g, b, alpha] = residual(rendered, filtered, 1.0 / key, limit);
                    *out = ((r * r + g * g) + (b * b + alpha * alpha)).sqrt();
                }
                for (left, out) in (0..).step_by(LANES).zip(errors.chunks_exact_mut(LANES)) {
                    (record.fine.light.get(simd, LIGHT.len() - 1, left, y) * (1.0 / (scale * key))).store_slice(out);
                }
            });
        });
        // As a half, this much is rounded off.
        let is_opaque = !filtered.any(|[.., alpha]| (alpha - 1.0).abs() > f16::EPSILON.to_f32_const() / 4.0);
        Self { window, key, scale, is_measured, repeats, light, is_opaque, notes, steps, flows: [None, None] }
    }

    /// Frees what only its own fusion and that of earlier frames read.
    pub fn retire(&mut self) {
        self.notes = Grid::from_rows(1, 1, |_, _| ());
        self.flows[FORWARD] = None;
    }

    /// What each of the [`PLANES`] is multiplied by to have it in units of a `key`.
    #[inline(always)]
    pub fn units(&self, key: f32) -> [f32; PLANES] {
        std::array::from_fn(|plane| if plane == ALPHA { 1.0 } else { 1.0 / (self.scale * key) })
    }
}

/// With its light times a `factor`. Light beyond the `limit` never went through the filters.
#[inline(always)]
fn residual([r, g, b, alpha]: [f32; 4], filtered: [f32; 4], factor: f32, limit: f32) -> [f32; 4] {
    let lost = |light: f32, channel: usize| (light.max(-limit).min(limit) - filtered[channel]) * factor;
    [lost(r, 0), lost(g, 1), lost(b, 2), alpha - filtered[ALPHA]]
}
