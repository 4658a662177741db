//! What the headers of a shot's candidates say.

use std::collections::BTreeSet;

use super::sources::Sources;
use super::{canvas_of, each_frame, require_display};
use crate::image::window::Window;
use crate::io::exr::colour::{ColourSpace, agreeing};
use crate::io::exr::frame::{FrameFiles, Source};
use crate::io::frames::Frames;
use crate::io::layers::RenderPass;
use crate::io::listed;
use crate::{Error, Monitor, Result};

/// What the headers of the candidates say.
pub(crate) struct Shot {
    /// The first frame, as an example of all.
    pub example: FrameFiles,
    /// The data windows of all frames together. Frames are laid on it by position.
    pub canvas: Window,
    /// Which passes every frame has.
    pub passes: [bool; 4],
    /// Whether every frame's candidates are halves, and whether any frame has alpha.
    pub is_half: bool,
    pub has_alpha: bool,
    /// Whether every layer is finished.
    pub has_all_passes: bool,
    /// All that its files name.
    pub spaces: Vec<ColourSpace>,
}

/// The little that is kept of each frame's headers.
struct FrameHeader {
    window: Window,
    passes: [bool; 4],
    is_half: bool,
    has_alpha: bool,
    lossy: Option<String>,
    spaces: Vec<ColourSpace>,
}

impl Shot {
    pub fn survey(sources: &Sources, frames: Frames, monitor: &dyn Monitor) -> Result<Self> {
        let example = sources.open(frames.first)?;
        let facts = each_frame(frames, |frame| FrameHeader::of(&sources.open(frame)?, &example))?;
        if !sources.results.is_empty() {
            let names = listed(sources.results.iter().map(|name| name.to_string_lossy()));
            monitor.warning(&format!("bluepick's own results are no candidates, and are left out: {names}"));
        }
        if let Some(first) = facts.iter().find_map(|facts| facts.lossy.as_ref()) {
            let count = facts.iter().filter(|facts| facts.lossy.is_some()).count();
            monitor.warning(&format!("{first}, which is lossy and smears the noise that picking relies on (frames affected: {count}); save candidates with ZIP or PIZ"));
        }
        if let (Some(view), views @ [_, _, ..]) = (example.view(), &example.files[0].catalogue.views[..])
            && sources.layers.candidates.is_none()
        {
            monitor.warning(&format!(
                "{}: it has the views {}, and only '{view}' is used; choose another with --layers '*.VIEW'",
                example.files[0].path.display(),
                listed(views)
            ));
        }
        if let Some(unknown) = example.candidates.iter().find(|source| source.samples.is_none())
            && example.candidates.iter().any(|source| source.samples.is_some())
        {
            monitor.warning(&format!(
                "{}: it has no sample count, as other candidates do, so all count alike; if they differ, give --samples",
                example.files[unknown.file].path.display()
            ));
        }
        if let noisy @ [_, ..] = &example.noisy_kept()[..]
            && !sources.layers.keep.is_empty()
        {
            monitor.warning(&format!(
                "--keep copies one candidate's {}, noise and all; use --follow to have it sum to the picture",
                listed(noisy)
            ));
        }
        let passes = RenderPass::ALL.map(|pass| {
            let lacking =
                frames.iter().zip(&facts).find(|(_, facts)| !facts.passes[pass as usize]).map(|(frame, _)| frame);
            if let Some(frame) = lacking.filter(|_| facts.iter().any(|facts| facts.passes[pass as usize])) {
                let path = sources.sequences[0].files[&frame].display();
                monitor.warning(&format!(
                    "{path}: it lacks the {} pass that other frames have, so that pass is not used",
                    pass.label()
                ));
            }
            lacking.is_none()
        });
        Ok(Self {
            canvas: canvas_of(facts.iter().map(|facts| facts.window), &sources.sequences[0].name)?,
            example,
            has_all_passes: sources.layers.all_passes,
            passes,
            is_half: facts.iter().all(|facts| facts.is_half),
            has_alpha: facts.iter().any(|facts| facts.has_alpha),
            spaces: agreeing(facts.into_iter().flat_map(|facts| facts.spaces))?,
        })
    }
}

/// Fails unless `frame` can be in one shot with `example`.
pub(crate) fn require_like(frame: &FrameFiles, example: &FrameFiles) -> Result<()> {
    FrameHeader::of(frame, example).map(drop)
}

impl FrameHeader {
    fn of(frame: &FrameFiles, example: &FrameFiles) -> Result<Self> {
        let model = &example.files[0];
        frame.files.iter().try_for_each(|file| require_display(file, model.display_window(), &model.path))?;
        if frame.candidates.len() != example.candidates.len() {
            let (fewer, more) =
                if frame.candidates.len() < example.candidates.len() { (frame, example) } else { (example, frame) };
            let lost = more.candidates.iter().filter(|one| fewer.candidates.iter().all(|other| other.name != one.name));
            let found = fewer.candidates.len();
            let expected = more.candidates.len();
            let lost = listed(lost.map(|source| &source.name));
            let cause = format!(
                "it has {found} candidates where {} has {expected} (missing: {lost})",
                more.files[0].path.display()
            );
            return Err(Error::file(
                &fewer.files[0].path,
                cause,
                "render the frame again, or choose layers that all frames have with --layers",
            ));
        }
        let names = |frame: &FrameFiles| frame.followed.names().collect::<BTreeSet<_>>();
        if let Some(name) = names(frame).symmetric_difference(&names(example)).next() {
            let (lacking, having) = if names(frame).contains(name) { (example, frame) } else { (frame, example) };
            let cause = format!("it lacks the channel '{name}' that {} has", having.files[0].path.display());
            return Err(Error::file(&lacking.files[0].path, cause, "render the frame again, or narrow --follow"));
        }
        let lossy = frame.candidates.iter().find_map(|source| {
            let file = &frame.files[source.file];
            Some(format!("{}: it has {}", file.path.display(), file.lossy_codec(source.colour[0])?))
        });
        let space = |source: &Source| ColourSpace::of(&frame.files[source.file], source.colour[0].part);
        Ok(Self {
            spaces: agreeing(frame.candidates.iter().filter_map(space))?,
            window: frame.window(),
            passes: frame.passes.each_ref().map(|sources| !sources.is_empty()),
            is_half: frame.is_half(),
            has_alpha: frame.alpha_type().is_some(),
            lossy,
        })
    }
}
