//! Tells numbered light groups from numbered candidates, where names cannot: groups add up to their file's picture,
//! and candidates average to it.

use crate::image::window::Window;
use crate::image::{Rgb, add};
use crate::io::exr::file::ExrFile;
use crate::io::exr::picture::read_channels;
use crate::io::layers::Layer;
use crate::io::listed;
use crate::{Error, Result};

/// Bands of the picture that are compared, and the rows in each.
const BANDS: usize = 4;
const ROWS: usize = 8;
/// A picture that the layers add up to is at least twice as bright as their mean. This is halfway there, in stops.
const BRIGHTER: f64 = std::f64::consts::SQRT_2;

/// Fails if the numbered layers of `file` are parts of a picture that it also has.
pub(super) fn require_whole(file: &ExrFile) -> Result<()> {
    let Ok(Some(family)) = file.catalogue.family() else { return Ok(()) };
    let picture = file.catalogue.picture(None, "", family[0].parsed.view.as_deref()).ok();
    let Some(picture) = picture.filter(|picture| family.iter().all(|layer| layer.name != picture.name)) else {
        return Ok(());
    };
    if !add_up(file, &family, picture).unwrap_or(false) {
        return Ok(());
    }
    let names = listed(family.iter().map(|layer| &layer.name));
    let cause = format!("its layers {names} add up to its picture, as light groups do, so they are no candidates");
    Err(Error::file(&file.path, cause, "give one sequence for each candidate, or name the candidates with --layers"))
}

/// Whether `picture` is more like the sum of the `family` than like its mean. A damaged file is for the run to report.
fn add_up(file: &ExrFile, family: &[&Layer], picture: &Layer) -> Result<bool> {
    let whole = file.data_window(picture.channels[0].1.part);
    let count = family.len() as f64;
    let [mut light, mut mean_light, mut from_sum, mut from_mean] = [0.0; 4];
    for band in 0..BANDS {
        let top = (2 * band + 1) * whole.height / (2 * BANDS) / ROWS * ROWS;
        let window = Window { y: whole.y + top as i64, height: ROWS.min(whole.height - top), ..whole };
        let read =
            |layer: &Layer| read_channels(file, layer.colour().unwrap_or([layer.channels[0].1; 3]), window, window);
        let mut sum = Rgb::zeros(window.width, window.height);
        for layer in family {
            sum.merge(&read(layer)?, add);
        }
        for (&value, &sum) in read(picture)?.pixels.as_flattened().iter().zip(sum.pixels.as_flattened()) {
            let [value, sum] = [value, sum].map(f64::from);
            if (value + sum).is_finite() {
                light += value;
                mean_light += sum / count;
                from_sum += (value - sum).abs();
                from_mean += (value - sum / count).abs();
            }
        }
    }
    Ok(light > BRIGHTER * mean_light && from_sum < from_mean)
}
