//! The fast path against the energy written out in full.

use fearless_simd::prelude::*;
use ndarray::{Array3, Array4};
use rand::RngExt;

use super::cost::{Composite, Cost, Quadratic, Screen};
use super::energy::{Energy, Horizon};
use super::field::{Column, Field, Patch};
use super::picker::Picker;
use super::schedule::{Pass, Schedule};
use super::*;
use crate::image::lanes::Layout;
use crate::image::motion::Motion;
use crate::image::{Image, Rgb, subtract};
use crate::perception::model::{Kernels, Temporal};
use crate::perception::score::Scorer;
use crate::perception::view::View;
use crate::random::{Random, stream};
use crate::simd::{Channels, vectorised};

fn noise<const C: usize>(width: usize, height: usize, random: &mut Random) -> Image<C> {
    Image { width, height, pixels: (0..width * height).map(|_| random.random()).collect() }
}

/// `gt * gs` of one channel at one place, straight from the definition.
fn perceived<const C: usize>(frames: &[Image<C>], kernels: &Kernels, [frame, y, x, channel]: [usize; 4]) -> f64 {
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
/// One channel is alpha.
fn full_energy<const C: usize>(frames: &[Image<C>], guides: &[Image<C>], kernels: &Kernels) -> f64 {
    let last = &guides[guides.len() - 1];
    let tail = kernels.temporal.len() + kernels.fade(1e-3);
    let [mut shown, truth] = [frames, guides].map(|images| [images, &vec![last.clone(); tail]].concat());
    for frame in 1..shown.len() {
        shown[frame] = shown[frame].zip(&shown[frame - 1], |new, old| crate::image::mix(new, old, kernels.persistence));
    }
    let errors: Vec<Image<C>> = shown.iter().zip(&truth).map(|(shown, truth)| shown.zip(truth, subtract)).collect();
    let term = |(frame, y, x, channel)| {
        let weighed_at = if frame < guides.len() { frame } else { truth.len() - 1 };
        let seen = perceived(&truth, kernels, [weighed_at, y, x, channel]);
        let relative = |truth: f64| 1.0 / (truth * truth + 0.01);
        let weight = if C == 1 { 3.0 * (relative(seen) + relative(1.0 - seen)) } else { relative(seen) };
        perceived(&errors, kernels, [frame, y, x, channel]).powi(2) * weight
    };
    ndarray::indices((errors.len(), last.height, last.width, C)).into_iter().map(term).sum()
}

/// The field of one of `frames`, with all of them picked.
fn field_of<const C: usize>(
    frame: usize,
    [frames, guides]: [&[Image<C>]; 2],
    kernels: &Kernels,
    motion: Option<&Arc<Motion>>,
) -> Field<C> {
    let mut energy = Energy::new(kernels, Norm::L2, 0);
    for (index, (image, guide)) in frames.iter().zip(guides).enumerate() {
        energy.push(guide, None, motion.filter(|_| index > 0));
        energy.apply(index, &image.zip(guide, subtract));
    }
    let mut field = Field::new(Layout::new(guides[0].width, guides[0].height, kernels.radius()), kernels.radius());
    field.load(&energy.around(frame, Horizon { decided: 0, discount: 1.0, is_begun: true }));
    field
}

/// The parabola at a pixel that changes from `old` to `new`. The change is then accepted.
#[inline(always)]
fn change<S: Simd, const C: usize>(
    patch: &mut Patch<'_, C>,
    taps: &[f32],
    [x, y, run]: [usize; 3],
    [old, new]: [Channels<S, C>; 2],
) -> Quadratic<S, C> {
    let simd = old.0[0].simd;
    let table = Column::table(run, C, taps);
    let columns = table.chunks(taps.len()).nth(x % run).unwrap();
    let curvature = patch.curvature(simd, y, columns, taps);
    let parabola = Quadratic::new(old, patch.slope(simd, y, columns, taps), curvature);
    let mut step = Channels::zero(simd);
    (0..C).for_each(|channel| step.0[channel][x / run] = (new - old).0[channel][0]);
    patch.accept(simd, y, columns, taps, step);
    parabola
}

#[test]
fn the_predicted_change_of_energy_is_the_real_one() {
    let mut random = stream(7, &[]);
    let plain = Model::default;
    type Curve = fn(f32) -> f32;
    let models: [(Model, Curve); 6] = [
        (plain(), |x| x),
        (Model { taa: Some(0.4), ..plain() }, |x| x),
        (Model { radius: 1, temporal: Temporal::Gaussian, ..plain() }, |x| x),
        (Model { exposure: -1.0, taa: Some(0.4), ..plain() }, |x| 0.5 * x),
        (Model { view: View::Clip, exposure: 1.0, ..plain() }, |x| (2.0 * x).clamp(0.0, 1.0)),
        (Model { view: View::Reinhard, exposure: 2.0, ..plain() }, |x| x.max(0.0) / (0.25 + x.max(0.0))),
    ];
    for ((model, view), (width, height, count)) in
        models.iter().flat_map(|model| [(1, 1, 1), (23, 4, 2), (115, 1, 5)].map(|size| (model, size)))
    {
        let kernels = Kernels::new(model).unwrap();
        let run = Layout::new(width, height, model.radius).run;
        let [mut colours, guides] =
            [(); 2].map(|()| (0..count).map(|_| noise::<3>(width, height, &mut random)).collect::<Vec<_>>());
        let [mut alphas, mattes] =
            [(); 2].map(|()| (0..count).map(|_| noise::<1>(width, height, &mut random)).collect::<Vec<_>>());
        let shown = |images: &[Rgb]| images.iter().map(|image| image.map(|pixel| pixel.map(view))).collect::<Vec<_>>();
        let full = |colours: &[Rgb], alphas: &[Image<1>]| {
            full_energy(&shown(colours), &shown(&guides), &kernels) + full_energy(alphas, &mattes, &kernels)
        };
        let frame = random.random_range(0..count);
        let y = random.random_range(0..height);
        let mut field = field_of(frame, [&shown(&colours), &shown(&guides)], &kernels, None);
        let mut matte = field_of(frame, [&alphas, &mattes], &kernels, None);
        let mut colour_patch = field.split(std::slice::from_ref(&(0..height))).remove(0);
        let mut alpha_patch = matte.split(std::slice::from_ref(&(0..height))).remove(0);

        // Neighbours on both sides of a run's end, so that each change is priced after the last was accepted.
        let mut before = full(&colours, &alphas);
        for x in [run - 1, run, 0, width - 1].map(|x| x % width) {
            let at = y * width + x;
            let guide = guides[frame].pixels[at];
            let colour = [colours[frame].pixels[at], crate::image::add(colours[frame].pixels[at], [0.9, -0.5, 0.3])];
            let alpha = [alphas[frame].pixels[at], [1.0 - alphas[frame].pixels[at][0]]];
            let predicted = vectorised!(simd => {
                let secant = Screen::new(&kernels).around(Channels::splat(simd, guide));
                let colour = colour.map(|value| Channels::splat(simd, value));
                let alpha = alpha.map(|value| Channels::splat(simd, value));
                let taps = &kernels.spatial;
                let in_colour = change(&mut colour_patch, taps, [x, y, run], colour.map(|value| secant.show(value)));
                let cost = Composite::new(secant, in_colour, change(&mut alpha_patch, taps, [x, y, run], alpha), Norm::L2);
                let [old, new] = [0, 1].map(|side| cost.of(colour[side].with_alpha(alpha[side]))[x / run]);
                new - old
            });
            colours[frame].pixels[at] = colour[1];
            alphas[frame].pixels[at] = alpha[1];
            let after = full(&colours, &alphas);
            let real = after - before;
            assert!(
                (f64::from(predicted) - real).abs() < 2e-3 * real.abs() + 1e-5,
                "{model:?}: {predicted} against {real}"
            );
            before = after;
        }
    }
}

#[test]
fn the_predicted_change_along_a_path_is_what_scoring_it_all_again_finds() {
    const SHOT: (usize, usize, usize) = (60, 24, 5);
    let (width, height, count) = SHOT;
    let mut random = stream(9, &[]);
    let shifts = |shift: &(dyn Fn(usize) -> [f32; 2] + Sync)| {
        Image::from_rows(width, height, |_, row| row.iter_mut().enumerate().for_each(|(x, out)| *out = shift(x)))
    };
    // The left half slides over the right and bares a gap at the edge; or all moves by parts of a pixel.
    let sliding = [
        shifts(&|x| if x < 30 { [-3.0, 1.0] } else { [0.0; 2] }),
        shifts(&|x| if x < 27 { [3.0, -1.0] } else { [0.0; 2] }),
    ];
    let drifting = [shifts(&|_| [1.4, -0.3]), shifts(&|_| [-1.4, 0.3])];
    for (([back, forth], tolerance), taa) in
        [(sliding, 2e-3), (drifting, 0.03)].into_iter().flat_map(|case| [(case.clone(), None), (case, Some(0.4))])
    {
        let motion = Arc::new(Motion::new(back, forth));
        let kernels = Kernels::new(&Model { track: true, taa, ..Model::default() }).unwrap();
        let run = Layout::new(width, height, kernels.radius()).run;
        // The guide is plain, so that the tail has the weights that the energy takes it to have.
        let guides = vec![Rgb::zeros(width, height); count];
        let mut frames: Vec<Rgb> =
            (0..count).map(|_| noise::<3>(width, height, &mut random).map(|pixel| pixel.map(|x| x - 0.5))).collect();
        let full = |frames: &[Rgb]| {
            let still = Arc::new(Motion::new(Image::zeros(width, height), Image::zeros(width, height)));
            let mut scorer = Scorer::new(&kernels, 1);
            for index in 0..count + 25 {
                let motion = if index < count { &motion } else { &still };
                scorer.push(&guides[0], &[frames.get(index).unwrap_or(&guides[0])], Some(motion), Default::default());
            }
            scorer.scores()[0].per_frame.iter().sum::<f64>() * (3 * width * height) as f64
        };
        for (frame, x) in [(0, 20), (1, 28), (2, 1 + 14 * usize::from(tolerance > 0.01)), (4, 31)] {
            let mut field = field_of(frame, [&frames, &guides], &kernels, Some(&motion));
            let mut patch = field.split(std::slice::from_ref(&(0..height))).remove(0);
            let (y, before) = (12, full(&frames));
            let old = frames[frame].row(y)[x];
            let new = crate::image::add(old, [2.0, -1.5, 1.0]);
            let predicted = vectorised!(simd => {
                let values = [old, new].map(|value| Channels::splat(simd, value));
                let parabola = change(&mut patch, &kernels.spatial, [x, y, run], values);
                let [old, new] = values.map(|value| parabola.of(value - parabola.origin())[x / run]);
                new - old
            });
            frames[frame].pixels[y * width + x] = new;
            let real = full(&frames) - before;
            assert!(
                (f64::from(predicted) / real - 1.0).abs() < tolerance,
                "{taa:?}, {frame}: {predicted} against {real}"
            );
        }
    }
}

fn single_picks(model: Model) -> Options {
    Options { pick: Pick::One, norm: Norm::L2, effort: Effort::Best, model, ..Options::default() }
}

/// Each frame's picks, for candidates indexed `[candidate, y, x, channel]`. `plan` may change the schedule.
fn picks(options: &Options, plan: fn(&mut Schedule), candidates: &[Array4<f32>], guides: &[Rgb]) -> Vec<Rgb> {
    let layout = Layout::new(guides[0].width, guides[0].height, options.model.radius);
    let mut picker = Picker::new(options, &Kernels::new(&options.model).unwrap(), layout, 0);
    plan(&mut picker.schedule);
    let push = |(frame, guide): (&Array4<f32>, &Rgb)| {
        picker.push(guide.clone().into(), Role::Free(Arc::new(Candidates::from_array(frame.view(), layout))), None)
    };
    let mut finished: Vec<Finished> = candidates.iter().zip(guides).filter_map(push).collect();
    finished.extend(std::iter::from_fn(|| picker.drain()));
    finished
        .into_iter()
        .filter_map(|frame| if let Outcome::Picked(picks) = frame.outcome { Some(picks.image.colour) } else { None })
        .collect()
}

#[test]
fn a_tiny_case_ends_among_the_best_of_an_exhaustive_search() {
    let options = single_picks(Model { radius: 1, sigma: 0.7, fps: Some(24.0), ..Model::default() });
    let (kernels, guides) =
        (Kernels::new(&options.model).unwrap(), vec![Rgb { width: 3, height: 1, pixels: vec![[0.5; 3]; 3].into() }; 2]);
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
        let ours = full_energy(&picks(&options, |_| (), &candidates, &guides), &guides, &kernels);
        let better = (0..729).filter(|&code| full_energy(&choice(code), &guides, &kernels) < ours).count();
        assert!(better <= 14, "{better} of 729 choices are better");
        optimal += usize::from(better == 0);
    }
    assert!(optimal >= 5, "only {optimal} of 10 were optimal");
}

#[test]
fn no_single_change_lowers_the_l2_energy_of_converged_picks_beside_lamps_and_fireflies() {
    const SHOT: (usize, usize, usize, usize) = (3, 3, 5, 9);
    let (frames, count, height, width) = SHOT;
    let mut random = stream(5, &[]);
    // A wall of 0.2, a lamp of 100 that moves in from the left, and a firefly of 40 in one sample of 20.
    let cover = |frame: usize, x: usize| (1.3 + 0.4 * frame as f32 - x as f32).clamp(0.0, 1.0);
    let (mut candidates, mut guides) = (Vec::new(), Vec::new());
    for frame in 0..frames {
        let mut hit = |chance: f32| f32::from(random.random::<f32>() < chance);
        let lights =
            Array3::from_shape_fn((count, height, width), |(_, _, x)| 100.0 * hit(cover(frame, x)) + 40.0 * hit(0.05));
        candidates.push(Array4::from_shape_fn((count, height, width, 3), |(k, y, x, _)| {
            lights[[k, y, x]] + 0.4 * random.random::<f32>()
        }));
        guides.push(Rgb::from_array(
            Array3::from_shape_fn((height, width, 3), |(_, x, _)| 100.0 * cover(frame, x) + 2.2).view(),
        ));
    }
    // Plain descent on the whole shot, until it stops.
    let converge = |schedule: &mut Schedule| {
        let pass = Pass { sweeps: 2, over_relaxation: 1.0, discount: 1.0, steps: 2 };
        (schedule.lookahead, schedule.passes) = (SHOT.0, vec![pass; 24]);
    };
    let improvements = |pick: Pick, norm: Norm| {
        let options = Options { pick, norm, ..single_picks(Model { fps: Some(24.0), ..Model::default() }) };
        let kernels = Kernels::new(&options.model).unwrap();
        let result = picks(&options, converge, &candidates, &guides);
        let least = full_energy(&result, &guides, &kernels) * (1.0 - 1e-5);
        let improves = |&(frame, index, y, x): &(usize, usize, usize, usize)| {
            let mut other = result.clone();
            other[frame].pixels[y * width + x] = std::array::from_fn(|c| candidates[frame][[index, y, x, c]]);
            full_energy(&other, &guides, &kernels) < least
        };
        ndarray::indices(SHOT).into_iter().filter(improves).count()
    };
    assert_eq!([Pick::One, Pick::Subset].map(|pick| improvements(pick, Norm::L2)), [0, 0]);
    assert!(improvements(Pick::One, Norm::Robust) > 0, "the shot does not tell the norms apart");
}
