//! The means of followed channels over the candidates that were picked.
//!
//! They are read when the picks are known, a band at a time, so no more than their means is ever in memory. A lobe is read
//! as its light, which is its product with its colour: only that has a mean.

use std::collections::BTreeMap;
use std::ops::Range;

use rayon::prelude::*;

use super::followed::Label;
use super::frame::FrameFiles;
use super::rows::{RowReader, bands, placed};
use crate::Result;
use crate::image::statistics::UNMEASURED;
use crate::image::window::Window;
use crate::image::{Image, carve};
use crate::simd::vectorised;

/// A variance under this share of the mean's square is the rounding of doubles.
const ROUNDING: f64 = 1e-14;

pub(crate) struct Means {
    pub means: Vec<Image<1>>,
    /// Of those means, if they were wanted, as in [`Moments`](crate::image::statistics::Moments).
    pub variances: Vec<Image<1>>,
    /// Values that were not finite, and counted as zero.
    pub flaws: usize,
}

/// For each file and part: the index, followed channel and candidate of each channel that is read.
type Routes = BTreeMap<(usize, usize), Vec<[usize; 3]>>;

/// One band's weighted sums of each wanted channel, and of its squares if those are wanted too.
struct Sums<'a> {
    members: &'a [u64],
    /// Doubles make the order of the files immaterial, and from -0 a sum of one value is that value.
    values: Vec<Vec<f64>>,
    squares: Vec<Vec<f64>>,
    flaws: usize,
}

impl Sums<'_> {
    /// Adds one candidate's `values`, from pixel `start` on, where it is a member.
    fn add(&mut self, slot: usize, start: usize, values: &[f32], candidate: usize, weight: f32) {
        let (weight, members, mut flaws) = (f64::from(weight), &self.members[start..], 0);
        let counts = |value: f32, members: u64| members >> candidate & 1 == 1 && value.is_finite();
        vectorised!(_ => for ((sum, &value), &members) in self.values[slot][start..].iter_mut().zip(values).zip(members) {
            flaws += usize::from(members >> candidate & 1 == 1 && !value.is_finite());
            *sum += if counts(value, members) { weight * f64::from(value) } else { -0.0 };
        });
        self.flaws += flaws;
        let Some(squares) = self.squares.get_mut(slot) else { return };
        vectorised!(_ => for ((sum, &value), &members) in squares[start..].iter_mut().zip(values).zip(members) {
            *sum += if counts(value, members) { weight * f64::from(value) * f64::from(value) } else { 0.0 };
        });
    }
}

impl FrameFiles {
    /// The weighted means of the `wanted` followed channels on `canvas`, over the candidates whose bits are set in a pixel's
    /// `members`.
    pub fn means(&self, wanted: &[usize], canvas: Window, members: &[u64], with_variances: bool) -> Result<Means> {
        let mut channels: Vec<usize> =
            wanted.iter().filter_map(|&channel| self.followed.labels[channel].colour).collect();
        channels.extend(wanted);
        channels.sort_unstable();
        channels.dedup();
        let mut routes = Routes::new();
        for channel in channels {
            for (candidate, &(file, place)) in self.followed.places[channel].iter().enumerate() {
                routes.entry((file, place.part)).or_default().push([place.index, channel, candidate]);
            }
        }
        let width = canvas.width;
        let bands = bands(canvas, routes.keys().map(|&(file, part)| (&self.files[file], part)));
        let count = wanted.len() * (1 + usize::from(with_variances));
        let mut planes: Vec<Image<1>> = (0..count).map(|_| Image::zeros(width, canvas.height)).collect();
        let mut outputs: Vec<Vec<&mut [[f32; 1]]>> = bands.iter().map(|_| Vec::new()).collect();
        for plane in &mut planes {
            let parts = carve(&mut plane.pixels, bands.iter().map(|rows| rows.start * width..rows.end * width));
            outputs.iter_mut().zip(parts).for_each(|(band, part)| band.push(part));
        }
        let read = |reader: &mut RowReader, (rows, outputs): (&Range<usize>, Vec<&mut [[f32; 1]]>)| {
            let members = &members[rows.start * width..rows.end * width];
            let sums = |count: usize| vec![vec![-0.0; members.len()]; count];
            let mut sums = Sums { members, values: sums(wanted.len()), squares: sums(count - wanted.len()), flaws: 0 };
            self.add_band(
                reader,
                &routes,
                wanted,
                Window { y: placed(canvas, rows).start, height: rows.len(), ..canvas },
                &mut sums,
            )?;
            self.store(&sums, outputs);
            Ok(sums.flaws)
        };
        let flaws = (&bands, outputs).into_par_iter().map_init(Default::default, read).sum::<Result<usize>>()?;
        Ok(Means { variances: planes.split_off(wanted.len()), means: planes, flaws })
    }

    fn add_band(
        &self,
        reader: &mut RowReader,
        routes: &Routes,
        wanted: &[usize],
        band: Window,
        sums: &mut Sums<'_>,
    ) -> Result<()> {
        let (labels, weights) = (&self.followed.labels, self.weights());
        let slot_of = |channel: usize| wanted.iter().position(|&other| other == channel);
        // A lobe and its colour may be in different parts, so each candidate's wait for one another.
        let waits = |channel: usize| {
            labels[channel].colour.is_some() || labels.iter().any(|label| label.colour == Some(channel))
        };
        let mut waiting: BTreeMap<[usize; 2], Vec<f32>> = BTreeMap::new();
        let mut floats = Vec::new();
        for (&(file, part), routes) in routes {
            reader.read(&self.files[file], part, band.rows(), |y, line| {
                let start = (y - band.y) as usize * band.width;
                for &[index, channel, candidate] in routes {
                    let values = line[index].floats(band.columns(), &mut floats);
                    if waits(channel) {
                        let whole =
                            waiting.entry([channel, candidate]).or_insert_with(|| vec![0.0; band.width * band.height]);
                        whole[start..][..band.width].copy_from_slice(values);
                    }
                    if let Some(slot) = slot_of(channel).filter(|_| labels[channel].colour.is_none()) {
                        sums.add(slot, start, values, candidate, weights.of(candidate));
                    }
                }
            })?;
        }
        for (&[channel, candidate], lobe) in &waiting {
            let colour = labels[channel].colour.and_then(|colour| waiting.get(&[colour, candidate]));
            if let Some((slot, colour)) = slot_of(channel).zip(colour) {
                let light: Vec<f32> = lobe.iter().zip(colour).map(|(lobe, colour)| lobe * colour).collect();
                sums.add(slot, 0, &light, candidate, weights.of(candidate));
            }
        }
        Ok(())
    }

    /// `outputs` are the means, and then any variances.
    fn store(&self, sums: &Sums<'_>, mut outputs: Vec<&mut [[f32; 1]]>) {
        let weights = self.weights();
        let totals: Vec<f64> =
            sums.members.iter().map(|&members| weights.total(members).max(f32::MIN_POSITIVE).into()).collect();
        let variances = outputs.split_off(sums.values.len());
        for (out, values) in outputs.into_iter().zip(&sums.values) {
            out.iter_mut().zip(values).zip(&totals).for_each(|((out, sum), total)| *out = [(sum / total) as f32]);
        }
        let lone = if self.candidates.len() > 1 { UNMEASURED } else { 0.0 };
        for ((out, values), squares) in variances.into_iter().zip(&sums.values).zip(&sums.squares) {
            for (at, out) in out.iter_mut().enumerate() {
                let (square, others) =
                    ((values[at] / totals[at]).powi(2), sums.members[at].count_ones().saturating_sub(1));
                let variance = Some(squares[at] / totals[at] - square).filter(|&variance| variance > ROUNDING * square);
                *out = [if others == 0 { lone } else { (variance.unwrap_or(0.0) / f64::from(others)) as f32 }];
            }
        }
    }

    /// All followed channels as an output holds them, and how many values were not finite.
    pub fn read_followed(&self, canvas: Window, members: &[u64]) -> Result<(Vec<Image<1>>, usize)> {
        let labels = &self.followed.labels;
        let Means { mut means, flaws, .. } =
            self.means(&(0..labels.len()).collect::<Vec<_>>(), canvas, members, false)?;
        divide_lobes(labels, &mut means);
        Ok((means, flaws))
    }
}

/// Turns each lobe's light back into what its colour multiplies.
pub(crate) fn divide_lobes(labels: &[Label], planes: &mut [Image<1>]) {
    for (lobe, colour) in labels.iter().enumerate().filter_map(|(lobe, label)| Some((lobe, label.colour?))) {
        if let Ok([lobe, colour]) = planes.get_disjoint_mut([lobe, colour]) {
            lobe.merge(colour, |[light], [colour]| {
                [if colour == 0.0 { 0.0 } else { (light / colour).clamp(f32::MIN, f32::MAX) }]
            });
        }
    }
}
