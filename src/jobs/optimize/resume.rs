//! Which of the outputs that are already there may stay.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use serde_json::Value;

use super::job::Job;
use super::outputs::Outputs;
use super::stamp::Freshness;
use crate::io::frames::Frames;
use crate::io::shell;
use crate::monitor::advance;
use crate::options::{Declared, Flag, Form};
use crate::{Error, Monitor, Result};

impl Outputs {
    /// The worst file of each of `frames` that has any. Fails if a file there has other settings, or is not ours.
    fn survey(&self, frames: Frames, monitor: &dyn Monitor) -> Result<BTreeMap<i64, (Freshness, PathBuf)>> {
        let files = frames.iter().flat_map(|frame| self.paths(frame).map(move |path| (frame, path)));
        let files: Vec<_> = files.filter(|(_, path)| path.exists()).collect();
        let total = files.len();
        let mut found = BTreeMap::new();
        for (done, (frame, path)) in files.into_iter().enumerate() {
            advance(monitor, "checking", done, total)?;
            let freshness = self.stamp.verify(&path, frame)?;
            if found.get(&frame).is_none_or(|(worst, _)| *worst < freshness) {
                found.insert(frame, (freshness, path));
            }
        }
        Ok(found)
    }

    fn is_whole(&self, frame: i64) -> bool {
        self.paths(frame).all(|path| path.exists())
    }

    /// Those of `frames` that have all their files, just as this run would make them.
    pub fn fresh(&self, frames: Frames, monitor: &dyn Monitor) -> Result<BTreeSet<i64>> {
        let found =
            self.survey(frames, monitor)?.into_iter().filter(|(_, (freshness, _))| *freshness == Freshness::Same);
        Ok(found.map(|(frame, _)| frame).filter(|&frame| self.is_whole(frame)).collect())
    }

    /// Those of `frames` that have all their files. Fails if any are stale, and warns of any that would come out
    /// otherwise; the `refresh` command redoes both.
    pub fn finished(&self, frames: Frames, refresh: &str, monitor: &dyn Monitor) -> Result<BTreeSet<i64>> {
        let mut found = self.survey(frames, monitor)?;
        if let Some((_, path)) = found.values().find(|(freshness, _)| *freshness == Freshness::Damaged) {
            return Err(Error::file(path, "it is truncated or damaged", format!("make it again with: {refresh}")));
        }
        let stale = || found.iter().filter(|(_, (freshness, _))| matches!(freshness, Freshness::Stale(_)));
        if let Some((_, (Freshness::Stale(changed), path))) = stale().next() {
            let frames = ranges(stale().map(|(frame, _)| *frame), frames);
            let cause =
                format!("it was made from other input files, as frame {changed} has changed (stale frames: {frames})");
            return Err(Error::file(
                path,
                cause,
                format!("redo all frames with --force, or only those with: {refresh}"),
            ));
        }
        found.retain(|&frame, _| self.is_whole(frame));
        for (kind, cause) in [
            (Freshness::OtherGuide, "another release's automatic guide made it"),
            (Freshness::OtherPicker, "another release's picker made it"),
            (Freshness::OtherRate, "an earlier release made it for 60 fps, not for the files' own rate"),
            (Freshness::FewerNeighbours, "it was made before all its neighbouring frames were rendered"),
        ] {
            let affected = || found.iter().filter(|(_, (freshness, _))| *freshness == kind);
            if let Some((_, (_, path))) = affected().next() {
                monitor.warning(&format!(
                    "{}: {cause} (frames {}); they are kept, but the rest of the shot will differ from them, so if that \
                     shows, redo them with: {refresh}",
                    path.display(),
                    ranges(affected().map(|(frame, _)| *frame), frames)
                ));
            }
        }
        Ok(found.into_keys().collect())
    }

    /// Those of `frames`, which this run does not write, whose picks it can join up with.
    pub fn finished_neighbours(&self, frames: impl Iterator<Item = i64>, monitor: &dyn Monitor) -> Vec<i64> {
        let there = frames
            .filter(|&frame| self.picks.path(frame) != self.picks.path(frame + 1) && self.picks.path(frame).exists());
        let verdict = |frame: i64| match self.stamp.verify(&self.picks.path(frame), frame)? {
            Freshness::Stale(_) => Err(Error::file(self.picks.path(frame), "it is stale", "redo it with --refresh")),
            Freshness::Damaged => Err(Error::file(self.picks.path(frame), "it is truncated", "redo it with --refresh")),
            _ => Ok(frame),
        };
        let verdicts: Vec<_> = there.map(verdict).collect();
        if let Some(Err(error)) = verdicts.iter().find(|verdict| verdict.is_err()) {
            monitor.warning(&format!("a neighbouring output is ignored, which may leave a seam: {error}"));
        }
        verdicts.into_iter().flatten().collect()
    }
}

/// Ascending numbers of some frames of a `shot`, as `1-4, 9`.
fn ranges(frames: impl Iterator<Item = i64>, shot: Frames) -> String {
    let range = |run: &[i64]| match run {
        [first, .., last] => shot.between(*first, *last).to_string(),
        _ => run[0].to_string(),
    };
    frames.collect::<Vec<_>>().chunk_by(|a, b| a + shot.step == *b).map(range).collect::<Vec<_>>().join(", ")
}

impl Job {
    /// The command that runs this job with `--refresh`.
    pub(crate) fn refresh_command(&self) -> String {
        let mut defaults = Vec::new();
        Self::default().visit(&mut |_, setting| defaults.push(setting.json()));
        let mut defaults = defaults.into_iter();
        let mut words = vec!["bluepick".to_owned(), "optimize".to_owned()];
        self.clone().visit(&mut |declaration, setting| {
            let value = setting.json();
            if defaults.next().as_ref() == Some(&value) {
                return;
            }
            for value in value.as_array().map_or(std::slice::from_ref(&value), Vec::as_slice) {
                let text = match value {
                    Value::String(text) => text.clone(),
                    // Taps do not remember their file.
                    Value::Object(_) => declaration.placeholder.to_owned(),
                    _ => value.to_string(),
                };
                words.push(match (declaration.flag, setting.form()) {
                    (Flag::Positional, _) => text,
                    (_, Form::Switch) => format!("--{}", declaration.key),
                    _ => format!("--{}={text}", declaration.key),
                });
            }
        });
        shell::line(words.into_iter().chain(["--refresh".to_owned()]))
    }
}
