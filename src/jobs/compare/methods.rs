//! The methods that are compared, and running one of them.

use std::time::{Duration, Instant};

use super::Comparison;
use super::direct::{Direct, Sampling};
use super::shots::{CandidateFrame, ShotSource, UserShot};
use crate::guide::{GuideSource, Tracker};
use crate::image::Rgb;
use crate::image::lanes::Layout;
use crate::monitor::carry_on;
use crate::perception::model::{Kernels, Model, Temporal};
use crate::perception::score::Scorer;
use crate::pick::{Finished, Norm, Options, Outcome, Pick, Role};
use crate::report::Row;
use crate::report::clip::{Clip, Excerpt};
use crate::stream::Stream;
use crate::{Monitor, Result};

#[derive(Clone, PartialEq)]
enum MethodKind {
    Direct(Direct),
    /// Picks made for a model, which need not be the one that they are scored by.
    Picks {
        pick: Pick,
        model: Model,
        sees_reference: bool,
    },
}

#[derive(Clone, PartialEq)]
pub(super) struct Method {
    name: String,
    way: MethodKind,
}

pub(super) struct Trial {
    pub row: Row,
    pub clip: Clip,
}

impl Method {
    pub fn picture(name: &str, picture: Direct) -> Self {
        Self { name: name.to_owned(), way: MethodKind::Direct(picture) }
    }

    /// The methods that start from candidates; under TAA, after the error that TAA makes by itself.
    pub fn a_posteriori(model: &Model) -> Vec<Self> {
        let picks = |name: &str, pick, model: &Model, sees_reference| Self {
            name: name.to_owned(),
            way: MethodKind::Picks { pick, model: model.clone(), sees_reference },
        };
        let lag = model.taa.map(|_| Self::picture("no noise, only TAA's lag", Direct::Reference));
        let methods = [
            Self::picture("mean of the candidates", Direct::Mean),
            picks("one pick, spatial only", Pick::One, &spatial_only(model), true),
            picks("one pick, reference guide", Pick::One, model, true),
            picks("subset, reference guide", Pick::Subset, model, true),
            picks("one pick, automatic guide", Pick::One, model, false),
            picks("subset, automatic guide", Pick::Subset, model, false),
            picks("blend", Pick::Blend, &Model::default(), false),
        ];
        lag.into_iter().chain(methods).collect()
    }

    /// The methods for the user's own renders.
    pub fn for_own(footage: &UserShot, model: &Model) -> Vec<Self> {
        let sequences = footage.sequences.iter().enumerate();
        let own = sequences.map(|(index, (name, _))| Self::picture(name, Direct::Sequence(index)));
        if !footage.has_candidates() {
            return own.collect();
        }
        let white_noise = Self::picture("white noise (candidate 0)", Direct::First);
        [white_noise].into_iter().chain(own).chain(Self::a_posteriori(model)).collect()
    }

    pub fn is_white_noise(&self) -> bool {
        matches!(self.way, MethodKind::Direct(Direct::First | Direct::Rendered(Sampling::White(_))))
    }

    /// Makes this method's frames, timing only that, and scores them by `model`.
    pub fn run(
        &self,
        footage: &dyn ShotSource,
        model: &Model,
        excerpt: &Excerpt,
        comparison: &Comparison,
        monitor: &dyn Monitor,
    ) -> Result<Trial> {
        let about = footage.about();
        let mut scorer = Scorer::new(&Kernels::new(model)?, 1);
        let mut tracker = Tracker::default();
        let mut clip = Clip::new(excerpt);
        let start = Instant::now();
        let mut scoring = Duration::ZERO;
        let mut index = 0;
        let mut take = |mut frame: Rgb| {
            let began = Instant::now();
            frame.repair();
            let reference = footage.reference(index)?;
            let motion = if model.track { tracker.push(&reference, footage.vectors(index)?) } else { None };
            scorer.push(&reference, &[&frame], motion.as_ref(), Default::default());
            clip.offer(index, &frame);
            (scoring, index) = (scoring + began.elapsed(), index + 1);
            carry_on(monitor)
        };
        rayon::scope(|_| match &self.way {
            MethodKind::Direct(picture) => {
                (0..about.frames).try_for_each(|index| take(frame_of(footage, picture, index)?))
            }
            MethodKind::Picks { pick, model, sees_reference } => {
                let options = Options {
                    pick: *pick,
                    norm: Norm::L2,
                    model: model.clone(),
                    effort: comparison.effort,
                    seed: comparison.seed,
                    ..Options::default()
                };
                pick_frames(footage, &options, *sees_reference, &mut take)
            }
        })?;
        let seconds = start.elapsed().saturating_sub(scoring).as_secs_f64();

        let mut row =
            Row { dims: about.dims, ..Row::new(&about.name, model.taa, &self.name, scorer.scores().swap_remove(0)) };
        let from_all = |saw| {
            (Some(seconds + about.candidate_seconds.unwrap_or(0.0)), Some(about.candidates * about.spp), Some(saw))
        };
        (row.seconds, row.samples_per_pixel, row.saw_reference) = match &self.way {
            MethodKind::Direct(Direct::Rendered(_) | Direct::Carried(_)) => {
                (Some(seconds), Some(about.spp), Some(false))
            }
            MethodKind::Direct(Direct::First) => (None, Some(about.spp), Some(false)),
            MethodKind::Direct(Direct::Mean) => from_all(false),
            MethodKind::Direct(Direct::Reference) => (None, None, Some(true)),
            MethodKind::Direct(Direct::Sequence(_)) => (None, None, None),
            MethodKind::Picks { sees_reference, .. } => from_all(*sees_reference),
        };
        if let MethodKind::Direct(
            Direct::Rendered(Sampling::Tile(_, precompute)) | Direct::Carried(Sampling::Tile(_, precompute)),
        ) = self.way
        {
            row.precompute_seconds = precompute;
        }
        Ok(Trial { row, clip })
    }
}

/// `model` with each frame seen alone.
pub(super) fn spatial_only(model: &Model) -> Model {
    Model { temporal: Temporal::None, taa: None, track: false, ..model.clone() }
}

fn frame_of(footage: &dyn ShotSource, picture: &Direct, index: usize) -> Result<Rgb> {
    match picture {
        Direct::First => Ok(footage.candidates(index)?.candidates.first()),
        Direct::Mean => Ok(footage.candidates(index)?.candidates.mean()),
        Direct::Reference => footage.reference(index),
        _ => footage.picture(picture, index),
    }
}

fn pick_frames(
    footage: &dyn ShotSource,
    options: &Options,
    sees_reference: bool,
    take: &mut dyn FnMut(Rgb) -> Result<()>,
) -> Result<()> {
    let about = footage.about();
    let kernels = Kernels::new(&options.model)?;
    let mut stream =
        Stream::new(options, &kernels, Layout::new(about.width, about.height, kernels.radius()), 0, Vec::new());
    let guide = if sees_reference { GuideSource::Given(()) } else { GuideSource::Automatic };
    let mut deliver = |finished: Finished| match finished.outcome {
        Outcome::Picked(picks) => take(picks.image.colour),
        _ => take(finished.guide.colour),
    };
    for index in 0..about.frames {
        let CandidateFrame { candidates, passes, window } = footage.candidates(index)?;
        let vectors = kernels.vectors(&passes);
        let (cue, _) = guide.try_map(|()| footage.guide(index))?.cue(&candidates, passes, window);
        stream.push(cue, vectors, Some(Role::Free(candidates))).map(&mut deliver).transpose()?;
    }
    std::iter::from_fn(|| stream.drain()).try_for_each(deliver)
}
