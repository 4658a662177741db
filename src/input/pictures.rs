//! Sequences of finished pictures.

use std::ops::RangeInclusive;
use std::path::Path;

use super::{canvas_of, each_frame, require_display, require_frames};
use crate::image::window::Window;
use crate::io::exr::colour::{ColourSpace, agreeing};
use crate::io::exr::file::ExrFile;
use crate::io::exr::picture::Picture;
use crate::io::frames::Frames;
use crate::io::sequence::Sequence;
use crate::{Monitor, Result};

/// A sequence of plain pictures: a guide, a reference or a result.
#[derive(Clone)]
pub(crate) struct Pictures {
    pub sequence: Sequence,
    layer: Option<String>,
    /// The flag that sets `layer`.
    flag: &'static str,
    /// The view to take from files that have several.
    pub view: Option<String>,
}

impl Pictures {
    pub fn find(argument: &Path, layer: Option<&str>, flag: &'static str) -> Result<Self> {
        Ok(Self { sequence: Sequence::find(argument, "exr")?, layer: layer.map(str::to_owned), flag, view: None })
    }

    /// The view of its first frame, if that names one.
    pub fn own_view(&self) -> Option<String> {
        self.open(*self.sequence.range().start()).ok()?.view
    }

    pub fn open(&self, frame: i64) -> Result<Picture> {
        Picture::open(self.sequence.path(frame)?, self.layer.as_deref(), self.flag, self.view.as_deref())
    }

    /// Checks that every frame is there and as large as `model`. Returns their data windows together.
    /// Their colour spaces must agree with the `spaces` met so far, and are added to those.
    pub fn survey(&self, frames: Frames, model: &ExrFile, spaces: &mut Vec<ColourSpace>) -> Result<Window> {
        require_frames([&self.sequence], frames)?;
        let facts = each_frame(frames, |frame| {
            let picture = self.open(frame)?;
            require_display(&picture.file, model.display_window(), &model.path)?;
            Ok((picture.window(), ColourSpace::of(&picture.file, picture.channels[0].part)))
        })?;
        *spaces = agreeing(spaces.drain(..).chain(facts.iter().filter_map(|(_, space)| space.clone())))?;
        canvas_of(facts.into_iter().map(|(window, _)| window), &self.sequence.name)
    }

    /// As [`Self::survey`], for pictures that go with other frames. Warns if they cover less than those frames'
    /// `canvas`, or have more than their `whole` range.
    pub fn accompany(
        &self,
        frames: Frames,
        whole: &RangeInclusive<i64>,
        model: &ExrFile,
        canvas: Window,
        spaces: &mut Vec<ColourSpace>,
        monitor: &dyn Monitor,
    ) -> Result<()> {
        let window = self.survey(frames, model, spaces)?;
        let name = self.sequence.name.display();
        let (first, last) = self.sequence.range().into_inner();
        if window.union(canvas) != window {
            monitor.warning(&format!(
                "{name}: its data window {window} does not cover {canvas}, and the rest counts as black"
            ));
        }
        if first < *whole.start() || last > *whole.end() {
            let start = whole.start();
            let end = whole.end();
            monitor.warning(&format!(
                "{name}: it has frames {first} to {last}, not {start} to {end}; frames are matched by number"
            ));
        }
        Ok(())
    }
}
