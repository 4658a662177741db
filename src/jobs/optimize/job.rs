//! What to read, how to pick and where to write.

use std::ffi::OsStr;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde_json::{Value, json};

use crate::error::require;
use crate::estimate::{LEAST_CANDIDATES, MOST_DISPARITY};
use crate::guide::GuideSource;
use crate::input::sources::{Request, Sources};
use crate::io::atomic;
use crate::io::exr::frame::FrameFiles;
use crate::io::exr::write::Compression;
use crate::io::frames::{parse_stepped_frames, spelt};
use crate::io::layers::Layers;
use crate::io::pattern::Destination;
use crate::jobs::Existing;
use crate::options::{Flag, Form, Locate, Setting, option, options, unicode};
use crate::pick::{Options, Pick};
use crate::report::scoreboard::Subject;
use crate::{Error, Result};

/// Where the guide comes from.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Guide {
    /// The reference if there is one, else [`Guide::Auto`]. For [`Pick::Blend`], always the latter.
    #[default]
    Default,
    /// Estimated from the candidates. A reference then only scores.
    Auto,
    /// A sequence, such as a denoiser's output. A reference then only scores.
    Sequence(PathBuf),
}

/// What steered the picks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum GuideKind {
    /// The guide estimated from the candidates.
    Auto,
    /// A sequence given as the guide.
    Sequence,
    /// The reference, which the result is also scored against.
    Reference,
}

// Files are not stamped by their names, but by their content and their part in the job.
options! {
    /// One shot to optimise. Sequences are given as patterns (`####`, `@@@@`, `%04d`, `$F4`), folders or single files.
    #[derive(Clone, Debug, PartialEq)]
    #[non_exhaustive]
    pub struct Job {
        /// One render, one sequence whose layers or parts are the candidates, or one sequence for each. `*` is expanded.
        pub candidates: Vec<PathBuf> => (
            option("candidates", "CANDIDATES", "One render, a sequence whose layers are candidates, or a sequence for each")
                .flag(Flag::Positional).inspected().unstamped()
        ),
        /// Where the picked frames go.
        pub output: PathBuf => (
            option("output", "SEQ", "Where the frames go, such as out/shot.####.exr")
                .flag(Flag::Required('o')).unstamped()
        ),
        /// What the result is scored against.
        pub reference: Option<PathBuf> => (option("reference", "SEQ", "Converged frames to score against").unstamped()),
        /// What the picks are steered toward.
        pub guide: Guide => (
            option("guide", "SEQ|auto", "What to steer toward [default: the reference, else auto]").unstamped()
        ),
        /// Overrides for the names of layers.
        pub layers: Layers => (nested),
        /// The frame numbers to write, if not all. Their neighbours are read for context, and neighbouring outputs
        /// that are finished are taken as fixed.
        pub frames: Option<RangeInclusive<i64>> => (
            through Stepped(step),
            option("frames", "A-B", "Only these frames, such as 1001-1100 or 1-99x2").inspected().unstamped()
        ),
        /// The step from one frame's number to the next. `None` takes the step at which the candidates are numbered.
        pub step: Option<u64> => (none),
        /// How the frames are stored.
        pub compression: Compression => (option("compression", "CODEC", "zip, zips, piz, pxr24, dwaa or none")),
        /// Where to write which candidates were picked.
        pub index_map: Option<PathBuf> => (option("index-map", "SEQ", "Also write which candidates won").unstamped()),
        /// Where to write the guide.
        pub write_guide: Option<PathBuf> => (option("write-guide", "SEQ", "Also write the guide").unstamped()),
        /// Where to write an HTML report.
        pub report: Option<PathBuf> => (option("report", "FILE", "Also write an HTML report").unstamped()),
        /// Whether to estimate the gain over the plain mean from held-out candidates. It needs four or more.
        pub estimate: bool => (
            option("estimate", "", "Also estimate the gain over the plain mean, from 4 or more candidates")
                .inspected().unstamped()
        ),
        /// What to do about outputs that are already there.
        pub existing: Existing => (none),
        /// Bytes of memory that the run may use. `None` asks the machine and its control group.
        pub memory: Option<u64> => (none),
        /// How to pick.
        pub options: Options => (nested),
    }
}

impl Job {
    /// A job with the default settings.
    pub fn new(candidates: impl IntoIterator<Item = impl Into<PathBuf>>, output: impl Into<PathBuf>) -> Self {
        Self { candidates: candidates.into_iter().map(Into::into).collect(), output: output.into(), ..Self::default() }
    }

    /// The guide that the job's choices come to. Fails if they do not go together.
    pub(crate) fn guide_source(&self) -> Result<(GuideKind, GuideSource<&Path>)> {
        let is_blend = self.options.pick == Pick::Blend;
        require!(
            !is_blend || !matches!(self.guide, Guide::Sequence(_)),
            "--pick blend writes the automatic guide, and takes no other; leave out --guide, or use --pick subset"
        );
        require!(
            !is_blend || self.index_map.is_none(),
            "--pick blend mixes all candidates, so it has no index map; leave out --index-map, or use --pick subset"
        );
        Ok(match (&self.guide, &self.reference) {
            (Guide::Sequence(path), _) => (GuideKind::Sequence, GuideSource::Given(path)),
            (Guide::Default, Some(path)) if !is_blend => (GuideKind::Reference, GuideSource::Given(path)),
            _ => (GuideKind::Auto, GuideSource::Automatic),
        })
    }

    /// Those of the sequences that it writes.
    fn patterns(&self) -> impl Iterator<Item = &Path> {
        [&self.output].into_iter().chain(&self.index_map).chain(&self.write_guide).map(PathBuf::as_path)
    }

    /// Fails unless the candidates have all the frames that are asked for.
    pub(crate) fn sources(&self) -> Result<Sources> {
        Sources::find(&Request {
            frames: self.frames.as_ref(),
            step: self.step,
            samples: &self.options.samples,
            outputs: self.patterns().filter(|path| !path.as_os_str().is_empty()).collect(),
            ..Request::new(&self.candidates, &self.layers)
        })
    }

    /// The files that it would write, with links followed. Fails if its candidates are not all there.
    pub(crate) fn written(&self) -> Result<Vec<PathBuf>> {
        let frames = self.sources()?.frames;
        let mut paths: Vec<PathBuf> = self.report.iter().map(|path| atomic::resolve(path)).collect();
        for pattern in self.patterns() {
            let destination = Destination::new(pattern, frames.count())?.resolved();
            paths.extend(frames.iter().map(|frame| destination.path(frame)));
        }
        Ok(paths)
    }

    /// The job as it is done with the candidates of this `frame`, which are in `path` and perhaps other files. Fails if
    /// they do not suit it.
    pub(crate) fn settled(&self, frame: &FrameFiles, path: &Path) -> Result<Self> {
        let candidates = frame.candidates.len();
        if self.estimate && frame.weights().disparity() > MOST_DISPARITY {
            let cause = format!(
                "its candidates have {:?} samples, and --estimate needs about equal ones",
                frame.samples().unwrap_or_default()
            );
            return Err(Error::file(path, cause, "leave out --estimate, or the candidates that differ"));
        }
        if self.estimate && candidates < LEAST_CANDIDATES {
            let found = if candidates == 1 {
                "it is one render".to_owned()
            } else {
                format!("there are {candidates} candidates")
            };
            let cause = format!("{found}, and --estimate needs four or more candidates to hold some out");
            return Err(Error::file(
                path,
                cause,
                "leave out --estimate, or render the same samples as 4 or more candidates",
            ));
        }
        require!(
            candidates > 1 || !matches!(self.guide, Guide::Sequence(_)) && self.index_map.is_none(),
            "one render has nothing to pick among; leave out --guide and --index-map, or render 2 or more candidates"
        );
        Ok(Self { options: self.options.settled(candidates)?, ..self.clone() })
    }

    /// What is scored beside the result.
    pub(crate) fn baselines(&self, guide: GuideKind) -> &'static [Subject] {
        let is_blend = self.options.pick == Pick::Blend;
        match self.reference {
            None if self.report.is_some() => &[Subject::Mean],
            None => &[],
            Some(_) if is_blend || guide == GuideKind::Reference => &[Subject::FirstCandidate, Subject::Mean],
            Some(_) => &[Subject::FirstCandidate, Subject::Mean, Subject::Guide],
        }
    }
}

impl Guide {
    /// `auto`, or else a sequence.
    pub fn from_name_or_path(name: impl AsRef<Path>) -> Self {
        if name.as_ref().as_os_str() == "auto" { Self::Auto } else { Self::Sequence(name.as_ref().to_owned()) }
    }
}

impl Setting for Guide {
    fn form(&self) -> Form {
        Form::Path
    }

    fn set(&mut self, text: &OsStr, locate: Locate<'_>) -> Result<()> {
        *self = match Self::from_name_or_path(text) {
            Self::Sequence(_) => Self::Sequence(locate(text)),
            named => named,
        };
        Ok(())
    }

    fn json(&self) -> Value {
        match self {
            Self::Default => Value::Null,
            Self::Auto => json!("auto"),
            Self::Sequence(path) => path.json(),
        }
    }
}

/// A range of frames and its step, as one option.
struct Stepped<'a>(&'a mut Option<RangeInclusive<i64>>, &'a mut Option<u64>);

impl Setting for Stepped<'_> {
    fn form(&self) -> Form {
        Form::Range
    }

    fn set(&mut self, text: &OsStr, _: Locate<'_>) -> Result<()> {
        let (range, step) = parse_stepped_frames(unicode(text)?)?;
        (*self.0, *self.1) = (Some(range), step);
        Ok(())
    }

    fn json(&self) -> Value {
        json!(self.0.as_ref().map(|range| spelt(range, *self.1)))
    }
}
