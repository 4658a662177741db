//! Tells numbered light groups from numbered candidates, where names cannot: groups add up to their file's picture,
//! and candidates average to it.

use crate::Result;
use crate::image::window::Window;
use crate::image::{Rgb, add};
use crate::io::exr::file::ExrFile;
use crate::io::exr::picture::read_channels;
use crate::io::layers::Layer;

/// Bands of the picture that are compared, and the rows in each.
const BANDS: usize = 4;
const ROWS: usize = 8;
/// A picture that the layers add up to is at least twice as bright as their mean. This is halfway there, in stops.
const BRIGHTER: f64 = std::f64::consts::SQRT_2;

/// The name of the picture in `file`, if its numbered layers are parts of that.
pub(super) fn their_whole(file: &ExrFile) -> Option<String> {
    let family = file.catalogue.family().ok()??;
    let picture = file.catalogue.picture(None, "", family[0].parsed.view.as_deref()).ok()?;
    let is_whole = family.iter().all(|layer| layer.name != picture.name) && add_up(file, &family, picture).ok()?;
    is_whole.then(|| picture.name.clone())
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
