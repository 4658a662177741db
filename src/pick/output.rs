//! A finished frame, rebuilt from the untouched candidates.

use fearless_simd::{f32x16, prelude::*};
use rayon::prelude::*;

use super::Pick;
use super::choose::Members;
use super::state::PickState;
use crate::image::Rgba;
use crate::image::buffer::Buffer;
use crate::image::candidates::{CandidateRow, Candidates};
use crate::image::lanes::Layout;
use crate::perception::view::ToneCurve;
use crate::simd::{Channels, Floats, Triple, vectorised};

/// What was picked for one frame.
pub(crate) struct Picks {
    pub image: Rgba,
    /// The light of the candidates' mean. `None` under a view that saturates, for which picks need not keep it.
    pub mean_light: Option<f64>,
    members: Buffer<Members>,
    layout: Layout,
}

impl Picks {
    /// `has_fallen_back` says that some members are no longer those whose colours the state holds.
    pub(super) fn of(state: PickState, pick: Pick, curve: &ToneCurve, has_fallen_back: bool) -> Self {
        let PickState { candidates, members, colour, fallbacks, .. } = state;
        let mean_light = (!curve.saturates()).then(|| fallbacks.total(|[mean, _]| mean) / f64::from(curve.gain));
        let holds_picks = curve.is_identity() && !has_fallen_back;
        let Candidates { layout, count, has_alpha, ref rows } = *candidates;
        // The working copy of one half is that half, so in the usual case the candidates need not be read again.
        if pick == Pick::One && holds_picks && !has_alpha && rows.iter().all(CandidateRow::is_half) {
            return Self { image: colour.image.into(), mean_light, members, layout };
        }
        let picked = candidates.draw(|y, row, out| {
            vectorised!(simd => for ((x, out), at) in out.iter_mut().enumerate().zip(y * layout.run..) {
                let guide = Triple::load(simd, &colour.guide[at]);
                *out = resolve(guide, row, &members[at], pick, #[inline(always)] |index| row.exact(simd, x, index));
            })
        });
        let alpha = |y: usize, row: &CandidateRow, out: &mut [[Floats; 1]]| {
            vectorised!(simd => for ((x, out), at) in out.iter_mut().enumerate().zip(y * layout.run..) {
                // A pixel with no member has any finite alpha, else 1.
                let mut any = f32x16::splat(simd, 1.0);
                for index in 0..count {
                    any = row.alpha(simd, x, index).is_finite().select(row.alpha(simd, x, index), any);
                }
                *out = resolve(Channels([any]), row, &members[at], pick, #[inline(always)] |index| {
                    Channels([row.alpha(simd, x, index)])
                });
            })
        };
        Self {
            image: Rgba { colour: picked, alpha: has_alpha.then(|| candidates.draw(alpha)) },
            mean_light,
            members,
            layout,
        }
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

/// The weighted mean of the `members` among the values of a `row`'s candidates at 16 pixels, or `otherwise` where there are none.
#[inline(always)]
fn resolve<S: Simd, const C: usize>(
    otherwise: Channels<S, C>,
    row: &CandidateRow,
    members: &Members,
    pick: Pick,
    value: impl Fn(usize) -> Channels<S, C>,
) -> [Floats; C] {
    // Sums are scaled by a power of two, which loses nothing and keeps 64 of the largest floats finite.
    const SHRINK: f32 = 1.0 / 128.0;
    let simd = otherwise.0[0].simd;
    let (mut first, mut offsets, mut size) = (otherwise, Channels::zero(simd), f32x16::splat(simd, 0.0));
    for index in 0..row.count {
        let (own, inside, weight) = (value(index), members.holds(simd, index), row.weights.of(index));
        first = own.or(inside & size.simd_eq(0.0), first);
        if pick == Pick::Subset {
            offsets = (offsets + (own * SHRINK - first * SHRINK) * weight).or(inside, offsets);
        }
        size = inside.select(size + weight, size);
    }
    // Members that agree give their value, bit for bit.
    let mean = first.map(
        #[inline(always)]
        |channel, first| {
            let mean = (first * SHRINK + offsets.0[channel] / size) * (1.0 / SHRINK);
            offsets.0[channel].simd_eq(0.0).select(first, mean.max(f32::MIN).min(f32::MAX))
        },
    );
    mean.stored()
}
