//! Runs the automatic guide on each layer of light, as if that were the picture.
//!
//! The guide holds 16 frames and more, which is too much to have for every layer at once. So it goes through a chunk of frames for one
//! layer after another, and the results wait in a [`Store`]. As any blend, they do not depend on where a chunk ends.

use std::collections::BTreeSet;

use exr::meta::attribute::SampleType;
use half::f16;
use half::slice::HalfFloatSliceExt;

use super::super::plan::Plan;
use super::super::spill::Spill;
use super::Rendered;
use crate::guide::followers::{InMemory, Store};
use crate::guide::{Cue, Guides};
use crate::image::candidates::all_of;
use crate::image::passes::ALBEDO;
use crate::image::statistics::Moments;
use crate::image::{Image, Rgb};
use crate::io::exr::means::Means;
use crate::io::frames::Frames;
use crate::io::layers::Treatment;
use crate::jobs::memory::peak::{CLEANED_FRAMES, spills};
use crate::monitor::carry_on;
use crate::{Monitor, Result};

/// One frame of a layer.
pub(super) struct Cleaned {
    /// Its R, G and B among the followed channels.
    pub channels: [usize; 3],
    pub light: Rgb,
}

pub(in crate::jobs::optimize) struct Cleaner<'a> {
    pub plan: &'a Plan,
    monitor: &'a dyn Monitor,
    /// The frames that are ready, and which of them and of the layers are not black.
    chunk: Option<(Frames, Box<dyn Store>)>,
    stored: BTreeSet<(i64, usize)>,
}

impl<'a> Cleaner<'a> {
    pub fn new(plan: &'a Plan, monitor: &'a dyn Monitor) -> Self {
        Self { plan, monitor, chunk: None, stored: BTreeSet::new() }
    }

    /// Every layer of a `frame` that is to be written. Frames are asked for in order.
    pub(super) fn layers(&mut self, frame: i64) -> Result<Vec<Cleaned>> {
        let (frames, store) = match self.chunk.take().filter(|(frames, _)| frames.contains(frame)) {
            Some(chunk) => chunk,
            None => self.clean_from(frame)?,
        };
        let read = |(layer, channels): (usize, [usize; 3])| {
            let mut light = Rgb::zeros(self.plan.shot.canvas.width, self.plan.shot.canvas.height);
            let (offset, values) = (self.offset(frames.index(frame), layer), light.pixels.as_flattened_mut());
            if self.stored.contains(&(frame, layer)) && self.is_half() {
                let mut halves = vec![f16::ZERO; values.len()];
                store.read(offset, bytemuck::cast_slice_mut(&mut halves))?;
                halves.convert_to_f32_slice(values);
            } else if self.stored.contains(&(frame, layer)) {
                store.read(offset, bytemuck::cast_slice_mut(values))?;
            }
            Ok(Cleaned { channels, light })
        };
        let layers = self.plan.shot.example.followed.cleaned().into_iter().enumerate().map(read).collect();
        self.chunk = Some((frames, store));
        layers
    }

    fn is_half(&self) -> bool {
        let followed = &self.plan.shot.example.followed;
        followed.cleaned().as_flattened().iter().all(|&channel| followed.labels[channel].kind == SampleType::F16)
    }

    /// Where a layer of the frame at this `index` of a chunk is stored.
    fn offset(&self, index: usize, layer: usize) -> usize {
        let (canvas, sample) = (self.plan.shot.canvas, if self.is_half() { 2 } else { 4 });
        (layer * self.plan.frames.count().min(CLEANED_FRAMES) + index) * canvas.width * canvas.height * 3 * sample
    }

    fn clean_from(&mut self, first: i64) -> Result<(Frames, Box<dyn Store>)> {
        let plan = self.plan;
        let ahead = plan.frames.between(first, plan.frames.last).iter().take(CLEANED_FRAMES);
        let frames =
            plan.frames.between(first, ahead.filter(|frame| !plan.fixed.contains(frame)).last().unwrap_or(first));
        let store: Box<dyn Store> =
            if spills(&plan.shot) { Box::new(Spill::new()?) } else { Box::new(InMemory::default()) };
        self.stored.clear();
        for (layer, channels) in plan.shot.example.followed.cleaned().into_iter().enumerate() {
            if self.has_light(frames, channels)? {
                self.clean(frames, layer, channels, &*store)?;
            }
        }
        Ok((frames, store))
    }

    /// Most shots have passes that are switched on and stay black.
    fn has_light(&self, frames: Frames, channels: [usize; 3]) -> Result<bool> {
        let canvas = self.plan.shot.canvas;
        let all = vec![all_of(self.plan.shot.example.candidates.len()); canvas.width * canvas.height];
        // The frames around them count too, since a blend draws on those.
        for frame in self.plan.around(frames).iter() {
            carry_on(self.monitor)?;
            let means = self.plan.open(frame)?.means(&channels, canvas, &all, false)?.means;
            if means.iter().any(|plane| plane.pixels.iter().any(|&[value]| value != 0.0)) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn clean(&mut self, frames: Frames, layer: usize, channels: [usize; 3], store: &dyn Store) -> Result<()> {
        let (plan, canvas) = (self.plan, self.plan.shot.canvas);
        let mut guides = Guides::new(plan.options.effort, 0.0);
        let read = plan.around(frames);
        let mut unread = read.iter();
        let is_wanted = |frame| frames.contains(frame) && !plan.fixed.contains(&frame);
        for frame in read.between(read.first, frames.last).iter() {
            while !guides.is_ready()
                && let Some(next) = unread.next()
            {
                carry_on(self.monitor)?;
                guides.push(cue(plan, next, channels)?, is_wanted(next));
            }
            if !is_wanted(frame) {
                guides.skip();
                continue;
            }
            let mut light = guides.take([canvas.width, canvas.height]).0.colour;
            let (offset, values) = (self.offset(frames.index(frame), layer), light.pixels.as_flattened_mut());
            if self.is_half() {
                let mut halves = vec![f16::ZERO; values.len()];
                values
                    .iter_mut()
                    .for_each(|value| *value = value.clamp(f16::MIN.to_f32_const(), f16::MAX.to_f32_const()));
                halves.convert_from_f32_slice(values);
                store.write(offset, bytemuck::cast_slice(&halves))?;
            } else {
                store.write(offset, bytemuck::cast_slice(values))?;
            }
            self.stored.insert((frame, layer));
        }
        Ok(())
    }
}

/// A layer has no alpha here, since on transparent film Cycles leaves the sky in some.
fn cue(plan: &Plan, frame: i64, channels: [usize; 3]) -> Result<Cue> {
    let (Rendered { files, mut passes, present, .. }, canvas) = (Rendered::read(plan, frame, true)?, plan.shot.canvas);
    // A ratio is no multiple of the albedo.
    if let Some(surface) =
        passes.surface.as_mut().filter(|_| files.followed.labels[channels[0]].treatment == Treatment::Ratio)
    {
        surface[ALBEDO..][..3].iter_mut().for_each(|plane| plane.pixels.fill([0.0]));
    }
    let Means { means, variances, .. } = files.means(&channels, canvas, &present, true)?;
    let colour = Image::from_rows(canvas.width, canvas.height, |y, row| {
        let [red, green, blue] = [0, 1, 2].map(|channel| (means[channel].values(y), variances[channel].values(y)));
        for (x, out) in row.iter_mut().enumerate() {
            *out = [red.0[x], green.0[x], blue.0[x], red.1[x] + green.1[x] + blue.1[x]];
        }
    });
    Ok(Cue::observed(
        Moments { colour, alpha: None, count: files.candidates.len() },
        passes,
        files.window().within(canvas),
    ))
}
