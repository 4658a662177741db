//! One self-contained HTML page: tables, a flip-book, spectra and error against frame number.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use minijinja::value::Serde;
use minijinja::{Environment, context};
use ndarray::Array2;
use serde_json::{Value, json};

use super::clip::Clip;
use super::{ALPHA, LayerClips, Row, Section};
use crate::image::parallel;
use crate::limits::MAX_STOPS;
use crate::perception::model::{DEFAULT_FPS, Kernels, Model};
use crate::perception::spectrum::Spectra;
use crate::perception::table::ViewTable;
use crate::perception::view::ToneCurve;
use crate::{Error, Result};

/// Points in a curve of error against frame number, at most.
const CURVE_POINTS: usize = 600;

/// The page for `sections`, with `notes` under its `title`.
pub(crate) fn encode(title: &str, notes: &[String], model: &Model, sections: &[Section]) -> Result<String> {
    let mut tables = Vec::new();
    let mut views = Vec::new();
    for (index, section) in sections.iter().enumerate() {
        for rows in section.rows.chunk_by(|a, b| a.0.taa == b.0.taa) {
            let heading = rows[0].0.heading();
            tables.push(
                json!({ "heading": heading, "rows": rows.iter().map(|(row, _)| row.cells()).collect::<Vec<_>>() }),
            );
            let methods: Vec<Value> = rows
                .iter()
                .map(|(row, clip)| json!({ "name": row.method, "clip": clip, "curve": curve(row) }))
                .collect();
            let frames = rows[0].0.score.per_frame.len();
            views.push(json!({ "heading": heading, "section": index, "taa": rows[0].0.taa, "frames": frames, "methods": methods }));
        }
    }
    let kernels = Kernels::new(model)?;
    let is_scored = sections.iter().all(|section| section.reference.0.is_some());
    let stops = match sections {
        [only] if kernels.curve.is_identity() => suitable_stops(&only.reference.1),
        _ => model.exposure,
    };
    let sections = sections.iter().map(|section| pictures(section, &kernels.curve)).collect::<Result<Vec<_>>>()?;
    let data = json!({
        "fps": model.fps.unwrap_or(DEFAULT_FPS), "taps": kernels.temporal, "curve": model.view, "stops": stops,
        "sections": sections, "views": views, "table": kernels.curve.table.as_ref().map(resampled),
    });
    // With no `<` left in it, no text in the data can end its script element.
    let data = data.to_string().replace('<', "\\u003c");
    let values = context! {
        title, data, is_scored,
        tracks => model.track,
        notes => Serde(notes),
        view => Serde((!kernels.curve.is_identity()).then_some((model.view, model.exposure))),
        columns => Serde(Row::COLUMNS),
        tables => Serde(&tables),
        style => include_str!("page.css"),
        script => include_str!("page.js"),
    };
    Environment::new().render_named_str("page.html", include_str!("page.html"), values).map_err(failed)
}

/// Whether the file at `path` is one of these pages.
pub(crate) fn is_page(path: &Path) -> bool {
    let mut start = String::new();
    let read = File::open(path).and_then(|file| file.take(120).read_to_string(&mut start));
    read.is_ok() && start.contains("<meta name=\"generator\" content=\"bluepick\">")
}

fn failed(error: impl std::fmt::Display) -> Error {
    Error::Invalid(format!("the report cannot be made: {error}"))
}

/// pRelMSE by frame; for a long shot, the worst of each run of frames.
fn curve(row: &Row) -> Vec<f32> {
    let per_frame = &row.score.per_frame;
    per_frame
        .chunks(per_frame.len().div_ceil(CURVE_POINTS).max(1))
        .map(|run| run.iter().copied().fold(0.0, f64::max) as f32)
        .collect()
}

/// The exposure, to a tenth of a stop, that takes the median of what is not black to middle grey.
fn suitable_stops(clip: &Clip) -> f64 {
    const MIDDLE_GREY: f64 = 0.18;
    let brightness = clip.frames.iter().flat_map(|frame| &frame.pixels).map(|[r, g, b]| (r + g + b) / 3.0);
    let mut lit: Vec<f32> = brightness.filter(|&value| value > 0.0).collect();
    if lit.is_empty() {
        return 0.0;
    }
    let middle = lit.len() / 2;
    let median = *lit.select_nth_unstable_by(middle, f32::total_cmp).1;
    ((MIDDLE_GREY / f64::from(median)).log2().clamp(-MAX_STOPS, MAX_STOPS) * 10.0).round() / 10.0
}

/// A table's sRGB levels on a lattice that is even in the levels of a [`strip`], with red running fastest.
fn resampled(table: &ViewTable) -> String {
    const SIDE: usize = 48;
    let light = |step: usize| {
        let share = ((step as f32 / (SIDE - 1) as f32).powi(2)).min(0.999);
        share / (1.0 - share)
    };
    let levels = |at: usize| table.codes([at % SIDE, at / SIDE % SIDE, at / SIDE / SIDE].map(|step| [light(step)]));
    STANDARD.encode((0..SIDE.pow(3)).flat_map(levels).map(|[code]| (255.0 * code).round() as u8).collect::<Vec<u8>>())
}

fn pictures(section: &Section, curve: &ToneCurve) -> Result<Value> {
    let (name, reference) = &section.reference;
    // Eight bits go furthest if the picture is stored as it will be shown.
    let gain = if curve.saturates() { curve.gain } else { suitable_stops(reference).exp2() as f32 };
    let spectra: Vec<Spectra> =
        parallel::map(section.clips.len(), |index| Spectra::of(&section.clips[index].frames, &reference.frames, curve));
    let loudest = spectra.iter().filter_map(|spectra| spectra.xy.mean()).fold(0.0, f32::max);
    let clip = |(clip, Spectra { xy, xt }): (&Clip, &Spectra)| {
        Ok(json!({ "frames": strip(clip, gain)?, "xy": spectrum(xy, loudest)?, "xt": spectrum(xt, loudest)? }))
    };
    let layer = |LayerClips { name, clips }: &LayerClips| {
        let is_alpha = name == ALPHA;
        let gain = if is_alpha { 1.0 } else { gain };
        let strips = clips.iter().map(|clip| clip.as_ref().map(|clip| strip(clip, gain)).transpose());
        Ok(json!({ "name": name, "isAlpha": is_alpha, "gain": gain, "clips": strips.collect::<Result<Vec<_>>>()? }))
    };
    let excerpt = &reference.excerpt;
    Ok(json!({
        "reference": name.map(|name| Ok::<_, Error>(json!({ "name": name, "frames": strip(reference, gain)? }))).transpose()?,
        "layers": parallel::map(section.layers.len(), |index| layer(&section.layers[index])).into_iter().collect::<Result<Vec<_>>>()?,
        "clips": parallel::map(spectra.len(), |index| clip((&section.clips[index], &spectra[index]))).into_iter().collect::<Result<Vec<_>>>()?,
        "gain": gain, "firstFrame": section.frames.first, "step": section.frames.step,
        "start": excerpt.frames.start, "count": excerpt.frames.len(),
        "x": excerpt.columns.start, "y": excerpt.rows.start, "width": excerpt.columns.len(), "height": excerpt.rows.len(),
    }))
}

/// A clip's frames stacked in one image. A value `v` is stored as the root of `v / (1 + v)`, which `page.js` undoes.
fn strip(clip: &Clip, gain: f32) -> Result<String> {
    let level = |&value: &f32| (255.0 * (1.0 - 1.0 / (1.0 + gain * value.max(0.0))).sqrt()).round() as u8;
    let levels: Vec<u8> = clip.frames.iter().flat_map(|frame| frame.pixels.as_flattened()).map(level).collect();
    data_url(clip.excerpt.columns.len(), png::ColorType::Rgb, &levels)
}

/// Grey levels from 40 dB below `loudest` to 5 dB above it.
fn spectrum(power: &Array2<f32>, loudest: f32) -> Result<String> {
    let levels: Vec<u8> = power.iter().map(|power| (255.0 * ((power / loudest).log10() + 4.0) / 4.5) as u8).collect();
    data_url(power.ncols(), png::ColorType::Grayscale, &levels)
}

fn data_url(width: usize, colour: png::ColorType, levels: &[u8]) -> Result<String> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width as u32, (levels.len() / width / colour.samples()) as u32);
    encoder.set_color(colour);
    encoder.write_header().and_then(|mut writer| writer.write_image_data(levels)).map_err(failed)?;
    Ok(format!("data:image/png;base64,{}", STANDARD.encode(bytes)))
}
