//! Options that are declared once. `options!` makes a struct's field and its `Declaration` from one entry, and
//! the command line, the job file and the stamp each walk those declarations.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use serde_json::{Map, Value, json};
use strum::VariantNames;

use crate::{Error, Result};

/// What is known of an option besides its type.
#[derive(Clone, Copy, Debug)]
pub struct Declaration {
    /// The flag without its dashes, the key of a job file, and the entry of a stamp.
    pub key: &'static str,
    /// What stands for its value in the help.
    pub placeholder: &'static str,
    /// One line.
    pub help: &'static str,
    /// The section of the help, if not the main one.
    pub heading: Option<&'static str>,
    /// How the command line takes it.
    pub flag: Flag,
    /// Whether `inspect` takes it too.
    pub is_inspected: bool,
    /// Whether it decides the pixels, so that a run may only resume with the same value.
    pub is_stamped: bool,
}

/// How the command line takes an option.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Flag {
    /// As `--key VALUE`.
    Optional,
    /// The same, or with this letter; it must be given.
    Required(char),
    /// As the command's arguments.
    Positional,
    /// From a flag that all commands have.
    Common,
}

/// Starts a declaration.
pub(crate) const fn option(key: &'static str, placeholder: &'static str, help: &'static str) -> Declaration {
    Declaration { key, placeholder, help, heading: None, flag: Flag::Optional, is_inspected: false, is_stamped: true }
}

impl Declaration {
    pub(crate) const fn under(self, heading: &'static str) -> Self {
        Self { heading: Some(heading), ..self }
    }

    pub(crate) const fn flag(self, flag: Flag) -> Self {
        Self { flag, ..self }
    }

    pub(crate) const fn inspected(self) -> Self {
        Self { is_inspected: true, ..self }
    }

    pub(crate) const fn unstamped(self) -> Self {
        Self { is_stamped: false, ..self }
    }
}

/// How a value is written.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    /// A flag with no value, or `true` or `false` in a job file.
    Switch,
    /// A whole number.
    Integer,
    /// Whole numbers, as a list or parted by commas.
    Counts,
    /// Any number.
    Number,
    /// One of these words.
    Choice(&'static [&'static str]),
    /// Text that may begin with a minus sign.
    Range,
    /// Any text.
    Text,
    /// What may be the name of a file, and so cannot be checked by its text alone.
    Path,
}

/// Turns a path as the user wrote it into one that can be opened.
pub type Locate<'a> = &'a dyn Fn(&OsStr) -> PathBuf;

/// The type of an option.
pub trait Setting {
    /// How it is written.
    fn form(&self) -> Form;

    /// Whether it takes any number of values.
    fn is_list(&self) -> bool {
        false
    }

    /// Takes the value that `text` stands for. A list adds it.
    fn set(&mut self, text: &OsStr, locate: Locate<'_>) -> Result<()>;

    /// The value as a stamp holds it.
    fn json(&self) -> Value;
}

/// A struct of options.
pub trait Declared: Clone + Default {
    /// Shows `visitor` each option in turn, those of inner structs too.
    fn visit(&mut self, visitor: &mut dyn FnMut(Declaration, &mut dyn Setting));

    /// The values that decide the pixels.
    fn stamped(&self) -> Map<String, Value> {
        let mut entries = Map::new();
        self.clone().visit(&mut |declaration, setting| {
            if declaration.is_stamped {
                entries.insert(declaration.key.to_owned(), setting.json());
            }
        });
        entries
    }
}

/// Declares a struct with its `Default` and its options. Each field is `name: Type [= default] => (how)`, where `how`
/// is a [`Declaration`], `nested` for a struct of further options, or `none` for what is no option of a job file.
/// With `through Wrapper(others..), declaration`, the [`Setting`] is that tuple struct of the field and the others.
macro_rules! options {
    ($(#[$meta:meta])* pub struct $name:ident {
        $($(#[$field_meta:meta])* pub $field:ident: $kind:ty $(= $default:expr)? => $how:tt,)*
    }) => {
        $(#[$meta])*
        pub struct $name {
            $($(#[$field_meta])* pub $field: $kind,)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($field: $crate::options::options!(@default $($default)?),)* }
            }
        }

        impl $crate::options::Declared for $name {
            fn visit(
                &mut self,
                visitor: &mut dyn FnMut($crate::options::Declaration, &mut dyn $crate::options::Setting),
            ) {
                $($crate::options::options!(@visit self $field, visitor, $how);)*
            }
        }
    };
    (@default) => { Default::default() };
    (@default $default:expr) => { $default };
    (@visit $this:tt $field:ident, $visitor:ident, (none)) => {};
    (@visit $this:tt $field:ident, $visitor:ident, (nested)) => {
        $crate::options::Declared::visit(&mut $this.$field, $visitor)
    };
    (@visit $this:tt $field:ident, $visitor:ident, (through $wrapper:ident($($other:ident),*), $declaration:expr)) => {
        $visitor($declaration, &mut $wrapper(&mut $this.$field $(, &mut $this.$other)*))
    };
    (@visit $this:tt $field:ident, $visitor:ident, ($declaration:expr)) => { $visitor($declaration, &mut $this.$field) };
}
pub(crate) use options;

/// Fails unless `text` is Unicode.
pub(crate) fn unicode(text: &OsStr) -> Result<&str> {
    text.to_str().ok_or_else(|| Error::Invalid(format!("'{}' is not valid Unicode; retype it", text.display())))
}

macro_rules! parsed {
    ($($kind:ty: $form:ident, $what:literal;)*) => {$(
        impl Setting for $kind {
            fn form(&self) -> Form {
                Form::$form
            }

            fn set(&mut self, text: &OsStr, _: Locate<'_>) -> Result<()> {
                let wrong = |_| Error::Invalid(format!("'{}' is not {}", text.display(), $what));
                *self = unicode(text)?.parse().map_err(wrong)?;
                Ok(())
            }

            fn json(&self) -> Value {
                json!(self)
            }
        }
    )*};
}

parsed! {
    bool: Switch, "true or false";
    u64: Integer, "a whole number of 0 or more";
    usize: Integer, "a whole number of 0 or more";
    f64: Number, "a number";
    String: Text, "text";
}

impl Setting for PathBuf {
    fn form(&self) -> Form {
        Form::Path
    }

    fn set(&mut self, text: &OsStr, locate: Locate<'_>) -> Result<()> {
        *self = locate(text);
        Ok(())
    }

    fn json(&self) -> Value {
        json!(Path::to_string_lossy(self))
    }
}

impl<T: Setting + Default> Setting for Option<T> {
    fn form(&self) -> Form {
        T::default().form()
    }

    fn set(&mut self, text: &OsStr, locate: Locate<'_>) -> Result<()> {
        self.insert(T::default()).set(text, locate)
    }

    fn json(&self) -> Value {
        self.as_ref().map_or(Value::Null, T::json)
    }
}

impl<T: Setting + Default> Setting for Vec<T> {
    fn form(&self) -> Form {
        T::default().form()
    }

    fn is_list(&self) -> bool {
        true
    }

    fn set(&mut self, text: &OsStr, locate: Locate<'_>) -> Result<()> {
        self.push_mut(T::default()).set(text, locate)
    }

    fn json(&self) -> Value {
        self.iter().map(T::json).collect()
    }
}

impl Setting for Vec<u32> {
    fn form(&self) -> Form {
        Form::Counts
    }

    fn is_list(&self) -> bool {
        true
    }

    fn set(&mut self, text: &OsStr, _: Locate<'_>) -> Result<()> {
        for word in unicode(text)?.split(',') {
            let count = word.trim().parse().ok().filter(|&count| count > 0);
            self.push(count.ok_or_else(|| Error::Invalid(format!("'{word}' is not a whole number above 0")))?);
        }
        Ok(())
    }

    fn json(&self) -> Value {
        json!(self)
    }
}

/// Makes enums of plain variants options, under the names of those.
macro_rules! choices {
    ($($kind:ty),*) => {$(
        impl $crate::options::Setting for $kind {
            fn form(&self) -> $crate::options::Form {
                $crate::options::Form::Choice(<Self as strum::VariantNames>::VARIANTS)
            }

            fn set(&mut self, text: &std::ffi::OsStr, _: $crate::options::Locate<'_>) -> $crate::Result<()> {
                *self = $crate::options::choose($crate::options::unicode(text)?)?;
                Ok(())
            }

            fn json(&self) -> serde_json::Value {
                serde_json::json!(self)
            }
        }
    )*};
}
pub(crate) use choices;

/// The variant of that name.
pub fn choose<T: FromStr + VariantNames>(name: &str) -> Result<T> {
    name.parse().map_err(|_| Error::Invalid(format!("'{name}' is unknown; give one of {}", T::VARIANTS.join(", "))))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::jobs::optimize::job::Job;

    #[test]
    fn keys_are_unique_and_each_sets_a_field_of_its_own() {
        let mut keys = Vec::new();
        Job::default().visit(&mut |declaration, _| keys.push(declaration.key));
        let with = |key: &&str| {
            let mut job = Job::default();
            job.visit(&mut |declaration, setting| {
                let text = match setting.form() {
                    Form::Choice(names) => names.iter().find(|name| setting.json() != **name).unwrap(),
                    Form::Path if declaration.key == "view" => "clip",
                    Form::Path => "none",
                    Form::Switch => "true",
                    _ => "7",
                };
                if declaration.key == *key {
                    setting.set(text.as_ref(), &|path| path.into()).unwrap();
                }
            });
            job
        };
        let jobs: Vec<Job> = keys.iter().map(with).chain([Job::default()]).collect();
        assert!(keys.len() > 20);
        for (at, job) in jobs.iter().enumerate() {
            assert!(!jobs[..at].contains(job), "{:?}", keys.get(at));
        }
    }
}
