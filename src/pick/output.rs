//! A finished frame, rebuilt from the untouched candidates.

use fearless_simd::{f32x16, prelude::*};
use rayon::prelude::*;

use super::Pick;
use super::choose::Members;
use super::state::PickState;
use crate::image::Rgba;
use crate::image::candidates::{CandidateRow, Candidates};
use crate::image::lanes::Layout;
use crate::perception::view::ToneCurve;
use crate::simd::{Channels, Floats, Triple, vectorised};

/// What was picked for one frame.
pub(crate) struct Picks {
    pub image: Rgba,
    /// The light of the candidates' mean. `None` under a view that saturates, for which picks need not keep it.
    pub mean_light: Option<f64>,
    members: Vec<Members>,
    layout: Layout,
}

impl Picks {
    /// `has_fallen_back` says that some members are no longer those whose colours the state holds.
    pub(super) fn of(state: PickState, pick: Pick, curve: ToneCurve, has_fallen_back: bool) -> Self {
        let PickState { candidates, members, colour, fallbacks, .. } = state;
        let mean_light = (!curve.saturates()).then(|| fallbacks.total(|[mean, _]| mean) / f64::from(curve.gain));
        let holds_picks = curve.is_identity() && !has_fallen_back;
        let Candidates { layout, count, has_alpha, ref rows } = *candidates;
        // The working copy of one half is that half, so in the usual case the candidates need not be read again.
        if pick == Pick::One && holds_picks && !has_alpha && rows.iter().all(CandidateRow::is_half) {
            return Self { image: colour.image.into(), mean_light, members, layout };
        }
        let both = candidates.draw(|y, row, out| {
            vectorised!(simd => for ((x, out), at) in out.iter_mut().enumerate().zip(y * layout.run..) {
                let guide = Triple::load(simd, &colour.guide[at]);
                *out = resolve(simd, (row, x, count), &members[at], guide, pick);
            })
        });
        Self { image: Rgba::split(&both, has_alpha), mean_light, members, layout }
    }

    /// For each pixel, bit `k` is set if candidate `k` is part of it. No bit is set where none was finite.
    pub fn members(&self) -> Vec<u64> {
        let Layout { width, run, .. } = self.layout;
        self.members
            .par_chunks(run)
            .flat_map_iter(|row| (0..width).map(move |x| row[x % run].of_lane(x / run)))
            .collect()
    }
}

/// Colour and alpha of 16 pixels. One with no member has the guide's colour and any finite alpha, else 1.
#[inline(always)]
fn resolve<S: Simd>(
    simd: S,
    (row, x, count): (&CandidateRow, usize, usize),
    members: &Members,
    guide: Triple<S>,
    pick: Pick,
) -> [Floats; 4] {
    // Sums are scaled by a power of two, which loses nothing and keeps 64 of the largest floats finite.
    const SHRINK: f32 = 1.0 / 128.0;
    let zero = f32x16::splat(simd, 0.0);
    let mut last = guide.with_alpha(Channels([zero + 1.0]));
    let (mut sum, mut differences, mut size) = (Channels::zero(simd), Channels::zero(simd), zero);
    for index in 0..count {
        let own = row.exact(simd, x, index).with_alpha(Channels([row.alpha(simd, x, index)]));
        let inside = members.holds(simd, index);
        if pick == Pick::Subset {
            sum = (sum + own * SHRINK).or(inside, sum);
            differences = (differences + (own - last).abs()).or(inside & size.simd_gt(zero), differences);
        }
        last = own.or(inside, last);
        last.0[3] = (size.simd_eq(zero) & own.0[3].is_finite()).select(own.0[3], last.0[3]);
        size = inside.select(size + SHRINK, size);
    }
    // The mean of members that agree is their value, bit for bit.
    let means = sum.map(
        #[inline(always)]
        |at, sum| differences.0[at].simd_gt(zero).select((sum / size).max(f32::MIN).min(f32::MAX), last.0[at]),
    );
    means.stored()
}
