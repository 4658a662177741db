//! The order in which a sweep visits pixels.
//!
//! A sweep diffuses error toward pixels not yet visited, so its order shows: scanlines leave stripes. Here it follows
//! Hilbert curves (Velho and Gomes 1991) through small blocks, whose grid and orientation change with every sweep so
//! that no seam stays put.

use std::ops::Range;

use rand::RngExt;

use crate::random::Random;

/// Side of a block, in pixels.
pub(super) const BLOCK: usize = 16;

/// The Hilbert curve through a block, from its top left to its top right corner.
const CURVE: [(u8, u8); BLOCK * BLOCK] = {
    let mut curve = [(0, 0); BLOCK * BLOCK];
    let mut side = 1;
    while side < BLOCK {
        // Each doubling lays four copies in a U: the first and last turned to meet the middle two.
        let count = side * side;
        let s = side as u8;
        let mut at = 0;
        while at < count {
            let (x, y) = curve[at];
            curve[at] = (y, x);
            curve[count + at] = (x, y + s);
            curve[2 * count + at] = (x + s, y + s);
            curve[3 * count + at] = (2 * s - 1 - y, s - 1 - x);
            at += 1;
        }
        side *= 2;
    }
    curve
};

/// Cuts rows into bands at a random offset, as two waves. Bands of one wave are too far apart to affect each other.
pub(super) fn waves(height: usize, radius: usize, random: &mut Random) -> [Vec<Range<usize>>; 2] {
    let thickness = (2 * radius).next_multiple_of(BLOCK).max(BLOCK);
    let shift = random.random_range(0..2 * thickness as u32) as usize;
    [0, thickness].map(|start| {
        let clip = |edge: usize| edge.saturating_sub(shift).min(height);
        let bands = (start..height + shift).step_by(2 * thickness).map(|top| clip(top)..clip(top + thickness));
        bands.filter(|rows| !rows.is_empty()).collect()
    })
}

/// Every `(x, y)` of a band that is `run` vectors wide, once, moving right or `backward`.
pub(super) fn path(run: usize, rows: usize, backward: bool, random: &mut Random) -> Vec<(u16, u16)> {
    let mut path = Vec::with_capacity(run * rows);
    let start = random.random_range(0..run as u32) as usize;
    for left in (0..run).step_by(BLOCK) {
        for top in (0..rows).step_by(BLOCK) {
            let (turned, flipped): (bool, bool) = (random.random(), random.random());
            for (x, y) in CURVE.map(|(x, y)| (usize::from(x), usize::from(y))) {
                let y = if flipped { BLOCK - 1 - y } else { y };
                let (x, y) = if turned { (left + y, top + x) } else { (left + x, top + y) };
                if x < run && y < rows {
                    let x = start + if backward { run - 1 - x } else { x };
                    path.push((if x < run { x } else { x - run } as u16, y as u16));
                }
            }
        }
    }
    path
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_curve_moves_one_pixel_at_a_time() {
        assert!(CURVE.windows(2).all(|step| step[0].0.abs_diff(step[1].0) + step[0].1.abs_diff(step[1].1) == 1));
    }

    #[test]
    fn a_sweep_visits_every_pixel_once() {
        for (run, height, radius) in [(16, 1, 3), (17, 50, 0), (40, 131, 12)] {
            let mut random = crate::random::stream(3, &[run]);
            let mut visits = vec![0; run * height];
            for rows in waves(height, radius, &mut random).concat() {
                for (x, y) in path(run, rows.len(), radius == 0, &mut random) {
                    visits[(rows.start + usize::from(y)) * run + usize::from(x)] += 1;
                }
            }
            assert!(visits.iter().all(|&count| count == 1));
        }
    }
}
