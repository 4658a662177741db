//! The spatial filter: an edge-avoiding à-trous filter (Dammertz et al. 2010) whose weights the U-Net chooses.
//!
//! It is a series of [`Round`]s. What they even out is the light over the albedo, so textures stay.

use fearless_simd::{f32x16, prelude::*};
use rayon::prelude::*;

use super::description::ALBEDO_FLOOR;
use super::math::sigmoid;
use super::planes::{Extent, Planes};
use super::record::{ALBEDO, ALPHA, ERROR, Record};
use super::round::{REACH, Round, STATE, with_noise};
use super::temporal::{BLENDED, OWN_ALBEDO};
use super::unet::{self, Head};
use super::weights::{HEAD_OUTPUTS, STEPS, UNet, Weights};
use crate::image::Image;
use crate::image::lanes::from_lanes;
use crate::simd::{Channels, Floats, Load, Triple, vectorised};

/// Demodulation never goes all the way, so that a black albedo is not divided by.
pub(super) const MAX_DEMODULATION: f32 = 0.99;
/// The most that putting back the current frame's own, sharper albedo may scale a pixel by, up or down.
pub(super) const MAX_REMODULATION: f32 = 4.0;

/// The memory of a [`Cascade`].
pub(super) const BYTES_A_COLUMN: usize = 8_000;

/// Further channels that take the same weights, each with the albedo of one of the picture's `components`.
#[derive(Clone, Copy)]
pub(super) struct Carried<'a> {
    pub planes: &'a Planes,
    pub components: &'a [usize],
}

/// The finished colour and alpha, in the units of the input; and the carried channels.
pub(super) fn filter(blend: &Planes, own: &Record, carried: Option<Carried<'_>>) -> (Image<4>, Planes) {
    let extent = blend.shape.extent;
    let Extent { width, height, run } = extent;
    let network = &Weights::of(own.is_bare).unet;
    let context = unet::context(network, blend);
    let components = carried.map_or(&[][..], |carried| carried.components);
    let mut result = Image::zeros(width, height);
    let mut followed = Planes::whole(extent, components.len(), 0);
    // Bands overlap, so there are as few as keep the cores busy. Each row comes out the same in any band.
    let band = height.div_ceil(rayon::current_num_threads()).max(2 * delay());
    result.pixels.par_chunks_mut(band * width).zip(followed.bands(band)).for_each(|(pixels, (top, followed))| {
        let mut cascade = Cascade::new(network, blend, &context, carried, top);
        let mut state = vec![[Floats::default(); STATE]; run];
        let mut finished = vec![[Floats::default(); 4]; run];
        for ((y, out), followed) in (top..).zip(pixels.chunks_mut(width)).zip(followed) {
            cascade.prepare(y);
            let [.., last] = &cascade.rounds;
            last.exchange(&cascade.albedo, y, state.as_flattened_mut());
            last.carry(&cascade.albedo, components, y, followed);
            modulate(followed, components, cascade.albedo.row(y as isize, 0), false);
            let factors = cascade.factors.row(y as isize, 0);
            vectorised!(simd => for ((out, state), factor) in finished.iter_mut().zip(&state).zip(factors) {
                let [r, g, b, alpha, ..] = Channels::load(simd, state).0;
                let colour = Channels([r, g, b]) * Triple::load(simd, factor) * own.key;
                *out = colour.with_alpha(Channels([alpha])).stored();
            });
            from_lanes(&finished, out);
        }
    });
    for &(at, excess) in &own.excess {
        (0..3).for_each(|channel| result.pixels[at][channel] += excess[channel]);
    }
    (result, followed)
}

/// The rows by which the result is behind the blend.
fn delay() -> usize {
    REACH * STEPS.iter().sum::<usize>()
}

/// The rounds in series, each some rows behind the one before.
struct Cascade<'a> {
    blend: &'a Planes,
    carried: Option<Carried<'a>>,
    head: Head<'a>,
    /// What the light is divided by, and what it is multiplied by in the end.
    albedo: Planes,
    factors: Planes,
    rounds: [Round; STEPS.len()],
    /// The first row of the result that is wanted.
    top: usize,
    /// The next row of the blend to go in. It runs on past the last.
    clock: usize,
}

impl<'a> Cascade<'a> {
    fn new(
        network: &'a UNet,
        blend: &'a Planes,
        context: &'a Planes,
        carried: Option<Carried<'a>>,
        top: usize,
    ) -> Self {
        let extent = blend.shape.extent;
        let clock = top.saturating_sub(delay());
        let widest = STEPS.into_iter().fold(0, usize::max);
        let channels = carried.map_or(0, |carried| carried.components.len());
        Self {
            blend,
            carried,
            head: Head::new(network, blend, context, clock),
            albedo: Planes::sliding(extent, 3, widest, delay() + widest + 1),
            factors: Planes::sliding(extent, 3, 0, delay() + 1),
            rounds: std::array::from_fn(|number| Round::new(number, extent, channels)),
            top,
            clock,
        }
    }

    /// Makes all that the last round needs to give row `y`.
    fn prepare(&mut self, y: usize) {
        let height = self.blend.shape.extent.height;
        let components = self.carried.map_or(&[][..], |carried| carried.components);
        while self.clock <= y + delay() {
            if self.clock < height {
                self.admit(self.clock);
            }
            for number in 0..STEPS.len() {
                let (earlier, [round, ..]) = self.rounds.split_at_mut(number) else { break };
                let needed = (self.top + round.lag).saturating_sub(delay())..height;
                let behind = |rows| self.clock.checked_sub(rows).filter(|y| needed.contains(y));
                if let (Some(before), Some(y)) = (earlier.last(), behind(round.lag)) {
                    round.input.write(y, |out| before.exchange(&self.albedo, y, out));
                    round.carried.write(y, |out| before.carry(&self.albedo, components, y, out));
                }
                if let Some(y) = behind(round.lag + round.step) {
                    round.pair_up(y);
                }
            }
            self.clock += 1;
        }
    }

    /// Takes in a row of the blend, with what the U-Net says of it.
    fn admit(&mut self, y: usize) {
        let outputs = self.head.next(y);
        self.rounds.iter_mut().for_each(|round| round.listen(y, outputs));
        let blend = self.blend.row(y as isize, 0);
        let first = &mut self.rounds[0];
        self.albedo.write(y, |albedo| {
            self.factors.write(y, |factors| {
                first
                    .input
                    .write(y, |state| vectorised!(simd => demodulate(simd, blend, outputs, [albedo, factors, state])));
            });
        });
        if let Some(Carried { planes, components }) = self.carried {
            first.carried.write(y, |out| {
                out.copy_from_slice(planes.vectors(y as isize, 0));
                modulate(out, components, self.albedo.row(y as isize, 0), true);
            });
        }
    }
}

/// Multiplies a row of carried channels by the albedo, unless it `divides` them.
fn modulate(row: &mut [Floats], components: &[usize], albedo: &[[Floats; 3]], divides: bool) {
    vectorised!(simd => for (pixel, albedo) in row.chunks_exact_mut(components.len().max(1)).zip(albedo) {
        for (vector, &component) in pixel.iter_mut().zip(components).filter(|(_, component)| **component != ALPHA) {
            let [value, albedo] = [vector.load(simd), albedo[component].load(simd)];
            *vector = Floats(*if divides { value / albedo } else { value * albedo });
        }
    });
}

/// Gives the albedo that the light is divided by, which the U-Net chooses between grey and the blend's; what to
/// multiply the light by in the end; and the first state. Warping has blurred the albedo a little, so for the second
/// the U-Net may prefer the current frame's.
#[inline(always)]
fn demodulate<S: Simd>(
    simd: S,
    blend: &[[Floats; BLENDED]],
    outputs: &[[Floats; HEAD_OUTPUTS]],
    [albedos, factors, states]: [&mut [Floats]; 3],
) {
    for (x, (pixel, outputs)) in blend.iter().zip(outputs).enumerate() {
        let pixel = Channels::load(simd, pixel).0;
        let demodulation = sigmoid(outputs[0].load(simd)) * MAX_DEMODULATION;
        let remodulation = sigmoid(outputs[1].load(simd));
        let mut albedo = [f32x16::splat(simd, 0.0); 3];
        let mut state = [pixel[0], pixel[1], pixel[2], pixel[ALPHA], pixel[ERROR]];
        for (channel, albedo) in albedo.iter_mut().enumerate() {
            *albedo = (pixel[ALBEDO + channel] - 0.5) * demodulation + 0.5;
            let ratio = (pixel[OWN_ALBEDO + channel] + ALBEDO_FLOOR) / (pixel[ALBEDO + channel] + ALBEDO_FLOOR);
            let sharper = ratio.max(1.0 / MAX_REMODULATION).min(MAX_REMODULATION);
            albedos[3 * x + channel] = Floats(**albedo);
            factors[3 * x + channel] = Floats(*(*albedo * (remodulation * (sharper - 1.0) + 1.0)));
            state[channel] /= *albedo;
        }
        states[STATE * x..][..STATE].copy_from_slice(&with_noise(state, Channels(albedo)));
    }
}
