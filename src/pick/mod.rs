//! A-posteriori optimisation: picks among each pixel's candidates as frames stream past.
//!
//! This is the vertical optimisation of Chizhov et al. 2022, by their iterative minimisation, under the
//! spatio-temporal model of Korać et al. 2023 (equations 3 and 4).
//!
//! With the other frames fixed, one frame is a 2D problem. [`energy`] reduces the frames around it to a [`field`],
//! and [`sweep`] visits its pixels against that. Passes follow one another through the sequence a few frames apart,
//! so only a short window is ever in memory.
//!
//! Colour counts as the view shows it, and alpha has an energy and a field of its own. [`cost`] joins the two at a
//! pixel.
//!
//! That is all of the L2 and L1 norms. The robust norm adds a term, the [`restraint`], and a [`fallback`] on the mean.

mod choose;
mod cost;
mod energy;
mod fallback;
mod field;
mod order;
pub(crate) mod output;
pub(crate) mod picker;
mod reduction;
mod restraint;
pub(crate) mod schedule;
mod state;
mod survey;
mod sweep;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantNames};

use crate::error::require;
use crate::image::candidates::Candidates;
use crate::image::motion::Motion;
use crate::image::{Image, Rgb, Rgba};
use crate::options::{Flag, choices, option, options};
use crate::perception::model::Model;
use crate::perception::score::Shortcuts;
use crate::{Effort, Result};
use output::Picks;

/// Names the picker's method. It rises with each release that changes which candidates are picked.
pub(crate) const REVISION: u64 = 1;

/// What a pixel may become.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, Display, EnumString, VariantNames)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Pick {
    /// [`Pick::Subset`] where there are candidates to pick among, and [`Pick::Blend`] for one render.
    #[default]
    Auto,
    /// One of its candidates, bit for bit.
    One,
    /// The mean of a subset of its candidates, which is smoother.
    Subset,
    /// A weighted mean of samples of the same surface, from its own and neighbouring pixels and frames: the automatic
    /// guide as a finished frame. The mode for final frames. The norm, model and seed have no part in it.
    Blend,
}

/// What is minimised.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, Display, EnumString, VariantNames)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Norm {
    /// As [`Norm::L2`], but no pixel is spoilt to cancel an error far beyond its reach, and rare light is kept.
    #[default]
    Robust,
    /// The squared perceived error relative to the guide, which is what pRelMSE measures, and nothing else.
    L2,
    /// The absolute perceived error, as in the paper, and nothing else.
    L1,
}

choices!(Pick, Norm);

options! {
    /// Everything besides the pixels that decides the picks.
    #[derive(Clone, Debug, PartialEq, Serialize)]
    #[non_exhaustive]
    pub struct Options {
        /// One candidate, a subset's mean, or a blend.
        pub pick: Pick => (
            option("pick", "PICK", "Blend for final frames; auto is subset, or blend for one render")
                .inspected()
        ),
        /// How much time to spend.
        pub effort: Effort => (option("effort", "EFFORT", "Time to spend").inspected()),
        /// What is minimised.
        pub norm: Norm => (option("norm", "NORM", "What to minimise")),
        /// For a blend: the share of the candidates' plain mean in the result, from 0 to 1.
        pub keep_noise: f64 => (option("keep-noise", "SHARE", "Mix this share of the plain mean into a blend")),
        /// The samples in each candidate, by which means and variances are weighted. If it is empty, files' metadata
        /// tells them, and otherwise they are equal.
        pub samples: Vec<u32> => (
            option("samples", "N,N,...", "Each candidate's sample count [default: the files', else equal]").inspected()
        ),
        /// How error is perceived.
        pub model: Model => (nested),
        /// Seeds the order in which pixels are visited.
        pub seed: u64 => (option("seed", "N", "Seed of all random choices").flag(Flag::Common)),
    }
}

impl Options {
    /// The same, with [`Pick::Auto`] settled for this many `candidates`. Fails if they are too few to pick among.
    pub(crate) fn settled(&self, candidates: usize) -> Result<Self> {
        let pick = match self.pick {
            Pick::Auto if candidates > 1 => Pick::Subset,
            Pick::Auto => Pick::Blend,
            chosen => chosen,
        };
        require!(
            candidates > 1 || pick == Pick::Blend,
            "one render has nothing to pick among; use --pick blend, or for --pick {pick} render 2 or more candidates"
        );
        require!(
            (0.0..=1.0).contains(&self.keep_noise),
            "--keep-noise is {}; give a share from 0 to 1",
            self.keep_noise
        );
        require!(
            self.keep_noise == 0.0 || pick == Pick::Blend,
            "--keep-noise is for a blend, as picks have noise of their own; add --pick blend, or leave it out"
        );
        require!(
            self.samples.is_empty() || self.samples.len() == candidates && !self.samples.contains(&0),
            "--samples is {:?}, and there are {candidates} candidates; give a count above 0 for each, in their order",
            self.samples
        );
        Ok(Self { pick, ..self.clone() })
    }
}

/// A frame's part in the optimisation.
pub(crate) enum Role {
    /// To be picked.
    Free(Arc<Candidates>),
    /// Finished by another run, as this image, which is finite.
    Fixed(Rgba),
    /// Left to a later run, and taken to have no error.
    Absent,
}

/// A frame that is through, in the order pushed.
pub(crate) struct Finished {
    pub guide: Rgba,
    pub outcome: Outcome,
    /// For scoring the outcome against the guide.
    pub shortcuts: Shortcuts,
    /// Since the frame before, if the eye follows it.
    pub motion: Option<Arc<Motion>>,
}

/// What became of a frame's [`Role`].
pub(crate) enum Outcome {
    Picked(Picks),
    /// The guide is the frame, and these channels follow it.
    Blended(Result<Vec<Image<1>>>),
    Fixed(Rgba),
    Absent,
}

impl Outcome {
    /// The frame, unless that is its guide.
    pub fn colour(&self) -> Option<&Rgb> {
        match self {
            Self::Picked(picks) => Some(&picks.image.colour),
            Self::Fixed(image) => Some(&image.colour),
            Self::Blended(_) | Self::Absent => None,
        }
    }
}
