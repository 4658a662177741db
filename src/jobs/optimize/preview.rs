//! Alpha and the followed layers as pictures, for a report.

use super::plan::Plan;
use crate::Result;
use crate::image::candidates::all_of;
use crate::image::{Image, Rgb};
use crate::input::shot::Shot;
use crate::io::exr::file::ExrFile;
use crate::io::exr::followed::Label;
use crate::io::exr::picture::read_channels;
use crate::report::ALPHA;

/// The channels of each followed layer.
fn layers(shot: &Shot) -> impl Iterator<Item = &[Label]> {
    shot.example.followed.labels.chunk_by(|a, b| a.layer == b.layer)
}

pub(super) fn names(shot: &Shot) -> Vec<String> {
    // A followed layer of that name is no matte.
    let name = |labels: &[Label]| if labels[0].layer == ALPHA { labels[0].name() } else { labels[0].layer.clone() };
    shot.has_alpha.then(|| ALPHA.to_owned()).into_iter().chain(layers(shot).map(name)).collect()
}

/// A picture for each of [`names`]. `planes` are the followed channels. A frame with no `alpha` is opaque.
pub(super) fn images<'a>(
    shot: &'a Shot,
    alpha: Option<&'a Image<1>>,
    mut planes: &'a [Image<1>],
) -> impl Iterator<Item = Rgb> + 'a {
    let opaque = || Rgb::from_rows(shot.canvas.width, shot.canvas.height, |_, row| row.fill([1.0; 3]));
    let matte = shot.has_alpha.then(|| alpha.map_or_else(opaque, |alpha| alpha.map(|[alpha]| [alpha; 3])));
    let picture = move |labels: &[Label]| {
        let own = planes.split_off(..labels.len())?;
        let [red, green, blue] = [0, 1, 2]
            .map(|component| &own[labels.iter().position(|label| label.component() == component).unwrap_or(0)]);
        Some(red.zip(green, |[r], [g]| [r, g]).zip(blue, |[r, g], [b]| [r, g, b]))
    };
    matte.into_iter().chain(layers(shot).filter_map(picture))
}

/// The plain mean of each followed channel.
pub(super) fn means(plan: &Plan, frame: i64) -> Result<Vec<Image<1>>> {
    let canvas = plan.shot.canvas;
    let files = plan.open(frame)?;
    let all = all_of(files.candidates.len());
    Ok(files.read_followed(canvas, &vec![all; canvas.width * canvas.height])?.0)
}

/// The followed channels of a frame that an earlier run wrote.
pub(super) fn finished(plan: &Plan, frame: i64) -> Result<Vec<Image<1>>> {
    let canvas = plan.shot.canvas;
    let file = ExrFile::open(&plan.outputs.picks.path(frame))?;
    let read = |label: &Label| {
        let layer = file.catalogue.layers.iter().find(|layer| layer.name == label.layer);
        match layer.and_then(|layer| layer.channels.iter().find(|(letter, _)| *letter == label.letter)) {
            Some(&(_, place)) => read_channels(&file, [place], canvas, canvas),
            None => Ok(Image::zeros(canvas.width, canvas.height)),
        }
    };
    plan.shot.example.followed.labels.iter().map(read).collect()
}
