//! The motion that an eye follows: the vector pass as it is, or else the optical flow of finished pictures.

use std::sync::Arc;

use super::frames::observation::Observation;
use super::frames::record::Record;
use super::frames::scope::CELL;
use super::motion::optical_flow::{Flow, Pyramid};
use super::motion::resample::{enlarge_row, halve};
use super::stack;
use crate::image::filter::{Edge, gaussian};
use crate::image::motion::{Motion, Vectors};
use crate::image::passes::Passes;
use crate::image::statistics::Moments;
use crate::image::window::Window;
use crate::image::{Image, Rgb, scale};

/// Larger frames are tracked at half their size, which is as good there and four times as quick.
const MOST_PIXELS: usize = 1 << 17;
/// A cell is evidence of motion from this advantage on. Noise of 4 samples a pixel seldom gets as far. Found by trial, as is the next.
const CLEAR_ADVANTAGE: f32 = 0.35;
/// Flow is dropped where less than this share of the cells around is evidence, and is whole from twice that.
const LEAST_EVIDENCE: f32 = 0.01;
/// The deviation and radius of that neighbourhood, in cells: wide enough to span a plain wall.
const AROUND: (f64, usize) = (8.0, 16);

/// Turns a stream of frames into the motion between them.
#[derive(Default)]
pub(crate) struct Tracker {
    last: Option<Onward>,
}

/// What a frame knows of the way to the next.
enum Onward {
    Shifts(Image<2>),
    Picture(Pyramid),
}

impl Tracker {
    /// The motion since the last frame, unless this is the first. The `picture` is finite, and has little noise.
    pub fn push(&mut self, picture: &Rgb, Vectors { back, forth }: Vectors) -> Option<Arc<Motion>> {
        let last = self.last.take();
        let wants_flow = back.is_none() && matches!(last, Some(Onward::Picture(_)));
        let pyramid = (wants_flow || forth.is_none()).then(|| stack::with_room(|| pyramid(picture)));
        let pixels = |flow: &Flow| enlarged(flow, picture);
        let inverse = |flow: &Flow| pixels(&flow.inverse([flow.0.width, flow.0.height], [0.0; 2]));
        let cells = |shifts: &Image<2>| Flow(halve(&halve(shifts)));
        let ways = match (back, last, &pyramid) {
            (Some(back), Some(Onward::Shifts(forth)), _) => Some([back, forth]),
            (Some(back), Some(Onward::Picture(_)), _) => Some(inverse(&cells(&back))).map(|forth| [back, forth]),
            (None, Some(Onward::Shifts(forth)), _) => Some([inverse(&cells(&forth)), forth]),
            (None, Some(Onward::Picture(before)), Some(now)) => {
                let flow = stack::with_room(|| evident_flow(now, &before));
                Some([pixels(&flow), inverse(&flow)])
            }
            _ => None,
        };
        self.last = forth.map(Onward::Shifts).or(pyramid.map(Onward::Picture));
        ways.map(|[back, forth]| Arc::new(Motion::new(back, forth)))
    }
}

fn pyramid(picture: &Rgb) -> Pyramid {
    let moments = Moments { colour: picture.map(|[r, g, b]| [r, g, b, 0.0]), alpha: None, count: 1 };
    let frame = Observation::new(moments, Passes::default(), Window::sized(picture.width, picture.height));
    Pyramid::new(&Record::new(&frame, false), usize::from(picture.pixels.len() > MOST_PIXELS))
}

/// Optical flow also fits noise and changes of light. So it is kept only around places that it matches clearly better than
/// standing still does, and a shot with no motion has none.
fn evident_flow(now: &Pyramid, before: &Pyramid) -> Flow {
    let (Flow(mut flow), _) = now.track(before, [0.0; 2]);
    let still = Flow(Image::zeros(flow.width, flow.height));
    let advantages = now.advantages(before, [0.0; 2], &still, &Flow(flow.clone()));
    let evidence = advantages.map(|[brightness, shade, ..]| [f32::from(brightness.max(shade) > CLEAR_ADVANTAGE)]);
    flow.merge(&evidence.blur(&gaussian(AROUND.0, AROUND.1), Edge::Mirror), |flow, [share]| {
        scale(flow, (share / LEAST_EVIDENCE - 1.0).clamp(0.0, 1.0))
    });
    Flow(flow)
}

/// On the pixels of `picture`.
fn enlarged(flow: &Flow, picture: &Rgb) -> Image<2> {
    Image::from_rows(picture.width, picture.height, |y, row| {
        let mut whole = vec![[0.0; 2]; flow.0.width * CELL];
        enlarge_row::<2, CELL>(&flow.0, y, &mut whole);
        row.copy_from_slice(&whole[..row.len()]);
    })
}
