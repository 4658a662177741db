//! Sixteen rays against every object in turn.

use fearless_simd::{f32x16, mask32x16, prelude::*};

use super::scenes::Object;
use crate::simd::Triple;

/// Rays start this far off a surface, so as not to hit it again.
const LIFT: f32 = 1e-3;

#[inline(always)]
pub(super) fn unit<S: Simd>(vector: Triple<S>) -> Triple<S> {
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

    /// The distance at which each ray enters `object`, and whether it does.
    #[inline(always)]
    fn enter(&self, simd: S, object: &Object) -> (f32x16<S>, mask32x16<S>) {
        let to_centre = Triple::splat(simd, object.centre.into()) - self.origin;
        if object.is_ball {
            let along = to_centre.dot(self.direction);
            let depth = along * along - to_centre.dot(to_centre) + object.reach.x * object.reach.x;
            let distance = along - depth.max(0.0).sqrt();
            (distance, depth.simd_gt(0.0) & distance.simd_gt(0.0))
        } else {
            let (middle, half) =
                (to_centre * self.inverse, Triple::splat(simd, object.reach.into()) * self.inverse.abs());
            let (near, far) = ((middle - half).0, (middle + half).0);
            let distance = near[0].max(near[1]).max(near[2]);
            (distance, distance.simd_le(far[0].min(far[1]).min(far[2])) & distance.simd_gt(0.0))
        }
    }
}

/// The lanes whose rays meet nothing within `distance`.
#[inline(always)]
pub(super) fn is_clear<S: Simd>(
    simd: S,
    objects: &[Object],
    origin: Triple<S>,
    direction: Triple<S>,
    distance: f32x16<S>,
) -> mask32x16<S> {
    let (rays, mut clear) = (Rays::new(origin, direction), mask32x16::splat(simd, true));
    for object in objects {
        let (at, hits) = rays.enter(simd, object);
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
        let (mut nearest, mut object) = (f32x16::splat(simd, 1e4), f32x16::splat(simd, -1.0));
        for (index, candidate) in objects.iter().enumerate() {
            let (distance, hits) = rays.enter(simd, candidate);
            let closer = hits & distance.simd_lt(nearest);
            (nearest, object) =
                (closer.select(distance, nearest), closer.select(f32x16::splat(simd, index as f32), object));
        }

        let one = Triple::splat(simd, [1.0; 3]);
        let (mut centre, mut reach, mut albedo, mut finish, mut is_ball) =
            (one, one, one, one, mask32x16::splat(simd, true));
        for (index, candidate) in objects.iter().enumerate() {
            let own = object.simd_eq(index as f32);
            centre = Triple::splat(simd, candidate.centre.into()).or(own, centre);
            reach = Triple::splat(simd, candidate.reach.into()).or(own, reach);
            albedo = Triple::splat(simd, candidate.albedo.into()).or(own, albedo);
            finish = Triple::splat(simd, [candidate.gloss, candidate.roughness, candidate.chequer]).or(own, finish);
            is_ball &= !(own & mask32x16::splat(simd, !candidate.is_ball));
        }
        let point = origin + direction * nearest;
        let (local, [gloss, roughness, chequer]) = (point - centre, finish.0);
        let normal = unit(local).or(is_ball, face_normal(simd, local, reach));
        let albedo = albedo * shade(local * chequer, normal);
        Self {
            found: object.simd_ge(0.0),
            object,
            point: point + normal * LIFT,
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
fn face_normal<S: Simd>(simd: S, local: Triple<S>, reach: Triple<S>) -> Triple<S> {
    let ([x, y, z], zero, one) = ((local.abs() - reach).0, f32x16::splat(simd, 0.0), f32x16::splat(simd, 1.0));
    let on_x = x.simd_ge(y) & x.simd_ge(z);
    let on_y = !on_x & y.simd_ge(z);
    let [x, y, z] = local.0;
    Triple([
        on_x.select(one.copysign(x), zero),
        on_y.select(one.copysign(y), zero),
        (on_x | on_y).select(zero, one.copysign(z)),
    ])
}

/// A chequer from 0.45 to 1 with soft edges, which one ray a pixel can resolve. It is 1 at the origin.
#[inline(always)]
fn shade<S: Simd>(position: Triple<S>, normal: Triple<S>) -> f32x16<S> {
    let mut sign = f32x16::splat(position.0[0].simd, 1.0);
    for (along, facing) in position.0.into_iter().zip(normal.0) {
        let wave = ((along - along.floor() - 0.5).abs() * 24.0 - 6.0).max(-1.0).min(1.0);
        // The axis that a flat face looks along would shade all of it alike.
        sign = facing.abs().simd_lt(1.0).select(sign * wave, sign);
    }
    sign * 0.275 + 0.725
}
