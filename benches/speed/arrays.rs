//! The Rust half of `python_speed.py`: prints the best seconds of one pick with a guide, and of a blend.

use std::error::Error;
use std::path::Path;
use std::time::Instant;

use bluepick::{Options, Pick, optimize};
use ndarray::{Array4, Array5};
use ndarray_npy::read_npy;

/// As in the command and the Python package.
#[cfg(not(feature = "python"))]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    let [folder, repeats] = &arguments[..] else {
        println!("run this through benches/speed/python_speed.py");
        return Ok(());
    };
    let candidates: Array5<f32> = read_npy(Path::new(folder).join("candidates.npy"))?;
    let guide: Array4<f32> = read_npy(Path::new(folder).join("guide.npy"))?;
    for (pick, guide) in [(Pick::One, Some(guide.view())), (Pick::Blend, None)] {
        let mut options = Options::default();
        options.pick = pick;
        let mut best = f64::INFINITY;
        for _ in 0..repeats.parse()? {
            let start = Instant::now();
            optimize(candidates.view(), guide, &options)?;
            best = best.min(start.elapsed().as_secs_f64());
        }
        println!("{best}");
    }
    Ok(())
}
