//! The stamp by which a later run knows an output frame, and whether it would still come out the same.

use std::path::Path;

use serde_json::{Value, json};

use super::digests::Digests;
use super::job::{GuideKind, Job};
use crate::guide::Reach;
use crate::io::exr::file::ExrFile;
use crate::io::exr::headers::is_damage;
use crate::io::frames::Frames;
use crate::io::layers::{RenderPass, is_sequence};
use crate::io::{shell, stamp};
use crate::limits::MAX_STEP;
use crate::options::Declared;
use crate::perception::model::{DEFAULT_FPS, Model};
use crate::pick::{self, Pick};
use crate::{Error, Result};

const VERSION: u64 = 2;

/// The key of the automatic guide's revision. The first release wrote none.
const GUIDE_REVISION: &str = "guide_revision";
/// The key of the picker's. Releases with no robust norm wrote none.
const PICKER_REVISION: &str = "picker_revision";
/// The key of the step between the frames that fed it, unless that is 1.
const STEP: &str = "step";

/// How a file with this run's settings stands to what the run would write, from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Freshness {
    Same,
    /// It was made before some of its neighbours were there.
    FewerNeighbours,
    /// The first release made it at the default frame rate, since it read none in these files.
    OtherRate,
    /// Another revision of the picker made it.
    OtherPicker,
    /// Another revision of the automatic guide made it.
    OtherGuide,
    /// This frame of the input fed it, and has changed.
    Stale(i64),
    /// It is cut short.
    Damaged,
}

/// What a run reads.
pub(crate) struct Inputs {
    /// Of the candidates, their passes and a given guide.
    pub digests: Digests,
    /// The frames that there are within reach of the run.
    pub frames: Frames,
    /// The frames that feed one output.
    pub reach: Reach,
    /// Whether the frame rate is from metadata that version 1 did not read.
    pub is_rate_new: bool,
}

/// What makes an output: the settings, the guide and the input.
pub(crate) struct Stamp {
    settings: Value,
    /// Of the automatic guide, if that is the guide.
    guide_revision: Option<String>,
    /// Unless the frame is a blend.
    picker_revision: Option<u64>,
    pub inputs: Inputs,
}

fn hexadecimal(hash: Option<u64>) -> Value {
    json!(hash.map(|hash| format!("{hash:016x}")))
}

/// Leaves a blend's `settings` without those that only picks depend on.
fn keep_what_matters(settings: &mut Value) {
    let model = Model::default().stamped();
    if let Some(settings) =
        settings.as_object_mut().filter(|settings| settings.get("pick") == Some(&json!(Pick::Blend)))
    {
        settings.retain(|key, _| !model.contains_key(key) && key != "norm" && key != "seed");
    }
}

/// What to change in a run's `current` settings to have the `stored` ones: `with --pick one and without --taa`.
fn continuing_flags(stored: &Value, current: &Value) -> String {
    let (mut with, mut without) = (Vec::new(), Vec::new());
    for (key, then) in stored.as_object().into_iter().flatten().filter(|(key, then)| current[key] != **then) {
        let is_reference = stored["guide"] == "reference";
        let flag =
            if key == "guide-layer" && is_reference { "--reference-layer".to_owned() } else { format!("--{key}") };
        match then {
            _ if key == "guide" && is_reference => {
                with.push("--reference SEQ".to_owned());
                without.push(flag);
            }
            _ if then == "sequence" => with.push(format!("{flag} SEQ")),
            Value::Null | Value::Bool(false) => without.push(flag),
            Value::Bool(true) => with.push(flag),
            Value::Array(values) if values.is_empty() => without.push(flag),
            // Taps do not remember their file.
            Value::Object(_) => with.push(format!("{flag} FILE")),
            _ => with.extend(then.as_array().map_or(std::slice::from_ref(then), Vec::as_slice).iter().map(|value| {
                shell::line([flag.clone(), value.as_str().map_or_else(|| value.to_string(), str::to_owned)])
            })),
        }
    }
    let parts = [("with", with.join(" ")), ("without", without.join(" or "))];
    let parts = parts.iter().filter(|(_, flags)| !flags.is_empty()).map(|(word, flags)| format!("{word} {flags}"));
    parts.collect::<Vec<_>>().join(" and ")
}

impl Stamp {
    /// `job` has its frame rate settled.
    pub fn new(job: &Job, guide: GuideKind, inputs: Inputs) -> Self {
        let mut settings = Value::Object(job.stamped());
        settings["guide"] = json!(guide);
        for pass in RenderPass::ALL.into_iter().filter(|pass| pass.chosen(&job.layers).is_some_and(is_sequence)) {
            settings[pass.label()] = json!(GuideKind::Sequence);
        }
        if guide == GuideKind::Reference {
            settings["guide-layer"] = json!(job.layers.reference);
        }
        let guide_revision = (guide == GuideKind::Auto).then(crate::guide::revision);
        let picker_revision = (job.options.pick != Pick::Blend).then_some(pick::REVISION);
        Self { settings, guide_revision, picker_revision, inputs }
    }

    /// The frames that feed `frame` in this run.
    fn feeding(&self, frame: i64) -> Frames {
        let Inputs { frames, reach, .. } = &self.inputs;
        let [before, after] = [reach.before, reach.after].map(|count| count as i64 * frames.step);
        frames.between(frames.first.max(frame - before), frames.last.min(frame + after))
    }

    /// `inputs` are the digests of the frames that fed it, of which `before` came before its own.
    pub(super) fn of(&self, frame: i64) -> Result<Value> {
        let feeding = self.feeding(frame);
        let before = feeding.index(frame);
        let inputs =
            feeding.iter().map(|other| self.inputs.digests.of(other).map(hexadecimal)).collect::<Result<Vec<_>>>()?;
        let mut stamp = json!({ "version": VERSION, "settings": self.settings, "before": before, "inputs": inputs });
        keep_what_matters(&mut stamp["settings"]);
        if feeding.step > 1 {
            stamp[STEP] = json!(feeding.step);
        }
        if let Some(revision) = &self.guide_revision {
            stamp[GUIDE_REVISION] = json!(revision);
        }
        if let Some(revision) = self.picker_revision {
            stamp[PICKER_REVISION] = json!(revision);
        }
        Ok(stamp)
    }

    /// Fails unless bluepick made the file at `path` with this run's settings.
    pub(super) fn verify(&self, path: &Path, frame: i64) -> Result<Freshness> {
        let refuse = |cause: String| {
            Err(Error::file(path, cause, "remove it, write elsewhere, or redo the frames with --force"))
        };
        let text = match ExrFile::open(path) {
            // With its headers gone, nothing is left of it to lose. With them, it must be ours.
            Err(error) if is_damage(&error) && path.is_file() => match stamp::of_file(path) {
                Ok(None) => None,
                _ => return Ok(Freshness::Damaged),
            },
            file => file?.text(stamp::ATTRIBUTE),
        };
        let mut stored: Value = serde_json::from_str(&text.unwrap_or_default()).unwrap_or_default();
        let Some(version) = stored["version"].as_u64() else {
            return refuse("bluepick did not make it".to_owned());
        };
        if version > VERSION {
            return refuse("a newer release of bluepick made it".to_owned());
        }
        let has_old_rate = version == 1 && self.inputs.is_rate_new && stored["settings"]["fps"] == DEFAULT_FPS;
        // Before there was a robust norm, `l2` was the default and had rules to the same end. It continues as either.
        if stored[PICKER_REVISION].is_null() && stored["settings"]["norm"] == "l2" && self.settings["norm"] == "robust"
        {
            stored["settings"]["norm"] = json!("robust");
        }
        if let Some(settings) = stored["settings"].as_object_mut() {
            // An option that an earlier release lacked was in effect at its default.
            for (key, default) in Job::default().stamped() {
                settings.entry(key).or_insert(default);
            }
            settings.retain(|key, _| !(has_old_rate && key == "fps"));
        }
        keep_what_matters(&mut stored["settings"]);
        if let Some(difference) = stamp::difference(&stored["settings"], &self.settings) {
            let flags = continuing_flags(&stored["settings"], &self.settings);
            let remedy = format!("to continue it, run {flags}; or write elsewhere, or redo the frames with --force");
            return if flags.is_empty() { refuse(difference) } else { Err(Error::file(path, difference, remedy)) };
        }
        let of_input = match version {
            1 if stored["input"] == hexadecimal(self.inputs.digests.of_version_1(frame)?) => Freshness::Same,
            1 => Freshness::Stale(frame),
            _ => self.compare_inputs(&stored, frame)?,
        };
        let others = [
            (has_old_rate && self.settings["fps"] != DEFAULT_FPS, Freshness::OtherRate),
            (stored[PICKER_REVISION].as_u64() != self.picker_revision, Freshness::OtherPicker),
            (stored[GUIDE_REVISION].as_str() != self.guide_revision.as_deref(), Freshness::OtherGuide),
        ];
        Ok(others.into_iter().filter(|(holds, _)| *holds).map(|(_, freshness)| freshness).fold(of_input, Ord::max))
    }

    fn compare_inputs(&self, stored: &Value, frame: i64) -> Result<Freshness> {
        let digests = stored["inputs"].as_array().map_or(&[][..], Vec::as_slice);
        let Some(before) = stored["before"].as_u64().filter(|&before| before < digests.len() as u64) else {
            return Ok(Freshness::Stale(frame));
        };
        let step = stored[STEP].as_u64().unwrap_or(1).clamp(1, MAX_STEP) as i64;
        let first = frame - before as i64 * step;
        let mut fed: Vec<(i64, &Value)> = (first..).step_by(step as usize).zip(digests).collect();
        fed.sort_by_key(|(other, _)| other.abs_diff(frame));
        for (other, then) in fed {
            // A frame that has been cleared away cannot have changed.
            if self.inputs.digests.of(other)?.is_some_and(|now| hexadecimal(Some(now)) != *then) {
                return Ok(Freshness::Stale(other));
            }
        }
        let now = self.feeding(frame);
        let has_more = now.step < step
            || now.step == step && (now.first < first || now.last >= first + digests.len() as i64 * step);
        Ok(if has_more { Freshness::FewerNeighbours } else { Freshness::Same })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::io::sequence::Sequence;

    #[test]
    fn a_first_release_output_resumes_at_a_rate_that_it_could_not_read() {
        let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored/v1");
        let verified = |is_rate_new: bool| {
            let mut job = Job::default();
            job.options.pick = Pick::Subset;
            job.options.model.taa = Some(0.2);
            job.options.model.fps = Some(24.0);
            let inputs = Inputs {
                digests: Digests::new(vec![Sequence::plain(stored.join("c.1.exr"))], None),
                frames: Frames::stepping(1, 1, 1),
                reach: Reach { before: 0, after: 0 },
                is_rate_new,
            };
            // It was made at 60 frames a second, and with no revision of the guide.
            let stamp =
                Stamp { guide_revision: None, picker_revision: None, ..Stamp::new(&job, GuideKind::Auto, inputs) };
            stamp.verify(&stored.join("o.1.exr"), 1)
        };
        assert_eq!(verified(true).unwrap(), Freshness::OtherRate);
        assert!(verified(false).unwrap_err().to_string().contains("fps was 60"));
    }
}
