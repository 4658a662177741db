//! Reading one picture from a file: a guide, a reference or a result.

use std::path::Path;

use rayon::prelude::*;

use super::file::ExrFile;
use super::rows::{RowReader, bands, placed};
use crate::Result;
use crate::image::window::{Window, overlap};
use crate::image::{Image, Rgb, Rgba, carve};
use crate::io::layers::Place;

/// An open file and the channels of its picture.
pub(crate) struct Picture {
    pub file: ExrFile,
    pub channels: [Place; 3],
    pub alpha: Option<Place>,
    pub view: Option<String>,
}

impl Picture {
    /// `layer` overrides the choice of layer, and `flag` is how a user would set it. Of several views it takes `view`.
    pub fn open(path: &Path, layer: Option<&str>, flag: &str, view: Option<&str>) -> Result<Self> {
        let file = ExrFile::open(path)?;
        let found = file.catalogue.picture(layer, flag, view).map_err(|complaint| file.error_for(complaint))?;
        let channels = found.colour().unwrap_or([found.channels[0].1; 3]);
        let alpha = file.catalogue.alpha(found);
        let view = found.parsed.view.clone();
        Ok(Self { file, channels, alpha, view })
    }

    pub fn window(&self) -> Window {
        self.file.data_window(self.channels[0].part)
    }

    /// The picture on `canvas`: zero outside its own data window, and outside `clip`.
    pub fn read(&self, canvas: Window, clip: Window) -> Result<Rgb> {
        read_channels(&self.file, self.channels, canvas, clip)
    }

    /// The same, with its alpha if it has one and that `is_wanted`.
    pub fn read_with_alpha(&self, canvas: Window, clip: Window, is_wanted: bool) -> Result<Rgba> {
        let [red, green, blue] = self.channels;
        match self.alpha.filter(|_| is_wanted) {
            Some(alpha) if alpha.part == red.part => {
                Ok(Rgba::split(&read_channels(&self.file, [red, green, blue, alpha], canvas, clip)?, true))
            }
            alpha => Ok(Rgba {
                colour: self.read(canvas, clip)?,
                alpha: alpha.map(|alpha| read_channels(&self.file, [alpha], canvas, clip)).transpose()?,
            }),
        }
    }
}

/// Any channels of one part, on `canvas` and zero outside `clip`.
pub(crate) fn read_channels<const C: usize>(
    file: &ExrFile,
    channels: [Place; C],
    canvas: Window,
    clip: Window,
) -> Result<Image<C>> {
    let mut image = Image::zeros(canvas.width, canvas.height);
    let part = channels[0].part;
    let columns = overlap(clip.columns(), canvas.columns());
    let bands = bands(canvas, [(file, part)].into_iter());
    let outputs = carve(&mut image.pixels, bands.iter().map(|rows| rows.start * canvas.width..rows.end * canvas.width));
    (bands, outputs).into_par_iter().try_for_each_init(
        <(RowReader, Vec<f32>)>::default,
        |(reader, floats), (rows, pixels)| {
            let rows = placed(canvas, &rows);
            reader.read(file, part, overlap(rows.clone(), clip.rows()), |y, line| {
                let start = (y - rows.start) as usize * canvas.width + (columns.start - canvas.x) as usize;
                for (channel, place) in channels.iter().enumerate() {
                    let values = line[place.index].floats(columns.clone(), floats);
                    pixels.iter_mut().skip(start).zip(values).for_each(|(pixel, &value)| pixel[channel] = value);
                }
            })
        },
    )?;
    Ok(image)
}
