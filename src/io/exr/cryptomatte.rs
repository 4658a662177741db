//! Merging the candidates' Cryptomattes (Friedman and Jones 2015), in which a pixel lists IDs by falling coverage.

use std::collections::BTreeMap;
use std::ops::Range;

use exr::meta::attribute::SampleType;
use rayon::prelude::*;

use super::file::ExrFile;
use super::rows::{RowReader, bands, placed};
use super::write::RawChannel;
use crate::Result;
use crate::image::buffer::Buffer;
use crate::image::weights::Weights;
use crate::image::window::Window;
use crate::io::layers::Place;

/// The layers of one Cryptomatte.
pub(crate) struct Cryptomatte {
    /// In the output: of an ID and its coverage, in turn.
    pub names: Vec<String>,
    /// For each of those and each candidate: the file, and the place in it.
    pub places: Vec<Vec<(usize, Place)>>,
}

impl Cryptomatte {
    /// Over the candidates whose bits are set in a pixel's `members`. IDs that no longer fit are dropped, the least first.
    pub(super) fn merged(
        &self,
        files: &[ExrFile],
        canvas: Window,
        members: &[u64],
        weights: &Weights,
    ) -> Result<Vec<RawChannel>> {
        let (channels, count) = (self.names.len(), self.places[0].len());
        let mut routes: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (channel, places) in self.places.iter().enumerate() {
            for (candidate, &(file, place)) in places.iter().enumerate() {
                routes.entry((file, place.part)).or_default().push((place.index, candidate * channels + channel));
            }
        }
        let bands = bands(canvas, routes.keys().map(|&(file, part)| (&files[file], part)));
        let merge = |(reader, floats): &mut (RowReader, Vec<f32>), rows: &Range<usize>| {
            let members = &members[rows.start * canvas.width..rows.end * canvas.width];
            let rows = placed(canvas, rows);
            // Indexed `[pixel][candidate][channel]`.
            let mut values = vec![0.0; members.len() * count * channels];
            for (&(file, part), routes) in &routes {
                reader.read(&files[file], part, rows.clone(), |y, line| {
                    let start = (y - rows.start) as usize * canvas.width * count * channels;
                    for &(index, slot) in routes {
                        let slots = values[start + slot..].iter_mut().step_by(count * channels);
                        slots
                            .zip(line[index].floats(canvas.columns(), floats))
                            .for_each(|(slot, &value)| *slot = value);
                    }
                })?;
            }
            let mut out = vec![Vec::with_capacity(4 * members.len()); channels];
            let mut ranks = Vec::new();
            for (pixel, &members) in values.chunks_exact(count * channels).zip(members) {
                rank(pixel.chunks_exact(channels), members, weights, &mut ranks);
                let values = ranks.as_flattened().iter().copied().chain(std::iter::repeat(0.0));
                out.iter_mut().zip(values).for_each(|(out, value)| out.extend(value.to_le_bytes()));
            }
            Ok(out.iter().map(|bytes| Buffer::concat(&[bytes])).collect())
        };
        let bands: Vec<Vec<Buffer<u8>>> = bands.par_iter().map_init(Default::default, merge).collect::<Result<_>>()?;
        let channel = |(channel, name): (usize, &String)| RawChannel {
            name: name.clone(),
            kind: SampleType::F32,
            bytes: Buffer::concat(&bands.iter().map(|band| &band[channel][..]).collect::<Vec<_>>()),
        };
        Ok(self.names.iter().enumerate().map(channel).collect())
    }
}

/// Fills `ranks` with each ID of the `members` among a pixel's `candidates`, and its mean coverage.
fn rank<'a>(candidates: impl Iterator<Item = &'a [f32]>, members: u64, weights: &Weights, ranks: &mut Vec<[f32; 2]>) {
    ranks.clear();
    let total = weights.total(members);
    for (index, own) in candidates.enumerate().filter(|(index, _)| members >> index & 1 == 1) {
        for &[id, coverage] in own.as_chunks().0.iter().filter(|[_, coverage]| *coverage != 0.0) {
            match ranks.iter_mut().find(|[other, _]| other.to_bits() == id.to_bits()) {
                Some([_, sum]) => *sum += weights.of(index) * coverage,
                None => ranks.push([id, weights.of(index) * coverage]),
            }
        }
    }
    ranks.iter_mut().for_each(|[_, sum]| *sum /= total);
    ranks.sort_by(|a, b| b[1].total_cmp(&a[1]));
}
