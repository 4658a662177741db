//! Decoding one frame's candidates and passes, in bands on all cores.

use std::array::from_fn;
use std::ops::Range;

use half::f16;
use rayon::prelude::*;

use super::frame::FrameFiles;
use super::routes::{Routes, Share, Target};
use super::rows::{RowReader, Samples, bands, holds_halves, placed};
use super::write::RawChannel;
use crate::Result;
use crate::image::absence::Absence;
use crate::image::buffer::{Buffer, lasting};
use crate::image::candidates::{CandidateRow, Candidates, Line};
use crate::image::hits::Hits;
use crate::image::lanes::{Layout, from_lanes};
use crate::image::lines::Lines;
use crate::image::passes::{ALBEDO, NEARNESS, NORMAL, Passes, nearness};
use crate::image::row_pool::RowPool;
use crate::image::statistics::Moments;
use crate::image::weights::Weights;
use crate::image::window::{Window, overlap};
use crate::image::{Image, carve};
use crate::io::layers::RenderPass;
use crate::simd::{Floats, vectorised};

/// What is wanted of a frame's candidates.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Want {
    Candidates,
    /// Their moments too, which cost less while the rows are in the cache.
    Both,
    /// Their moments, and of the candidates only a sample: evenly spaced rows of about [`SAMPLE`] pixels in all.
    Moments,
}

const SAMPLE: usize = 1 << 16;

/// A frame's pixels.
pub(crate) struct Decoded {
    pub candidates: Candidates,
    pub moments: Option<Moments>,
    /// Candidates, over all pixels, that are NaN or infinite.
    pub unusable: usize,
    pub absence: Option<Absence>,
    /// Whether the candidates are floats that a half would hold exactly.
    pub are_widened: bool,
    pub passes: Passes,
    pub kept: Vec<RawChannel>,
}

/// What a task returns besides.
struct DecodedBand {
    /// Those that are wanted.
    rows: Vec<CandidateRow>,
    /// Of every row, if they are being gathered.
    hits: Vec<Hits>,
    kept: Vec<Buffer<u8>>,
    unusable: usize,
    are_widened: bool,
}

/// One pass over a frame's files.
#[derive(Clone, Copy)]
struct Reading<'a> {
    canvas: Window,
    layout: Layout,
    wanted: [bool; 4],
    want: Want,
    spares: &'a RowPool,
    /// What an earlier pass found.
    absence: Option<&'a Absence>,
}

/// What one task fills.
struct Band<'a> {
    rows: Range<i64>,
    /// The candidates are wanted in the rows of the canvas whose number is a multiple of this.
    spacing: usize,
    /// These are empty unless they are wanted and there.
    colour: &'a mut [[f32; 4]],
    alpha: &'a mut [[f32; 2]],
    surface: [&'a mut [[f32; 1]]; 7],
    vector: [&'a mut [[f32; 1]]; 4],
}

impl FrameFiles {
    /// Decodes the frame onto `canvas`, on all cores, with the passes that are `wanted` and there.
    pub fn read(&self, canvas: Window, layout: Layout, wanted: [bool; 4]) -> Result<Decoded> {
        self.read_as(canvas, layout, wanted, Want::Candidates, &RowPool::default())
    }

    /// The same for what is wanted of the candidates.
    pub fn read_as(
        &self,
        canvas: Window,
        layout: Layout,
        wanted: [bool; 4],
        want: Want,
        spares: &RowPool,
    ) -> Result<Decoded> {
        let reading = Reading { canvas, layout, wanted, want, spares, absence: None };
        let (decoded, hits) = self.decode(reading)?;
        // It takes the whole frame to tell, by when most rows may have been let go. So such a frame is decoded twice.
        let Some(absence) = Absence::find(&hits, canvas.width, self.candidates.len()) else { return Ok(decoded) };
        drop((decoded, hits));
        let (decoded, _) = self.decode(Reading { absence: Some(&absence), ..reading })?;
        Ok(Decoded { absence: Some(absence), ..decoded })
    }

    fn decode(&self, reading: Reading<'_>) -> Result<(Decoded, Vec<Hits>)> {
        let Reading { canvas, layout, wanted, want, absence, .. } = reading;
        let routes = self.routes(wanted, absence.is_some());
        let has = |pass: &RenderPass| wanted[*pass as usize] && !self.passes[*pass as usize].is_empty();
        let plane = |_| Image::zeros(canvas.width, canvas.height);
        let mut surface = RenderPass::ALL[..3].iter().any(has).then(|| from_fn(plane));
        let mut vector = has(&RenderPass::Vector).then(|| from_fn(plane));
        let bands = bands(canvas, routes.keys().map(|&(file, part)| (&self.files[file], part)));
        let has_alpha = self.alpha_type().is_some();
        let mut colour = (want != Want::Candidates).then(|| Image::zeros(canvas.width, canvas.height));
        let mut alpha = (colour.is_some() && has_alpha).then(|| Image::zeros(canvas.width, canvas.height));
        let spacing = if want == Want::Moments { (canvas.width * canvas.height).div_ceil(SAMPLE) } else { 1 };
        let passes = (split_each(&mut surface, &bands), split_each(&mut vector, &bands));
        let moments = (split(colour.as_mut(), &bands), split(alpha.as_mut(), &bands));
        let tasks = (&bands, passes, moments).into_par_iter().with_max_len(1);
        // Buffers pass from band to band, whichever thread takes it.
        let readers = std::sync::Mutex::new(Vec::new());
        let filled = tasks.map(|(rows, (surface, vector), (colour, alpha))| {
            let mut reader: RowReader = readers.lock().ok().and_then(|mut idle| idle.pop()).unwrap_or_default();
            let band = Band { rows: placed(canvas, rows), spacing, colour, alpha, surface, vector };
            let outcome = self.fill(band, &routes, &mut reader, reading);
            readers.lock().map(|mut idle| idle.push(reader)).ok();
            outcome
        });
        let mut bands = filled.collect::<Result<Vec<_>>>()?;
        let kept = self.kept.iter().enumerate().map(|(slot, (name, place))| RawChannel {
            name: name.clone(),
            kind: self.files[0].sample_type(*place),
            bytes: lasting(|| Buffer::concat(&bands.iter().map(|band| &band.kept[slot][..]).collect::<Vec<_>>())),
        });
        let kept = kept.collect();
        let rows: Vec<CandidateRow> = bands.iter_mut().flat_map(|band| band.rows.drain(..)).collect();
        let layout = Layout { height: rows.len(), ..layout };
        let decoded = Decoded {
            candidates: Candidates { layout, count: self.candidates.len(), has_alpha, rows },
            moments: colour.map(|colour| Moments { colour, alpha, count: self.candidates.len() }),
            unusable: bands.iter().map(|band| band.unusable).sum(),
            absence: None,
            are_widened: bands.iter().all(|band| band.are_widened),
            passes: Passes { surface, vector },
            kept,
        };
        Ok((decoded, bands.into_iter().flat_map(|band| band.hits).collect()))
    }

    fn fill(
        &self,
        mut band: Band<'_>,
        routes: &Routes,
        reader: &mut RowReader,
        reading: Reading<'_>,
    ) -> Result<DecodedBand> {
        let Reading { canvas, layout, spares, absence, .. } = reading;
        let half = self.is_half();
        let has_alpha = self.alpha_type().is_some();
        let count = self.candidates.len();
        let height = band.rows.clone().count();
        let (spacing, weights) = (band.spacing, self.weights());
        let is_wanted = |position: i64| ((position - canvas.y) as usize).is_multiple_of(spacing);
        let absent_at = |position: i64| absence.map(|absence| absence.row((position - canvas.y) as usize));
        // A row that lies in every candidate's data window is written whole, and so need not be cleared.
        let whole = self.windows().map(|window| window.rows()).fold(band.rows.clone(), overlap);
        let begun = |y: i64| {
            let old = if whole.contains(&y) { spares.take() } else { None };
            CandidateRow::over(old, layout, count, half, has_alpha)
        };
        let mut rows: Vec<Option<CandidateRow>> = (0..height).map(|_| None).collect();
        let no_hits = Hits::new(canvas.width, count, self.candidates.iter().all(|source| source.alpha.is_some()));
        let mut hits = vec![no_hits; if count > 1 && absence.is_none() { height } else { 0 }];
        // For each row whose moments came straight from its line, the candidates that are unusable.
        let mut settled = vec![None; height];
        let mut kept: Vec<Buffer<u8>> = self
            .kept
            .iter()
            .map(|(_, place)| {
                Buffer::zeros(height * canvas.width * self.files[0].sample_type(*place).bytes_per_sample())
            })
            .collect();
        let mut scratch = Vec::new();
        let mut are_widened = !half;
        for (&(file, part), targets) in routes {
            reader.read(&self.files[file], part, band.rows.clone(), |position, line| {
                let y = (position - band.rows.start) as usize;
                let absent = absent_at(position);
                let mut raw = Vec::new();
                for &(index, target) in targets {
                    let samples = line[index];
                    match target {
                        Target::Candidate { index, channel } => {
                            raw.push((index, channel, samples.raw(canvas.columns(), half)))
                        }
                        Target::RenderPass { pass, channel, share } => {
                            let sums = &mut band.plane(pass, channel)[y * canvas.width..];
                            add_pass(
                                sums,
                                pass,
                                samples.floats(canvas.columns(), &mut scratch),
                                share,
                                absent,
                                &weights,
                            );
                        }
                        Target::Kept(slot) => {
                            let out = &mut kept[slot][y * canvas.width * samples.kind.bytes_per_sample()..];
                            self.keep(samples, file, canvas, absent, out);
                        }
                    }
                }
                let lines: Vec<Line<'_>> =
                    raw.iter().map(|&(candidate, channel, ref samples)| Line { candidate, channel, samples }).collect();
                hits.get_mut(y).into_iter().for_each(|hits| hits.add(&lines, half));
                are_widened = are_widened && lines.iter().all(|line| holds_halves(line.samples));
                if !is_wanted(position)
                    && absent.is_none()
                    && let Some(lines) = Lines::complete(&lines, count, half, has_alpha)
                {
                    let (colour, alpha) = (row_of(band.colour, layout, y), row_of(band.alpha, layout, y));
                    settled[y] = Some(lines.moments(&weights, colour, alpha));
                } else if !lines.is_empty() {
                    rows[y].get_or_insert_with(|| begun(position)).set(&lines);
                }
            })?;
        }
        let mut wanted = Vec::new();
        let mut unusable = settled.iter().flatten().sum();
        for (y, row) in rows.into_iter().enumerate().filter(|&(y, _)| settled[y].is_none()) {
            let position = band.rows.start + y as i64;
            let mut row = row.unwrap_or_else(|| CandidateRow::zeros(layout, count, half, has_alpha));
            row.weights = weights.clone();
            self.seal(&mut row, layout, absent_at(position));
            unusable += row.unusable - row.absent;
            draw(&row, layout, row_of(band.colour, layout, y), CandidateRow::moments);
            draw(&row, layout, row_of(band.alpha, layout, y), CandidateRow::alpha_moments);
            if is_wanted(position) { wanted.push(row) } else { spares.give(row) }
        }
        Ok(DecodedBand { rows: wanted, hits, kept, unusable, are_widened })
    }

    /// Copies a line of a kept channel from this `file`: all of it from the first, and from a later one the pixels at which
    /// that has the first candidate that is not `absent`.
    fn keep(&self, samples: Samples<'_>, file: usize, canvas: Window, absent: Option<&[u64]>, out: &mut [u8]) {
        let Some(absent) = absent.filter(|_| file > 0) else { return samples.copy_to(canvas.columns(), out) };
        let mut x = 0;
        for run in absent.chunk_by(|a, b| a == b) {
            if self.candidates[run[0].trailing_ones() as usize].file == file {
                let left = canvas.x + x as i64;
                samples.copy_to(left..left + run.len() as i64, &mut out[x * samples.kind.bytes_per_sample()..]);
            }
            x += run.len();
        }
    }

    /// Ends the filling of a row. Beside candidates that have alpha, one without is opaque.
    fn seal(&self, row: &mut CandidateRow, layout: Layout, absent: Option<&[u64]>) {
        if self.alpha_type().is_some() {
            for (candidate, _) in self.candidates.iter().enumerate().filter(|(_, source)| source.alpha.is_none()) {
                let one = if row.is_half() { &f16::ONE.to_le_bytes()[..] } else { &1.0_f32.to_le_bytes() };
                row.set(&[Line { candidate, channel: 3, samples: &one.repeat(layout.width) }]);
            }
        }
        absent.into_iter().for_each(|absent| row.leave_out(absent, layout.run));
        row.seal();
    }
}

impl Band<'_> {
    fn plane(&mut self, pass: RenderPass, channel: usize) -> &mut [[f32; 1]] {
        match pass {
            RenderPass::Albedo => self.surface[ALBEDO + channel],
            RenderPass::Normal => self.surface[NORMAL + channel],
            RenderPass::Depth => self.surface[NEARNESS],
            RenderPass::Vector => self.vector[channel],
        }
    }
}

/// Adds one copy's `share` of a line of a pass.
fn add_pass(
    sums: &mut [[f32; 1]],
    pass: RenderPass,
    values: &[f32],
    share: Share,
    absent: Option<&[u64]>,
    weights: &Weights,
) {
    let mut add = |columns: Range<usize>, share: f32| {
        vectorised!(_ => for ([sum], &value) in sums[columns.clone()].iter_mut().zip(&values[columns.clone()]) {
            *sum += share * if pass == RenderPass::Depth { nearness(value) } else { value };
        });
    };
    let Some(absent) = absent else { return add(0..values.len(), share.usual) };
    let mut x = 0;
    for run in absent.chunk_by(|a, b| a == b) {
        add(x..x + run.len(), share.without(run[0], weights));
        x += run.len();
    }
}

/// Row `y` of a band's `pixels`, or nothing if it has none.
fn row_of<T>(pixels: &mut [T], layout: Layout, y: usize) -> &mut [T] {
    pixels.chunks_mut(layout.width).nth(y).unwrap_or_default()
}

/// Fills `out`, unless it is empty, from a `row` of candidates.
fn draw<const C: usize>(
    row: &CandidateRow,
    layout: Layout,
    out: &mut [[f32; C]],
    fill: fn(&CandidateRow, &mut [[Floats; C]]),
) {
    if !out.is_empty() {
        let mut vectors = vec![[Floats::default(); C]; layout.run];
        fill(row, &mut vectors);
        from_lanes(&vectors, out);
    }
}

/// An image's pixels band by band; empty slices if there is no image.
fn split<'a, const C: usize>(image: Option<&'a mut Image<C>>, bands: &[Range<usize>]) -> Vec<&'a mut [[f32; C]]> {
    let (width, pixels) = image.map_or((0, Default::default()), |image| (image.width, &mut image.pixels[..]));
    carve(pixels, bands.iter().map(|rows| rows.start * width..rows.end * width))
}

/// The same for the channels of a pass.
fn split_each<'a, const C: usize>(
    planes: &'a mut Option<[Image<1>; C]>,
    bands: &[Range<usize>],
) -> Vec<[&'a mut [[f32; 1]]; C]> {
    let mut planes = planes.iter_mut().flatten();
    let mut parts: [_; C] = from_fn(|_| split(planes.next(), bands).into_iter());
    bands.iter().map(|_| parts.each_mut().map(|parts| parts.next().unwrap_or_default())).collect()
}
