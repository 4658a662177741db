//! A small path tracer for comparisons and demos. Its only randomness is an explicit sample vector.

mod geometry;
pub(crate) mod places;
pub(crate) mod sampler;
pub(crate) mod scenes;
mod tracer;

use fearless_simd::{f32x16, prelude::*};
use serde::Serialize;

use crate::Result;
use crate::error::require;
use crate::image::motion::Vectors;
use crate::image::passes::{ALBEDO, NEARNESS, NORMAL, Passes, planes};
use crate::image::{Image, Rgb};
use crate::limits::MAX_SIDE;
use crate::simd::{LANES, Triple, vectorised};
use geometry::Hit;
use places::Places;
use sampler::Sampler;
use scenes::{Scene, SceneAtTime};

/// A built-in scene, as it is to be filmed.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Take {
    /// The scene.
    pub scene: Scene,
    /// Dimensions of a sample: 2 for direct light, or 10 for paths with two bounces.
    pub dims: usize,
    /// Columns.
    pub width: usize,
    /// Rows.
    pub height: usize,
    /// Frames.
    pub frames: usize,
    /// Frames a second.
    pub fps: f64,
    /// Whether every frame shows the scene's first moment, so that only the noise changes.
    pub still: bool,
}

impl Take {
    /// 24 frames of 320x240 at 60 fps, in direct light.
    pub fn new(scene: Scene) -> Self {
        Self { scene, dims: 2, width: 320, height: 240, frames: 24, fps: 60.0, still: false }
    }

    pub(crate) fn check(&self) -> Result<()> {
        let Self { dims, width, height, frames, fps, .. } = *self;
        require!(dims == 2 || dims == 10, "dims is {dims}; give 2 for direct light or 10 for path tracing");
        require!(
            [width, height].iter().all(|side| (1..=MAX_SIDE).contains(side)),
            "the size is {width}x{height}; give 1 to {MAX_SIDE} a side"
        );
        require!((1..=1_000_000).contains(&frames), "there are {frames} frames; give 1 to a million");
        require!((0.01..=1000.0).contains(&fps), "fps is {fps}; give 0.01 to 1000");
        Ok(())
    }

    fn scene_at(&self, frame: f64) -> SceneAtTime {
        self.scene.at(if self.still { 0.0 } else { (frame / self.fps) as f32 })
    }

    /// One frame, as the mean of `spp` samples a pixel.
    pub(crate) fn render(&self, frame: usize, sampler: Sampler<'_>, spp: usize) -> Rgb {
        render(&self.scene_at(frame as f64), [self.width, self.height], self.dims, frame, sampler, spp)
    }

    /// Each frame's places in a tile, carried along the motion.
    pub(crate) fn places(&self) -> impl Iterator<Item = Places> {
        (0..self.frames).scan(Places::new(self.width, self.height), |places, frame| {
            if frame > 0 {
                *places = places.carried(&Vectors::of(self.passes(frame).vector.as_ref()));
            }
            Some(places.clone())
        })
    }

    /// The albedo, normal, depth and motion of what each pixel sees.
    pub(crate) fn passes(&self, frame: usize) -> Passes {
        let [before, now, after] = [-1.0, 0.0, 1.0].map(|offset| self.scene_at(frame as f64 + offset));
        let size = [self.width, self.height];
        let all = Image::<11>::from_rows(self.width, self.height, |y, row| {
            for (block, out) in row.chunks_mut(LANES).enumerate() {
                vectorised!(simd => {
                    let hit = first_hit(simd, &now, size, block * LANES, y);
                    for (lane, out) in out.iter_mut().enumerate().filter(|(lane, _)| hit.found.test(*lane)) {
                        let of = |triple: Triple<_>| triple.0.map(|vector| vector[lane]);
                        let point = glam::Vec3::from(of(hit.point));
                        let object = hit.object[lane] as usize;
                        let seen = |scene: &SceneAtTime| scene.camera.project(point - now.objects[object].centre + scene.objects[object].centre, size);
                        let back = seen(&before) - seen(&now);
                        let on = seen(&now) - seen(&after);
                        out[ALBEDO..][..3].copy_from_slice(&of(hit.albedo));
                        out[NORMAL..][..3].copy_from_slice(&of(hit.normal));
                        out[NEARNESS..].copy_from_slice(&[1.0 / point.distance(now.camera.eye), back.x, back.y, on.x, on.y]);
                    }
                });
            }
        });
        let [surface @ .., back_x, back_y, on_x, on_y] = planes(&all);
        Passes { surface: Some(surface), vector: Some([back_x, back_y, on_x, on_y]) }
    }
}

/// What the centres of 16 pixels see. Sample dimensions are spent on light alone, so edges are not anti-aliased.
#[inline(always)]
fn first_hit<S: Simd>(simd: S, scene: &SceneAtTime, [width, height]: [usize; 2], left: usize, y: usize) -> Hit<S> {
    let [right, up, forward] = scene.camera.axes();
    let across =
        (f32x16::from_fn(simd, |lane| lane as f32) + (left as f32 + 0.5 - 0.5 * width as f32)) * (1.0 / height as f32);
    let direction = Triple::splat(simd, (forward + up * (0.5 - (y as f32 + 0.5) / height as f32)).into())
        + Triple::splat(simd, right.into()) * across;
    Hit::find(simd, &scene.objects, Triple::splat(simd, scene.camera.eye.into()), geometry::normalize(direction))
}

fn render(scene: &SceneAtTime, size: [usize; 2], dims: usize, frame: usize, sampler: Sampler<'_>, spp: usize) -> Rgb {
    /// Samples summed at a time, so that float32 loses nothing in a long sum.
    const RUN: usize = 256;
    Image::from_rows(size[0], size[1], |y, row| {
        for (block, out) in row.chunks_mut(LANES).enumerate() {
            vectorised!(simd => {
                let hit = first_hit(simd, scene, size, block * LANES, y);
                let pixels = sampler.at(simd, block * LANES, y, frame);
                let mut mean = Triple::zero(simd);
                for start in (0..spp).step_by(RUN) {
                    let mut sum = Triple::zero(simd);
                    for index in start..spp.min(start + RUN) {
                        sum = sum + tracer::radiance(simd, scene, hit, &pixels.sample(simd, index, dims)[..dims]);
                    }
                    mean = mean + sum * (1.0 / spp as f32);
                }
                out.iter_mut().enumerate().for_each(|(lane, out)| *out = mean.0.map(|channel| channel[lane]));
            });
        }
    })
}

#[cfg(test)]
mod tests;
