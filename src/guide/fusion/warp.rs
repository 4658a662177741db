//! Reading the filtered frames around the current one, along their flows.

use bytemuck::{Pod, Zeroable};
use fearless_simd::{f32x16, prelude::*};

use super::frame::{Frame, PLANES, RESIDUAL};
use crate::guide::frames::grid::Grid;
use crate::guide::frames::record::{ALPHA, BACKWARD};
use crate::guide::frames::scope::FUSED;
use crate::guide::motion::remap::{Footprint, Groups};
use crate::guide::motion::warp::{FINE, MAX_KEY_RATIO, in_view};
use crate::simd::{Channels, Floats, LANES, vectorised};

/// The frames before the current one from the nearest on, and then those after it.
pub(crate) const OTHERS: usize = 2 * FUSED;

/// Sixteen pixels of the current frame as another shows them, with light in the current one's keys. The rest is as in
/// [`Samples`](crate::guide::motion::warp::Samples).
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Seen {
    pub light: [Floats; PLANES],
    pub inside: Floats,
    pub blur: Floats,
    pub position: [Floats; 2],
}

impl Seen {
    /// Colour and alpha.
    #[inline(always)]
    pub fn picture<S: Simd>(&self, simd: S) -> Channels<S, 4> {
        Channels::read(simd, bytemuck::cast_slice(&self.light))
    }
}

pub(crate) struct Around<'a> {
    pub own: &'a Frame,
    /// For each way, up to [`FUSED`] frames from the nearest on.
    pub others: [Vec<&'a Frame>; 2],
}

impl Around<'_> {
    /// Row `y` of each of the [`OTHERS`], in `scratch`. One that is missing is all zero.
    pub fn row<'a>(&self, y: usize, scratch: &'a mut Vec<Floats>) -> [&'a [Seen]; OTHERS] {
        let blocks = self.own.window.width.div_ceil(LANES);
        scratch.resize(OTHERS * blocks * size_of::<Seen>() / size_of::<Floats>(), Floats::default());
        let seen: &mut [Seen] = bytemuck::cast_slice_mut(scratch);
        for (way, out) in seen.chunks_exact_mut(FUSED * blocks).enumerate() {
            let Some(flow) = &self.own.flows[way] else {
                out.fill(Seen::zeroed());
                continue;
            };
            let (read, missing) = out.split_at_mut(self.others[way].len() * blocks);
            follow(self.own, (flow, way), &self.others[way], y, read);
            missing.fill(Seen::zeroed());
        }
        std::array::from_fn(|other| &seen[other * blocks..][..blocks])
    }
}

/// Follows row `y` of `own` along its `flow`, and then along the flows of the `others` that lie that `way`. `out` has a
/// row for each of them.
pub(super) fn follow(own: &Frame, (flow, way): (&Grid<2>, usize), others: &[&Frame], y: usize, out: &mut [Seen]) {
    let blocks = own.window.width.div_ceil(LANES);
    // Each frame leaves in the next one's row where the points go, as the current frame's window counts.
    vectorised!(simd => for (left, out) in (0..).step_by(LANES).zip(out.iter_mut().take(blocks)) {
        let x = f32x16::from_fn(simd, |lane| (left + lane) as f32);
        out.position = Channels([flow.get(simd, 0, left, y) + x, flow.get(simd, 1, left, y) + y as f32]).stored();
    });
    let mut nearer = own;
    for (index, &other) in others.iter().enumerate() {
        let (row, next) = out[index * blocks..].split_at_mut(blocks);
        let is_related = other.key <= MAX_KEY_RATIO * own.key;
        // Of two frames with the same noise, the further one adds nothing.
        let is_new = !if way == BACKWARD { nearer } else { other }.repeats;
        let units = if is_related { other.units(own.key) } else { [0.0; PLANES] };
        let offset = own.window.offset_to(other.window);
        let size = [other.window.width, other.window.height];
        let onward = other.flows[way].as_ref();
        let known = if other.is_opaque { ALPHA } else { RESIDUAL }..RESIDUAL;
        let mut groups = Groups::default();
        vectorised!(simd => for (block, out) in row.iter_mut().enumerate() {
            let mut position = Channels::load(simd, &out.position);
            let points = position + Channels::splat(simd, offset);
            let footprint = Footprint::<_, FINE>::new(points.0, size, &mut groups);
            out.light[ALPHA] = Floats([units[ALPHA]; LANES]);
            footprint.read_but(&other.light, known.clone(), #[inline(always)] |plane, light| out.light[plane] = Floats(*(light * units[plane])));
            let inside = in_view(points.0, [(size[0] - 1) as f32, (size[1] - 1) as f32]).min(f32::from(is_related && is_new));
            [out.inside, out.blur] = Channels([inside, footprint.blur]).stored();
            out.position = points.stored();
            if let Some((next, onward)) = next.get_mut(block).zip(onward) {
                footprint.read(onward, 0, #[inline(always)] |axis, step| position.0[axis] += step);
                next.position = position.stored();
            }
        });
        nearer = other;
    }
}
