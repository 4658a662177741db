//! The built-in animations.

use glam::{Vec2, Vec3, vec3};
use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantNames};

/// A built-in animated scene.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, EnumString, VariantNames)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Scene {
    /// A table and balls on a tiled floor under a wide light; the camera orbits.
    Terrace,
    /// A closed room with coloured walls, lit mostly by bounces; a glossy ball rolls past a still camera.
    Room,
    /// Glossy balls on a polished floor; the light swings and the camera moves in.
    Gallery,
}

pub(super) struct Camera {
    pub eye: Vec3,
    pub target: Vec3,
    /// Distance to the film, in film heights.
    pub focal: f32,
}

impl Camera {
    /// Right and up, of unit length, and the way to the film's centre.
    pub fn axes(&self) -> [Vec3; 3] {
        let forward = (self.target - self.eye).normalize();
        let right = forward.cross(Vec3::Y).normalize();
        [right, right.cross(forward), forward * self.focal]
    }

    /// Where a point appears, in pixels from the centre, y up.
    pub fn project(&self, point: Vec3, [_, height]: [usize; 2]) -> Vec2 {
        let [right, up, forward] = self.axes();
        let offset = point - self.eye;
        Vec2::new(offset.dot(right), offset.dot(up)) * (height as f32 * forward.length_squared() / offset.dot(forward))
    }
}

/// A sphere or an axis-aligned box, and its surface.
#[derive(Clone, Copy)]
pub(super) struct Object {
    pub is_sphere: bool,
    pub centre: Vec3,
    /// Half its extent.
    pub half_extent: Vec3,
    pub albedo: Vec3,
    /// The share of light that is reflected in a glossy lobe, and that lobe's GGX roughness.
    pub gloss: f32,
    pub roughness: f32,
    /// Pairs of light and dark squares to a unit; 0 for none.
    pub chequer: f32,
}

impl Object {
    pub fn block(centre: [f32; 3], half_extent: [f32; 3], albedo: [f32; 3]) -> Self {
        Self {
            is_sphere: false,
            centre: centre.into(),
            half_extent: half_extent.into(),
            albedo: albedo.into(),
            gloss: 0.0,
            roughness: 0.5,
            chequer: 0.0,
        }
    }

    pub fn ball(centre: [f32; 3], radius: f32, albedo: [f32; 3]) -> Self {
        Self { is_sphere: true, ..Self::block(centre, [radius; 3], albedo) }
    }

    pub fn glossy(self, gloss: f32, roughness: f32) -> Self {
        Self { gloss, roughness, ..self }
    }

    fn chequered(self, chequer: f32) -> Self {
        Self { chequer, ..self }
    }
}

/// A level rectangle that shines downward. It casts no shadow and rays do not see it.
pub(super) struct Light {
    pub centre: Vec3,
    /// Its extent in x and z.
    pub size: Vec2,
    pub radiance: Vec3,
}

/// A scene at one moment.
pub(super) struct SceneAtTime {
    pub camera: Camera,
    pub objects: Vec<Object>,
    pub light: Light,
    /// The radiance of rays that hit nothing.
    pub sky: Vec3,
}

impl Scene {
    /// Every scene.
    pub const ALL: &[Self] = &[Self::Terrace, Self::Room, Self::Gallery];

    /// Its name on the command line.
    pub fn name(self) -> &'static str {
        ["terrace", "room", "gallery"][self as usize]
    }

    /// The scene `time` seconds in. All motion repeats, so a shot can be any length.
    pub(super) fn at(self, time: f32) -> SceneAtTime {
        match self {
            Self::Terrace => terrace(time),
            Self::Room => room(time),
            Self::Gallery => gallery(time),
        }
    }
}

fn terrace(time: f32) -> SceneAtTime {
    let (sin, cos) = (0.5 + 0.15 * time).sin_cos();
    SceneAtTime {
        camera: Camera { eye: vec3(4.6 * sin, 3.1, 4.6 * cos), target: vec3(0.0, 0.25, 0.0), focal: 1.65 },
        objects: vec![
            Object::block([0.0, -0.5, 0.0], [30.0, 0.5, 30.0], [0.75, 0.72, 0.66]).chequered(0.45),
            Object::block([-0.2, 1.1, -0.5], [1.0, 0.04, 0.5], [0.65, 0.42, 0.22]),
            Object::block([-0.2, 0.53, -0.5], [0.1, 0.53, 0.1], [0.4, 0.26, 0.14]),
            Object::ball([-1.1, 0.4, 0.7], 0.4, [0.8, 0.2, 0.12]).glossy(0.25, 0.3),
            Object::ball([0.3, 0.35 + 0.5 * (0.6 * time).sin().powi(2), 0.9], 0.35, [0.2, 0.6, 0.25]),
            Object::ball([1.3, 0.45, -0.1], 0.45, [0.25, 0.35, 0.8]).glossy(0.4, 0.25),
        ],
        light: Light { centre: vec3(-1.8, 4.0, 0.8), size: Vec2::splat(2.8), radiance: vec3(7.5, 6.9, 5.8) },
        sky: vec3(0.16, 0.21, 0.3),
    }
}

fn room(time: f32) -> SceneAtTime {
    let white = [0.74, 0.72, 0.68];
    SceneAtTime {
        camera: Camera { eye: vec3(0.0, 1.0, 3.1), target: vec3(0.0, 0.85, 0.0), focal: 1.4 },
        objects: vec![
            Object::block([0.0, -0.5, 0.0], [3.0, 0.5, 4.0], white).chequered(0.8),
            Object::block([0.0, 2.9, 0.0], [3.0, 0.5, 4.0], white),
            Object::block([0.0, 1.0, -1.5], [3.0, 2.0, 0.5], white),
            Object::block([-1.9, 1.0, 0.0], [0.5, 2.0, 4.0], [0.68, 0.14, 0.1]),
            Object::block([1.9, 1.0, 0.0], [0.5, 2.0, 4.0], [0.14, 0.38, 0.62]),
            Object::block([0.55, 0.5, -0.3], [0.3, 0.5, 0.3], white),
            Object::ball([-0.5 + 0.45 * (0.7 * time).sin(), 0.34, 0.4], 0.34, [0.9, 0.68, 0.3]).glossy(0.75, 0.3),
        ],
        light: Light { centre: vec3(0.0, 2.3, 0.4), size: Vec2::splat(1.1), radiance: vec3(7.0, 6.3, 5.2) },
        sky: Vec3::ZERO,
    }
}

fn gallery(time: f32) -> SceneAtTime {
    SceneAtTime {
        camera: Camera {
            eye: vec3(0.3, 1.7, 4.2 - 0.4 * (0.6 * time).sin()),
            target: vec3(0.0, 0.45, 0.0),
            focal: 1.6,
        },
        objects: vec![
            Object::block([0.0, -0.5, 0.0], [30.0, 0.5, 30.0], [0.6, 0.62, 0.66]).glossy(0.5, 0.22),
            Object::block([0.0, 1.5, -2.1], [30.0, 1.5, 0.5], [0.7, 0.6, 0.5]).chequered(0.6),
            Object::block([0.0, 0.2, -0.3], [0.45, 0.2, 0.45], [0.75, 0.75, 0.75]),
            Object::ball([0.0, 0.85, -0.3], 0.45, [0.92, 0.55, 0.35]).glossy(0.8, 0.25),
            Object::ball([-1.15, 0.38, 0.4], 0.38, [0.3, 0.7, 0.65]).glossy(0.5, 0.35),
            Object::ball([1.1, 0.3, 0.6], 0.3, [0.85, 0.8, 0.3]).chequered(2.0),
        ],
        light: Light {
            centre: vec3(1.4 * (0.4 * time + 0.6).cos(), 3.2, 1.0),
            size: Vec2::new(2.6, 1.8),
            radiance: vec3(7.2, 7.0, 6.8),
        },
        sky: vec3(0.07, 0.08, 0.11),
    }
}
