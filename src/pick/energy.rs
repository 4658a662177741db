//! The error of the frames in the window, and its reduction to a 2D problem for one of them.
//!
//! The energy is the objective of Korać et al. 2023 (equation 4): the sum of `W e^2`, with `e` the perceived error of
//! their equation 3 and `W` its weight. Their L1 norm is reached by iteratively reweighted least squares.
//!
//! A frame not yet picked is taken to equal its guide. Past the newest frame the guide is taken to hold still, so the
//! kernel's tail always counts.
//!
//! If the eye follows the motion, all errors are kept where their surfaces are in the newest frame. Each earlier frame that is still
//! open also keeps what was perceived in it, and a change travels to the newest one frame at a time.

use std::collections::VecDeque;
use std::sync::Arc;

use super::Norm;
use super::reduction::{Bared, Lag, Reduction};
use crate::image::filter::{Edge, weighted_sum};
use crate::image::motion::Motion;
use crate::image::{Image, add, scale};
use crate::perception::model::Kernels;
use crate::perception::pursuit::{Pursuit, Reprojection};
use crate::perception::score::Shortcuts;
use crate::perception::{PerceptualFilter, relative};

/// Alpha's error counts as that of the matte seen white on black, and black on white. Each is a grey picture, of
/// three channels.
const MATTE_WEIGHT: f32 = 3.0;

/// The perceived error that picking leaves, as a share of how far the candidates stray.
const RESIDUAL_SHARE: f32 = 0.03;

/// `W` under the L2 norm where `truth` is perceived: of alpha if there is one channel, else of a colour.
#[inline(always)]
pub(super) fn weight_at<const C: usize>(truth: f32) -> f32 {
    if C == 1 { MATTE_WEIGHT * (relative(truth) + relative(1.0 - truth)) } else { relative(truth) }
}

struct FrameError<const C: usize> {
    /// Displayed image minus guide, blurred in space. `None` is zero.
    error: Option<Arc<Image<C>>>,
    /// `W` under the L2 norm; under L1, the square of the error to expect. Dropped once the frame is through.
    weight: Option<Image<C>>,
    /// For a following eye, until the frame is through: the way to it from the frame before; and once it is not the newest, `e`.
    reprojection: Option<Reprojection<C>>,
    perceived: Option<Image<C>>,
}

/// How much of the future a frame answers for.
///
/// Error that frames not yet picked will have a chance to cancel should count for little: to avoid it costs more
/// than to leave it to them. This is a discount factor on future error, and it makes one pass as good as several
/// without it.
#[derive(Clone, Copy)]
pub(super) struct Horizon {
    /// Frames straight after this one that are already picked. Up to their kernel's peak, error counts in full.
    pub decided: usize,
    /// From there on, each frame counts this many times the one before. With 1, the energy is the true one.
    pub discount: f32,
    /// Whether the frame itself has been picked before.
    pub is_begun: bool,
}

/// The energy of colour as it is shown, or of alpha.
pub(super) struct Energy<const C: usize> {
    kernels: Kernels,
    norm: Norm,
    guide: PerceptualFilter<C>,
    pursuit: Pursuit<C>,
    frames: VecDeque<FrameError<C>>,
    /// Position in the shot of `frames[0]`, and of the first frame ever pushed.
    oldest: usize,
    first: usize,
    /// As [`FrameError::weight`], for every frame after the newest.
    tail: Option<Image<C>>,
    /// Under L1: the square of the error to expect, from the newest candidates.
    expected: Option<Image<C>>,
}

impl<const C: usize> Energy<C> {
    pub fn new(kernels: &Kernels, norm: Norm, first: usize) -> Self {
        Self {
            kernels: kernels.clone(),
            norm,
            guide: PerceptualFilter::default(),
            pursuit: Pursuit::default(),
            frames: VecDeque::new(),
            oldest: first,
            first,
            tail: None,
            expected: None,
        }
    }

    /// Appends a frame that equals its guide. `spread` is how far its candidates stray from that; L1 needs it.
    pub fn push(&mut self, guide: &Image<C>, spread: Option<&Image<C>>, motion: Option<&Arc<Motion>>) {
        let kernels = &self.kernels;
        // Under TAA the screen lags behind even a perfect frame: it keeps part of what it showed last.
        let shown = self.guide.newest().filter(|_| kernels.persistence > 0.0 && !kernels.tracks).map(|before| {
            self.frames
                .back()
                .and_then(|frame| frame.error.as_ref())
                .map_or_else(|| before.clone(), |error| error.zip(before, add))
        });
        let reprojection = self.pursuit.push(&mut self.guide, guide, motion, kernels);
        let kept = reprojection.as_ref().and_then(|reprojection| self.follow(reprojection));
        let kernels = &self.kernels;
        let Some(blurred) = self.guide.newest() else { return };
        // Flushing keeps a decaying error out of the subnormal range, where arithmetic is slow.
        let lag = |old: f32, new: f32| if (old - new).abs() > 1e-20 { kernels.persistence * (old - new) } else { 0.0 };
        let fixed =
            || shown.as_ref().unwrap_or(blurred).zip(blurred, |old, new| std::array::from_fn(|c| lag(old[c], new[c])));
        let error = kept.or_else(|| (kernels.persistence > 0.0).then(fixed));

        let weight = match (self.norm, spread) {
            (Norm::Robust | Norm::L2, _) => {
                let tail = self.tail.get_or_insert_with(|| blurred.clone());
                tail.merge(blurred, |_, pixel| pixel.map(weight_at::<C>));
                self.guide.weights(kernels, weight_at::<C>)
            }
            (Norm::L1, spread) => {
                // A frame with no candidates borrows its predecessor's spread; brightness stands in before any.
                if let Some(source) = spread.or(self.expected.is_none().then_some(blurred)) {
                    let squares = |pixel: [f32; C]| pixel.map(|spread| (RESIDUAL_SHARE * spread).powi(2) + 1e-12);
                    self.expected = Some(source.map(squares));
                }
                self.tail.clone_from(&self.expected);
                self.expected.clone().unwrap_or_else(|| blurred.clone())
            }
        };
        self.frames.push_back(FrameError {
            error: error.map(Arc::new),
            weight: Some(weight),
            reprojection,
            perceived: None,
        });
    }

    /// Takes all errors on to the next frame, and returns what TAA keeps of the last.
    fn follow(&mut self, reprojection: &Reprojection<C>) -> Option<Image<C>> {
        let perceived = self.frames.back()?.weight.as_ref().map(|weight| {
            let errors = self.frames.iter().rev().zip(&self.kernels.temporal);
            Image::from_rows(weight.width, weight.height, |y, row| {
                let terms = errors.clone().filter_map(|(frame, &tap)| Some((frame.error.as_ref()?.values(y), tap)));
                weighted_sum(row.as_flattened_mut(), &terms.collect::<Vec<_>>());
            })
        });
        reprojection.carry_all(self.frames.iter_mut().filter_map(|frame| frame.error.as_mut()));
        let last = self.frames.back_mut()?;
        last.perceived = perceived;
        reprojection.kept(last.error.as_deref(), self.kernels.persistence)
    }

    /// Where the frame `at` this place in the window has no history for TAA, and so is shown in full.
    fn bared(&self, at: usize) -> Option<Bared<'_>> {
        let seen = &self.frames[at].reprojection.as_ref().filter(|_| self.kernels.persistence > 0.0)?.seen;
        Some(Bared { seen, gain: 1.0 / self.kernels.fresh_share(false) })
    }

    /// Whether it has taken `frame`.
    pub fn covers(&self, frame: usize) -> bool {
        frame >= self.first
    }

    /// Takes the newest frame to be displayed exactly as its guide, as picks that make up for TAA's lag nearly are.
    pub fn assume_exact(&mut self) {
        if let Some(error) = self.frames.back_mut().and_then(|frame| frame.error.as_mut()) {
            Arc::make_mut(error).pixels.fill([0.0; C]);
        }
    }

    /// Records that the raw image of `frame` has changed by `change`.
    pub fn apply(&mut self, frame: usize, change: &Image<C>) {
        let mut blurred = change.blur(&self.kernels.spatial, Edge::Zero);
        if let Some(bared) = self.bared(frame - self.oldest) {
            blurred.update_rows(|y, row| bared.raise::<C>(y, row.as_flattened_mut()));
        }
        let response = self.kernels.response(frame == self.first).into_iter().chain(std::iter::repeat(0.0));
        for (at, strength) in (frame - self.oldest..self.frames.len()).zip(response) {
            let Some(perceived) = &mut self.frames[at].perceived else { break };
            perceived.merge(&blurred, |old, new| add(old, scale(new, strength)));
            if let Some(onward) = &self.frames[at + 1].reprojection {
                blurred = onward.carry(&[&blurred]).swap_remove(0);
            }
        }
        let mut share = self.kernels.fresh_share(frame == self.first);
        for later in self.frames.iter_mut().skip(frame - self.oldest) {
            match &mut later.error {
                Some(error) => Arc::make_mut(error).merge(&blurred, |old, new| add(old, scale(new, share))),
                // Only with no TAA does a frame start with none.
                None => return later.error = Some(Arc::new(blurred)),
            }
            share *= self.kernels.persistence;
            if share == 0.0 {
                break;
            }
        }
    }

    /// Takes note that `frame` is through: frees what no later pass can need, and hands on what scoring can use.
    pub fn retire(&mut self, frame: usize) -> Shortcuts<C> {
        let FrameError { error, weight, reprojection, perceived } = &mut self.frames[frame - self.oldest];
        *perceived = None;
        let weight = weight.take().filter(|_| self.norm != Norm::L1);
        // Under both TAA and a view, the error here is only an approximation.
        let is_exact = self.kernels.persistence == 0.0 || self.kernels.curve.is_identity();
        let shortcuts = Shortcuts {
            weight,
            reprojection: reprojection.take(),
            error: error.clone().filter(|_| is_exact && !self.kernels.tracks),
        };
        while self.oldest + self.kernels.temporal.len().max(2) <= frame + 1 {
            self.frames.pop_front();
            self.oldest += 1;
        }
        shortcuts
    }

    /// The 2D problem of `frame`.
    pub fn around(&self, frame: usize, Horizon { decided, discount, is_begun }: Horizon) -> Reduction<'_, C> {
        let at = frame - self.oldest;
        let known = self.frames.len();
        let response = self.kernels.response(frame == self.first);
        let undiscounted = decided + self.kernels.peak();
        // For each frame from this one on, then for the whole tail: the factor of A, and that of each error in S.
        let mut sums = vec![(0.0, vec![0.0; known]); (known + 1 - at).min(response.len())];
        let counted = |lag: usize| response[lag] * discount.powi(lag.saturating_sub(undiscounted) as i32);
        for (lag, &strength) in response.iter().enumerate() {
            let (curvature, factors) = &mut sums[lag.min(known - at)];
            let counted = counted(lag);
            *curvature += counted * strength;
            for (source, &tap) in (0..=at + lag).rev().zip(&self.kernels.temporal) {
                let beyond = source.saturating_sub(known - 1);
                factors[source - beyond] += counted * tap * self.kernels.persistence.powi(beyond as i32);
            }
        }
        let lags = sums.into_iter().enumerate().map(|(lag, (curvature, factors))| {
            let own = self.frames.get(at + lag);
            let errors =
                self.frames.iter().zip(factors).filter_map(|(frame, factor)| Some((frame.error.as_deref()?, factor)));
            Some(Lag {
                weight: own.map_or(self.tail.as_ref(), |frame| frame.weight.as_ref()).filter(|_| curvature > 0.0)?,
                curvature,
                errors: match own.and_then(|frame| frame.perceived.as_ref()) {
                    Some(perceived) => vec![(perceived, counted(lag))],
                    None => errors.filter(|&(_, factor)| factor != 0.0).collect(),
                },
                to_error: if is_begun && own.is_some() && lag <= undiscounted { 1.0 / response[lag] } else { 0.0 },
            })
        });
        let mut lags: Vec<_> = lags.collect();
        let mut from = |lag: usize, later| Reduction {
            norm: self.norm,
            lags: lags.drain(lag.min(lags.len())..).flatten().collect(),
            later,
            bared: self.bared(at).filter(|_| lag == 0),
        };
        // Horner's scheme: what the later frames come to is taken back one frame at a time.
        let mut later = None;
        for lag in (1..known - at).rev() {
            if let Some(reprojection) = &self.frames[at + lag].reprojection {
                later = Some(reprojection.pull_back(from(lag, later).images(&reprojection.seen)));
            }
        }
        from(0, later)
    }
}
