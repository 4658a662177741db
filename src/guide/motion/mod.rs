//! Stage 2: motion, from the renderer's vector pass if there is one, with optical flow to check it or stand in for it.
//!
//! [`history`] links each frame to the one before it, [`paths`] smooths those steps, and [`warp`] follows points along
//! them. None of it is learned, and none of it knows what the frames are wanted for.

pub mod history;
pub mod optical_flow;
pub mod paths;
pub mod remap;
pub mod resample;
mod smoothness;
pub mod warp;

use crate::guide::frames::link::{
    ADVANTAGE, CORRECTION, INFORMATION, INFORMATION_UNIT, LINK, STEP, mistrust, over_stillness,
};
use crate::guide::frames::record::{BACKWARD, BINOMIAL, FORWARD, Record};
use crate::guide::frames::scope::CELL;
use crate::image::filter::Edge;
use crate::image::passes::{self, NEARNESS, Passes};
use crate::image::{Image, add, scale, subtract};
use optical_flow::{Flow, Pyramid};
use resample::{bilinear, enlarge_row, halve};

/// Longer vectors mark points that are behind the camera or out of sight. This also keeps them within a half.
const MAX_FLOW: f32 = 32_768.0;

/// A pass whose vectors differ by this many pixels among neighbouring cells is half as open to doubt.
const EVEN: f32 = 1.0;

/// What is needed of a frame to link it to the next one.
struct Motion {
    pyramid: Pyramid,
    rough: usize,
    /// From the vector pass: the flow of each pixel to the frame before, and to the frame after.
    backward: Option<Image<2>>,
    forward: Option<Image<2>>,
    /// Above 0 on and beside the background. Renderers give it no vectors even if the camera turns, and average those
    /// zeros into the pixels of a silhouette.
    background: Option<Image<1>>,
}

impl Motion {
    /// `passes` are finite. Optical flow that only checks a vector pass is [`rough`](crate::guide::frames::scope::Scope::rough).
    pub fn new(record: &Record, passes: Passes, rough: usize) -> Self {
        // Cycles writes zeros under motion blur, and at the ends of a shot, so zeros everywhere say nothing.
        let pass = |flow: Image<2>| flow.any(|flow| flow != [0.0; 2]).then_some(flow);
        let vector = passes.vector.as_ref();
        let background = vector.zip(passes.surface.as_ref()).map(|(vector, surface)| background(vector, surface));
        let backward = vector.and_then(|[x, y, _, _]| pass(x.zip(y, |[x], [y]| bounded([x, -y]))));
        let forward = vector.and_then(|[_, _, x, y]| pass(x.zip(y, |[x], [y]| bounded([-x, y]))));
        drop(passes);
        let background = background.map(|mask| mask.blur(&BINOMIAL, Edge::Mirror));
        let skipped = if backward.is_some() || forward.is_some() { rough } else { 0 };
        Self { pyramid: Pyramid::new(record, skipped), rough, backward, forward, background }
    }

    /// Sets the flows and links between this frame, which is `later`, and the one before it.
    pub fn link(&mut self, later: &mut Record, mut before: Self, earlier: &mut Record) {
        let offset = later.window.offset_to(earlier.window);
        let has_vectors = self.backward.is_some() && before.forward.is_some();
        let skipped = if has_vectors { self.rough } else { 0 };
        for (pyramid, record) in [(&mut self.pyramid, &*later), (&mut before.pyramid, &*earlier)] {
            if pyramid.skipped != skipped {
                *pyramid = Pyramid::new(record, skipped);
            }
        }
        let (tracked, information) = self.pyramid.track(&before.pyramid, offset);
        let backward = self.backward.take().filter(|_| has_vectors);
        let unevenness = backward.as_ref().map(unevenness);
        let backward = backward.map(|pass| store(later, BACKWARD, pass, self.background.as_ref(), &tracked));
        let still = Flow(Image::zeros(tracked.0.width, tracked.0.height));
        let advantages =
            self.pyramid.advantages(&before.pyramid, offset, backward.as_ref().unwrap_or(&still), &tracked);
        let advantage = match unevenness {
            Some(unevenness) => advantages
                .zip(&unevenness, |advantages, [unevenness]| [advantages.iter().sum::<f32>() / (1.0 + unevenness)]),
            None => advantages.map(|[brightness, _, hue, _]| [over_stillness(brightness + hue)]),
        };
        let support = information.zip(&advantage, |[xx, xy, yy], [advantage]| [xx, xy, yy, advantage]);
        later.set_link(BACKWARD, &link(&tracked, backward.as_ref(), &support));

        let cells = [earlier.window.width, earlier.window.height].map(|side| side.div_ceil(CELL));
        let inverse = tracked.inverse(cells, offset);
        let support = Image::from_rows(cells[0], cells[1], |y, out| {
            for (x, (out, &flow)) in out.iter_mut().zip(inverse.0.row(y)).enumerate() {
                let [across, down] = scale(subtract(flow, offset), 1.0 / CELL as f32);
                *out = bilinear(&support, x as f32 + across, y as f32 + down);
            }
        });
        let forward = before.forward.filter(|_| has_vectors);
        let forward = forward.map(|pass| store(earlier, FORWARD, pass, before.background.as_ref(), &inverse));
        earlier.set_link(FORWARD, &link(&inverse, forward.as_ref(), &support));
    }
}

/// The variance of a pass over the 3x3 cells around each, in units of [`EVEN`]. Optical flow knows one motion for each cell,
/// and so can neither judge nor correct a pass at a limb or a silhouette, where that has several.
fn unevenness(pass: &Image<2>) -> Image<1> {
    let moments = halve(&halve(&pass.map(|[u, v]| [u, v, u * u + v * v]))).blur(&BINOMIAL, Edge::Mirror);
    moments.map(|[u, v, squares]| [(squares - u * u - v * v).max(0.0) / (EVEN * EVEN)])
}

/// 1 where a pixel has no vector, normal or depth, and else 0.
fn background(vector: &[Image<1>; 4], surface: &[Image<1>; 7]) -> Image<1> {
    Image::from_rows(
        vector[0].width,
        vector[0].height,
        #[inline(always)]
        |y, row| {
            row.fill([1.0]);
            for plane in vector.iter().chain(&surface[passes::NORMAL..=NEARNESS]) {
                for ([share], &value) in row.iter_mut().zip(plane.values(y)) {
                    *share *= f32::from(u8::from(value == 0.0));
                }
            }
        },
    )
}

/// Fills in the background of a flow from the vector pass, and stores it for that `way`. Returns it on cells.
fn store(record: &mut Record, way: usize, mut pass: Image<2>, background: Option<&Image<1>>, tracked: &Flow) -> Flow {
    if let Some(background) = background {
        pass.update_rows(|y, row| {
            if background.values(y).iter().all(|&share| share == 0.0) {
                return;
            }
            let mut enlarged = vec![[0.0; 2]; tracked.0.width * CELL];
            enlarge_row::<2, CELL>(&tracked.0, y, &mut enlarged);
            for ((flow, tracked), &[share]) in row.iter_mut().zip(enlarged).zip(background.row(y)) {
                *flow = if share > 0.0 { bounded(tracked) } else { *flow };
            }
        });
    }
    record.set_flow(way, &pass);
    Flow(halve(&halve(&pass)))
}

#[inline(always)]
fn bounded(flow: [f32; 2]) -> [f32; 2] {
    flow.map(|pixels| pixels.clamp(-MAX_FLOW, MAX_FLOW))
}

/// `support` holds the information and the advantage.
fn link(tracked: &Flow, given: Option<&Flow>, support: &Image<4>) -> Image<LINK> {
    Image::from_rows(support.width, support.height, |y, out| {
        for (x, (out, &support)) in out.iter_mut().zip(support.row(y)).enumerate() {
            let given = given.map_or([0.0; 2], |given| given.0.row(y)[x]);
            let correction = subtract(bounded(tracked.0.row(y)[x]), given);
            out[INFORMATION..=ADVANTAGE].copy_from_slice(&support);
            out[INFORMATION..ADVANTAGE].iter_mut().for_each(|term| *term /= INFORMATION_UNIT);
            let step = add(given, scale(correction, mistrust(out[ADVANTAGE])));
            out[STEP..][..2].copy_from_slice(&step);
            out[CORRECTION..][..2].copy_from_slice(&correction);
        }
    })
}
