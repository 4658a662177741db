//! Flags made from the library's declarations of its options.

use std::ffi::{OsStr, OsString};
use std::marker::PhantomData;

use bluepick::Result;
use bluepick::options::{Declaration, Declared, Flag, Form, Setting};
use clap::builder::{OsStringValueParser, PathBufValueParser, PossibleValuesParser, TypedValueParser};
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};

/// A flag for each option of `T`; with `INSPECTED`, only for those that `inspect` takes.
pub struct DeclaredFlags<T, const INSPECTED: bool = false> {
    matches: ArgMatches,
    options: PhantomData<T>,
}

impl<T: Declared + 'static, const INSPECTED: bool> DeclaredFlags<T, INSPECTED> {
    fn has_flag(declaration: Declaration) -> bool {
        declaration.flag != Flag::Common && (declaration.is_inspected || !INSPECTED)
    }

    /// The options as given. This reads any file that holds a value.
    pub fn options(&self) -> Result<T> {
        let mut options = T::default();
        let mut outcomes = Vec::new();
        options.visit(&mut |declaration, setting| {
            let given = Self::has_flag(declaration).then(|| self.matches.get_raw(declaration.key)).flatten();
            outcomes.extend(given.into_iter().flatten().map(|text| setting.set(text, &|path| path.into())));
        });
        outcomes.into_iter().collect::<Result<()>>().map(|()| options)
    }

    /// Tries a value on the default options, so that a wrong one is refused as wrong usage.
    fn check(key: &str, text: &OsStr) -> Result<()> {
        let mut outcome = Ok(());
        T::default().visit(&mut |declaration, setting| {
            if declaration.key == key {
                outcome = setting.set(text, &|path| path.into());
            }
        });
        outcome
    }

    fn flag(declaration: Declaration, setting: &dyn Setting) -> Arg {
        let Declaration { key, placeholder, help, heading, .. } = declaration;
        let default = setting.json();
        let help = match default.as_str() {
            Some(word) if !word.is_empty() => format!("{help} [default: {word}]"),
            _ if default.is_number() => format!("{help} [default: {default}]"),
            _ => help.to_owned(),
        };
        let flag = Arg::new(key).help(help).help_heading(heading);
        if setting.form() == Form::Switch {
            return flag.long(key).action(ArgAction::SetTrue);
        }
        let flag =
            flag.value_name(placeholder).action(if setting.is_list() { ArgAction::Append } else { ArgAction::Set });
        let flag = flag.allow_negative_numbers(setting.form() == Form::Number);
        let flag = match declaration.flag {
            Flag::Positional => flag.required(true).num_args(1..),
            Flag::Required(letter) => flag.long(key).short(letter).required(true),
            _ => flag.long(key).allow_hyphen_values(setting.form() == Form::Range),
        };
        match setting.form() {
            Form::Choice(names) => {
                let are_listed = names.iter().all(|name| declaration.help.contains(name));
                flag.value_parser(PossibleValuesParser::new(names)).hide_possible_values(are_listed)
            }
            Form::Path => flag.value_parser(PathBufValueParser::new()),
            _ => flag.value_parser(OsStringValueParser::new().try_map(move |text: OsString| Self::check(key, &text))),
        }
    }
}

impl<T: Declared + 'static, const INSPECTED: bool> Args for DeclaredFlags<T, INSPECTED> {
    fn augment_args(command: Command) -> Command {
        let mut flags = Vec::new();
        T::default().visit(&mut |declaration, setting| {
            flags.extend(Self::has_flag(declaration).then(|| Self::flag(declaration, setting)));
        });
        command.args(flags)
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<T, const INSPECTED: bool> FromArgMatches for DeclaredFlags<T, INSPECTED> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self { matches: matches.clone(), options: PhantomData })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        self.matches = matches.clone();
        Ok(())
    }
}
