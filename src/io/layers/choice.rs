//! What a user gives for a pass: the name of a layer, or a sequence of files.

use std::ffi::OsStr;
use std::path::{Path, is_separator};

use serde_json::{Value, json};

use crate::Result;
use crate::io::pattern::has_extension;
use crate::options::{Form, Locate, Setting, unicode};

/// A bare word is always a layer, even beside a folder of that name.
pub(crate) fn is_sequence(text: &str) -> bool {
    has_extension(text.as_ref(), "exr")
        || text.ends_with(is_separator)
        || text.contains(is_separator) && Path::new(text).is_dir()
}

pub(super) struct PassChoice<'a>(pub &'a mut Option<String>);

impl Setting for PassChoice<'_> {
    fn form(&self) -> Form {
        Form::Path
    }

    fn set(&mut self, text: &OsStr, locate: Locate<'_>) -> Result<()> {
        let (name, path) = (unicode(text)?, locate(text));
        let is_path = is_sequence(name) || name.contains(is_separator) && path.is_dir();
        *self.0 = Some(if is_path { unicode(path.as_os_str())? } else { name }.to_owned());
        Ok(())
    }

    fn json(&self) -> Value {
        json!(self.0)
    }
}
