//! Feeds frames from a renderer's memory to bluepick one at a time: `cargo run --release --example from_a_renderer`.

use bluepick::ndarray::ArrayView4;
use bluepick::{Frame, Optimizer, Options, Pick, Picked};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const CANDIDATES: usize = 15;
const WIDTH: usize = 160;
const HEIGHT: usize = 90;
const FRAMES: usize = 30;

/// How much of the light a pixel sees: a soft shadow that drifts to the right.
fn visibility(frame: usize, x: usize) -> f32 {
    ((x as f32 - 0.5 * frame as f32) / WIDTH as f32).clamp(0.0, 1.0)
}

/// Stands in for a renderer: one shadow ray for each candidate of each pixel, into a buffer that it reuses.
fn render(frame: usize, random: &mut Xoshiro256PlusPlus, buffer: &mut [f32]) {
    for (at, pixel) in buffer.chunks_mut(3).enumerate() {
        pixel.fill(f32::from(random.random::<f32>() < visibility(frame, at % WIDTH)));
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut options = Options::default();
    options.pick = Pick::Subset;
    let mut optimizer = Optimizer::new(&options)?;

    // Frames come back in order, a few behind those going in. A real program would save or show them here.
    let mut finished = 0;
    let mut deliver = |picked: Picked| {
        let misses = picked.image.indexed_iter().map(|((_, x, _), value)| (value - visibility(finished, x)).abs());
        println!("frame {finished}: mean absolute error {:.4}", misses.sum::<f32>() / picked.image.len() as f32);
        finished += 1;
    };

    let (mut random, mut buffer) = (Xoshiro256PlusPlus::seed_from_u64(1), vec![0.0; CANDIDATES * HEIGHT * WIDTH * 3]);
    for frame in 0..FRAMES {
        render(frame, &mut random, &mut buffer);
        // Any memory order will do: a view may have whatever strides the renderer's buffer has.
        let candidates = ArrayView4::from_shape((CANDIDATES, HEIGHT, WIDTH, 3), &buffer)?;
        optimizer.push(Frame::new(candidates))?.into_iter().for_each(&mut deliver);
    }
    optimizer.finish().for_each(deliver);
    Ok(())
}
