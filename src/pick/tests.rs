//! The fast path against the energy written out in full.

use ndarray::{Array4, Axis};

use super::field::Column;
use super::*;
use crate::image::subtract;
use crate::perception::model::Temporal;
use crate::random::Random;
use crate::simd::{Triple, vectorised};

fn noise(width: usize, height: usize, random: &mut Random) -> Rgb {
    Rgb { width, height, pixels: (0..width * height).map(|_| random.random()).collect() }
}

/// `gt * gs` of one channel at one place, straight from the definition.
fn perceived(frames: &[Rgb], kernels: &Kernels, [frame, y, x, channel]: [usize; 4]) -> f64 {
    let side = kernels.spatial.len();
    let radius = kernels.radius();
    let term = |(lag, row, column): (usize, usize, usize)| {
        let image = &frames[frame.checked_sub(lag)?];
        let y = (y + row).checked_sub(radius)?;
        let x = (x + column).checked_sub(radius)?;
        let value = (y < image.height && x < image.width).then(|| image.row(y)[x][channel])?;
        Some(
            [kernels.temporal[lag], kernels.spatial[row], kernels.spatial[column], value]
                .map(f64::from)
                .iter()
                .product::<f64>(),
        )
    };
    ndarray::indices((kernels.temporal.len(), side, side)).into_iter().filter_map(term).sum()
}

/// The sum of `W e^2` over every frame, and over a tail in which the last guide holds still and is shown exactly.
fn full_energy(frames: &[Rgb], guides: &[Rgb], kernels: &Kernels) -> f64 {
    let last = &guides[guides.len() - 1];
    let tail = kernels.temporal.len() + kernels.fade(1e-3);
    let [mut shown, truth] = [frames, guides].map(|images| [images, &vec![last.clone(); tail]].concat());
    for frame in 1..shown.len() {
        shown[frame] = shown[frame].zip(&shown[frame - 1], |new, old| crate::image::mix(new, old, kernels.persistence));
    }
    let errors: Vec<Rgb> = shown.iter().zip(&truth).map(|(shown, truth)| shown.zip(truth, subtract)).collect();
    let term = |(frame, y, x, channel)| {
        let weighed_at = if frame < guides.len() { frame } else { truth.len() - 1 };
        perceived(&errors, kernels, [frame, y, x, channel]).powi(2)
            / (perceived(&truth, kernels, [weighed_at, y, x, channel]).powi(2) + 0.01)
    };
    ndarray::indices((errors.len(), last.height, last.width, 3)).into_iter().map(term).sum()
}

#[test]
fn the_predicted_change_of_energy_is_the_real_one() {
    let mut random = stream(7, &[]);
    let models = [
        Model::default(),
        Model { taa: Some(0.4), ..Model::default() },
        Model { radius: 1, temporal: Temporal::Gaussian, ..Model::default() },
    ];
    for (model, (width, height, count)) in
        models.iter().flat_map(|model| [(1, 1, 1), (23, 4, 2), (115, 1, 5)].map(|size| (model, size)))
    {
        let kernels = Kernels::new(model).unwrap();
        let layout = Layout::new(width, height, model.radius);
        let [mut frames, guides] =
            [(); 2].map(|()| (0..count).map(|_| noise(width, height, &mut random)).collect::<Vec<_>>());
        let mut energy = Energy::new(&kernels, Norm::L2, 0);
        for frame in 0..count {
            energy.push(&guides[frame], None);
            energy.apply(frame, &frames[frame].zip(&guides[frame], subtract));
        }
        let frame = random.random_range(0..count);
        let y = random.random_range(0..height);
        let mut field = Field::new(layout, model.radius);
        field.load(&energy.around(frame, Horizon { decided: 0, discount: 1.0, is_begun: true }));
        let mut patch = field.split(std::slice::from_ref(&(0..height))).remove(0);
        let table = Column::table(layout.run, &kernels.spatial);

        // Neighbours on both sides of a run's end, so that each change is priced after the last was accepted.
        let mut before = full_energy(&frames, &guides, &kernels);
        for x in [layout.run - 1, layout.run, 0, width - 1].map(|x| x % width) {
            let lane = x / layout.run;
            let columns = table.chunks(kernels.spatial.len()).nth(x % layout.run).unwrap();
            let change = [0.9, -0.5, 0.3];
            let predicted = vectorised!(simd => {
                let mut step = Triple::zero(simd);
                (0..3).for_each(|channel| step.0[channel][lane] = change[channel]);
                let price = patch.slope(simd, y, columns, &kernels.spatial) * 2.0 + patch.curvature(simd, y, columns, &kernels.spatial) * step;
                patch.accept(simd, y, columns, &kernels.spatial, step);
                price.dot(step)[lane]
            });
            let pixel = &mut frames[frame].pixels[y * width + x];
            *pixel = crate::image::add(*pixel, change);
            let after = full_energy(&frames, &guides, &kernels);
            assert!(
                (f64::from(predicted) - (after - before)).abs() < 2e-3 * (after - before).abs() + 1e-5,
                "{model:?}: {predicted} against {}",
                after - before
            );
            before = after;
        }
    }
}

/// Each frame's picks, for candidates indexed `[candidate, y, x, channel]`.
fn picks(options: &Options, candidates: &[Array4<f32>], guides: &[Rgb]) -> Vec<Rgb> {
    let layout = Layout::new(guides[0].width, guides[0].height, options.model.radius);
    let mut picker = Picker::new(options, &Kernels::new(&options.model).unwrap(), layout, 0);
    let push = |(frame, guide): (&Array4<f32>, &Rgb)| {
        picker.push(guide.clone(), Role::Free(Arc::new(Candidates::from_array(frame.view(), layout))))
    };
    let mut finished: Vec<Finished> = candidates.iter().zip(guides).filter_map(push).collect();
    finished.extend(std::iter::from_fn(|| picker.drain()));
    finished
        .into_iter()
        .filter_map(|frame| if let Outcome::Picked(picks) = frame.outcome { Some(picks.colour) } else { None })
        .collect()
}

#[test]
fn a_tiny_case_ends_among_the_best_of_an_exhaustive_search() {
    let options = Options {
        effort: Effort::Best,
        model: Model { radius: 1, sigma: 0.7, fps: Some(24.0), ..Model::default() },
        ..Options::default()
    };
    let (kernels, guides) =
        (Kernels::new(&options.model).unwrap(), vec![Rgb { width: 3, height: 1, pixels: vec![[0.5; 3]; 3] }; 2]);
    let mut optimal = 0;
    for seed in 0..10 {
        let mut random = stream(seed, &[]);
        let candidates = [(); 2].map(|()| Array4::from_shape_simple_fn((3, 1, 3, 3), || random.random::<f32>()));
        let choice = |code: usize| {
            let pixel = |frame: usize, x: usize| {
                std::array::from_fn(|c| candidates[frame][[code / 3_usize.pow((3 * frame + x) as u32) % 3, 0, x, c]])
            };
            [0, 1].map(|frame| Rgb { width: 3, height: 1, pixels: (0..3).map(|x| pixel(frame, x)).collect() })
        };
        let ours = full_energy(&picks(&options, &candidates, &guides), &guides, &kernels);
        let better = (0..729).filter(|&code| full_energy(&choice(code), &guides, &kernels) < ours).count();
        assert!(better <= 14, "{better} of 729 choices are better");
        optimal += usize::from(better == 0);
    }
    assert!(optimal >= 5, "only {optimal} of 10 were optimal");
}

#[test]
fn one_pixel_gets_the_best_of_its_subsets() {
    let options = Options { pick: Pick::Subset, effort: Effort::Best, ..Options::default() };
    let guide = Rgb { width: 1, height: 1, pixels: vec![[0.5; 3]] };
    for seed in 0..20 {
        let mut random = stream(seed, &[]);
        let candidates = Array4::from_shape_simple_fn((3, 1, 1, 3), || random.random::<f32>());
        let miss = |mask: usize| {
            let members: Vec<usize> = (0..3).filter(|index| mask >> index & 1 == 1).collect();
            (candidates.select(Axis(0), &members).mean_axis(Axis(0)).unwrap() - 0.5).mapv(|miss| miss * miss).sum()
        };
        let ours: f32 = picks(&options, std::slice::from_ref(&candidates), std::slice::from_ref(&guide))[0].pixels[0]
            .iter()
            .map(|value| (value - 0.5).powi(2))
            .sum();
        assert!((1..8).all(|mask| ours <= miss(mask) + 1e-6), "seed {seed}");
    }
}
