//! Gives training the very inputs that the networks get in the product, by compiling the guide's own front end.
//!
//! It answers requests on stdin until that ends. All values are little-endian floats, in the shapes that `front_end.py`
//! gives.

#![allow(dead_code, missing_docs)]

#[path = "../src/image/mod.rs"]
mod image;
#[path = "../src/simd/mod.rs"]
mod simd;

#[path = "../src/guide"]
mod guide {
    mod cells;
    mod evidence;
    mod gain;
    mod grid;
    mod history;
    mod inputs;
    mod link;
    mod motion;
    mod observation;
    mod optical_flow;
    mod pages;
    mod paths;
    mod pooling;
    mod record;
    mod remap;
    mod resample;
    mod smoothness;
    mod warp;

    pub(crate) use observation::Observation;
    use observation::{CELL, FUTURE, PAST};

    /// The key, pixels and cells of each of the `wanted` frames of a shot, one after another.
    pub fn inputs(shot: Vec<Observation>, wanted: std::ops::Range<usize>) -> Vec<f32> {
        let mut history = history::History::new(observation::Scrutiny::FULL);
        shot.into_iter().for_each(|frame| history.push(frame));
        let mut values = Vec::new();
        for frame in 0..wanted.end {
            if wanted.contains(&frame) {
                let inputs::Inputs { key, pixels, cells, .. } = inputs::Inputs::of(history.frames());
                values.push(key);
                values.extend(pixels.into_raw_vec_and_offset().0);
                values.extend(cells.into_raw_vec_and_offset().0);
            }
            history.advance();
        }
        values
    }
}

use std::io::{self, Read, Write};

use guide::Observation;
use image::Image;
use image::passes::{NEARNESS, Passes, nearness, planes};
use image::window::Window;

fn read_image<const C: usize>(input: &mut impl Read, width: usize, height: usize) -> io::Result<Image<C>> {
    let mut image = Image::zeros(width, height);
    input.read_exact(bytemuck::cast_slice_mut(image.pixels.as_flattened_mut()))?;
    Ok(image)
}

fn main() -> io::Result<()> {
    let mut input = io::stdin().lock();
    let mut output = io::stdout().lock();
    while let Ok(header) = read_image::<7>(&mut input, 1, 1) {
        let [frames, height, width, first, count, has_surface, has_vector] = header.pixels[0].map(|n| n as usize);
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
            observations.push(Observation { window: Window::sized(width, height), moments, alpha, passes });
        }
        let answer = guide::inputs(observations, first..first + count);
        output.write_all(bytemuck::cast_slice(&answer))?;
        output.flush()?;
    }
    Ok(())
}
