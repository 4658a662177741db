//! The inputs of a run, with every header checked before any pixel is read.

pub(crate) mod faults;
mod light_groups;
pub(crate) mod noise;
pub(crate) mod pictures;
pub(crate) mod rate;
pub(crate) mod shot;
pub(crate) mod sources;
pub(crate) mod vectors;

use std::ops::RangeInclusive;
use std::path::Path;

use crate::image::parallel;
use crate::image::window::Window;
use crate::io::exr::file::ExrFile;
use crate::io::frames::Frames;
use crate::io::sequence::Sequence;
use crate::limits::MAX_SIDE;
use crate::{Error, Result};

/// Fails, naming the first file that is missing, unless each sequence has every one of `frames`.
pub(crate) fn require_frames<'a>(sequences: impl IntoIterator<Item = &'a Sequence>, frames: Frames) -> Result<()> {
    sequences.into_iter().try_for_each(|sequence| frames.iter().try_for_each(|frame| sequence.path(frame).map(drop)))
}

/// The frames of `sequences` that were `asked` for. Fails unless each has them all.
pub(crate) fn frames_of(
    sequences: &[Sequence],
    asked: Option<&RangeInclusive<i64>>,
    step: Option<u64>,
) -> Result<Frames> {
    let numbers = sequences.iter().flat_map(|sequence| sequence.files.keys().copied()).collect();
    let frames = Frames::among(&numbers, asked, step)?;
    require_frames(sequences, frames).map(|()| frames)
}

/// Runs `check` on each frame, on all cores, and fails with the earliest frame's error.
fn each_frame<T: Send>(frames: Frames, check: impl Fn(i64) -> Result<T> + Sync) -> Result<Vec<T>> {
    parallel::map(frames.count(), |index| check(frames.first + frames.step * index as i64)).into_iter().collect()
}

/// Fails unless `file` is as large as the `expected` display window, which `model` has.
fn require_display(file: &ExrFile, expected: Window, model: &Path) -> Result<()> {
    if file.display_window() == expected {
        return Ok(());
    }
    let cause = format!("its size is {}, but that of {} is {expected}", file.display_window(), model.display());
    Err(Error::file(&file.path, cause, "render them at one resolution, with one display window"))
}

/// The window that holds all of `windows`, if that is within the limits.
fn canvas_of(windows: impl Iterator<Item = Window>, name: &Path) -> Result<Window> {
    let canvas = windows.reduce(Window::union).unwrap_or(Window::sized(1, 1));
    if canvas.width.max(canvas.height) > MAX_SIDE {
        let cause = format!("its data windows together span {canvas}, and the limit is {MAX_SIDE} a side");
        return Err(Error::file(name, cause, "check the data windows"));
    }
    Ok(canvas)
}
