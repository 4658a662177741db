//! One run of the filter on a frame and its followers, or the mean of two.
//!
//! A U-Net is not quite symmetric, so it errs a little differently on a frame that is upside down (Timofte et al. 2016). A lone
//! frame has no others to average that away, and has their time to spare.

use super::{Filter, Network};
use crate::guide::network::planes::Planes;
use crate::guide::temporal::stored::Blend;
use crate::image::{Image, mix};
use crate::simd::{Floats, Load, vectorised};

/// As [`Filter::picture`] and [`Filter::carry`] give them.
pub(crate) struct Filtered {
    pub picture: Image<4>,
    pub kept: Image<1>,
    pub carried: Option<Planes>,
}

/// `followed` holds the temporal blend of further channels, and the frame's own.
pub(crate) fn once(network: &Network, blend: Blend, key: f32, followed: Option<[Planes; 2]>) -> Filtered {
    filtered(network, &blend, key, followed.as_ref())
}

fn filtered(network: &Network, blend: &Blend, key: f32, followed: Option<&[Planes; 2]>) -> Filtered {
    let filter = Filter::new(network, blend);
    let (picture, kept) = filter.picture(key);
    Filtered { picture, kept, carried: followed.map(|[blend, own]| filter.carry(blend, own)) }
}

pub(crate) fn both_ways_up(
    network: &Network,
    mut blend: Blend,
    key: f32,
    mut followed: Option<[Planes; 2]>,
) -> Filtered {
    let Filtered { mut picture, mut kept, carried } = filtered(network, &blend, key, followed.as_ref());
    blend.rows.reverse();
    followed.iter_mut().flatten().for_each(Planes::flip);
    let flipped = filtered(network, &blend, key, followed.as_ref());
    drop((blend, followed));
    average(&mut picture, &flipped.picture);
    average(&mut kept, &flipped.kept);
    let carried = carried.zip(flipped.carried).map(|(upright, flipped)| {
        let extent = upright.shape.extent;
        Planes::from_rows(extent, upright.shape.channels, 0, &|y, _, out| {
            let rows = upright.vectors(y as isize, 0).iter().zip(flipped.vectors((extent.height - 1 - y) as isize, 0));
            vectorised!(simd => for (out, (a, b)) in out.iter_mut().zip(rows) {
                *out = Floats(*((a.load(simd) + b.load(simd)) * 0.5));
            });
        })
    });
    Filtered { picture, kept, carried }
}

fn average<const C: usize>(upright: &mut Image<C>, flipped: &Image<C>) {
    upright.update_rows(|y, row| {
        row.iter_mut().zip(flipped.row(flipped.height - 1 - y)).for_each(|(a, &b)| *a = mix(*a, b, 0.5));
    });
}
