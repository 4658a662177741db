//! Smooth pursuit: an eye that follows each surface, and takes along what it has seen there.
//!
//! What is taken along is blurred in space already. It is resampled by an [all-pass filter](crate::image::all_pass), so that no
//! error is blurred away, and relative to the light around it, so that a lamp's errors do not ring onto the wall beside it.

use std::sync::{Arc, Mutex, PoisonError};

use super::model::Kernels;
use super::{DARK_FLOOR, PerceptualFilter};
use crate::image::all_pass::Cargo;
use crate::image::filter::Edge;
use crate::image::motion::Motion;
use crate::image::{Image, add, scale, subtract};

/// What is left of the light around a point after a frame. It must outlast the errors made in it, which the temporal kernel
/// mostly forgets in three frames.
const AFTERGLOW: f32 = 0.7;

/// So many images are carried together. They share their factors' trip from memory, and are in memory twice.
pub(crate) const AT_ONCE: usize = 4;

/// What the eye keeps of the truth from one frame to the next.
#[derive(Default)]
pub(crate) struct Pursuit<const C: usize> {
    /// The light that errors are relative to.
    level: Option<Image<C>>,
    /// The last frame, under TAA.
    last: Option<Image<C>>,
    spares: Spares<C>,
}

/// Images that have been moved away from. To use them again spares clearing new ones, which takes as long as the move.
type Spares<const C: usize> = Arc<Mutex<Vec<Image<C>>>>;

/// The linear map from one frame's blurred images to the next frame.
pub(crate) struct Reprojection<const C: usize> {
    pub motion: Arc<Motion>,
    /// 1 where the later frame's surface has a past, and else 0.
    pub seen: Image<1>,
    /// One over the level on the earlier frame, and that level on the later one.
    before: Image<C>,
    after: Image<C>,
    /// Under TAA: the earlier truth where its surface now is, less the later one, blurred.
    lag: Option<Image<C>>,
    spares: Spares<C>,
}

impl<const C: usize> Pursuit<C> {
    /// Pushes the next `frame` to the `truth`, which is followed along the `motion` if the model tracks. A surface that was hidden
    /// is taken to have looked as it does now.
    pub fn push(
        &mut self,
        truth: &mut PerceptualFilter<C>,
        frame: &Image<C>,
        motion: Option<&Arc<Motion>>,
        kernels: &Kernels,
    ) -> Option<Reprojection<C>> {
        if !kernels.tracks {
            truth.push(frame, kernels);
            return None;
        }
        let blurred = frame.blur(&kernels.spatial, Edge::Zero);
        let reprojection = motion.zip(self.level.take()).map(|(motion, mut before)| {
            let after = motion.back.bilinear(&before);
            before.merge(&after, |level, _| level.map(f32::recip));
            let lag = |last| motion.back.picture(&last, frame).zip(frame, subtract).blur(&kernels.spatial, Edge::Zero);
            let (seen, spares) = (motion.back.seen(), Arc::clone(&self.spares));
            Reprojection { motion: Arc::clone(motion), seen, before, after, lag: self.last.take().map(lag), spares }
        });
        let level = |light: f32| (light * light + DARK_FLOOR).sqrt();
        self.level = Some(match &reprojection {
            Some(Reprojection { after, .. }) => {
                blurred.zip(after, |new, old| std::array::from_fn(|c| level(new[c]).max(AFTERGLOW * old[c])))
            }
            None => blurred.map(|pixel| pixel.map(level)),
        });
        if let Some(reprojection) = &reprojection {
            reprojection.carry_history(truth, kernels);
            truth.frames.iter_mut().for_each(|past| reprojection.motion.back.fill(Arc::make_mut(past), &blurred));
        }
        self.last = (kernels.persistence > 0.0).then(|| frame.clone());
        truth.push_blurred(Arc::new(blurred), kernels);
        reprojection
    }
}

impl<const C: usize> Reprojection<C> {
    /// Images of the earlier frame on the later one. They are zero where its surface was hidden.
    pub fn carry(&self, images: &[&Image<C>]) -> Vec<Image<C>> {
        let mut moved: Vec<_> = images.iter().map(|_| self.spare()).collect();
        self.motion.back.carry(Cargo { images, before: &self.before, after: &self.after }, &mut moved);
        moved
    }

    /// An image with any content.
    fn spare(&self) -> Image<C> {
        let spare = self.spares.lock().unwrap_or_else(PoisonError::into_inner).pop();
        spare.unwrap_or_else(|| Image::zeros(self.seen.width, self.seen.height))
    }

    /// The same in place.
    pub fn carry_all<'a>(&self, images: impl Iterator<Item = &'a mut Arc<Image<C>>>) {
        for group in images.collect::<Vec<_>>().chunks_mut(AT_ONCE) {
            let moved = self.carry(&group.iter().map(|image| image.as_ref()).collect::<Vec<_>>());
            let old = group.iter_mut().zip(moved).map(|(image, moved)| std::mem::replace(*image, Arc::new(moved)));
            self.spares.lock().unwrap_or_else(PoisonError::into_inner).extend(old.filter_map(Arc::into_inner));
        }
    }

    /// The same for the frames that a `filter` will still have a use for once the next is pushed.
    pub fn carry_history(&self, filter: &mut PerceptualFilter<C>, kernels: &Kernels) {
        filter.frames.truncate((kernels.temporal.len() - 1).max(usize::from(kernels.persistence > 0.0)));
        self.carry_all(filter.frames.iter_mut());
    }

    /// The `slope` and the `curvature` of a sum of squares in the later frame's pixels, as those in the earlier frame's. The first takes
    /// the map's transpose, which for an all-pass filter is the way forth.
    pub fn pull_back(&self, [slope, mut curvature]: [Image<C>; 2]) -> [Image<C>; 2] {
        let squared = |value: [f32; C], factor: [f32; C]| std::array::from_fn(|c| value[c] * factor[c] * factor[c]);
        curvature.merge(&self.after, squared);
        let forth = self.motion.forth();
        let mut curvature = forth.nearest(&curvature);
        curvature.merge(&self.before, squared);
        let cargo = Cargo { images: &[&slope], before: &self.after, after: &self.before };
        let mut earlier = self.spare();
        forth.carry(cargo, std::slice::from_mut(&mut earlier));
        [earlier, curvature]
    }

    /// What a reprojecting TAA of this `persistence` keeps of an error that has been `carried`, with its lag.
    pub fn kept(&self, carried: Option<&Image<C>>, persistence: f32) -> Option<Image<C>> {
        let mut kept = self.lag.as_ref()?.zip(&self.seen, |lag, [seen]| scale(lag, seen * persistence));
        // Flushing keeps a decaying error out of the subnormal range, where arithmetic is slow.
        let flushed = |value: f32| if value.abs() > 1e-20 { value * persistence } else { 0.0 };
        carried.inspect(|carried| kept.merge(carried, |kept, error| add(kept, error.map(flushed))));
        Some(kept)
    }
}
