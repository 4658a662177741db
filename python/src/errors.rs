//! The library's errors as ordinary exceptions, in Python's words.

use pyo3::PyErr;
use pyo3::exceptions::{
    PyFileExistsError, PyFileNotFoundError, PyKeyboardInterrupt, PyMemoryError, PyOSError, PyValueError,
};

use crate::Error;
use crate::jobs::optimize::job::Job;
use crate::options::{Declared, Form};

/// Flags that are arguments in Python too, and no options of a job.
const SWITCHES: [&str; 3] = ["force", "resume", "refresh"];
const VALUED: [&str; 7] = ["memory", "threads", "size", "dims", "spp", "steps", "only"];

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        let message = reworded(&error.to_string());
        match error {
            Error::Invalid(_) => PyValueError::new_err(message),
            Error::File { path, .. } if path.symlink_metadata().is_err() && message.contains("no file matches") => {
                PyFileNotFoundError::new_err(message)
            }
            Error::File { cause, .. } if cause.contains("is missing from") => PyFileNotFoundError::new_err(message),
            Error::File { cause, .. } if cause.contains("already exists") => PyFileExistsError::new_err(message),
            Error::File { .. } | Error::Scheduler(_) => PyOSError::new_err(message),
            Error::Io { source, .. } => std::io::Error::new(source.kind(), message).into(),
            Error::Memory { .. } => PyMemoryError::new_err(message),
            Error::Cancelled => PyKeyboardInterrupt::new_err(message),
        }
    }
}

/// `message` with each flag as its argument: `--pick blend` is `pick='blend'`, and `--force` is `force=True`.
pub(super) fn reworded(message: &str) -> String {
    // A command to paste into a shell stays as it is.
    let (prose, command) =
        message.split_at(message.find(": bluepick ").or(message.find(": oiiotool ")).unwrap_or(message.len()));
    let mut forms: Vec<(&str, Form)> = SWITCHES.map(|key| (key, Form::Switch)).into();
    forms.extend(VALUED.map(|key| (key, Form::Text)));
    Job::default().visit(&mut |declaration, setting| forms.push((declaration.key, setting.form())));
    let spaced = format!(" {prose}");
    let mut pieces = spaced.split(" --");
    let mut text = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let (key, rest) =
            piece.split_at(piece.find(|c: char| !c.is_ascii_lowercase() && c != '-').unwrap_or(piece.len()));
        let name = key.replace('-', "_");
        text += &match forms.iter().find(|(known, _)| *known == key).map(|(_, form)| form) {
            None => format!(" --{piece}"),
            Some(Form::Switch) => format!(" {name}=True{rest}"),
            Some(Form::Choice(words)) => {
                let chosen = words.iter().find_map(|word| Some((word, rest.strip_prefix(' ')?.strip_prefix(word)?)));
                chosen.map_or(format!(" `{name}`{rest}"), |(word, rest)| format!(" {name}='{word}'{rest}"))
            }
            Some(_) => format!(" `{name}`{rest}"),
        };
    }
    text[1..].to_owned() + command
}
