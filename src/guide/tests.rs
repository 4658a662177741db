//! The fast stages against plain ones, and the plain ones against training.

use fearless_simd::{f32x16, prelude::*};
use half::f16;
use ndarray::{Array3, Array4};
use rand::RngExt;

use super::evidence::FEATURES;
use super::history::History;
use super::inputs::{CHANNELS, Inputs};
use super::record::{BACKWARD, FORWARD};
use super::warp::{FINE, Samples, Trail};
use super::{CELL, Observation, PAST, Scrutiny, automatic, paths, plain};
use crate::image::Image;
use crate::image::passes::{Passes, planes};
use crate::image::window::Window;
use crate::random::stream;
use crate::simd::{LANES, vectorised};

fn image<const C: usize>(window: Window, pixel: impl Fn(f32, f32) -> [f32; C] + Sync) -> Image<C> {
    Image::from_rows(window.width, window.height, |y, row| {
        for (x, out) in window.columns().zip(row) {
            *out = pixel(x as f32, (window.y + y as i64) as f32);
        }
    })
}

/// A noisy, textured disc and wall that drift this far to the left and up in each frame.
fn drifting(window: Window, frame: usize, [across, down]: [f32; 2]) -> Observation {
    let moved = |x: f32, y: f32| [x + across * frame as f32, y + down * frame as f32];
    let surface = |x, y| {
        let [x, y] = moved(x, y);
        let is_disc = (x - 20.0).hypot(y - 12.0) < 7.0;
        let [a, b] = [(0.5 * x).sin() * (0.37 * y).cos(), (0.21 * x - 0.33 * y).sin()];
        let facing = if is_disc { 0.7 } else { -0.2 };
        [0.5 + 0.3 * a, 0.4 + 0.2 * b, if is_disc { 0.9 } else { 0.2 }, facing, 0.3 * b, 0.6, 1.0 + facing]
    };
    let noise = |x: f32, y: f32| stream(1, &[frame, x as usize, y as usize]).random_range(0.7..1.3_f32);
    let moments = image(window, |x, y| {
        let [r, g, b, ..] = surface(x, y).map(|albedo| 3.0 * albedo * noise(x, y));
        [r, g, b, 0.03 * (r * r + g * g + b * b)]
    });
    let alpha = image(window, |x, y| [(0.05 * x * noise(y, x)).min(1.0), 0.01]);
    Observation {
        window,
        moments,
        alpha: Some(alpha),
        passes: Passes { surface: Some(planes(&image(window, surface))), vector: None },
    }
}

fn history(frames: impl IntoIterator<Item = Observation>) -> History {
    let mut history = History::new(Scrutiny::FULL);
    frames.into_iter().for_each(|frame| history.push(frame));
    history
}

#[track_caller]
fn assert_close(ours: &Array3<f32>, theirs: &Array3<f32>) {
    assert_eq!(ours.dim(), theirs.dim());
    for ((place, ours), theirs) in ours.indexed_iter().zip(theirs) {
        assert!((ours - theirs).abs() < 3e-4 * (theirs.abs() + 0.1), "{place:?}: {ours} against {theirs}");
    }
}

#[test]
fn the_plain_networks_give_what_training_did() {
    check_export(include_bytes!("../../tests/guide/exported.bin"), false);
    check_export(include_bytes!("../../tests/guide/exported-bare.bin"), true);
}

/// The file has its width and height, the inputs as halves, and the result as floats.
fn check_export(file: &[u8], is_bare: bool) {
    let [width, height] = [usize::from(file[0]), usize::from(file[1])];
    let (halves, floats) = file[2..].split_at(file.len() - 2 - 4 * 4 * width * height);
    let mut halves = halves.as_chunks().0.iter().map(|&bytes| f16::from_le_bytes(bytes).to_f32());
    let mut array = |shape| Array4::from_shape_simple_fn(shape, || halves.next().unwrap());
    let pixels = array((LANES, CHANNELS, height, width));
    let cells = array((LANES, FEATURES + 4, height.div_ceil(CELL), width.div_ceil(CELL)));
    let trained = floats.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect();
    let trained = Array3::from_shape_vec((4, height, width), trained).unwrap();
    assert_close(&plain::guide(&Inputs { key: 1.0, is_bare, pixels, cells }), &trained);
}

#[test]
fn a_frame_is_bare_if_its_passes_are_empty_and_its_alpha_is_full() {
    let window = Window::sized(9, 7);
    for (albedo, alpha, is_bare) in [(0.0, 1.0, true), (0.5, 1.0, false), (0.0, 0.5, false)] {
        let mut observation = drifting(window, 0, [0.0; 2]);
        observation.passes.surface = Some(planes(&image(window, |_, _| [albedo, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0])));
        observation.alpha = Some(image(window, |x, _| [if x == 3.0 { alpha } else { 1.0 }, 0.0]));
        assert_eq!(history([observation]).frames().own().is_bare, is_bare);
    }
}

#[test]
fn the_fast_networks_match_the_plain_ones() {
    // The tallest is filtered in several bands, and the widest has whole blocks of tiles.
    let pool = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
    for (width, height, frames, current, is_bare) in [
        (1, 1, 1, 0, false),
        (2, 5, 3, 2, true),
        (32, 3, 7, 0, false),
        (67, 19, 16, PAST, false),
        (17, 101, 4, 1, false),
        (650, 2, 2, 0, true),
    ] {
        let mut history = history((0..frames).map(|frame| {
            let mut observation = drifting(Window::sized(width, height), frame, [0.6, -0.3]);
            observation.passes.surface.take_if(|_| is_bare);
            observation.alpha.take_if(|_| is_bare);
            observation
        }));
        (0..current).for_each(|_| history.advance());
        let inputs = Inputs::of(history.frames());
        assert_eq!(inputs.is_bare, is_bare);
        let fast = pool.install(|| automatic(&mut history, &[]).0).to_array().permuted_axes([2, 0, 1]);
        let units = ndarray::arr1(&[inputs.key, inputs.key, inputs.key, 1.0]).into_shape_with_order((4, 1, 1)).unwrap();
        assert_close(&(fast / units), &plain::guide(&inputs));
    }
}

#[test]
fn warping_keeps_a_fireflys_light_and_a_waves_contrast() {
    let window = Window::sized(LANES, 9);
    let moments = image(window, |x, y| [if [x, y] == [7.0, 4.0] { 900.0 } else { 0.0 }, 2.0 + x.sin(), 1.0, 0.0]);
    let history = history([Observation { window, moments, alpha: None, passes: Passes::default() }]);
    let frames = history.frames();
    for shift in [0.0, 0.2, 0.5, 0.9] {
        let row = |y: usize| {
            vectorised!(simd => {
                let position = [f32x16::from_fn(simd, |x| x as f32 + shift), f32x16::splat(simd, y as f32 + shift)];
                let mut samples = Samples::zero(simd);
                Trail::<_, FINE>::new(position).go(&frames.stops()[0], position, &mut Default::default(), &mut samples);
                let channels = samples.channels;
                [*(channels[0] * frames.own().key), *(channels[1] * frames.own().key)]
            })
        };
        let light: f32 = (0..9).flat_map(|y| row(y)[0]).sum();
        assert!((light / 900.0 - 1.0).abs() < 1e-4, "{shift}: {light}");
        // Halfway between pixels, a bilinear filter would be off by 0.084 on average.
        let misses = (1..LANES - 2).map(|x| (row(3)[1][x] - 2.0 - (x as f32 + shift).sin()).powi(2));
        assert!((misses.sum::<f32>() / 13.0).sqrt() < 0.06, "{shift}");
    }
}

/// The steps from a point in the middle of the second frame to the first and to the third.
fn steps(mut history: History) -> [[f32; 2]; 2] {
    history.advance();
    let flows = &history.frames().own().fine.flows;
    let given = |way: usize, axis| {
        flows[way].as_ref().map_or(0.0, |flow| vectorised!(simd => flow.get(simd, axis, 16, 28)[14]))
    };
    let cell = paths::estimate(history.frames()).row(28 / CELL)[30 / CELL];
    [(BACKWARD, PAST - 1), (FORWARD, PAST + 1)]
        .map(|(way, slot)| [0, 1].map(|axis| given(way, axis) + cell[axis * LANES + slot]))
}

#[test]
fn motion_is_found_in_moving_windows_and_a_wrong_pass_is_overruled() {
    let drift = [2.3, -1.4];
    for vector in [None, Some([2.3, 1.4, 2.3, 1.4]), Some([-1.0, 0.0, -1.0, 0.0])] {
        let [backward, forward] = steps(history((0..3).map(|frame| {
            let window = Window { x: 3 * frame as i64, y: 5, width: 64 + 4 * frame, height: 56 };
            let mut observation = drifting(window, frame, drift);
            observation.alpha = None;
            observation.passes.vector = vector.map(|vector| planes(&image(window, |_, _| vector)));
            observation
        })));
        let misses = [0, 1].map(|axis| [backward[axis] - drift[axis], forward[axis] + drift[axis]]);
        assert!(misses.as_flattened().iter().all(|miss| miss.abs() < 0.15), "{vector:?}: {misses:?}");
    }
}

#[test]
fn a_pass_is_followed_where_there_is_nothing_to_track() {
    let window = Window::sized(64, 56);
    let frame = |_| {
        let passes = Passes { surface: None, vector: Some(planes(&image(window, |_, _| [3.0, 2.0, 4.0, -1.0]))) };
        Observation { window, moments: image(window, |_, _| [0.5; 4]), alpha: None, passes }
    };
    assert_eq!(steps(history((0..3).map(frame))), [[3.0, -2.0], [-4.0, -1.0]]);
}

#[test]
fn a_still_scene_stands_exactly_still_and_a_shaking_one_shakes() {
    let window = Window::sized(64, 56);
    let still = history((0..7).map(|frame| drifting(window, frame, [0.0; 2])));
    assert!(steps(still).as_flattened().iter().all(|&step| step == 0.0));
    let offsets = [0.0, 0.6, -0.3, 0.4, 0.0, 0.7, -0.2];
    let shaken = |frame: usize| drifting(window, frame, [offsets[frame] / frame.max(1) as f32, 0.0]);
    let [backward, forward] = steps(history((0..7).map(shaken)));
    assert!((backward[0] - 0.6).abs() < 0.15 && (forward[0] - 0.9).abs() < 0.15, "{backward:?}, {forward:?}");
}
