//! Carries each pixel's place in a tile along the motion, so that an eye that follows a surface sees the tile's frames in line.

use crate::image::motion::{Vectors, split};
use crate::image::{Image, add};
use crate::tile::Shape;

/// Motion that is no mere shift tears the tile's pattern in space, which is worth far more than that in time. So once this share
/// of the pixels lies on a tear, all take the median offset. Found by trial: four times as many add up to 15% to the error.
const MOST_TORN: f32 = 0.005;

/// For each pixel, how far to the right and down its place in the tile lies from its own.
#[derive(Clone)]
pub(crate) struct Places(Image<2>);

impl Places {
    pub fn new(width: usize, height: usize) -> Self {
        Self(Image::zeros(width, height))
    }

    /// Those of the next frame, which has these `vectors`.
    pub fn carried(&self, vectors: &Vectors) -> Self {
        let Some(back) = &vectors.back else { return self.clone() };
        let Image { width, height, .. } = *back;
        let moved =
            |at: usize, shift: f32, size: usize| at.saturating_add_signed(split(shift).0 as isize).min(size - 1);
        let next = Self(Image::from_rows(width, height, |y, row| {
            for (x, (out, &shift)) in row.iter_mut().zip(back.row(y)).enumerate() {
                *out = add(self.0.row(moved(y, shift[1], height))[moved(x, shift[0], width)], shift);
            }
        }));
        let is_torn = |&(y, x): &(usize, usize)| {
            [next.offset(x.saturating_sub(1), y), next.offset(x, y.saturating_sub(1))] != [next.offset(x, y); 2]
        };
        let torn = ndarray::indices((height, width)).into_iter().filter(is_torn).count();
        if torn as f32 <= MOST_TORN * (width * height) as f32 {
            return next;
        }
        let median = [0, 1].map(|axis| {
            let mut offsets: Vec<f32> = next.0.pixels.iter().map(|offset| offset[axis]).collect();
            *offsets.select_nth_unstable_by(width * height / 2, f32::total_cmp).1
        });
        Self(next.0.map(|_| median))
    }

    /// A pixel's place in a tile of this `shape`.
    pub fn of(&self, x: usize, y: usize, shape: Shape) -> [usize; 2] {
        let [across, down] = self.offset(x, y);
        [(x, across, shape.width), (y, down, shape.height)]
            .map(|(at, offset, size)| at + offset.rem_euclid(size as isize) as usize)
    }

    /// In whole pixels. Columns past the last have its offset.
    fn offset(&self, x: usize, y: usize) -> [isize; 2] {
        self.0.row(y)[x.min(self.0.width - 1)].map(|shift| split(shift).0 as isize)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn places_follow_each_surface_until_the_tile_is_torn() {
        let shape = Shape::new(1000, 1000, 1);
        let after = |frames: usize, shift: fn(usize) -> f32| {
            let back = Image::from_rows(4, 400, |y, row| row.fill([shift(y), 0.0]));
            let vectors = Vectors { back: Some(back), forth: None };
            let places = (0..frames).fold(Places::new(4, 400), |places, _| places.carried(&vectors));
            [0, 399].map(|y| places.of(0, y, shape)[0])
        };
        assert_eq!(after(10, |y| if y < 200 { 0.4 } else { -2.0 }), [4, 980]);
        assert_eq!(after(1, |y| y as f32), [200, 200]);
    }
}
