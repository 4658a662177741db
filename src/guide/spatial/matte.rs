//! Keeps the inside of an object exactly solid, and the film around it exactly empty.
//!
//! Kernels give every pixel in reach some weight, however small. But where all samples near a pixel hit something, or all
//! found nothing, there is no noise to remove.

use super::pyramid::RADIUS;
use crate::image::Image;
use crate::image::buffer::Buffer;
use crate::image::parallel::for_each_row;

const NOT_SOLID: u8 = 1;
const NOT_EMPTY: u8 = 2;

/// `own` is the current frame as it was rendered. Near means within the finest kernel.
pub(crate) fn keep(filtered: &mut Image<4>, own: &Image<4>) {
    let Image { width, height, .. } = *own;
    let flag = |pixel: &[f32; 4]| u8::from(pixel[3] != 1.0) * NOT_SOLID + u8::from(*pixel != [0.0; 4]) * NOT_EMPTY;
    let mut flags = Buffer::stale(width * height);
    for_each_row(
        &mut flags,
        width,
        || (),
        |(), y, row| row.iter_mut().zip(own.row(y)).for_each(|(out, own)| *out = flag(own)),
    );
    filtered.update_rows(|y, row| {
        let mut near = vec![0; width + 2 * RADIUS];
        for other in y.saturating_sub(RADIUS)..height.min(y + RADIUS + 1) {
            let inset = usize::from(other.abs_diff(y) == RADIUS);
            for shift in inset..=2 * RADIUS - inset {
                near[shift..].iter_mut().zip(&flags[other * width..][..width]).for_each(|(near, flag)| *near |= flag);
            }
        }
        for ((pixel, near), own) in row.iter_mut().zip(&near[RADIUS..]).zip(own.row(y)) {
            pixel[3] = if near & NOT_SOLID == 0 { 1.0 } else { pixel[3].max(own[3].min(0.0)).min(own[3].max(1.0)) };
            if near & NOT_EMPTY == 0 {
                *pixel = [0.0; 4];
            }
        }
    });
}
