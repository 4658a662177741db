//! The moments of a row of candidates straight from a file's line. Where the candidates have no other use, this spares
//! laying them out in lanes.

use fearless_simd::{f32x16, prelude::*};

use super::candidates::{Line, capped};
use super::statistics::moments_of;
use super::weights::Weights;
use crate::simd::{Channels, Floats, Halves, LANES, Load, Triple, vectorised};

/// R, G, B and alpha of each candidate along one row, as raw samples. Past the end of its samples a channel is zero.
pub(crate) struct Lines<'a> {
    candidates: Vec<[&'a [u8]; 4]>,
    half: bool,
    has_alpha: bool,
}

impl<'a> Lines<'a> {
    /// `None` unless `lines` are all the channels of all `count` candidates.
    pub fn complete(lines: &[Line<'a>], count: usize, half: bool, has_alpha: bool) -> Option<Self> {
        if lines.len() != count * (3 + usize::from(has_alpha)) {
            return None;
        }
        let mut candidates = vec![[&[][..]; 4]; count];
        for line in lines {
            candidates[line.candidate][line.channel] = line.samples;
        }
        Some(Self { candidates, half, has_alpha })
    }

    /// Fills a row of each of the [`Moments`](super::statistics::Moments); `alpha` is empty if there is none. Returns
    /// the number of candidates, over all pixels, that are NaN or infinite.
    pub fn moments(&self, weights: &Weights, colour: &mut [[f32; 4]], alpha: &mut [[f32; 2]]) -> usize {
        if self.half {
            vectorised!(simd => self.moments_as::<_, Halves>(simd, weights, colour, alpha))
        } else {
            vectorised!(simd => self.moments_as::<_, Floats>(simd, weights, colour, alpha))
        }
    }

    #[inline(always)]
    fn moments_as<S: Simd, V: Load>(
        &self,
        simd: S,
        weights: &Weights,
        colour: &mut [[f32; 4]],
        alpha: &mut [[f32; 2]],
    ) -> usize {
        let count = self.candidates.len();
        let zero = f32x16::splat(simd, 0.0);
        let mut unusable = 0;
        for (x, out) in colour.chunks_mut(LANES).enumerate() {
            let (mean, variance, usable) = moments_of(
                simd,
                count,
                weights,
                #[inline(always)]
                |index| self.working::<S, V>(simd, x, index),
            );
            let [red, green, blue] = mean.0;
            let even = red.interleave(blue);
            let odd = green.interleave(variance);
            let low = even.0.interleave(odd.0);
            let high = even.1.interleave(odd.1);
            store([low.0, low.1, high.0, high.1], out);
            unusable += count * LANES - usable.reduce_sum() as usize;
        }
        for (x, out) in alpha.chunks_mut(LANES).enumerate() {
            let (mean, variance, _) = moments_of(
                simd,
                count,
                weights,
                #[inline(always)]
                |index| Channels([vector::<S, V>(simd, self.candidates[index][3], x), zero, zero]),
            );
            store(mean.0[0].interleave(variance).into(), out);
        }
        unusable
    }

    /// What [`CandidateRow::working`](super::candidates::CandidateRow::working) gives, for pixels `16 x` on.
    #[inline(always)]
    fn working<S: Simd, V: Load>(&self, simd: S, x: usize, index: usize) -> Triple<S> {
        let channels = &self.candidates[index];
        let mut colour = Triple::from_fn(
            simd,
            #[inline(always)]
            |channel| vector::<S, V>(simd, channels[channel], x),
        );
        if self.has_alpha {
            let is_finite = vector::<S, V>(simd, channels[3], x).is_finite();
            colour.0[0] = is_finite.select(colour.0[0], f32x16::splat(simd, f32::NAN));
        }
        if size_of::<V>() == size_of::<Floats>() { capped(colour) } else { colour }
    }
}

/// Pixels `16 x` on of a channel's `samples`.
#[inline(always)]
pub(super) fn vector<S: Simd, V: Load>(simd: S, samples: &[u8], x: usize) -> f32x16<S> {
    match samples.get(x * size_of::<V>()..(x + 1) * size_of::<V>()) {
        Some(whole) => bytemuck::pod_read_unaligned::<V>(whole).load(simd),
        None => padded::<V>(samples.get(x * size_of::<V>()..).unwrap_or_default()).load(simd),
    }
}

#[cold]
fn padded<V: Load>(rest: &[u8]) -> V {
    let mut vector = V::zeroed();
    bytemuck::bytes_of_mut(&mut vector)[..rest.len()].copy_from_slice(rest);
    vector
}

/// Stores as many as there is room for of 16 `pixels`, whose channels are interleaved.
#[inline(always)]
fn store<S: Simd, const C: usize>(pixels: [f32x16<S>; C], out: &mut [[f32; C]]) {
    if out.len() == LANES {
        Channels(pixels).write(out.as_flattened_mut());
    } else {
        out.copy_from_slice(&bytemuck::cast_slice(&Channels(pixels).stored())[..out.len()]);
    }
}

#[cfg(test)]
mod tests {
    use half::f16;
    use rand::RngExt;

    use super::*;
    use crate::image::candidates::{CandidateRow, Candidates};
    use crate::image::lanes::Layout;

    #[test]
    fn lines_give_the_moments_that_a_row_in_lanes_does() {
        let mut random = crate::random::stream(1, &[]);
        for (width, count, half, has_alpha) in
            [(1, 2, true, true), (16, 3, false, false), (45, 2, false, true), (131, 15, true, false)]
        {
            let channels = 3 + usize::from(has_alpha);
            let mut sample = |_| {
                let odd = [f32::NAN, f32::INFINITY, 1e30].get(random.random_range(0..30)).copied();
                let value = odd.unwrap_or(random.random_range(-1.0..9.0));
                if half { f16::from_f32(value).to_le_bytes().to_vec() } else { value.to_le_bytes().to_vec() }
            };
            // The first channel's data window ends early.
            let length = |at: usize| if at == 0 { width / 2 } else { width };
            let samples: Vec<Vec<u8>> =
                (0..count * channels).map(|at| (0..length(at)).flat_map(&mut sample).collect()).collect();
            let lines: Vec<Line<'_>> = (0..)
                .zip(&samples)
                .map(|(at, samples)| Line { candidate: at / channels, channel: at % channels, samples })
                .collect();
            assert!(Lines::complete(&lines[1..], count, half, has_alpha).is_none());

            let layout = Layout::new(width, 1, 3);
            let mut row = CandidateRow::zeros(layout, count, half, has_alpha);
            row.set(&lines);
            row.seal();
            let weights = Weights::of_samples(&(0..count as u32).map(|index| 1 + index / 2).collect::<Vec<_>>());
            let candidates = Candidates { layout, count, has_alpha, rows: vec![row] }.weighted(&weights);
            let expected = candidates.moments();
            let mut colour = vec![[0.0; 4]; width];
            let mut alpha = vec![[0.0; 2]; width * usize::from(has_alpha)];
            let unusable =
                Lines::complete(&lines, count, half, has_alpha).unwrap().moments(&weights, &mut colour, &mut alpha);
            assert_eq!(unusable, candidates.unusable());
            // As text, so that NaN equals NaN.
            assert_eq!(format!("{colour:?}"), format!("{:?}", expected.colour.pixels));
            assert_eq!(
                format!("{alpha:?}"),
                format!("{:?}", expected.alpha.map_or(Vec::new(), |alpha| alpha.pixels.to_vec()))
            );
        }
    }
}
