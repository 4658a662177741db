//! Decoding one frame's candidates and passes, in bands on all cores.

use std::array::from_fn;
use std::collections::BTreeMap;
use std::ops::Range;

use half::f16;
use rayon::prelude::*;

use super::frame::FrameFiles;
use super::rows::{RowReader, bands, placed};
use super::write::RawChannel;
use crate::Result;
use crate::image::candidates::{CandidateRow, Candidates, Line};
use crate::image::lanes::{Layout, from_lanes};
use crate::image::lines::Lines;
use crate::image::passes::{ALBEDO, NEARNESS, NORMAL, Passes, nearness};
use crate::image::row_pool::RowPool;
use crate::image::statistics::Moments;
use crate::image::window::{Window, overlap};
use crate::image::{Image, carve};
use crate::io::layers::{Place, RenderPass};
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
    pub passes: Passes,
    pub kept: Vec<RawChannel>,
}

/// Where a channel goes.
#[derive(Clone, Copy)]
enum Target {
    Candidate { index: usize, channel: usize },
    RenderPass { pass: RenderPass, channel: usize, share: f32 },
    Kept(usize),
}

/// For each file and part that is needed: the index and target of each channel.
type Routes = BTreeMap<(usize, usize), Vec<(usize, Target)>>;

/// What a task returns besides: the rows of candidates that are wanted, each kept channel, and the number of
/// [unusable](Decoded::unusable) candidates.
type DecodedBand = (Vec<CandidateRow>, Vec<Vec<u8>>, usize);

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
    /// The file, place and use of each channel that is read, with the passes that are `wanted`.
    pub fn channels_read(&self, wanted: [bool; 4]) -> Vec<(usize, Place, &'static str)> {
        let purpose = |target| match target {
            Target::Candidate { .. } => "candidate",
            Target::RenderPass { pass, .. } => pass.label(),
            Target::Kept(_) => "kept",
        };
        let routed = self.routes(wanted).into_iter().flat_map(|((file, part), targets)| {
            targets.into_iter().map(move |(index, target)| (file, Place { part, index }, purpose(target)))
        });
        let followed = self.followed.places.iter().flatten().map(|&(file, place)| (file, place, "followed"));
        let mut channels: Vec<_> = routed.chain(followed).collect();
        // Luminance is read as red, green and blue.
        channels.dedup();
        channels
    }

    fn routes(&self, wanted: [bool; 4]) -> Routes {
        let (mut routes, weights) = (Routes::new(), self.weights());
        let mut add =
            |file, place: Place, target| routes.entry((file, place.part)).or_default().push((place.index, target));
        for (index, source) in self.candidates.iter().enumerate() {
            for (channel, &place) in source.colour.iter().chain(&source.alpha).enumerate() {
                add(source.file, place, Target::Candidate { index, channel });
            }
        }
        for (pass, sources) in RenderPass::ALL.into_iter().zip(&self.passes).filter(|(pass, _)| wanted[*pass as usize])
        {
            let scale = if pass == RenderPass::Vector { self.step as f32 } else { 1.0 };
            let total: f32 = sources.iter().map(|source| weights.total(source.owners)).sum();
            for source in sources {
                let share = scale * weights.total(source.owners) / total;
                for (channel, &place) in source.channels.iter().enumerate() {
                    add(source.file, place, Target::RenderPass { pass, channel, share });
                }
            }
        }
        self.kept.iter().enumerate().for_each(|(slot, (_, place))| add(0, *place, Target::Kept(slot)));
        routes
    }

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
        let routes = self.routes(wanted);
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
            let outcome = self.fill(band, &routes, &mut reader, spares, canvas, layout);
            readers.lock().map(|mut idle| idle.push(reader)).ok();
            outcome
        });
        let (rows, kept, unusable): (Vec<_>, Vec<_>, Vec<_>) =
            filled.collect::<Result<Vec<_>>>()?.into_iter().collect();
        let kept = self.kept.iter().enumerate().map(|(slot, (name, place))| RawChannel {
            name: name.clone(),
            kind: self.files[0].sample_type(*place),
            bytes: kept.iter().map(|band| band[slot].as_slice()).collect::<Vec<_>>().concat(),
        });
        let rows: Vec<CandidateRow> = rows.into_iter().flatten().collect();
        let layout = Layout { height: rows.len(), ..layout };
        Ok(Decoded {
            candidates: Candidates { layout, count: self.candidates.len(), has_alpha, rows },
            moments: colour.map(|colour| Moments { colour, alpha }),
            unusable: unusable.into_iter().sum(),
            passes: Passes { surface, vector },
            kept: kept.collect(),
        })
    }

    fn fill(
        &self,
        mut band: Band<'_>,
        routes: &Routes,
        reader: &mut RowReader,
        spares: &RowPool,
        canvas: Window,
        layout: Layout,
    ) -> Result<DecodedBand> {
        let half = self.is_half();
        let has_alpha = self.alpha_type().is_some();
        let count = self.candidates.len();
        let height = band.rows.clone().count();
        let (spacing, weights) = (band.spacing, self.weights());
        let is_wanted = |position: i64| ((position - canvas.y) as usize).is_multiple_of(spacing);
        // A row that lies in every candidate's data window is written whole, and so need not be cleared.
        let whole = self.windows().map(|window| window.rows()).fold(band.rows.clone(), overlap);
        let begun = |y: i64| {
            let old = if whole.contains(&y) { spares.take() } else { None };
            CandidateRow::over(old, layout, count, half, has_alpha)
        };
        let mut rows: Vec<Option<CandidateRow>> = (0..height).map(|_| None).collect();
        // For each row whose moments came straight from its line, the candidates that are unusable.
        let mut settled = vec![None; height];
        let mut kept: Vec<Vec<u8>> = self
            .kept
            .iter()
            .map(|(_, place)| vec![0; height * canvas.width * self.files[0].sample_type(*place).bytes_per_sample()])
            .collect();
        let mut scratch = Vec::new();
        for (&(file, part), targets) in routes {
            reader.read(&self.files[file], part, band.rows.clone(), |position, line| {
                let y = (position - band.rows.start) as usize;
                let mut raw = Vec::new();
                for &(index, target) in targets {
                    match target {
                        Target::Candidate { index: candidate, channel } => {
                            raw.push((candidate, channel, line[index].raw(canvas.columns(), half)))
                        }
                        Target::RenderPass { pass, channel, share } => band.add_pass(
                            y * canvas.width,
                            pass,
                            channel,
                            line[index].floats(canvas.columns(), &mut scratch),
                            share,
                        ),
                        Target::Kept(slot) => line[index].copy_to(
                            canvas.columns(),
                            &mut kept[slot][y * canvas.width * line[index].kind.bytes_per_sample()..],
                        ),
                    }
                }
                let lines: Vec<Line<'_>> =
                    raw.iter().map(|&(candidate, channel, ref samples)| Line { candidate, channel, samples }).collect();
                if !is_wanted(position)
                    && let Some(lines) = Lines::complete(&lines, count, half, has_alpha)
                {
                    settled[y] =
                        Some(lines.moments(&weights, row_of(band.colour, layout, y), row_of(band.alpha, layout, y)));
                } else if !lines.is_empty() {
                    rows[y].get_or_insert_with(|| begun(position)).set(&lines);
                }
            })?;
        }
        let mut wanted = Vec::new();
        let mut unusable = settled.iter().flatten().sum();
        for (y, row) in rows.into_iter().enumerate().filter(|&(y, _)| settled[y].is_none()) {
            let mut row = row.unwrap_or_else(|| CandidateRow::zeros(layout, count, half, has_alpha));
            row.weights = weights.clone();
            self.seal(&mut row, layout);
            unusable += row.unusable;
            draw(&row, layout, row_of(band.colour, layout, y), CandidateRow::moments);
            draw(&row, layout, row_of(band.alpha, layout, y), CandidateRow::alpha_moments);
            if is_wanted(band.rows.start + y as i64) { wanted.push(row) } else { spares.give(row) }
        }
        Ok((wanted, kept, unusable))
    }

    /// Ends the filling of a row. Beside candidates that have alpha, one without is opaque.
    fn seal(&self, row: &mut CandidateRow, layout: Layout) {
        if self.alpha_type().is_some() {
            for (candidate, _) in self.candidates.iter().enumerate().filter(|(_, source)| source.alpha.is_none()) {
                let one = if row.is_half() { &f16::ONE.to_le_bytes()[..] } else { &1.0_f32.to_le_bytes() };
                row.set(&[Line { candidate, channel: 3, samples: &one.repeat(layout.width) }]);
            }
        }
        row.seal();
    }
}

impl Band<'_> {
    /// Adds a `share` of one channel of a pass to the row that begins at pixel `start`.
    fn add_pass(&mut self, start: usize, pass: RenderPass, channel: usize, values: &[f32], share: f32) {
        let plane = match pass {
            RenderPass::Albedo => &mut self.surface[ALBEDO + channel],
            RenderPass::Normal => &mut self.surface[NORMAL + channel],
            RenderPass::Depth => &mut self.surface[NEARNESS],
            RenderPass::Vector => &mut self.vector[channel],
        };
        vectorised!(_ => for ([sum], &value) in plane[start..].iter_mut().zip(values) {
            *sum += share * if pass == RenderPass::Depth { nearness(value) } else { value };
        });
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
    let (width, pixels) = image.map_or((0, Default::default()), |image| (image.width, image.pixels.as_mut_slice()));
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
