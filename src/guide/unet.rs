//! The U-Net (Ronneberger et al. 2015) that looks at the temporal blend and decides how to filter it in space.
//!
//! Its two layers at full size are computed a few rows at a time where they are needed, and never stored.

use super::convolution::{join, join_row, pool, pool_row};
use super::description::Describer;
use super::planes::Planes;
use super::weights::{DESCRIBED, HEAD_OUTPUTS, UNet, WIDTHS};
use super::winograd::{POINTS, TILE};
use crate::simd::Floats;

/// Everything below full size, as it is added to the rows of the full size.
pub(super) fn context(network: &UNet, blend: &Planes) -> Planes {
    let extent = blend.shape.extent;
    let mut pooled = Planes::whole(extent.halved(), WIDTHS[0], 1);
    let start = |top| (Entry::new(network, blend, 2 * top), Planes::sliding(extent, WIDTHS[0], 0, 2));
    pooled.update(start, |(entry, pair), y, out| {
        (2 * y..extent.height.min(2 * y + 2)).for_each(|y| pair.write(y, |out| entry.next(y, out)));
        pool_row(pair, y, out);
    });
    let mut half = network.descents[0].apply(&pooled, true);
    let mut quarter = network.descents[1].apply(&pool(&half), true);
    let eighth = network.bottom.apply(&network.descents[2].apply(&pool(&quarter), true), true);
    join(&mut quarter, &network.ascents[0].lift.apply(&eighth, false));
    join(&mut half, &network.ascents[1].lift.apply(&network.ascents[0].merge.apply(&quarter, true), false));
    let mut lifted = pooled;
    let start = |_| (Planes::sliding(extent.halved(), WIDTHS[1], 0, TILE), Vec::new());
    lifted.update_rows(TILE, start, |(merged, scratch), top, out| {
        merged.write_window(top, |out| network.ascents[1].merge.rows(&half, top, true, scratch, out));
        network.ascents[2].lift.rows(merged, top, false, scratch, out);
    });
    lifted
}

/// The U-Net's outputs, row after row.
pub(super) struct Head<'a> {
    network: &'a UNet,
    entry: Entry<'a>,
    context: &'a Planes,
    joined: Planes,
    merged: Planes,
    outputs: Planes,
    scratch: Vec<Floats>,
    /// The next row to be joined, and the next to be merged.
    ahead: usize,
    top: usize,
}

impl<'a> Head<'a> {
    /// The first row to be asked for is `first`.
    pub fn new(network: &'a UNet, blend: &'a Planes, context: &'a Planes, first: usize) -> Self {
        let extent = blend.shape.extent;
        let top = first - first % TILE;
        let ahead = top.saturating_sub(1);
        Self {
            network,
            entry: Entry::new(network, blend, ahead),
            context,
            joined: Planes::sliding(extent, WIDTHS[0], 1, POINTS),
            merged: Planes::sliding(extent, WIDTHS[0], 0, TILE),
            outputs: Planes::sliding(extent, HEAD_OUTPUTS, 0, 1),
            scratch: Vec::new(),
            ahead,
            top,
        }
    }

    pub fn next(&mut self, y: usize) -> &[[Floats; HEAD_OUTPUTS]] {
        if y >= self.top {
            self.merge();
        }
        self.outputs.write(y, |out| self.network.head.row(&self.merged, y, false, out));
        self.outputs.row(y as isize, 0)
    }

    /// Merges the next row of tiles.
    fn merge(&mut self) {
        while self.ahead < self.joined.shape.extent.height.min(self.top + TILE + 1) {
            self.joined.write(self.ahead, |out| {
                self.entry.next(self.ahead, out);
                join_row(out, self.context, self.ahead);
            });
            self.ahead += 1;
        }
        let merge = &self.network.ascents[2].merge;
        self.merged.write_window(self.top, |out| merge.rows(&self.joined, self.top, true, &mut self.scratch, out));
        self.top += TILE;
    }
}

/// The U-Net's first layer, row after row.
struct Entry<'a> {
    network: &'a UNet,
    describer: Describer<'a>,
    features: Planes,
}

impl<'a> Entry<'a> {
    fn new(network: &'a UNet, blend: &'a Planes, first: usize) -> Self {
        Self {
            network,
            describer: Describer::new(blend, first),
            features: Planes::sliding(blend.shape.extent, DESCRIBED, 0, 1),
        }
    }

    fn next(&mut self, y: usize, out: &mut [Floats]) {
        self.features.write(y, |out| self.describer.next(y, out));
        self.network.entry.row(&self.features, y, true, out);
    }
}
