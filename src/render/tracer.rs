//! Path tracing with next-event estimation (Kajiya 1986), along 16 paths.
//!
//! Dimensions are consumed in pairs: a point on the light, then a bounce, a point on the light, and so on. So 2 give
//! direct light, and 10 give three lit vertices.

use std::f32::consts::{FRAC_1_PI, PI};

use fearless_simd::{f32x16, prelude::*};

use super::geometry::{Hit, is_unoccluded, normalize};
use super::scenes::SceneAtTime;
use crate::simd::{Channels, Triple};

/// The light that reaches the camera from `hit`, estimated with one `sample`.
#[inline(always)]
pub(super) fn radiance<S: Simd>(simd: S, scene: &SceneAtTime, mut hit: Hit<S>, sample: &[f32x16<S>]) -> Triple<S> {
    let black = Triple::zero(simd);
    let sky = Triple::splat(simd, scene.sky.into());
    let (mut total, mut throughput) = (black, Triple::splat(simd, [1.0; 3]));
    for vertex in sample.chunks(4) {
        total = total
            + throughput * (hit.albedo * direct_light(simd, scene, &hit, vertex[0], vertex[1])).or(hit.found, sky);
        if let [_, _, u, v] = *vertex {
            let (direction, weight) = sample_bsdf(simd, &hit, u, v);
            throughput = (throughput * hit.albedo * weight).or(hit.found, black);
            hit = Hit::find(simd, &scene.objects, hit.point, direction);
        }
    }
    total
}

/// The light that a white version of the surface reflects from one point on the lamp: next-event estimation.
#[inline(always)]
fn direct_light<S: Simd>(simd: S, scene: &SceneAtTime, hit: &Hit<S>, u: f32x16<S>, v: f32x16<S>) -> Triple<S> {
    let light = &scene.light;
    let on_light = Channels([(u - 0.5) * light.size.x, f32x16::splat(simd, 0.0), (v - 0.5) * light.size.y]);
    let offset = Triple::splat(simd, light.centre.into()) + on_light - hit.point;
    let squared = offset.dot(offset).max(1e-8);
    let distance = squared.sqrt();
    let direction = offset * distance.recip();
    let solid_angle = direction.0[1].max(0.0) * (light.size.x * light.size.y) / squared;
    let arriving = Triple::splat(simd, light.radiance.into()) * (evaluate_bsdf(hit, direction).0 * solid_angle);
    arriving.or(is_unoccluded(simd, &scene.objects, hit.point, direction, distance), Triple::zero(simd))
}

/// The BSDF of a white surface toward `direction` times the cosine, and the pdf with which [`sample_bsdf`] picks that
/// direction. The glossy lobe is GGX (Walter et al. 2007) with Ashikhmin and Premože's denominator, which never gains
/// energy.
#[inline(always)]
fn evaluate_bsdf<S: Simd>(hit: &Hit<S>, direction: Triple<S>) -> (f32x16<S>, f32x16<S>) {
    let cos_theta_i = hit.normal.dot(direction).max(0.0);
    let half_vector = normalize(hit.view + direction);
    let cos_theta_h = hit.normal.dot(half_vector).max(0.0);
    let alpha2 = hit.roughness * hit.roughness;
    let denominator = cos_theta_h * cos_theta_h * (alpha2 - 1.0) + 1.0;
    let lobe = hit.gloss * alpha2 / (denominator * denominator * half_vector.dot(direction).max(1e-4) * (4.0 * PI));
    let diffuse = (-hit.gloss + 1.0) * cos_theta_i * FRAC_1_PI;
    (diffuse + lobe * cos_theta_i / cos_theta_i.max(hit.normal.dot(hit.view)).max(1e-4), diffuse + lobe * cos_theta_h)
}

/// A direction to carry on in, and its weight. `u` also chooses the lobe.
#[inline(always)]
fn sample_bsdf<S: Simd>(simd: S, hit: &Hit<S>, u: f32x16<S>, v: f32x16<S>) -> (Triple<S>, f32x16<S>) {
    let one = f32x16::splat(simd, 1.0);
    let is_glossy = u.simd_lt(hit.gloss);
    let u = is_glossy.select(u, one - u) / is_glossy.select(hit.gloss, one - hit.gloss);
    // GGX of roughness 1 is the cosine distribution, so one formula serves both lobes.
    let alpha2 = is_glossy.select(hit.roughness * hit.roughness, one);
    let cos2_theta = ((one - u) / (u * (alpha2 - 1.0) + 1.0)).max(0.0).min(1.0);
    let (sine, cosine) = sin_cos(v);
    let (tangent, bitangent) = orthonormal_basis(hit.normal);
    let drawn = (tangent * cosine + bitangent * sine) * (one - cos2_theta).sqrt() + hit.normal * cos2_theta.sqrt();
    let direction = normalize((drawn * (drawn.dot(hit.view) * 2.0) - hit.view).or(is_glossy, drawn));
    let (reflected, pdf) = evaluate_bsdf(hit, direction);
    (direction, reflected / pdf.max(1e-12))
}

/// The sine and cosine of `share` of a full turn, starting half a turn round.
#[inline(always)]
fn sin_cos<S: Simd>(share: f32x16<S>) -> (f32x16<S>, f32x16<S>) {
    // Taylor series for a quarter of the angle, which is then doubled twice.
    let angle = (share - 0.5) * (0.5 * PI);
    let square = angle * angle;
    let mut sine = angle * (((square * (-1.0 / 5040.0) + 1.0 / 120.0) * square - 1.0 / 6.0) * square + 1.0);
    let mut cosine = (-sine * sine + 1.0).sqrt();
    for _ in 0..2 {
        (sine, cosine) = (sine * cosine * 2.0, cosine * cosine - sine * sine);
    }
    (sine, cosine)
}

/// Two unit vectors at right angles to `normal` and each other (Duff et al. 2017).
#[inline(always)]
fn orthonormal_basis<S: Simd>(Channels([x, y, z]): Triple<S>) -> (Triple<S>, Triple<S>) {
    let sign = f32x16::splat(z.simd, 1.0).copysign(z);
    let scale = -(sign + z).recip();
    let shear = x * y * scale;
    (Channels([sign * x * x * scale + 1.0, sign * shear, -sign * x]), Channels([shear, sign + y * y * scale, -y]))
}
