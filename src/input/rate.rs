//! The frame rate of a run.

use serde::Serialize;

use crate::io::exr::file::ExrFile;
use crate::io::sequence::Sequence;
use crate::perception::model::{DEFAULT_FPS, Model};

/// Where the frame rate came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum RateSource {
    /// The model, or `--fps`.
    Flag,
    /// The first file's `framesPerSecond`, or Blender's frame numbers and time codes.
    File,
    /// Neither had one.
    Default,
}

/// The frame rate that a run used.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct FrameRate {
    /// Frames a second.
    pub fps: f64,
    /// Where that came from.
    pub fps_source: RateSource,
}

impl FrameRate {
    /// Gives `model` a frame rate if it has none. `file` is one of `sequence`.
    pub(crate) fn settle(model: &mut Model, file: &ExrFile, sequence: &Sequence) -> Self {
        let found = || file.frames_per_second().or_else(|| from_blender(file, sequence));
        let (fps, fps_source) = match model.fps {
            Some(fps) => (fps, RateSource::Flag),
            None => found().map_or((DEFAULT_FPS, RateSource::Default), |fps| (fps, RateSource::File)),
        };
        model.fps = Some(fps);
        Self { fps, fps_source }
    }
}

/// Blender writes each frame's number and its time code, which give the rate once a second has passed. The first frame
/// that does so decides, so that every chunk of a shot gets the same rate.
fn from_blender(file: &ExrFile, sequence: &Sequence) -> Option<f64> {
    /// Blender's highest rate, and so the most frames before a second has passed.
    const MOST: usize = 240;
    let stamp = |file: &ExrFile| file.text("Frame").zip(file.text("Time"));
    stamp(file)?;
    let stamps = sequence.files.values().take(MOST + 1).filter_map(|path| stamp(&ExrFile::open(path).ok()?));
    stamps.filter_map(|(frame, time)| rate_of(&frame, &time)).next()
}

/// The rate at which frame `047` comes at the time `00:00:01:17`. Either may follow a label.
fn rate_of(frame: &str, time: &str) -> Option<f64> {
    let number = |text: &str| text.parse::<u32>().ok().map(f64::from);
    let frame = number(frame.split(' ').next_back()?)?;
    let fields: Vec<f64> = time.split(' ').next_back()?.split(':').map(number).collect::<Option<_>>()?;
    let (past, clock) = fields.split_last().filter(|(_, clock)| clock.len() >= 2)?;
    let seconds = clock.iter().fold(0.0, |total, field| 60.0 * total + field);
    let rate = (frame - past) / seconds;
    // The frames past the second are rounded, so a rate such as 29.97 shows only after a while.
    let usual = [rate.round(), rate.round() / 1.001].into_iter().find(|usual| (usual - rate).abs() * seconds < 0.75);
    Some(usual.unwrap_or(rate)).filter(|rate| (1.0..=1000.0).contains(rate) && *past <= rate.ceil())
}

#[cfg(test)]
mod tests {
    #[test]
    fn blenders_stamps_give_the_rate() {
        for (frame, time, expected) in [
            ("999", "00:00:41:15", Some(24.0)),
            ("Frame 025", "Timecode 00:00:01:00", Some(25.0)),
            ("1001", "00:00:33:12", Some(30.0 / 1.001)),
            ("86401", "01:00:00:01", Some(24.0)),
            ("012", "00:00:00:12", None),
            ("-30", "-00:00:01:06", None),
            ("50", "12:31:07", None),
        ] {
            assert_eq!(super::rate_of(frame, time), expected, "{time}");
        }
    }
}
