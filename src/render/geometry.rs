//! Sixteen rays against every object in turn.

use fearless_simd::{f32x16, mask32x16, prelude::*};

use super::scenes::Object;
use crate::simd::{Channels, Triple};

/// Rays start this far off a surface, so as not to hit it again.
const RAY_EPSILON: f32 = 1e-3;

#[inline(always)]
pub(super) fn normalize<S: Simd>(vector: Triple<S>) -> Triple<S> {
    vector * vector.dot(vector).max(1e-20).sqrt().recip()
}

/// Rays with unit directions.
struct Rays<S: Simd> {
    origin: Triple<S>,
    direction: Triple<S>,
    inverse: Triple<S>,
}

impl<S: Simd> Rays<S> {
    #[inline(always)]
    fn new(origin: Triple<S>, direction: Triple<S>) -> Self {
        let mut inverse = direction;
        for component in &mut inverse.0 {
            *component = component.abs().max(1e-12).recip().copysign(*component);
        }
        Self { origin, direction, inverse }
    }

    /// The distance at which each ray enters `object`, and whether it does. Boxes use the slab test.
    #[inline(always)]
    fn intersect(&self, simd: S, object: &Object) -> (f32x16<S>, mask32x16<S>) {
        let to_centre = Triple::splat(simd, object.centre.into()) - self.origin;
        if object.is_sphere {
            let along = to_centre.dot(self.direction);
            let discriminant = along * along - to_centre.dot(to_centre) + object.half_extent.x * object.half_extent.x;
            let distance = along - discriminant.max(0.0).sqrt();
            (distance, discriminant.simd_gt(0.0) & distance.simd_gt(0.0))
        } else {
            let middle = to_centre * self.inverse;
            let half = Triple::splat(simd, object.half_extent.into()) * self.inverse.abs();
            let near = (middle - half).0;
            let far = (middle + half).0;
            let distance = near[0].max(near[1]).max(near[2]);
            (distance, distance.simd_le(far[0].min(far[1]).min(far[2])) & distance.simd_gt(0.0))
        }
    }
}

/// The lanes whose rays meet nothing within `distance`.
#[inline(always)]
pub(super) fn is_unoccluded<S: Simd>(
    simd: S,
    objects: &[Object],
    origin: Triple<S>,
    direction: Triple<S>,
    distance: f32x16<S>,
) -> mask32x16<S> {
    let rays = Rays::new(origin, direction);
    let mut clear = mask32x16::splat(simd, true);
    for object in objects {
        let (at, hits) = rays.intersect(simd, object);
        clear &= !(hits & at.simd_lt(distance));
    }
    clear
}

/// Where 16 rays end. Lanes that found nothing hold finite values of no meaning.
#[derive(Clone, Copy)]
pub(super) struct Hit<S: Simd> {
    pub found: mask32x16<S>,
    pub object: f32x16<S>,
    pub point: Triple<S>,
    pub normal: Triple<S>,
    /// The way back along the ray.
    pub view: Triple<S>,
    pub albedo: Triple<S>,
    pub gloss: f32x16<S>,
    pub roughness: f32x16<S>,
}

impl<S: Simd> Hit<S> {
    #[inline(always)]
    pub fn find(simd: S, objects: &[Object], origin: Triple<S>, direction: Triple<S>) -> Self {
        let rays = Rays::new(origin, direction);
        let mut nearest = f32x16::splat(simd, 1e4);
        let mut object = f32x16::splat(simd, -1.0);
        for (index, candidate) in objects.iter().enumerate() {
            let (distance, hits) = rays.intersect(simd, candidate);
            let closer = hits & distance.simd_lt(nearest);
            (nearest, object) =
                (closer.select(distance, nearest), closer.select(f32x16::splat(simd, index as f32), object));
        }

        let one = Triple::splat(simd, [1.0; 3]);
        let mut centre = one;
        let mut half_extent = one;
        let mut albedo = one;
        let mut finish = one;
        let mut is_sphere = mask32x16::splat(simd, true);
        for (index, candidate) in objects.iter().enumerate() {
            let own = object.simd_eq(index as f32);
            centre = Triple::splat(simd, candidate.centre.into()).or(own, centre);
            half_extent = Triple::splat(simd, candidate.half_extent.into()).or(own, half_extent);
            albedo = Triple::splat(simd, candidate.albedo.into()).or(own, albedo);
            finish = Triple::splat(simd, [candidate.gloss, candidate.roughness, candidate.chequer]).or(own, finish);
            is_sphere &= !(own & mask32x16::splat(simd, !candidate.is_sphere));
        }
        let point = origin + direction * nearest;
        let local = point - centre;
        let [gloss, roughness, chequer] = finish.0;
        let normal = normalize(local).or(is_sphere, face_normal(simd, local, half_extent));
        let albedo = albedo * chequer_texture(local * chequer, normal);
        Self {
            found: object.simd_ge(0.0),
            object,
            point: point + normal * RAY_EPSILON,
            normal,
            view: direction * -1.0,
            albedo,
            gloss,
            roughness,
        }
    }
}

/// The normal of the face of a box that `local` is nearest to.
#[inline(always)]
fn face_normal<S: Simd>(simd: S, local: Triple<S>, half_extent: Triple<S>) -> Triple<S> {
    let [x, y, z] = (local.abs() - half_extent).0;
    let zero = f32x16::splat(simd, 0.0);
    let one = f32x16::splat(simd, 1.0);
    let on_x = x.simd_ge(y) & x.simd_ge(z);
    let on_y = !on_x & y.simd_ge(z);
    let [x, y, z] = local.0;
    Channels([
        on_x.select(one.copysign(x), zero),
        on_y.select(one.copysign(y), zero),
        (on_x | on_y).select(zero, one.copysign(z)),
    ])
}

/// A chequer from 0.45 to 1 with soft edges, which one ray a pixel can resolve. It is 1 at the origin.
#[inline(always)]
fn chequer_texture<S: Simd>(position: Triple<S>, normal: Triple<S>) -> f32x16<S> {
    let mut sign = f32x16::splat(position.0[0].simd, 1.0);
    for (along, facing) in position.0.into_iter().zip(normal.0) {
        let wave = ((along - along.floor() - 0.5).abs() * 24.0 - 6.0).max(-1.0).min(1.0);
        // The axis that a flat face looks along would shade all of it alike.
        sign = facing.abs().simd_lt(1.0).select(sign * wave, sign);
    }
    sign * 0.275 + 0.725
}
