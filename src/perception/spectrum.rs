//! Power spectra of an error sequence: across the image, and across one image axis and time.

use ndarray::{Array2, Array3, Axis};
use rustfft::FftPlanner;
use rustfft::num_complex::Complex32;

use super::relative;
use super::view::ToneCurve;
use crate::image::Rgb;

/// Mean power by frequency, with zero frequency in the middle.
pub(crate) struct Spectra {
    /// Indexed `[y, x]`.
    pub xy: Array2<f32>,
    /// Indexed `[frame, x]`.
    pub xt: Array2<f32>,
}

impl Spectra {
    /// Of the relative error of `frames` through `curve`, averaged over the channels. There is at least one frame.
    pub fn of(frames: &[Rgb], reference: &[Rgb], curve: &ToneCurve) -> Self {
        let mut error = Array3::from_shape_fn((frames.len(), frames[0].height, frames[0].width), |(frame, y, x)| {
            let pairs = curve.show(frames[frame].row(y)[x]).into_iter().zip(curve.show(reference[frame].row(y)[x]));
            Complex32::from(pairs.map(|(ours, truth)| (ours - truth) * relative(truth).sqrt()).sum::<f32>() / 3.0)
        });
        transform(&mut error, 2);
        Self { xy: power(error.clone(), 1, 0), xt: power(error, 0, 1) }
    }
}

/// A Fourier transform along one axis that keeps the mean power.
fn transform(values: &mut Array3<Complex32>, axis: usize) {
    let length = values.len_of(Axis(axis));
    let fft = FftPlanner::new().plan_fft_forward(length);
    for mut lane in values.lanes_mut(Axis(axis)) {
        let mut buffer = lane.to_vec();
        fft.process(&mut buffer);
        buffer.rotate_right(length / 2);
        lane.iter_mut().zip(buffer).for_each(|(out, value)| *out = value / (length as f32).sqrt());
    }
}

fn power(mut values: Array3<Complex32>, transformed: usize, averaged: usize) -> Array2<f32> {
    transform(&mut values, transformed);
    values.map(Complex32::norm_sqr).sum_axis(Axis(averaged)) / values.len_of(Axis(averaged)) as f32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flickering_grating_has_its_power_at_its_frequency() {
        let wave = |frame: usize| {
            Rgb::from_rows(8, 4, |_, row| {
                (0..).zip(row).for_each(|(x, out)| *out = [[0.1, 0.0, -0.1, 0.0][(x + 2 * frame) % 4]; 3])
            })
        };
        let Spectra { xy, xt } =
            Spectra::of(&(0..6).map(wave).collect::<Vec<_>>(), &vec![Rgb::zeros(8, 4); 6], &ToneCurve::IDENTITY);
        assert!((xy[[2, 2]] + xy[[2, 6]]) / xy.sum() > 0.999);
        assert!((xt[[0, 2]] + xt[[0, 6]]) / xt.sum() > 0.999);
        assert!((xy.mean().unwrap() - 0.5).abs() < 1e-4);
    }
}
