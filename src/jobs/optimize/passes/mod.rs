//! `--all-passes`: every layer of a finished frame, as its [`Treatment`] needs.
//!
//! Under picks, layers are means over the candidates that were picked. Under a blend the [`cleaner`] filters each layer of
//! light for its own noise, and [`sums`] makes them add up to the picture again.

pub(super) mod cleaner;
mod sums;

use std::collections::BTreeSet;

use super::plan::Plan;
use crate::Result;
use crate::image::candidates::all_of;
use crate::image::filter::Edge;
use crate::image::lanes::Layout;
use crate::image::passes::Passes;
use crate::image::row_pool::RowPool;
use crate::image::statistics::Moments;
use crate::image::{Image, Rgb, Rgba};
use crate::io::exr::decode::Want;
use crate::io::exr::followed::Label;
use crate::io::exr::frame::FrameFiles;
use crate::io::exr::means::{Means, divide_lobes};
use crate::io::exr::write::RawChannel;
use crate::io::layers::Treatment;
use cleaner::Cleaner;

/// The side of the guide's finest kernel.
const AROUND: usize = 5;

/// A frame as it was rendered.
struct Rendered {
    files: FrameFiles,
    moments: Moments,
    passes: Passes,
    /// For each pixel, the candidates that are not absent.
    present: Vec<u64>,
}

impl Rendered {
    fn read(plan: &Plan, frame: i64, with_passes: bool) -> Result<Self> {
        let (mut files, canvas) = (plan.open(frame)?, plan.shot.canvas);
        files.kept.clear();
        let wanted = plan.shot.passes.map(|there| there && with_passes);
        let layout = Layout::new(canvas.width, canvas.height, 0);
        let decoded = files.read_as(canvas, layout, wanted, Want::Moments, &RowPool::default())?;
        let all = all_of(files.candidates.len());
        let present = match &decoded.absence {
            Some(absence) => (0..canvas.height).flat_map(|y| absence.row(y)).map(|absent| all & !absent).collect(),
            None => vec![all; canvas.width * canvas.height],
        };
        let moments = decoded.moments.unwrap_or_else(|| decoded.candidates.moments());
        Ok(Self { files, moments, passes: decoded.passes, present })
    }
}

/// The followed channels of a frame, in their order, and its Cryptomattes.
pub(super) struct Finished {
    pub planes: Vec<Image<1>>,
    pub merged: Vec<RawChannel>,
    /// Values that were not finite.
    pub flaws: usize,
}

/// For picks of these `members`.
pub(super) fn picked(plan: &Plan, frame: i64, members: &[u64]) -> Result<Finished> {
    let (files, canvas) = (plan.open(frame)?, plan.shot.canvas);
    let (mut planes, flaws) = files.read_followed(canvas, members)?;
    // The picture is black under a shadow catcher, so its picks say nothing of the shadow.
    let labels = &files.followed.labels;
    let ratios: Vec<usize> =
        (0..labels.len()).filter(|&channel| labels[channel].treatment == Treatment::Ratio).collect();
    if !ratios.is_empty() {
        let means = files.means(&ratios, canvas, &Rendered::read(plan, frame, false)?.present, false)?.means;
        ratios.into_iter().zip(means).for_each(|(channel, mean)| planes[channel] = mean);
    }
    Ok(Finished { planes, merged: files.merged_cryptomattes(canvas, members)?, flaws })
}

/// For a blend whose picture is this.
pub(super) fn blended(cleaner: &mut Cleaner<'_>, frame: i64, picture: &Rgba) -> Result<Finished> {
    let (plan, mut cleaned) = (cleaner.plan, cleaner.layers(frame)?);
    let Rendered { files, moments, present, .. } = Rendered::read(plan, frame, false)?;
    let (labels, canvas) = (&files.followed.labels, plan.shot.canvas);
    let Means { means: mut planes, flaws, .. } =
        files.means(&(0..labels.len()).collect::<Vec<_>>(), canvas, &present, false)?;
    let alphas = picture.alpha.as_ref().zip(moments.alpha.as_ref());
    let alphas =
        alphas.map(|(finished, rendered)| finished.zip(rendered, |[finished], [rendered, _]| [finished, rendered]));
    if let Some(alphas) = &alphas {
        extend_colours(labels, &mut planes, alphas);
    }
    let noise = plan.options.keep_noise as f32;
    if noise < 1.0 {
        // The picture has its share of noise already, and the layers get theirs last.
        let unmixed =
            |value: f32, mean: f32| if mean.is_finite() { (value - noise * mean) / (1.0 - noise) } else { value };
        let clean =
            picture.colour.zip(&moments.colour, |pixel, mean| std::array::from_fn(|c| unmixed(pixel[c], mean[c])));
        sums::restore(&mut cleaned, labels, &planes, &clean, &moments);
    }
    for mut layer in cleaned {
        if labels[layer.channels[0]].treatment == Treatment::Ratio {
            keep_neutral(&mut layer.light, layer.channels.map(|channel| &planes[channel]));
        }
        for (component, channel) in layer.channels.into_iter().enumerate() {
            planes[channel].merge(&layer.light, |[mean], light| [(1.0 - noise) * light[component] + noise * mean]);
        }
    }
    // Where a layer of light has the picture's alpha, it keeps it.
    if let Some(both) = alphas {
        for (plane, _) in planes
            .iter_mut()
            .zip(labels)
            .filter(|(_, label)| label.component() == 3 && label.treatment == Treatment::Light)
        {
            plane.merge(&both, |[own], [finished, rendered]| [if own == rendered { finished } else { own }]);
        }
    }
    divide_lobes(labels, &mut planes);
    Ok(Finished { planes, merged: files.merged_cryptomattes(canvas, &present)?, flaws })
}

/// A blend covers pixels on a silhouette that all of their own samples missed. There the lobes get the colour of the pixels
/// around, since with none they could hold no light. `alphas` are the finished one and the rendered one.
fn extend_colours(labels: &[Label], planes: &mut [Image<1>], alphas: &Image<2>) {
    for channel in labels.iter().filter_map(|label| label.colour).collect::<BTreeSet<_>>() {
        let around = planes[channel].zip(alphas, |[colour], [_, rendered]| [colour, rendered]);
        let missed = around.blur(&[1.0; AROUND], Edge::Zero).zip(alphas, |[colour, covered], [finished, rendered]| {
            [if rendered == 0.0 && covered > 0.0 { finished * colour / covered } else { 0.0 }]
        });
        planes[channel].merge(&missed, |[own], [missed]| [if own == 0.0 && missed.is_finite() { missed } else { own }]);
    }
}

/// Leaves a cleaned `ratio` exactly 1 wherever it was `rendered` so all around, since it will multiply a plate.
fn keep_neutral(ratio: &mut Rgb, [red, green, blue]: [&Image<1>; 3]) {
    let shaded = red
        .zip(green, |[r], [g]| [f32::from(r != 1.0 || g != 1.0)])
        .zip(blue, |[any], [b]| [any + f32::from(b != 1.0)]);
    ratio.merge(
        &shaded.blur(&[1.0; AROUND], Edge::Zero),
        |ratio, [shaded]| if shaded == 0.0 { [1.0; 3] } else { ratio },
    );
}
