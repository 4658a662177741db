//! The stamp by which a later run knows an output frame.

use std::collections::BTreeMap;
use std::path::Path;

use serde_json::{Value, json};

use super::{GuideKind, Job};
use crate::io::exr::file::ExrFile;
use crate::io::stamp;
use crate::options::Declared;
use crate::{Error, Result};

/// The EXR attribute that holds the stamp, as JSON.
pub(super) const ATTRIBUTE: &str = "bluepick:stamp";
const VERSION: u64 = 1;

/// The key of the automatic guide's revision. The first release wrote none.
const REVISION: &str = "guide_revision";

/// How a file with the same settings and input was made.
#[derive(PartialEq)]
pub(super) enum Origin {
    Same,
    /// By another revision of the automatic guide.
    OtherGuide,
}

/// What made an output: the settings, and a fingerprint of each frame's input.
pub(crate) struct Stamp {
    settings: Value,
    /// Of the automatic guide, if that is the guide.
    revision: Option<String>,
    inputs: BTreeMap<i64, u64>,
}

impl Stamp {
    /// `job` has its frame rate settled.
    pub fn new(job: &Job, guide: GuideKind, inputs: BTreeMap<i64, u64>) -> Self {
        let mut settings = Value::Object(job.stamped());
        settings["guide"] = json!(guide);
        if guide == GuideKind::Reference {
            settings["guide-layer"] = json!(job.layers.reference);
        }
        Self { settings, revision: (guide == GuideKind::Auto).then(crate::guide::revision), inputs }
    }

    pub(super) fn of(&self, frame: i64) -> Value {
        let input = self.inputs.get(&frame).map(|hash| format!("{hash:016x}"));
        let mut stamp = json!({ "version": VERSION, "settings": self.settings, "input": input });
        if let Some(revision) = &self.revision {
            stamp[REVISION] = json!(revision);
        }
        stamp
    }

    /// Fails unless the file at `path` was made of `frame` with this run's settings.
    pub(super) fn verify(&self, path: &Path, frame: i64) -> Result<Origin> {
        let refuse = |cause: String| {
            Err(Error::file(path, cause, "remove it, write elsewhere, or redo the frames with --force"))
        };
        let text = ExrFile::open(path)?.text(ATTRIBUTE).unwrap_or_default();
        let mut stored: Value = serde_json::from_str(&text).unwrap_or_default();
        let Some(version) = stored["version"].as_u64() else {
            return refuse("bluepick did not make it".to_owned());
        };
        if version > VERSION {
            return refuse("a newer release of bluepick made it".to_owned());
        }
        // An option that an earlier release lacked was in effect at its default.
        if let Some(settings) = stored["settings"].as_object_mut() {
            for (key, default) in Job::default().stamped() {
                settings.entry(key).or_insert(default);
            }
        }
        if let Some(difference) = stamp::difference(&stored["settings"], &self.settings) {
            return refuse(difference);
        }
        if stored["input"] != self.of(frame)["input"] {
            return refuse("it was made from other input files".to_owned());
        }
        Ok(if stored[REVISION].as_str() == self.revision.as_deref() { Origin::Same } else { Origin::OtherGuide })
    }
}
