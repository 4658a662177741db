//! Candidates from arrays and images that are in memory.

use bytemuck::cast_slice;
use ndarray::{ArrayView4, s};
use rayon::prelude::*;

use super::absence::Absence;
use super::candidates::{CandidateRow, Candidates, Line};
use super::hits::Hits;
use super::lanes::Layout;
use super::{Image, parallel};

impl Candidates {
    /// Copies a `[candidate, y, x, channel]` array of three or four channels, and leaves out what is [absent](Absence).
    pub fn from_array(array: ArrayView4<'_, f32>, layout: Layout) -> Self {
        let (count, _, _, channels) = array.dim();
        Self::from_rows(layout, count, channels, count > 1, &|[candidate, y, channel], out| {
            out.extend(array.slice(s![candidate, y, .., channel]))
        })
    }

    /// Copies the first three or four `channels` of each image as they are.
    pub fn from_images<const C: usize>(images: &[Image<C>], channels: usize, layout: Layout) -> Self {
        Self::from_rows(layout, images.len(), channels, false, &|[candidate, y, channel], out| {
            out.extend(images[candidate].row(y).iter().map(|pixel| pixel[channel]))
        })
    }

    /// `append` gives the samples of a candidate, row and channel.
    fn from_rows(
        layout: Layout,
        count: usize,
        channels: usize,
        may_be_absent: bool,
        append: &(dyn Fn([usize; 3], &mut Vec<f32>) + Sync),
    ) -> Self {
        let has_alpha = channels == 4;
        let filled = parallel::map(layout.height, |y| {
            let samples = &mut Vec::with_capacity(layout.width);
            let mut row = CandidateRow::zeros(layout, count, false, has_alpha);
            let mut hits = Hits::new(layout.width, count, has_alpha);
            for (candidate, channel) in ndarray::indices((count, channels)) {
                samples.clear();
                append([candidate, y, channel], samples);
                let line = [Line { candidate, channel, samples: cast_slice(samples) }];
                row.set(&line);
                hits.add(&line, false);
            }
            (row, hits)
        });
        let (mut rows, hits): (Vec<_>, Vec<_>) = filled.into_iter().unzip();
        let absence = may_be_absent.then(|| Absence::find(&hits, layout.width, count)).flatten();
        rows.par_iter_mut().enumerate().for_each(|(y, row)| {
            absence.iter().for_each(|absence| row.leave_out(absence.row(y), layout.run));
            row.seal();
        });
        Self { layout, count, has_alpha, rows }
    }
}
