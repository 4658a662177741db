//! Gives training the very inputs that the networks get in the product, by compiling the guide's own front end.
//!
//! It answers requests on stdin until that ends. All values are little-endian floats, in the shapes that `front_end.py`
//! gives. Its one argument, which only the inputs of fusion need, is a file of weights.

#![allow(dead_code, missing_docs, unused_imports)]

#[path = "../src/image/mod.rs"]
mod image;
#[path = "../src/simd/mod.rs"]
mod simd;

#[path = "../src/guide"]
mod guide {
    pub mod followers;
    pub mod frames;
    pub mod fusion;
    pub mod motion;
    pub mod spatial;
    pub mod stages;
    pub mod temporal;
    pub mod network {
        pub mod convolution;
        pub mod dense;
        pub mod math;
        pub mod packed;
        pub mod planes;
        pub mod rows;
        pub mod stencils;
        pub mod unet;
        mod weights;
        mod winograd;
        mod embedded {
            pub fn file() -> &'static [u8] {
                let path = std::env::args_os().nth(1).expect("fusion's inputs need weights for the stages before it");
                std::fs::read(path).expect("the weights can be read").leak()
            }
        }
    }
}

/// Only followers can fail, and there are none here.
enum Error {}
type Result<T> = std::result::Result<T, Error>;

use std::io::{self, Read, Write};

use fearless_simd::{f32x16, prelude::*};
use ndarray::{Array4, Axis};

use guide::frames::observation::Observation;
use guide::frames::record::CHANNELS;
use guide::frames::scope::{CELL, PAST, Scope};
use guide::motion::history::History;
use guide::motion::paths::{self, Paths};
use guide::motion::warp::{FINE, Neighbourhood, Samples, Track};
use guide::stages::{Pending, Stages};
use guide::temporal::cells::Enlarged;
use guide::temporal::evidence::{Evidence, FEATURES, Pools};
use image::Image;
use image::passes::{NEARNESS, Passes, nearness, planes};
use image::window::Window;
use simd::{LANES, vectorised};

/// `[slot, channel, y, x]`: a record's channels, then how far the sample is in view, and its blur. The current frame has its
/// geometry in those two places.
fn pixels(frames: Neighbourhood<'_>, paths: &Paths) -> Array4<f32> {
    let own = frames.own();
    let [width, height] = [own.window.width, own.window.height];
    let mut pixels = vec![0.0; LANES * (CHANNELS + 2) * height * width];
    let neighbours = frames.neighbours();
    let mut groups = Default::default();
    vectorised!(simd => for left in (0..width).step_by(LANES) {
        let mut corrections = Enlarged::new(simd, left, CELL);
        let mut seen = Samples::zero(simd);
        for y in 0..height {
            corrections.move_to(simd, paths, y);
            let position = [f32x16::from_fn(simd, |lane| (left + lane) as f32), f32x16::splat(simd, y as f32)];
            let mut track = Track::<_, FINE>::new(position);
            for neighbour in &neighbours {
                let slot = neighbour.slot;
                track.go(neighbour, corrections.get(slot), &mut groups, &mut seen);
                let last = match &own.geometry {
                    _ if slot != PAST => [seen.inside, seen.blur],
                    Some(geometry) => [geometry.get(simd, 0, left, y), geometry.get(simd, 1, left, y)],
                    None => [f32x16::splat(simd, 0.0); 2],
                };
                for (channel, vector) in seen.channels.iter().chain(&last).enumerate() {
                    let start = ((slot * (CHANNELS + 2) + channel) * height + y) * width;
                    pixels[start + left..start + width].iter_mut().zip(**vector).for_each(|(out, value)| *out = value);
                }
            }
        }
    });
    Array4::from_shape_vec((LANES, CHANNELS + 2, height, width), pixels).unwrap_or_default()
}

/// `[slot, channel, y, x]`: the features, the change in R, G and B, and how far the cell is in view.
fn cells(frames: Neighbourhood<'_>, paths: &Paths) -> Array4<f32> {
    let evidence = Evidence::gather(frames, paths);
    let Image { width, height, .. } = evidence.gains;
    let mut pools = Pools::default();
    evidence.pool(0, width * height, &mut pools);
    let mut cells = Array4::zeros((LANES, FEATURES + 4, height, width));
    for at in 0..width * height {
        vectorised!(simd => {
            let (features, inside, change) = evidence.of_cell(simd, &pools, at);
            for (channel, vector) in features.iter().chain(&change.0).chain([&inside]).enumerate() {
                (0..LANES).for_each(|slot| cells[[slot, channel, at / width, at % width]] = vector[slot]);
            }
        });
    }
    cells
}

/// The key, whether the variance is measured, and the pixels and cells of frame `current` of a shot. A frame that is alone
/// has only its own pixels.
fn inputs(shot: Vec<Observation>, current: usize) -> Vec<f32> {
    let mut history = History::new(Scope::FULL);
    shot.into_iter().for_each(|frame| history.push(frame));
    (0..current).for_each(|_| drop(history.advance()));
    let frames = history.frames();
    let paths = paths::estimate(frames);
    let mut values = vec![frames.own().key, f32::from(u8::from(frames.own().is_measured))];
    if frames.records.len() == 1 {
        values.extend(pixels(frames, &paths).index_axis(Axis(0), PAST));
    } else {
        values.extend(pixels(frames, &paths).into_raw_vec_and_offset().0);
        values.extend(cells(frames, &paths).into_raw_vec_and_offset().0);
    }
    values
}

/// The key, whether the variance is measured, and `[y, x, channel]` of frame `current` as it is about to be fused: its
/// planes, its notes, its kept share and the rendered frame; and then for each other frame its planes, how far it is in view, and its blur.
fn fusion_inputs(shot: Vec<Observation>, current: usize) -> Vec<f32> {
    let mut stages = Stages::new(Scope::FULL, 0.0);
    for (number, frame) in shot.into_iter().enumerate() {
        stages.push(frame, None, number == current);
    }
    (0..current).for_each(|_| stages.skip());
    stages.catch_up();
    let (around, Pending { exact, kept, .. }) = (stages.around(), &stages.pending[0]);
    let rendered = exact.joined();
    let (own, units) = (around.own, around.own.units(around.own.key));
    let mut pixels = Vec::new();
    let mut scratch = Vec::new();
    for y in 0..rendered.height {
        let others = around.row(y, &mut scratch);
        for (x, &[r, g, b, alpha]) in rendered.row(y).iter().enumerate() {
            pixels.extend(units.iter().enumerate().map(|(plane, unit)| own.light.value(plane, x, y) * unit));
            pixels.extend((0..3).map(|plane| own.notes.value(plane, x, y)));
            pixels.push(kept.values(y)[x]);
            pixels.extend([r / own.key, g / own.key, b / own.key, alpha]);
            for seen in others.map(|row| &row[x / LANES]) {
                pixels.extend(seen.light.iter().chain([&seen.inside, &seen.blur]).map(|vector| vector.0[x % LANES]));
            }
        }
    }
    [vec![own.key, f32::from(u8::from(own.is_measured))], pixels].concat()
}

fn read_image<const C: usize>(input: &mut impl Read, width: usize, height: usize) -> io::Result<Image<C>> {
    let mut image = Image::zeros(width, height);
    input.read_exact(bytemuck::cast_slice_mut(image.pixels.as_flattened_mut()))?;
    Ok(image)
}

fn main() -> io::Result<()> {
    let mut input = io::stdin().lock();
    let mut output = io::stdout().lock();
    while let Ok(header) = read_image::<8>(&mut input, 1, 1) {
        let [frames, count, height, width, current, has_surface, has_vector, fuses] =
            header.pixels[0].map(|n| n as usize);
        let mut observations = Vec::new();
        for _ in 0..frames {
            let moments = read_image(&mut input, width, height)?;
            let alpha = Some(read_image(&mut input, width, height)?);
            let mut surface = read_image::<7>(&mut input, width, height)?;
            surface.pixels.iter_mut().for_each(|pixel| pixel[NEARNESS] = nearness(pixel[NEARNESS]));
            let vector = read_image(&mut input, width, height)?;
            let passes = Passes {
                surface: (has_surface > 0).then(|| planes(&surface)),
                vector: (has_vector > 0).then(|| planes(&vector)),
            };
            observations.push(Observation { window: Window::sized(width, height), moments, alpha, count, passes });
        }
        let answer = if fuses > 0 { fusion_inputs } else { inputs }(observations, current);
        output.write_all(bytemuck::cast_slice(&answer))?;
        output.flush()?;
    }
    Ok(())
}
