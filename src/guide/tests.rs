//! The stages against the model that was trained, and motion against shots whose motion is known.

use fearless_simd::{f32x16, prelude::*};
use half::f16;
use ndarray::{ArrayD, Axis, Ix3, Ix4, Slice};
use rand::RngExt;
use safetensors::{Dtype, SafeTensors};

use super::followers::{Followers, InMemory};
use super::frames::observation::Observation;
use super::frames::record::{BACKWARD, FORWARD, Record};
use super::frames::scope::{CELL, PAST, Scope};
use super::fusion::alignment;
use super::fusion::frame::Frame;
use super::motion::history::History;
use super::motion::paths;
use super::motion::warp::{FINE, Samples, Track};
use super::stages::Stages;
use super::{spatial, temporal};
use crate::image::candidates::Candidates;
use crate::image::lanes::Layout;
use crate::image::passes::{NEARNESS, Passes, nearness, planes};
use crate::image::window::Window;
use crate::image::{Image, mix};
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
        count: 15,
        passes: Passes { surface: Some(planes(&image(window, surface))), vector: None },
    }
}

fn history(frames: impl IntoIterator<Item = Observation>) -> History {
    let mut history = History::new(Scope::FULL);
    frames.into_iter().for_each(|frame| history.push(frame));
    history
}

fn tensor(file: &[u8], name: &str) -> ArrayD<f32> {
    let tensor = SafeTensors::deserialize(file).unwrap().tensor(name).unwrap();
    let values = match tensor.dtype() {
        Dtype::F16 => tensor.data().as_chunks().0.iter().map(|&bytes| f16::from_le_bytes(bytes).to_f32()).collect(),
        _ => tensor.data().as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect(),
    };
    ArrayD::from_shape_vec(tensor.shape(), values).unwrap()
}

/// The files are from training/export.py.
const WINDOW: &[u8] = include_bytes!("../../tests/guide/window.safetensors");
const SINGLE: &[u8] = include_bytes!("../../tests/guide/single.safetensors");

fn exported_shot(file: &[u8]) -> Vec<Observation> {
    let [candidates, passes] = ["candidates", "passes"].map(|name| tensor(file, name));
    let window = Window::sized(passes.shape()[2], passes.shape()[1]);
    let frames = candidates.outer_iter().zip(passes.outer_iter()).map(|(candidates, passes)| {
        let layout = Layout::new(window.width, window.height, 0);
        let moments = Candidates::from_array(candidates.into_dimensionality::<Ix4>().unwrap(), layout).moments();
        let passes = passes.into_dimensionality::<Ix3>().unwrap();
        let plane = |channel: usize| Image::<1>::from_array(passes.slice_axis(Axis(2), Slice::from(channel..)));
        let mut surface: [_; 7] = std::array::from_fn(plane);
        surface[NEARNESS] = surface[NEARNESS].map(|[depth]| [nearness(depth)]);
        let vector = std::array::from_fn(|channel| plane(7 + channel));
        Observation::new(moments, Passes { surface: Some(surface), vector: Some(vector) }, window)
    });
    frames.collect()
}

fn assert_matches(ours: &Image<4>, trained: &ArrayD<f32>, key: f32) {
    let ours = ours.to_array();
    assert_eq!(ours.shape(), trained.shape());
    for (((y, x, channel), ours), theirs) in ours.indexed_iter().zip(trained) {
        // The model keeps its share of the current frame as halves.
        let unit = theirs.abs() + 0.1 * if channel < 3 { key } else { 1.0 };
        assert!((ours - theirs).abs() < 1e-3 * unit, "{x}, {y}, {channel}: {ours} against {theirs}");
    }
}

#[test]
fn the_filters_give_what_the_trained_model_does() {
    for ((file, current), (name, is_small)) in
        [(WINDOW, 3), (SINGLE, 0)].into_iter().flat_map(|shot| [(shot, ("result", false)), (shot, ("preview", true))])
    {
        let mut history = history(exported_shot(file));
        (0..current).for_each(|_| drop(history.advance()));
        let (frames, own) = (history.frames(), history.frames().own());
        let blend = temporal::blend(frames, paths::estimate(frames));
        let (mut ours, kept) = spatial::Filter::new(spatial::Network::sized(is_small), &blend).picture(own.key);
        for ((pixel, &exact), &[kept]) in ours.pixels.iter_mut().zip(&own.exact.joined().pixels).zip(&kept.pixels) {
            *pixel = mix(*pixel, exact, kept);
        }
        assert_matches(&ours, &tensor(file, name), own.key);
    }
}

/// Ready to give the guide of frame `current`, the only one that is wanted.
fn stages_at(current: usize, shot: impl IntoIterator<Item = Observation>, scope: Scope) -> Stages {
    let mut stages = Stages::new(scope, 0.0);
    shot.into_iter().enumerate().for_each(|(number, frame)| stages.push(frame, None, number == current));
    (0..current).for_each(|_| stages.skip());
    stages.catch_up();
    stages
}

#[test]
fn fusion_gives_what_the_trained_model_does() {
    let mut stages = stages_at(2, exported_shot(WINDOW), Scope::FULL);
    let key = stages.around().own.key;
    assert_matches(&stages.take().picture, &tensor(WINDOW, "fused"), key);
}

#[test]
fn a_lone_frame_and_its_followers_come_out_alike_either_way_up() {
    let window = Window::sized(40, 28);
    let finished = |row: &(dyn Fn(f32) -> f32 + Sync)| {
        let light = |x: f32, y: f32, lamp: usize| {
            let noise = stream(3, &[x as usize, row(y) as usize, lamp]).random_range(0.5..1.5_f32);
            noise * (1.2 + (0.2 * x + 0.3 * row(y) + 2.0 * lamp as f32).sin())
        };
        let moments = image(window, |x, y| [1.0, 1.0, 1.0, 0.1].map(|part| part * (light(x, y, 0) + light(x, y, 1))));
        let frame = Observation { window, moments, alpha: None, count: 15, passes: Passes::default() };
        let lamp = [image(window, |x, y| [light(x, y, 0)])];
        let followers = Followers::new(&frame, &lamp, &[0], Box::new(InMemory::default())).unwrap();
        let mut stages = Stages::new(Scope::FULL, 0.0);
        stages.push(frame, Some(followers), true);
        let estimate = stages.take();
        estimate.picture.zip(&estimate.followed.unwrap()[0], |[red, ..], [lamp]| [red, lamp]).to_array()
    };
    let (upright, mut flipped) = (finished(&|y| y), finished(&|y| (window.height - 1) as f32 - y));
    flipped.invert_axis(Axis(0));
    let worst = (&upright - &flipped).fold(0.0, |worst, change| change.abs().max(worst));
    assert!(worst < 2e-3, "{worst}");
}

#[test]
fn alignment_finds_a_slide_that_the_steps_missed_in_moving_windows() {
    let slide = [0.6, -0.4];
    let frame = |frame: usize| {
        let window = Window { x: 3 * frame as i64, y: 5, width: 64 + 4 * frame, height: 56 };
        let light = |x: f32, y: f32| {
            2.0 + (0.6 * (x + slide[0] * frame as f32)).sin() * (0.5 * (y + slide[1] * frame as f32)).cos()
        };
        let moments = image(window, |x, y| [light(x, y), light(x, y), light(x, y), 1e-6]);
        Observation { window, moments, alpha: None, count: 1, passes: Passes::default() }
    };
    let [mut earlier, mut later] = [0, 1].map(|number| {
        let (record, picture) =
            (Record::new(&frame(number), true), frame(number).moments.map(|[r, g, b, _]| [r, g, b, 1.0]));
        let still = Image::zeros(picture.width.div_ceil(CELL), picture.height.div_ceil(CELL));
        let none = Image::zeros(picture.width, picture.height);
        Frame::new(&record, &picture, &none, [Some(still.clone()), Some(still)])
    });
    alignment::link(&mut earlier, &mut later);
    for (frame, way, sign) in [(&later, BACKWARD, 1.0), (&earlier, FORWARD, -1.0)] {
        let flow = frame.flows[way].as_ref().unwrap();
        for (axis, y, x) in ndarray::indices((2, 40, 40)) {
            let found = flow.value(axis, x + 12, y + 8);
            assert!((found - sign * slide[axis]).abs() < 0.1, "{way}, {axis}, {x}, {y}: {found}");
        }
    }
}

#[test]
fn the_variance_of_one_render_follows_its_noise_and_not_its_edges_or_texture() {
    let window = Window::sized(70, 50);
    let albedo = |x: f32, y: f32| stream(2, &[x as usize, y as usize]).random_range(0.3..0.9_f32);
    let estimated = |light: &(dyn Fn(f32, f32) -> f32 + Sync)| {
        let surface = planes(&image(window, |x, y| [albedo(x, y), albedo(x, y), albedo(x, y), 0.0, 0.0, 1.0, 1.0]));
        let moments = image(window, |x, y| [light(x, y), light(x, y), light(x, y), 0.0]);
        let mut frame = Observation {
            window,
            moments,
            alpha: None,
            count: 1,
            passes: Passes { surface: Some(surface), vector: None },
        };
        assert!(!frame.clean());
        frame.moments.total(|[.., error]| error * error) / (3.0 * 70.0 * 50.0)
    };
    // Uniform noise of this width has a variance of 0.03.
    let noisy = estimated(&|x, y| albedo(x, y) + stream(3, &[x as usize, y as usize]).random_range(-0.3..0.3_f32));
    assert!((0.5..1.5).contains(&(noisy / 0.03)), "{noisy}");
    assert!(estimated(&albedo) < 1e-4);
    assert!(estimated(&|x, y| if x == 20.0 { 9.0 } else { 0.01 * y }) < 1e-6);
}

#[test]
fn warping_keeps_the_light_of_a_firefly_and_a_small_lamp_and_a_waves_contrast() {
    let window = Window::sized(LANES, 9);
    let moments = image(window, |x, y| {
        let is_lamp = (6.0..8.0).contains(&x) && (3.0..5.0).contains(&y);
        [if [x, y] == [7.0, 4.0] { 900.0 } else { 0.0 }, 2.0 + x.sin(), if is_lamp { 225.0 } else { 0.0 }, 0.0]
    });
    let history = history([Observation { window, moments, alpha: None, count: 1, passes: Passes::default() }]);
    let frames = history.frames();
    for shift in [0.0, 0.2, 0.5, 0.9] {
        let row = |y: usize| {
            vectorised!(simd => {
                let position = [f32x16::from_fn(simd, |x| x as f32 + shift), f32x16::splat(simd, y as f32 + shift)];
                let mut samples = Samples::zero(simd);
                Track::<_, FINE>::new(position).go(&frames.neighbours()[0], position, &mut Default::default(), &mut samples);
                let channels = samples.channels;
                [0, 1, 2].map(|channel| *(channels[channel] * frames.own().key))
            })
        };
        for channel in [0, 2] {
            let light: f32 = (0..9).flat_map(|y| row(y)[channel]).sum();
            assert!((light / 900.0 - 1.0).abs() < 1e-4, "{shift}: {light}");
        }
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
        Observation { window, moments: image(window, |_, _| [0.5; 4]), alpha: None, count: 1, passes }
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
