//! Keyword arguments, from the same declarations as the flags.

use std::ffi::OsString;
use std::path::PathBuf;

use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyList, PyTuple};

use super::errors::reworded;
use crate::options::{Declared, Form, Setting};
use crate::{Model, Temporal};

/// `options`, changed as `keywords` say. `None` leaves a default. `model` finds the model among them, whose `temporal`
/// may be a list of taps here.
pub(super) fn apply<T: Declared>(
    mut options: T,
    keywords: &Bound<'_, PyDict>,
    model: fn(&mut T) -> &mut Model,
) -> PyResult<T> {
    for (name, value) in keywords {
        let name: String = name.extract()?;
        if name == "temporal" && value.extract::<PathBuf>().is_err() && !value.is_none() {
            let taps = value.try_iter().and_then(|taps| taps.map(|tap| tap?.extract()).collect());
            model(&mut options).temporal =
                Temporal::Taps(taps.map_err(|_| wrong_type(&name, &value, "a name or numbers"))?);
            continue;
        }
        let mut names = Vec::new();
        let mut outcome = None;
        options.visit(&mut |declaration, setting| {
            names.push(declaration.key.replace('-', "_"));
            if names.last() == Some(&name) {
                outcome = Some(set(setting, &name, &value));
            }
        });
        let unknown =
            || PyTypeError::new_err(format!("there is no argument `{name}`; the options are {}", names.join(", ")));
        outcome.ok_or_else(unknown)??;
    }
    Ok(options)
}

/// Sets one value, or each of a list.
pub(super) fn set(setting: &mut dyn Setting, name: &str, value: &Bound<'_, PyAny>) -> PyResult<()> {
    let is_list = setting.is_list() && (value.is_instance_of::<PyList>() || value.is_instance_of::<PyTuple>());
    let values = if is_list { value.try_iter()?.collect::<PyResult<_>>()? } else { vec![value.clone()] };
    for value in values.iter().filter(|value| !value.is_none()) {
        let outcome = setting.set(&word(setting.form(), name, value)?, &|path| path.into());
        outcome.map_err(|error| match error {
            crate::Error::Invalid(message) => PyValueError::new_err(format!("`{name}`: {}", reworded(&message))),
            other => other.into(),
        })?;
    }
    Ok(())
}

/// A value as the command line would have it.
fn word(form: Form, name: &str, value: &Bound<'_, PyAny>) -> PyResult<OsString> {
    let is_switch = value.is_instance_of::<PyBool>();
    let whole = || value.extract::<i128>().ok().filter(|_| !is_switch).map(|number| number.to_string());
    let text = || value.extract::<String>().ok();
    let (word, wanted) = match form {
        Form::Path => return value.extract::<PathBuf>().map(Into::into).map_err(|_| wrong_type(name, value, "a path")),
        Form::Switch => (value.extract::<bool>().ok().map(|is_on| is_on.to_string()), "True or False"),
        Form::Integer => (whole(), "a whole number"),
        Form::Counts => (whole().or_else(text), "a list of whole numbers"),
        Form::Number => {
            (value.extract::<f64>().ok().filter(|_| !is_switch).map(|number| number.to_string()), "a number")
        }
        Form::Range => {
            let pair = || value.extract::<(i64, i64)>().ok().map(|(first, last)| format!("{first}-{last}"));
            (text().or_else(whole).or_else(pair), "a frame number, or a tuple of the first and the last")
        }
        Form::Choice(_) | Form::Text => (text(), "a string"),
    };
    word.map(Into::into).ok_or_else(|| wrong_type(name, value, wanted))
}

fn wrong_type(name: &str, value: &Bound<'_, PyAny>, wanted: &str) -> PyErr {
    let kind = value.get_type().name().map(|kind| kind.to_string()).unwrap_or_default();
    PyTypeError::new_err(format!("`{name}` is of type {kind}; give {wanted}"))
}

/// One argument that is no declared option, or its default.
pub(super) fn one<T: Setting + Default>(name: &str, value: &Bound<'_, PyAny>) -> PyResult<T> {
    let mut setting = T::default();
    set(&mut setting, name, value).map(|()| setting)
}
