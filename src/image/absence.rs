//! Where a candidate was never rendered: an empty bucket, the rest of a render that stopped, all outside a region or strip.
//!
//! Such areas are rectangles of zeros, or lie outside a data window. But a candidate is also zero where its samples happened
//! to miss, and a file may be cropped to what they hit. So a rectangle that is empty in one candidate counts only if
//! another candidate fills it as chance would not. A thin fringe never does, since one sample position for a whole frame can hit
//! or miss all of a straight edge.

use std::ops::Range;

use super::candidates::all_of;
use super::hits::{Hits, Mark, count, word_at};
use super::parallel;

/// The side of the smallest rectangle, and how far apart the squares are from which one is grown.
const SIDE: usize = 8;
const STRIDE: usize = 4;
/// Growing begins where another candidate has this many hits in such a square.
const SUSPICIOUS: usize = 16;
/// The thickest fringe, which is also the widest pixel filter that shares a sample among pixels.
const FRINGE: usize = 5;
// A *quad* is four hits at the corners of a square that is wider than a fringe.
/// Those of the smallest rectangle when it is full: 36 hits against none, a chance of 2⁻³⁶.
const SOLID_QUADS: usize = (SIDE - FRINGE).pow(2);
/// Those of a full 12x12. A wide filter fills less with a few samples, though it cannot make it opaque or cut it out squarely.
const LIT_QUADS: usize = (12 - FRINGE).pow(2);
/// Rare light makes no quads. Then it takes this many hits, which are 40 samples under the widest filter.
const SPARSE_HITS: usize = 40 * FRINGE * FRINGE;
/// A rectangle is cut out if the candidate has hits on this share of the pixels around it.
const CUT_OUT: f32 = 0.9;

#[derive(Clone)]
struct Rectangle {
    columns: Range<usize>,
    rows: Range<usize>,
}

impl Rectangle {
    fn holds(&self, other: &Self) -> bool {
        let within = |inner: &Range<usize>, outer: &Range<usize>| outer.start <= inner.start && inner.end <= outer.end;
        within(&other.columns, &self.columns) && within(&other.rows, &self.rows)
    }

    fn area(&self) -> usize {
        self.columns.len() * self.rows.len()
    }

    /// Less these many pixels at the top and left, and at the bottom and right.
    fn inset(&self, before: usize, after: usize) -> Self {
        let inset = |range: &Range<usize>| range.start + before..range.end - after;
        Self { columns: inset(&self.columns), rows: inset(&self.rows) }
    }

    fn count(&self, word: impl Fn(usize, usize) -> u64) -> usize {
        self.rows.clone().map(|y| count(self.columns.clone(), |x| word(x, y))).sum()
    }
}

/// The search for one candidate's empty rectangles, by one mark of the others.
#[derive(Clone, Copy)]
struct Search<'a> {
    rows: &'a [Hits],
    /// The rows of all candidates together, by that mark.
    union: &'a [Vec<u64>],
    width: usize,
    count: usize,
    candidate: usize,
    mark: Mark,
}

impl Search<'_> {
    fn hits(self, candidate: usize, x: usize, y: usize) -> u64 {
        word_at(self.rows[y].row(candidate, self.mark), x)
    }

    /// Where the candidate is not empty. An unfinished bucket may be black and yet opaque.
    fn own(self, x: usize, y: usize) -> u64 {
        self.hits(self.candidate, x, y) | word_at(self.rows[y].row(self.candidate, Mark::Lit), x)
    }

    fn others(self) -> impl Iterator<Item = usize> {
        (0..self.count).filter(move |&other| other != self.candidate)
    }

    /// Where the candidate is absent. If that reaches beyond its own extent it is a region, however thin the margin on its
    /// other sides.
    fn absent(self) -> Vec<Rectangle> {
        let mut found = self.rectangles();
        let extent = (!found.is_empty()).then(|| self.extent());
        if let Some(Rectangle { columns, rows }) = extent.filter(|extent| !found.iter().all(|one| extent.holds(one))) {
            let height = self.rows.len();
            found.extend(
                [0..columns.start, columns.end..self.width].map(|columns| Rectangle { columns, rows: 0..height }),
            );
            found.extend([0..rows.start, rows.end..height].map(|rows| Rectangle { columns: 0..self.width, rows }));
        }
        found
    }

    fn rectangles(self) -> Vec<Rectangle> {
        let mut grown: Vec<Rectangle> = Vec::new();
        for top in (0..(self.rows.len() + 1).saturating_sub(SIDE)).step_by(STRIDE) {
            // Where the candidate has any hit in these rows, and where any has.
            let [mut taken, mut any] = [(); 2].map(|()| vec![0; self.union[top].len()]);
            for y in top..top + SIDE {
                let [lit, marked] = [Mark::Lit, self.mark].map(|mark| self.rows[y].row(self.candidate, mark));
                taken.iter_mut().zip(lit.iter().zip(marked)).for_each(|(taken, (lit, marked))| *taken |= lit | marked);
                any.iter_mut().zip(&self.union[y]).for_each(|(any, union)| *any |= union);
            }
            if any.iter().zip(&taken).all(|(any, taken)| any & !taken == 0) {
                continue;
            }
            for left in (0..(self.width + 1).saturating_sub(SIDE)).step_by(STRIDE) {
                let square = Rectangle { columns: left..left + SIDE, rows: top..top + SIDE };
                let has_any = |row: &[u64]| count(square.columns.clone(), |x| word_at(row, x)) > 0;
                if !has_any(&taken)
                    && has_any(&any)
                    && square.count(|x, y| word_at(&self.union[y], x)) >= SUSPICIOUS
                    && self.others().any(|other| square.count(|x, y| self.hits(other, x, y)) >= SUSPICIOUS)
                    && !grown.iter().any(|earlier| earlier.holds(&square))
                {
                    grown.push(self.grown(square));
                }
            }
        }
        grown.retain(|rectangle| self.is_beyond_chance(rectangle));
        grown
    }

    /// An empty rectangle, widened on each side in turn for as long as it stays so.
    fn grown(self, mut rectangle: Rectangle) -> Rectangle {
        let mut is_open = [true; 4];
        while is_open.contains(&true) {
            for (side, is_open) in is_open.iter_mut().enumerate().filter(|(_, is_open)| **is_open) {
                let mut line = rectangle.clone();
                let (range, edge, size) = match side / 2 {
                    0 => (&mut rectangle.columns, &mut line.columns, self.width),
                    _ => (&mut rectangle.rows, &mut line.rows, self.rows.len()),
                };
                let at = if side % 2 == 0 { range.start.wrapping_sub(1) } else { range.end };
                *edge = at..at.wrapping_add(1);
                *is_open = at < size && line.count(|x, y| self.own(x, y)) == 0;
                if *is_open {
                    *range = range.start.min(at)..range.end.max(at + 1);
                }
            }
        }
        rectangle
    }

    fn is_beyond_chance(self, empty: &Rectangle) -> bool {
        let widened = |range: &Range<usize>, size: usize| range.start.saturating_sub(1)..size.min(range.end + 1);
        let framed =
            Rectangle { columns: widened(&empty.columns, self.width), rows: widened(&empty.rows, self.rows.len()) };
        let is_cut_out = framed.count(|x, y| self.own(x, y)) as f32 > CUT_OUT * (framed.area() - empty.area()) as f32;
        let enough = if self.mark == Mark::Opaque || is_cut_out { SOLID_QUADS } else { LIT_QUADS };
        self.others().any(|other| {
            let pairs = |x: usize, y: usize| self.hits(other, x, y) & self.hits(other, x + FRINGE, y);
            empty.inset(0, FRINGE).count(|x, y| pairs(x, y) & pairs(x, y + FRINGE)) >= enough
                || empty.inset(FRINGE, FRINGE).count(|x, y| self.hits(other, x, y)) >= SPARSE_HITS
        })
    }

    /// The smallest rectangle that holds all that the candidate has.
    fn extent(self) -> Rectangle {
        let span = |size: usize, is_used: &dyn Fn(usize) -> bool| {
            (0..size).find(|&at| is_used(at)).unwrap_or(0)..(0..size).rfind(|&at| is_used(at)).map_or(0, |at| at + 1)
        };
        let rows = span(self.rows.len(), &|y| count(0..self.width, |x| self.own(x, y)) > 0);
        Rectangle { columns: span(self.width, &|x| rows.clone().any(|y| self.own(x, y) & 1 == 1)), rows }
    }
}

/// For each pixel, bit `k` is set if candidate `k` is absent. Never all are.
pub(crate) struct Absence {
    width: usize,
    masks: Vec<u64>,
}

impl Absence {
    /// `None` if all `count` candidates are everywhere. `rows` are those of the whole frame.
    pub fn find(rows: &[Hits], width: usize, count: usize) -> Option<Self> {
        let unions = [Mark::Lit, Mark::Opaque].map(|mark| {
            let union = |hits: &Hits| {
                let mut union = hits.row(0, mark).to_vec();
                (1..count)
                    .for_each(|other| union.iter_mut().zip(hits.row(other, mark)).for_each(|(all, one)| *all |= one));
                union
            };
            parallel::map(rows.len(), |y| union(&rows[y]))
        });
        let search =
            |candidate, mark: Mark| Search { rows, union: &unions[mark as usize], width, count, candidate, mark };
        let found =
            parallel::map(count, |candidate| [Mark::Lit, Mark::Opaque].map(|mark| search(candidate, mark).absent()));
        let mut masks = Vec::new();
        for (candidate, found) in found.iter().enumerate() {
            for Rectangle { columns, rows: range } in found.iter().flatten().cloned() {
                masks.resize(width * rows.len(), 0);
                range.for_each(|y| {
                    masks[y * width..][columns.clone()].iter_mut().for_each(|mask| *mask |= 1 << candidate)
                });
            }
        }
        masks.iter_mut().filter(|mask| **mask == all_of(count)).for_each(|mask| *mask = 0);
        (!masks.is_empty()).then_some(Self { width, masks })
    }

    /// The first candidate that is absent anywhere, and the share of the frame that it lacks.
    pub fn example(&self) -> Option<(usize, f64)> {
        let first = self.masks.iter().filter(|mask| **mask != 0).map(|mask| mask.trailing_zeros()).min()?;
        let pixels = self.masks.iter().filter(|mask| *mask >> first & 1 == 1).count();
        Some((first as usize, pixels as f64 / self.masks.len() as f64))
    }

    pub fn row(&self, y: usize) -> &[u64] {
        &self.masks[y * self.width..][..self.width]
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array4;
    use rand::RngExt;

    use super::*;
    use crate::image::candidates::Candidates;
    use crate::image::lanes::Layout;

    const SIZE: [usize; 2] = [150, 70];

    /// For each pixel, the candidates that are left out of a frame whose `[candidate, x, y]` has this colour and alpha.
    fn absent(count: usize, channels: usize, mut value: impl FnMut([usize; 3]) -> [f32; 2]) -> Vec<u64> {
        let [width, height] = SIZE;
        let mut pixel = [0.0; 2];
        let array = Array4::from_shape_fn((count, height, width, channels), |(index, y, x, channel)| {
            pixel = if channel == 0 { value([index, x, y]) } else { pixel };
            pixel[channel / 3]
        });
        let usable = Candidates::from_array(array.view(), Layout::new(width, height, 3)).usable();
        usable.into_iter().map(|mask| all_of(count) & !mask).collect()
    }

    #[test]
    fn buckets_halves_regions_and_strips_are_found_to_the_pixel() {
        type Hole = fn([usize; 3]) -> bool;
        let holes: [Hole; 7] = [
            |[index, x, y]| index == 1 && (64..72).contains(&x) && (8..16).contains(&y),
            |[index, x, y]| index == 0 && (57..70).contains(&x) && (31..47).contains(&y),
            |[index, x, y]| index == 2 && (y >= 48 || y >= 32 && x >= 96),
            |[index, x, y]| index == 2 && !((2..100).contains(&x) && (3..69).contains(&y)),
            |[index, _, y]| y / 24 != index,
            |[index, _, y]| y < 64 && y / 8 % 3 == index,
            |[index, ..]| index == 1,
        ];
        for (number, hole) in holes.into_iter().enumerate() {
            let expected =
                |at: usize| (0..3).map(|k| u64::from(hole([k, at % SIZE[0], at / SIZE[0]])) << k).sum::<u64>();
            // With no alpha; with alpha; with alpha that is 1 in the hole too; and for a black object.
            for (channels, rendered, empty) in [(3, 0.5, 0.0), (4, 0.5, 0.0), (4, 0.5, 1.0), (4, 0.0, 0.0)] {
                let found = absent(3, channels, |at| if hole(at) { [0.0, empty] } else { [rendered, 1.0] });
                assert!(found.into_iter().enumerate().all(|(at, mask)| mask == expected(at)), "{number}, {channels}");
            }
        }
    }

    #[test]
    fn half_a_frame_of_rare_light_is_found() {
        let mut random = crate::random::stream(1, &[]);
        let found = absent(2, 3, |[index, x, _]| [f32::from(random.random_bool(0.3) && (index == 0 || x < 70)), 0.0]);
        assert!(
            (0..SIZE[1]).all(|y| found[y * SIZE[0] + 70..][..80] == [2; 80] && found[y * SIZE[0]..][..60] == [0; 60])
        );
    }

    #[test]
    fn what_samples_miss_by_chance_is_black() {
        let mut random = crate::random::stream(2, &[]);
        for (count, chance) in [2, 15, 64].into_iter().flat_map(|count| [0.003, 0.03, 0.1, 0.3].map(|p| (count, p))) {
            let found = absent(count, 4, |_| [f32::from(random.random_bool(chance)); 2]);
            assert!(found.iter().all(|&mask| mask == 0), "{count} candidates, {chance}");
            // A filter spreads each hit over 4x4 pixels.
            let hits = ndarray::Array3::from_shape_simple_fn((count, SIZE[0] + 4, SIZE[1] + 4), || {
                random.random_bool(chance / 16.0)
            });
            let found = absent(count, 4, |[k, x, y]| {
                [0.1 * f32::from((0..16).any(|tap| hits[[k, x + tap % 4, y + tap / 4]])); 2]
            });
            assert!(found.iter().all(|&mask| mask == 0), "{count} splatted candidates, {chance}");
        }
        let shifted = absent(4, 4, |[index, x, y]| [f32::from(x < 60 + index && y > 10 + index); 2]);
        assert!(shifted.iter().all(|&mask| mask == 0));
    }
}
