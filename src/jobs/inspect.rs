//! What is in an input, going by its headers.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;
use serde::Serialize;

use crate::image::lanes::Layout;
use crate::image::window::Window;
use crate::input::faults::InputFaults;
use crate::input::noise::NoiseCheck;
use crate::input::rate::FrameRate;
use crate::input::shot::Shot;
use crate::input::sources::Sources;
use crate::io::exr::decode::Decoded;
use crate::io::exr::frame::FrameFiles;
use crate::io::layers::{RenderPass, Treatment};
use crate::jobs::memory::offered;
use crate::jobs::memory::peak::{Load, decode_peak, optimize_peak};
use crate::jobs::optimize::job::Job;
use crate::monitor::advance;
use crate::perception::model::Kernels;
use crate::{Monitor, Result};

/// What a [`Job`] would read.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Inspection {
    /// The pattern of each sequence: those of the candidates, and then of any passes in files of their own.
    pub sequences: Vec<String>,
    /// How many frames there are.
    pub frames: usize,
    /// The number of the first.
    pub first_frame: i64,
    /// The number of the last.
    pub last_frame: i64,
    /// The step between their numbers.
    pub frame_step: i64,
    /// Columns of the data windows together.
    pub width: usize,
    /// Rows of the data windows together.
    pub height: usize,
    /// The data windows together.
    pub data_window: Window,
    /// The display window.
    pub display_window: Window,
    /// Candidates a pixel.
    pub candidates: usize,
    /// Each candidate's layer, in the order that the index map counts them.
    pub layers: Vec<String>,
    /// The samples in each, if all are known.
    pub samples: Option<Vec<u32>>,
    /// `half` or `float`.
    pub sample_type: &'static str,
    /// Whether the candidates have alpha.
    pub alpha: bool,
    /// The layer of each pass that the automatic guide will use: `albedo`, `normal`, `depth`, `vector`.
    pub passes: BTreeMap<&'static str, String>,
    /// The channels that follow the picture, as the output will name them.
    pub followed: Vec<String>,
    /// Each layer of the output besides the picture, and what it gets.
    pub treatments: BTreeMap<String, Treatment>,
    /// Every channel of the candidates' files that a run with the automatic guide reads.
    pub channels: Vec<ChannelRead>,
    /// The channels of the first file that are none of the above.
    pub other_channels: Vec<String>,
    /// The frame rate.
    #[serde(flatten)]
    pub rate: FrameRate,
    /// The estimated peak memory of the job, if it has all that it can use.
    pub memory_bytes: u64,
    /// The least memory in which it runs, with the rest in a temporary file.
    pub least_memory_bytes: u64,
    /// What the machine and its control group offer, where that is known.
    pub available_bytes: Option<u64>,
    /// After [`verify`]: the candidate values that are NaN or infinite.
    pub not_finite: Option<usize>,
}

/// A channel that a run reads.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ChannelRead {
    /// Which of [`Inspection::sequences`] has it.
    pub sequence: usize,
    /// Its name, with its layer's.
    pub name: String,
    /// `candidate`, `albedo`, `normal`, `depth`, `vector`, `followed` or `kept`.
    pub role: &'static str,
}

/// Checks every header of a job's candidates, and reads no pixels. The job's outputs are not looked at.
pub fn inspect(job: &Job, monitor: &dyn Monitor) -> Result<Inspection> {
    examine(job, false, monitor)
}

/// As [`inspect`], and decodes every frame too: that finds damaged pixels, empty buckets, NaNs and seeds that do not change.
pub fn verify(job: &Job, monitor: &dyn Monitor) -> Result<Inspection> {
    rayon::scope(|_| examine(job, true, monitor))
}

/// Decodes `frames`, two at a time so that no core waits, and counts the candidates that are not finite.
fn decode_all(sources: &Sources, shot: &Shot, frames: &[i64], monitor: &dyn Monitor) -> Result<usize> {
    let layout = Layout::new(shot.canvas.width, shot.canvas.height, 0);
    let mut noise = NoiseCheck::default();
    let mut faults = InputFaults::default();
    let mut not_finite = 0;
    for (pairs, pair) in frames.chunks(2).enumerate() {
        advance(monitor, "decoding", 2 * pairs, frames.len())?;
        let decoded: Vec<_> =
            pair.par_iter().map(|&frame| sources.open(frame)?.read(shot.canvas, layout, shot.passes)).collect();
        for (&frame, decoded) in pair.iter().zip(decoded) {
            let Decoded { candidates, unusable, absence, .. } = decoded?;
            noise.observe(frame, &candidates, monitor);
            not_finite += unusable;
            if let Some(absence) = &absence {
                faults.note_absent(&sources.open(frame)?, absence);
            }
        }
    }
    advance(monitor, "decoding", frames.len(), frames.len())?;
    faults.report(monitor);
    Ok(not_finite)
}

fn treatments(frame: &FrameFiles) -> BTreeMap<String, Treatment> {
    let layer = |name: &String| name.rsplit_once('.').map_or(name.as_str(), |(layer, _)| layer).to_owned();
    let copied = frame.kept.iter().map(|(name, _)| (layer(name), Treatment::Copied));
    let merged =
        frame.followed.cryptomattes.iter().flat_map(|one| &one.names).map(|name| (layer(name), Treatment::Merged));
    copied
        .chain(merged)
        .chain(frame.followed.labels.iter().map(|label| (label.layer.clone(), label.treatment)))
        .collect()
}

fn examine(job: &Job, decode: bool, monitor: &dyn Monitor) -> Result<Inspection> {
    let sources = job.sources()?;
    let frames = sources.frames;
    let shot = Shot::survey(&sources, frames, monitor)?;
    let example = &shot.example;
    let job = job.settled(example, &sources.sequences[0].name)?;
    let mut options = job.options.clone();
    let rate = FrameRate::settle(&mut options.model, &example.files[0], &sources.sequences[0]);
    let kernels = Kernels::new(&options.model.held(frames.step as usize)?)?;
    let (guide_kind, guide) = job.guide_source()?;
    let read = example.channels_read(shot.passes);
    let used: BTreeSet<_> = read.iter().filter(|(file, ..)| *file == 0).map(|&(_, place, _)| place).collect();
    let channel = |&(sequence, place, role): &(usize, _, _)| ChannelRead {
        sequence,
        name: example.files[sequence].catalogue.channel_name(place),
        role,
    };
    let others = example.files[0].catalogue.layers.iter().flat_map(|layer| {
        layer.channels.iter().filter(|(_, place)| !used.contains(place)).map(|(name, _)| layer.full_name(name))
    });
    let pass = |pass: RenderPass| {
        Some((pass.label(), example.passes[pass as usize].first().filter(|_| shot.passes[pass as usize])?.name.clone()))
    };
    let _reserve = decode.then(|| decode_peak(&shot).reserve(job.memory, monitor)).transpose()?;
    let not_finite =
        decode.then(|| decode_all(&sources, &shot, &frames.iter().collect::<Vec<_>>(), monitor)).transpose()?;
    let load = Load {
        frames: frames.count(),
        held: 0,
        guide: guide.needs(options.effort),
        baselines: job.baselines(guide_kind).len(),
        estimates: job.estimate,
        reports: job.report.is_some(),
        threads: rayon::current_num_threads(),
    };
    let footprint = optimize_peak(&shot, &options, &kernels, load);
    Ok(Inspection {
        sequences: sources.all().map(|sequence| sequence.name.display().to_string()).collect(),
        frames: frames.count(),
        first_frame: frames.first,
        last_frame: frames.last,
        frame_step: frames.step,
        width: shot.canvas.width,
        height: shot.canvas.height,
        data_window: shot.canvas,
        display_window: example.files[0].display_window(),
        candidates: example.candidates.len(),
        layers: example.candidates.iter().map(|source| source.name.clone()).collect(),
        samples: example.samples(),
        sample_type: if shot.is_half { "half" } else { "float" },
        alpha: shot.has_alpha,
        passes: RenderPass::ALL.into_iter().filter_map(pass).collect(),
        followed: example.followed.names().collect(),
        treatments: treatments(example),
        channels: read.iter().map(channel).collect(),
        other_channels: others.collect(),
        rate,
        memory_bytes: footprint.total(),
        least_memory_bytes: footprint.least(),
        available_bytes: job.memory.or_else(offered),
        not_finite,
    })
}
