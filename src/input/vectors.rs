//! The vector pass of a shot that has no candidates to take it from.

use super::pictures::Pictures;
use super::{each_frame, require_display, require_frames};
use crate::Result;
use crate::image::motion::Vectors;
use crate::image::passes::planes;
use crate::image::window::Window;
use crate::io::exr::file::ExrFile;
use crate::io::exr::picture::read_channels;
use crate::io::frames::Frames;
use crate::io::layers::{Place, RenderPass, is_sequence};
use crate::io::sequence::Sequence;

/// Where the vector pass is.
pub(crate) struct VectorPass {
    reference: Pictures,
    source: Source,
    step: i64,
}

enum Source {
    /// A layer of the reference, if there is one that this glob or a usual name matches.
    Layer(Option<String>),
    Apart(Sequence),
}

impl VectorPass {
    /// `argument` is a layer of the `reference`, or a sequence. Checks the headers of all `frames`.
    pub fn find(argument: Option<&str>, reference: &Pictures, frames: Frames) -> Result<Self> {
        let source = match argument.filter(|text| is_sequence(text)) {
            Some(text) => {
                let mut sequence = Sequence::find(text.as_ref(), "exr")?;
                sequence.pair_with(&reference.sequence);
                require_frames([&sequence], frames)?;
                Source::Apart(sequence)
            }
            None => Source::Layer(argument.map(str::to_owned)),
        };
        let pass = Self { reference: reference.clone(), source, step: frames.step };
        let model = reference.open(frames.first)?.file;
        each_frame(frames, |frame| require_display(&pass.open(frame)?.0, model.display_window(), &model.path))?;
        Ok(pass)
    }

    /// The sequence of its own, if it has one.
    pub fn apart(&self) -> Option<&Sequence> {
        if let Source::Apart(sequence) = &self.source { Some(sequence) } else { None }
    }

    fn open(&self, frame: i64) -> Result<(ExrFile, Option<[Place; 4]>)> {
        let (file, found) = match &self.source {
            Source::Apart(sequence) => {
                let file = ExrFile::open(sequence.path(frame)?)?;
                let found = file.catalogue.lone_pass(RenderPass::Vector, self.reference.view.as_deref()).map(Some);
                (file, found)
            }
            Source::Layer(glob) => {
                let picture = self.reference.open(frame)?;
                let catalogue = &picture.file.catalogue;
                let own: Vec<_> = catalogue
                    .layers
                    .iter()
                    .filter(|layer| layer.channels.iter().any(|(_, place)| *place == picture.channels[0]))
                    .collect();
                let found =
                    catalogue.pass(RenderPass::Vector, glob.as_deref(), &own).map(|copies| copies.into_iter().next());
                (picture.file, found)
            }
        };
        let found = found.map_err(|complaint| file.error_for(complaint))?;
        Ok((file, found.and_then(|(_, places)| places.try_into().ok())))
    }

    /// The shifts of a `frame` on the `canvas`, to its neighbours in the shot.
    pub fn read(&self, frame: i64, canvas: Window) -> Result<Vectors> {
        let (file, Some(places)) = self.open(frame)? else { return Ok(Vectors::default()) };
        let step = self.step as f32;
        let pass = read_channels(&file, places, canvas, canvas)?.map(|vector| vector.map(|pixels| pixels * step));
        Ok(Vectors::of(Some(&planes(&pass))))
    }
}
