//! Picking and scoring frames that are in memory.

use std::collections::VecDeque;
use std::sync::Arc;

use ndarray::{Array2, Array3, Array4, ArrayView2, ArrayView3, ArrayView4, ArrayView5, Axis, s};

use crate::error::require;
use crate::estimate::{Estimate, Estimator, Input, LEAST_CANDIDATES, MOST_DISPARITY, RunError};
use crate::guide::followers::InMemory;
use crate::guide::{GuideSource, Tracker};
use crate::image::candidates::{Candidates, all_of};
use crate::image::lanes::Layout;
use crate::image::motion::Vectors;
use crate::image::passes::{ALBEDO, NEARNESS, NORMAL, Passes, nearness, planes};
use crate::image::weights::Weights;
use crate::image::window::Window;
use crate::image::{Image, Rgb, Rgba};
use crate::limits::{MAX_CANDIDATES, MAX_SIDE};
use crate::monitor::carry_on;
use crate::perception::model::{Kernels, Model};
use crate::perception::score::{Score, Scorer};
use crate::pick::{Finished, Options, Outcome, Pick, Role};
use crate::stream::Stream;
use crate::stream::light::Light;
use crate::{Monitor, Result};

/// One frame's candidates, and whatever else the renderer has for it. Images are indexed `[y, x, channel]`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Frame<'a> {
    /// `[candidate, y, x, channel]`: 1 to 64 candidates, in RGB or RGBA.
    pub candidates: ArrayView4<'a, f32>,
    /// What the picks are steered toward, in RGB or RGBA. Give it for every frame, or for none to have it estimated.
    /// If it has no alpha, that is steered toward the candidates' mean.
    pub guide: Option<ArrayView3<'a, f32>>,
    /// The albedo pass, in RGB. Passes only help the estimated guide, and `vector` a model that tracks.
    pub albedo: Option<ArrayView3<'a, f32>>,
    /// The normal pass, in XYZ.
    pub normal: Option<ArrayView3<'a, f32>>,
    /// The depth pass, indexed `[y, x]`.
    pub depth: Option<ArrayView2<'a, f32>>,
    /// Motion as Cycles has it: previous position minus current, then current minus next; in pixels, y up.
    pub vector: Option<ArrayView3<'a, f32>>,
    /// Light groups and other additive layers, each `[candidate, y, x, channel]` in grey, RGB or RGBA. They get the
    /// picture's own picks or weights, and so still sum to it. Give the same ones for every frame.
    pub followed: &'a [ArrayView4<'a, f32>],
}

impl<'a> Frame<'a> {
    /// A frame with candidates alone.
    pub fn new(candidates: ArrayView4<'a, f32>) -> Self {
        Self { candidates, guide: None, albedo: None, normal: None, depth: None, vector: None, followed: &[] }
    }

    /// Returns the `options` as they apply to it.
    fn check(&self, options: &Options) -> Result<Options> {
        let (count, height, width, channels) = self.candidates.dim();
        require!((1..=MAX_CANDIDATES).contains(&count), "there are {count} candidates; give 1 to {MAX_CANDIDATES}");
        let options = options.settled(count)?;
        require!(
            options.pick != Pick::Blend || self.guide.is_none(),
            "a blend is the automatic guide, and takes no other; give no guide, or pick a subset of 2 or more candidates"
        );
        check_picture("candidates", (height, width, channels))?;
        let depth = self.depth.map(|depth| depth.insert_axis(Axis(2)));
        let images = [
            ("guide", self.guide, 3),
            ("albedo", self.albedo, 3),
            ("normal", self.normal, 3),
            ("depth", depth, 1),
            ("vector", self.vector, 4),
        ];
        for (name, image, channels) in images {
            let Some(found) = image.map(|image| image.dim()) else { continue };
            let fits = (found.0, found.1) == (height, width) && found.2 >= channels;
            require!(
                fits,
                "the {name} has shape {found:?}; give ({height}, {width}, {channels}) to match the candidates"
            );
        }
        for layer in self.followed.iter().map(ArrayView4::dim) {
            require!(
                (layer.0, layer.1, layer.2) == (count, height, width) && [1, 3, 4].contains(&layer.3),
                "a followed layer has shape {layer:?}; give ({count}, {height}, {width}) and 1, 3 or 4 channels"
            );
        }
        Ok(options)
    }

    fn passes(&self) -> Passes {
        let (_, height, width, _) = self.candidates.dim();
        let plane = |pass: Option<ArrayView3<'_, f32>>, channel: usize| match pass {
            Some(pass) => Image::from_array(pass.slice_axis(Axis(2), (channel..).into())),
            None => Image::zeros(width, height),
        };
        let surface = |channel| match channel {
            NEARNESS => plane(self.depth.map(|depth| depth.insert_axis(Axis(2))), 0).map(|[depth]| [nearness(depth)]),
            NORMAL.. => plane(self.normal, channel - NORMAL),
            ALBEDO.. => plane(self.albedo, channel - ALBEDO),
        };
        let any = self.albedo.is_some() || self.normal.is_some() || self.depth.is_some();
        Passes {
            surface: any.then(|| std::array::from_fn(surface)),
            vector: self.vector.is_some().then(|| std::array::from_fn(|channel| plane(self.vector, channel))),
        }
    }
}

/// From a pass of four channels or more.
fn vectors(pass: Option<ArrayView3<'_, f32>>) -> Vectors {
    Vectors::of(pass.map(|pass| planes(&Image::from_array(pass))).as_ref())
}

fn check_picture(name: &str, (height, width, channels): (usize, usize, usize)) -> Result<()> {
    let fits = [width, height].iter().all(|side| (1..=MAX_SIDE).contains(side));
    require!(fits, "the {name} are {width}x{height} pixels; give 1 to {MAX_SIDE} a side");
    require!(channels == 3 || channels == 4, "the {name} have {channels} channels; give RGB or RGBA on the last axis");
    Ok(())
}

/// A finished frame.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Picked {
    /// `[y, x, channel]`, with the candidates' channels.
    pub image: Array3<f32>,
    /// `[y, x]`: bit `k` is set if candidate `k` is part of the pixel. None is set where no candidate was finite,
    /// and the pixel has the guide's value. In a blend every candidate's is set.
    pub members: Array2<u64>,
    /// The guide that steered it, in RGB.
    pub guide: Array3<f32>,
    /// Each of the frame's followed layers, as `[y, x, channel]`.
    pub followed: Vec<Array3<f32>>,
    /// The light of the shot up to this frame, over that of the candidates' mean. [`Pick::One`] can lose some. `None` for
    /// a blend, under a view that saturates, or if there is no light.
    pub light: Option<f64>,
}

/// Each channel of `layers` as its weighted mean over the candidates that are a pixel's `members`. What is not finite counts
/// as zero.
fn means<'a>(layers: impl Iterator<Item = ArrayView4<'a, f32>>, members: &[u64], weights: &Weights) -> Vec<Image<1>> {
    let mean = |samples: ArrayView3<'_, f32>| {
        let (count, height, width) = samples.dim();
        Image::from_rows(width, height, |y, out| {
            for (x, (out, members)) in out.iter_mut().zip(&members[y * width..]).enumerate() {
                let values = (0..count)
                    .filter(|index| members >> index & 1 == 1)
                    .map(|index| f64::from(weights.of(index)) * f64::from(samples[[index, y, x]]));
                let sum: f64 = values.filter(|value| value.is_finite()).sum();
                *out = [(sum / f64::from(weights.total(*members).max(f32::MIN_POSITIVE))) as f32];
            }
        })
    };
    layers.flat_map(|layer| layer.axis_iter(Axis(3)).map(mean).collect::<Vec<_>>()).collect()
}

/// A shot that an [`Optimizer`] has begun.
struct Running {
    stream: Stream,
    /// Of the candidates.
    shape: Vec<usize>,
    is_guided: bool,
    /// The channels of each followed layer.
    channels: Vec<usize>,
    /// The followed layers of the frames whose picks are not known yet.
    waiting: VecDeque<Vec<Array4<f32>>>,
    weights: Weights,
    light: Light,
}

impl Running {
    fn deliver(&mut self, Finished { guide, outcome, .. }: Finished) -> Option<Picked> {
        let Image { width, height, .. } = guide.colour;
        let (image, members, planes) = match outcome {
            Outcome::Picked(picks) => {
                self.light.add(&picks);
                let members = picks.members();
                let planes = means(self.waiting.pop_front()?.iter().map(|layer| layer.view()), &members, &self.weights);
                (picks.image.to_array(), members, planes)
            }
            // Layers that are kept in memory cannot fail.
            Outcome::Blended(planes) => (guide.to_array(), vec![all_of(self.shape[0]); width * height], planes.ok()?),
            _ => return None,
        };
        let mut planes = planes.into_iter();
        let layer = |&channels: &usize| {
            let planes: Vec<Image<1>> = planes.by_ref().take(channels).collect();
            Array3::from_shape_fn((height, width, channels), |(y, x, channel)| planes[channel].row(y)[x][0])
        };
        let followed = self.channels.iter().map(layer).collect();
        let members = Array2::from_shape_vec((height, width), members).ok()?;
        Some(Picked { image, members, guide: guide.colour.to_array(), followed, light: self.light.share() })
    }
}

/// Picks frames as a renderer makes them. It holds a short window of frames, however long the shot.
///
/// The caller drives it, and so can show progress or stop between any two frames.
pub struct Optimizer {
    options: Options,
    kernels: Kernels,
    running: Option<Running>,
}

impl Optimizer {
    /// Fails if the model is out of range.
    pub fn new(options: &Options) -> Result<Self> {
        Ok(Self { options: options.clone(), kernels: Kernels::new(&options.model)?, running: None })
    }

    /// Copies the next frame in. Once the window has filled, each call returns the oldest frame in it.
    pub fn push(&mut self, frame: Frame<'_>) -> Result<Option<Picked>> {
        self.options = frame.check(&self.options)?;
        let shape = frame.candidates.shape();
        let (_, height, width, _) = frame.candidates.dim();
        let layout = Layout::new(width, height, self.kernels.radius());
        let channels: Vec<usize> = frame.followed.iter().map(|layer| layer.dim().3).collect();
        let running = self.running.get_or_insert_with(|| Running {
            stream: Stream::new(&self.options, &self.kernels, layout, 0, Vec::new()),
            shape: shape.to_vec(),
            is_guided: frame.guide.is_some(),
            channels: channels.clone(),
            waiting: VecDeque::new(),
            weights: Weights::of_samples(&self.options.samples),
            light: Light::default(),
        });
        require!(
            shape == running.shape,
            "these candidates have shape {shape:?}; give {:?}, as for the first frame",
            running.shape
        );
        require!(
            frame.guide.is_some() == running.is_guided,
            "only some frames have a guide; give one for every frame, or for none"
        );
        require!(
            channels == running.channels,
            "these followed layers have {channels:?} channels; give {:?}, as for the first frame",
            running.channels
        );

        let candidates = Candidates::from_array(frame.candidates, layout).weighted(&running.weights);
        let guide = frame.guide.map_or(GuideSource::Automatic, GuideSource::Given);
        let passes = if guide.needs(self.options.effort).reads_passes { frame.passes() } else { Passes::default() };
        let vectors = vectors(frame.vector.filter(|_| self.kernels.tracks));
        let (mut cue, _) = guide.map(Rgba::from_array).cue(&candidates, passes, Window::sized(width, height));
        if self.options.pick != Pick::Blend {
            running.waiting.push_back(frame.followed.iter().map(ArrayView4::to_owned).collect());
        } else if !channels.is_empty() {
            let planes = means(frame.followed.iter().copied(), &candidates.usable(), &running.weights);
            // Grey goes with green.
            let components: Vec<usize> =
                channels.iter().flat_map(|&count| if count == 1 { 1..2 } else { 0..count }).collect();
            cue = cue.followed_by(&planes, &components, Box::new(InMemory::default()))?;
        }
        let finished = running.stream.push(cue, vectors, Some(Role::Free(Arc::new(candidates))));
        Ok(finished.and_then(|frame| running.deliver(frame)))
    }

    /// Ends the shot, and yields the frames still in the window.
    pub fn finish(mut self) -> impl Iterator<Item = Picked> {
        std::iter::from_fn(move || self.drain())
    }

    /// The next of those. No frame may be pushed after it.
    pub(crate) fn drain(&mut self) -> Option<Picked> {
        let running = self.running.as_mut()?;
        let finished = running.stream.drain()?;
        running.deliver(finished)
    }

    /// What to tell the user about the frames that have come out since the last call.
    #[cfg(feature = "python")]
    pub(crate) fn take_warning(&mut self) -> Option<String> {
        std::mem::take(&mut self.running.as_mut()?.light).warning()
    }
}

/// Picks a whole sequence at once.
///
/// `candidates` is `[frame, candidate, y, x, channel]`; `guide` and the result are `[frame, y, x, channel]`. With no
/// `guide`, one is estimated from the candidates. [`Optimizer`] also takes passes, and tells what was picked.
pub fn optimize(
    candidates: ArrayView5<'_, f32>,
    guide: Option<ArrayView4<'_, f32>>,
    options: &Options,
) -> Result<Array4<f32>> {
    let (frames, _, height, width, channels) = candidates.dim();
    let shot = checked_frames(candidates.view(), guide.as_ref().map(|guide| guide.view()), options)?;
    let mut optimizer = Optimizer::new(options)?;
    let mut result = Array4::zeros((frames, height, width, channels));
    let mut slots = result.outer_iter_mut();
    let mut store = |picked: Picked| slots.next().into_iter().for_each(|mut slot| slot.assign(&picked.image));
    for frame in shot {
        optimizer.push(frame)?.into_iter().for_each(&mut store);
    }
    optimizer.finish().for_each(store);
    Ok(result)
}

/// Estimates how much perceived error [`optimize`] leaves with the same arguments, with no reference.
///
/// It needs four candidates or more. The result is `None` if they show too little noise to judge by, or are partly empty. A guide that was
/// made from these candidates makes the estimate too low. For picks it runs `optimize` too.
pub fn estimate(
    candidates: ArrayView5<'_, f32>,
    guide: Option<ArrayView4<'_, f32>>,
    options: &Options,
) -> Result<Option<Estimate>> {
    estimate_with(candidates, guide, options, &())
}

pub(crate) fn estimate_with(
    candidates: ArrayView5<'_, f32>,
    guide: Option<ArrayView4<'_, f32>>,
    options: &Options,
    monitor: &dyn Monitor,
) -> Result<Option<Estimate>> {
    let (_, count, height, width, _) = candidates.dim();
    let shot = checked_frames(candidates.view(), guide.as_ref().map(|guide| guide.view()), options)?;
    require!(count >= LEAST_CANDIDATES, "there are {count} candidates; an estimate needs {LEAST_CANDIDATES} or more");
    let options = &options.settled(count)?;
    let weights = Weights::of_samples(&options.samples);
    require!(
        weights.disparity() <= MOST_DISPARITY,
        "the candidates have {:?} samples; an estimate needs about equal ones",
        options.samples
    );
    let kernels = Kernels::new(&options.model)?;
    let mut estimator = Estimator::new(options, &kernels, [width, height], count, guide.is_some());
    let layout = Layout::new(width, height, kernels.radius());
    let mut run = estimator.actual().map(|actual| (Stream::new(options, &kernels, layout, 0, Vec::new()), actual));
    let show = |actual: &mut RunError, frame: Finished| {
        actual.push(frame.outcome.colour(), &frame.guide.colour, frame.motion.as_deref())
    };
    for frame in shot {
        carry_on(monitor)?;
        let candidates = Candidates::from_array(frame.candidates, layout).weighted(&weights);
        let guide = frame.guide.map(Rgba::from_array).map_or(GuideSource::Automatic, GuideSource::Given);
        let window = Window::sized(width, height);
        let passes = Passes::default();
        estimator.push(Input {
            candidates: &candidates,
            passes: &passes,
            guide: guide.as_ref(),
            window,
            is_context: false,
        });
        if let Some((stream, actual)) = &mut run {
            let (cue, _) = guide.cue(&candidates, passes, window);
            stream
                .push(cue, Vectors::default(), Some(Role::Free(Arc::new(candidates))))
                .into_iter()
                .for_each(|frame| show(actual, frame));
        }
    }
    if let Some((stream, actual)) = &mut run {
        std::iter::from_fn(|| stream.drain()).for_each(|frame| show(actual, frame));
    }
    Ok(estimator.finish(run.as_ref().map(|(_, actual)| actual)))
}

/// The frames of a whole sequence.
fn checked_frames<'a>(
    candidates: ArrayView5<'a, f32>,
    guide: Option<ArrayView4<'a, f32>>,
    options: &Options,
) -> Result<impl Iterator<Item = Frame<'a>> + use<'a>> {
    let frames = candidates.dim().0;
    let guides = guide.map_or(frames, |guide| guide.dim().0);
    require!(
        frames > 0 && guides == frames,
        "there are {frames} frames and {guides} guides; give at least one frame, and a guide for each"
    );
    let frame = move |index| Frame {
        guide: guide.map(|all| all.index_axis_move(Axis(0), index)),
        ..Frame::new(candidates.index_axis_move(Axis(0), index))
    };
    frame(0).check(options)?;
    Ok((0..frames).map(frame))
}

/// Scores `frames` against `reference`, both `[frame, y, x, channel]`. Alpha is ignored, and a pixel that is not
/// finite counts as the mean of its neighbours.
pub fn evaluate(frames: ArrayView4<'_, f32>, reference: ArrayView4<'_, f32>, model: &Model) -> Result<Score> {
    evaluate_with(frames, reference, None, model, &())
}

/// As [`evaluate`] for a model that tracks, which then follows `vector` and not the reference's optical flow. That has each frame's
/// [vector pass](Frame::vector).
pub fn evaluate_along(
    frames: ArrayView4<'_, f32>,
    reference: ArrayView4<'_, f32>,
    vector: ArrayView4<'_, f32>,
    model: &Model,
) -> Result<Score> {
    evaluate_with(frames, reference, Some(vector), model, &())
}

pub(crate) fn evaluate_with(
    frames: ArrayView4<'_, f32>,
    reference: ArrayView4<'_, f32>,
    vector: Option<ArrayView4<'_, f32>>,
    model: &Model,
    monitor: &dyn Monitor,
) -> Result<Score> {
    for (name, (count, height, width, channels)) in [("frames", frames.dim()), ("reference frames", reference.dim())] {
        require!(count > 0, "there are no {name}; give at least one");
        check_picture(name, (height, width, channels))?;
    }
    let ours = frames.shape();
    let theirs = reference.shape();
    require!(ours[..3] == theirs[..3], "the frames have shape {ours:?} and the reference {theirs:?}; they must match");
    if let Some(shape) = vector.as_ref().map(ArrayView4::shape) {
        require!(model.track, "--vector is for an eye that follows the motion; add --track, or leave it out");
        require!(
            shape[..3] == ours[..3] && shape[3] >= 4,
            "the vector pass has shape {shape:?}; give {:?} and 4 channels",
            &ours[..3]
        );
    }
    let mut tracker = model.track.then(Tracker::default);
    let mut scorer = Scorer::new(&Kernels::new(model)?, 1);
    for index in 0..ours[0] {
        carry_on(monitor)?;
        let [mut frame, mut truth] =
            [frames.slice(s![index, .., .., ..]), reference.slice(s![index, .., .., ..])].map(Rgb::from_array);
        frame.repair();
        truth.repair();
        let vectors = vectors(vector.as_ref().map(|all| all.index_axis(Axis(0), index)));
        let motion = tracker.as_mut().and_then(|tracker| tracker.push(&truth, vectors));
        scorer.push(&truth, &[&frame], motion.as_ref(), Default::default());
    }
    Ok(scorer.scores().swap_remove(0))
}
