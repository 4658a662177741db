//! The error of the frames in the window, and its reduction to a 2D problem for one of them.
//!
//! The energy is the objective of Korać et al. 2023 (equation 4): the sum of `W e^2`, with `e` the perceived error of
//! their equation 3 and `W` its weight. Their L1 norm is reached by iteratively reweighted least squares.
//!
//! A frame not yet picked is taken to equal its guide. Past the newest frame the guide is taken to hold still, so the
//! kernel's tail always counts.

use std::collections::VecDeque;
use std::sync::Arc;

use super::Norm;
use crate::image::filter::{Edge, Term, weighted_sum};
use crate::image::{Image, add, scale};
use crate::perception::model::Kernels;
use crate::perception::score::Shortcuts;
use crate::perception::{PerceptualFilter, relative};
use crate::simd::vectorised;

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
            frames: VecDeque::new(),
            oldest: first,
            first,
            tail: None,
            expected: None,
        }
    }

    /// Appends a frame that equals its guide. `spread` is how far its candidates stray from that; L1 needs it.
    pub fn push(&mut self, guide: &Image<C>, spread: Option<&Image<C>>) {
        let kernels = &self.kernels;
        // Under TAA the screen lags behind even a perfect frame: it keeps part of what it showed last.
        let shown = self.guide.newest().filter(|_| kernels.persistence > 0.0).map(|before| {
            self.frames
                .back()
                .and_then(|frame| frame.error.as_ref())
                .map_or_else(|| before.clone(), |error| error.zip(before, add))
        });
        self.guide.push(guide, kernels);
        let Some(blurred) = self.guide.newest() else { return };
        // Flushing keeps a decaying error out of the subnormal range, where arithmetic is slow.
        let lag = |old: f32, new: f32| if (old - new).abs() > 1e-20 { kernels.persistence * (old - new) } else { 0.0 };
        let error = (kernels.persistence > 0.0).then(|| {
            shown.as_ref().unwrap_or(blurred).zip(blurred, |old, new| std::array::from_fn(|c| lag(old[c], new[c])))
        });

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
        self.frames.push_back(FrameError { error: error.map(Arc::new), weight: Some(weight) });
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
        let blurred = change.blur(&self.kernels.spatial, Edge::Zero);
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
        let FrameError { error, weight } = &mut self.frames[frame - self.oldest];
        let weight = weight.take().filter(|_| self.norm != Norm::L1);
        // Under both TAA and a view, the error here is only an approximation.
        let is_exact = self.kernels.persistence == 0.0 || self.kernels.curve.is_identity();
        let shortcuts = Shortcuts { weight, error: error.clone().filter(|_| is_exact) };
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
        for (lag, &strength) in response.iter().enumerate() {
            let (curvature, factors) = &mut sums[lag.min(known - at)];
            let counted = strength * discount.powi(lag.saturating_sub(undiscounted) as i32);
            *curvature += counted * strength;
            for (source, &tap) in (0..=at + lag).rev().zip(&self.kernels.temporal) {
                let beyond = source.saturating_sub(known - 1);
                factors[source - beyond] += counted * tap * self.kernels.persistence.powi(beyond as i32);
            }
        }
        let lags = sums.into_iter().enumerate().filter_map(|(lag, (curvature, factors))| {
            let own = self.frames.get(at + lag);
            let errors =
                self.frames.iter().zip(factors).filter_map(|(frame, factor)| Some((frame.error.as_deref()?, factor)));
            Some(Lag {
                weight: own.map_or(self.tail.as_ref(), |frame| frame.weight.as_ref()).filter(|_| curvature > 0.0)?,
                curvature,
                errors: errors.filter(|&(_, factor)| factor != 0.0).collect(),
                to_error: if is_begun && own.is_some() && lag <= undiscounted { 1.0 / response[lag] } else { 0.0 },
            })
        });
        Reduction { norm: self.norm, lags: lags.collect() }
    }
}

/// One of the times at which a frame is perceived.
struct Lag<'a, const C: usize> {
    weight: &'a Image<C>,
    curvature: f32,
    errors: Vec<(&'a Image<C>, f32)>,
    /// Turns the sum of `errors` into the perceived error at that time; 0 where that is yet to be decided.
    to_error: f32,
}

/// All that one frame needs to know of the others. With `k` the temporal response, `A` is the sum over lags of
/// `k^2 W`, and `S` that of `k W e`.
pub(super) struct Reduction<'a, const C: usize> {
    norm: Norm,
    lags: Vec<Lag<'a, C>>,
}

impl<const C: usize> Reduction<'_, C> {
    /// Computes row `y` of `S` and of `A`.
    pub fn row(&self, y: usize, [s, a, sum]: [&mut [f32]; 3]) {
        s.fill(0.0);
        a.fill(0.0);
        for lag in &self.lags {
            let terms: Vec<Term<'_>> = lag.errors.iter().map(|&(error, factor)| (error.values(y), factor)).collect();
            weighted_sum(sum, &terms);
            let norm = self.norm;
            let curvature = lag.curvature;
            let to_error = lag.to_error;
            vectorised!(_ => for (((s, a), &sum), &stored) in s.iter_mut().zip(&mut *a).zip(&*sum).zip(lag.weight.values(y)) {
                // Reweighting: e^2 / |e| is |e|, softened by the error that any choice will leave.
                let weight = if norm == Norm::L1 { 1.0 / ((sum * to_error).powi(2) + stored).sqrt() } else { stored };
                *s += weight * sum;
                *a += weight * curvature;
            });
        }
    }
}
