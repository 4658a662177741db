//! Settings stored beside a result, so that a later run can tell whether it may carry on from it.

use std::path::Path;

use serde_json::Value;

use super::exr::headers::text_attribute;
use crate::Result;
use crate::options::Declared;
use crate::perception::model::{DEFAULT_FPS, Model};

/// The EXR attribute that holds an output frame's stamp, as JSON.
pub(crate) const ATTRIBUTE: &str = "bluepick:stamp";

/// The stamp of the file at `path`, which need not be whole beyond its headers. `None` if bluepick did not make it.
pub(crate) fn of_file(path: &Path) -> Result<Option<String>> {
    text_attribute(path, ATTRIBUTE)
}

/// Whether the file at `path` is an output frame.
pub(crate) fn is_result(path: &Path) -> bool {
    path.is_file() && matches!(of_file(path), Ok(Some(_)))
}

/// A tile's `settings`, which is an object, with those of `model` added.
pub(crate) fn with_model(mut settings: Value, model: &Model) -> Value {
    let settled = Model { fps: model.fps.or(Some(DEFAULT_FPS)), ..model.for_tiles() };
    for (key, value) in settled.stamped() {
        settings[key] = value;
    }
    settings
}

/// Says how the `stored` settings differ from the `current` ones, if they do. Only the stored keys are compared, so
/// that later releases can add more.
pub(crate) fn difference(stored: &Value, current: &Value) -> Option<String> {
    let Some(stored) = stored.as_object() else { return Some("its settings cannot be read".to_owned()) };
    let (key, then) = stored.iter().find(|(key, then)| current[key] != **then)?;
    Some(format!("it was made with other settings ({key} was {then}, and is now {})", current[key]))
}
