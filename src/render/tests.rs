//! The tracer against closed forms.

use glam::{Vec2, Vec3, vec3};

use super::scenes::{Camera, Light, Object};
use super::*;
use crate::tile::Shape;
use crate::tile::descent::{TileOptions, optimize};

/// A camera so narrow that every pixel sees the origin.
fn scene(object: Object, radiance: f32, sky: f32) -> SceneAtTime {
    SceneAtTime {
        camera: Camera { eye: vec3(0.0, 3.0, 2.0), target: Vec3::ZERO, focal: 1000.0 },
        objects: vec![object],
        light: Light { centre: vec3(0.0, 1.5, 0.0), size: Vec2::new(2.0, 3.0), radiance: Vec3::splat(radiance) },
        sky: Vec3::splat(sky),
    }
}

fn floor() -> Object {
    Object::block([0.0, -0.5, 0.0], [9.0, 0.5, 9.0], [0.6; 3])
}

fn brightness(scene: &SceneAtTime, dims: usize, frame: usize, sampler: Sampler<'_>, spp: usize) -> f32 {
    render(scene, [16, 16], dims, frame, sampler, spp).pixels.iter().map(|pixel| pixel[1]).sum::<f32>() / 256.0
}

/// From a point to the lamp of [`scene`]: four times the factor of a parallel rectangle with a corner overhead.
fn form_factor() -> f32 {
    let term = |a: f32, b: f32| a / a.hypot(1.0) * (b / a.hypot(1.0)).atan();
    4.0 * (term(1.0 / 1.5, 1.0) + term(1.0, 1.0 / 1.5)) / std::f32::consts::TAU
}

#[test]
fn a_furnace_shows_a_matte_object_at_its_albedo() {
    for object in [floor(), Object::ball([0.0; 3], 1.0, [0.6; 3])] {
        let found = brightness(&scene(object, 0.0, 2.0), 10, 0, Sampler::White(1), 16);
        assert!((found - 1.2).abs() < 1e-3, "{found}");
    }
}

#[test]
fn direct_light_follows_the_form_factor() {
    for (dims, sampler) in [(2, Sampler::Kronecker(1)), (2, Sampler::White(1)), (10, Sampler::White(2))] {
        let found = brightness(&scene(floor(), 5.0, 0.0), dims, 0, sampler, 512);
        assert!((found / (3.0 * form_factor()) - 1.0).abs() < 4e-3, "{found}");
    }
}

#[test]
fn a_glossy_lobe_is_alike_by_bounce_and_by_light_and_gains_no_energy() {
    let glossy = floor().glossy(0.7, 0.4);
    let by_bounce = brightness(&scene(glossy, 0.0, 1.0), 10, 0, Sampler::Kronecker(1), 1024);
    // A very wide lamp is nearly the same sky.
    let mut lit = scene(glossy, 1.0, 0.0);
    lit.light.size = Vec2::splat(60.0);
    let by_light = brightness(&lit, 2, 0, Sampler::Kronecker(1), 16_384);
    assert!(by_bounce < 0.6 && (by_light / by_bounce - 1.0).abs() < 0.01, "{by_bounce} against {by_light}");
}

#[test]
fn a_render_with_a_tile_converges_to_the_form_factor() {
    let tile =
        optimize(&TileOptions { steps: Some(300), ..TileOptions::new(Shape::new(16, 16, 8)) }, None, &()).unwrap();
    let lit = scene(floor(), 5.0, 0.0);
    let found = (0..8).map(|frame| brightness(&lit, 2, frame, Sampler::Tile(&tile, None), 1)).sum::<f32>() / 8.0;
    // White noise would miss by about 0.7%, and a tile with an empty border by more.
    assert!((found / (3.0 * form_factor()) - 1.0).abs() < 2e-3, "{found}");
}

#[test]
fn vectors_lead_to_the_same_surface_in_the_next_frame() {
    let take = Take { width: 96, height: 64, fps: 2.0, ..Take::new(Scene::Terrace) };
    let now = take.passes(1);
    let next = take.passes(2).surface.unwrap();
    let surface = now.surface.unwrap();
    let vector = now.vector.unwrap();
    let mismatch = |scale: f32| {
        let at = |(y, x): (usize, usize)| {
            let [_, _, dx, dy] = vector.each_ref().map(|plane| plane.values(y)[x]);
            let to_x = (x as f32 - scale * dx).round() as usize;
            let to_y = (y as f32 + scale * dy).round() as usize;
            (next[0].values(to_y.min(63))[to_x.min(95)] - surface[0].values(y)[x]).abs()
        };
        ndarray::indices((64, 96)).into_iter().map(at).sum::<f32>()
    };
    assert!(mismatch(1.0) < 0.5 * mismatch(0.0));
}
