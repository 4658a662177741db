//! The user's options for `sbatch`, read as far as they bear on the plan.

use std::ffi::OsString;

use lexopt::Arg;

use crate::error::require;
use crate::{Error, Result};

/// The long name, the fewest letters of it that `sbatch` takes, the short name, and whether a value follows.
type Known = (&'static str, usize, Option<char>, bool);

const KNOWN: [Known; 14] = [
    ("array", 2, Some('a'), true),
    ("clusters", 7, Some('M'), true),
    ("cpus-per-task", 10, Some('c'), true),
    ("dependency", 3, Some('d'), true),
    ("help", 3, Some('h'), false),
    ("job-name", 3, Some('J'), true),
    ("mem", 3, None, true),
    ("mem-per-cpu", 9, None, true),
    ("mem-per-gpu", 9, None, true),
    ("quiet", 2, Some('Q'), false),
    ("test-only", 2, None, false),
    ("usage", 3, None, false),
    ("version", 4, Some('V'), false),
    ("wrap", 2, None, true),
];
/// The other options that take no value, or take one only if it is attached.
const SHORT_SWITCHES: &str = "HIOksvW";
const SHORT_ATTACHED: &str = "-k";
const LONG_SWITCHES: &str = "contiguous exclusive get-user-env hold ignore-pbs nice no-kill no-requeue overcommit \
    oversubscribe parsable propagate reboot requeue spread-job use-min-nodes verbose wait";

/// Options, with those that the plan takes over set apart. As for `sbatch`, the last of a kind counts.
#[derive(Debug, Default, PartialEq)]
pub(super) struct SbatchOptions {
    pub cpus: Option<usize>,
    /// The name and value of a request for memory.
    pub memory: Option<(&'static str, String)>,
    pub clusters: Option<String>,
    pub dependency: Option<String>,
    pub job_name: Option<String>,
    /// All others, as they were given.
    pub rest: Vec<OsString>,
}

impl SbatchOptions {
    /// Fails if an option would lose work, or submit none.
    pub fn parse(words: impl IntoIterator<Item = OsString>) -> Result<Self> {
        let mut options = Self::default();
        let mut parser = lexopt::Parser::from_args(words);
        let wrong =
            |error: lexopt::Error| Error::Invalid(format!("sbatch's options: {error}; give each as --name=value"));
        while let Some(argument) = parser.next().map_err(wrong)? {
            let (mut word, known, is_switch) = match argument {
                Arg::Long(name) => {
                    let known = KNOWN.iter().find(|(full, least, ..)| name.len() >= *least && full.starts_with(name));
                    (OsString::from(format!("--{name}")), known, LONG_SWITCHES.split(' ').any(|switch| switch == name))
                }
                Arg::Short(letter) => {
                    let known = KNOWN.iter().find(|known| known.2 == Some(letter));
                    (format!("-{letter}").into(), known, SHORT_SWITCHES.contains(letter))
                }
                script => return Err(wrong(script.unexpected())),
            };
            let is_long = word.as_encoded_bytes().starts_with(b"--");
            let value = match known.map_or(!is_switch, |known| known.3) {
                false if is_long || word == SHORT_ATTACHED => parser.optional_value(),
                false => None,
                // An option that is not known here may take no value.
                true => parser.optional_value().or_else(|| {
                    parser
                        .try_raw_args()?
                        .next_if(|next| known.is_some() || !next.as_encoded_bytes().starts_with(b"--"))
                }),
            };
            match (known, value) {
                (Some(known), value) => {
                    options.take(known.0, value.map(|value| value.to_string_lossy().into_owned()))?
                }
                (None, Some(value)) if is_long || is_switch => {
                    word.extend([if is_long { "=" } else { "" }.into(), value]);
                    options.rest.push(word);
                }
                (None, value) => options.rest.extend([word].into_iter().chain(value)),
            }
        }
        Ok(options)
    }

    fn take(&mut self, name: &'static str, value: Option<String>) -> Result<()> {
        let given =
            || value.clone().ok_or_else(|| Error::Invalid(format!("sbatch's --{name} has no value; give it one")));
        match name {
            "cpus-per-task" => {
                self.cpus = given()?.parse().ok().filter(|&cpus| cpus > 0);
                require!(self.cpus.is_some(), "sbatch's --{name} is '{}'; give a number of cores", given()?);
            }
            "mem" | "mem-per-cpu" | "mem-per-gpu" => self.memory = Some((name, given()?)),
            "clusters" => self.clusters = Some(given()?),
            "dependency" => self.dependency = Some(given()?),
            "job-name" => self.job_name = Some(given()?),
            // It would hide the job's id, and nothing else that sbatch prints is shown.
            "quiet" => {}
            _ => return Err(refusal(name)),
        }
        Ok(())
    }

    /// The bytes that a task with this many `cpus` gets, if the options say and do not ask for a whole node.
    pub fn memory_bytes(&self, cpus: usize) -> Option<u64> {
        let (name, size) = self.memory.as_ref().filter(|(name, _)| *name != "mem-per-gpu")?;
        let digits = size.trim_end_matches(char::is_alphabetic);
        let unit = size[digits.len()..].chars().next().unwrap_or('M').to_ascii_uppercase();
        let bytes = digits.parse::<u64>().ok()?.checked_mul(1 << (10 * (1 + "KMGT".find(unit)?)))?;
        bytes.checked_mul(if *name == "mem" { 1 } else { cpus as u64 }).filter(|&bytes| bytes > 0)
    }
}

fn refusal(name: &str) -> Error {
    let reason = match name {
        "array" => {
            "would replace the list of chunks, and some would never run; to run few at once, use bluepick's --throttle N"
        }
        "wrap" => "would replace the script that does the work; leave it out",
        _ => "submits no job; leave it out, or use bluepick's --dry-run",
    };
    Error::Invalid(format!("sbatch's --{name} {reason}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(line: &str) -> Result<SbatchOptions> {
        SbatchOptions::parse(line.split(' ').map(OsString::from))
    }

    #[test]
    fn every_spelling_is_understood_and_the_rest_is_passed_on() {
        for line in ["-c 16", "-c16", "--cpus-per-task 16", "--cpus-per-t=16", "-c 2 -Qc16"] {
            assert_eq!(parse(line).unwrap(), SbatchOptions { cpus: Some(16), ..Default::default() }, "{line}");
        }
        let options =
            parse("-p a --hold -QH --mem=1G --time 9 --quiet --mem-per-cpu 2g -Qqlow -M x,y --nice=-5 -koff").unwrap();
        assert_eq!(options.rest, ["-p", "a", "--hold", "-H", "--time=9", "-q", "low", "--nice=-5", "-koff"]);
        assert_eq!((options.memory_bytes(3), options.clusters.as_deref()), (Some(6 << 30), Some("x,y")));
        assert_eq!(parse("--mem=0").unwrap().memory_bytes(1), None);
    }

    #[test]
    fn what_would_break_the_plan_is_refused() {
        for line in [
            "--array=%2",
            "-a 0-1",
            "-Ha0",
            "--arr 3",
            "--wrap=true",
            "--test-only",
            "-V",
            "--hold job.sh",
            "-c",
            "-c x",
            "--time=9 : -n1",
        ] {
            assert!(parse(line).is_err(), "{line}");
        }
    }
}
