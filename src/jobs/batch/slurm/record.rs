//! What has been submitted for a shot, so that chunks that are still in the queue are not submitted again.

use std::fs::File;
use std::io::{ErrorKind, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use serde::{Deserialize, Serialize};

use crate::io::atomic;
use crate::{Error, Result};

const VERSION: u64 = 1;

/// One job array.
#[derive(Clone, Deserialize, Serialize)]
pub(super) struct Array {
    pub id: String,
    /// If `sbatch` named one.
    pub cluster: Option<String>,
    pub name: String,
    /// The first and last frame of each task.
    pub chunks: Vec<[i64; 2]>,
}

impl Array {
    /// The chunks of its tasks that are waiting or running. The error is what `squeue` said.
    pub fn queued(&self) -> Result<Vec<[i64; 2]>, String> {
        let mut command = Command::new("squeue");
        command.args(["--noheader", "--array", "--all", "--format=%K %j", &format!("--jobs={}", self.id)]);
        command.args(self.cluster.iter().map(|cluster| format!("--clusters={cluster}")));
        // A user's own defaults could hide tasks, or show finished ones.
        for (name, _) in std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"SQUEUE_")) {
            command.env_remove(name);
        }
        let output = command.output().map_err(|error| error.to_string())?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        if !output.status.success() && !complaint.contains("Invalid job id") {
            return Err(complaint.trim().to_owned());
        }
        // The name tells our job from a later one that got the same id.
        let chunk = |line: &str| {
            let (task, _) = line.split_once(' ').filter(|(_, name)| *name == self.name)?;
            self.chunks.get(task.parse::<usize>().ok()?).copied()
        };
        Ok(String::from_utf8_lossy(&output.stdout).lines().filter_map(chunk).collect())
    }
}

#[derive(Deserialize, Serialize)]
struct Content {
    version: u64,
    arrays: Vec<Array>,
}

/// The arrays that are recorded at `path`: none if there is no such file.
pub(super) fn read(path: &Path) -> Result<Vec<Array>> {
    match std::fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
        bytes => parse(path, &bytes.map_err(Error::io(path, "read"))?),
    }
}

/// To take a record that cannot be read for an empty one would submit its chunks a second time.
fn parse(path: &Path, bytes: &[u8]) -> Result<Vec<Array>> {
    let json: serde_json::Value = serde_json::from_slice(bytes).unwrap_or_default();
    if json["version"].as_u64() > Some(VERSION) {
        let cause = "a newer release of bluepick made this record of what was submitted";
        return Err(Error::file(path, cause, "submit with that release"));
    }
    let content = Content::deserialize(json).ok().filter(|content| content.version == VERSION);
    content.map(|content| content.arrays).ok_or_else(|| {
        let remedy = "once squeue shows none of this shot's jobs, remove the file and submit again";
        Error::file(path, "this record of what was submitted is damaged", remedy)
    })
}

fn encode(arrays: &[Array]) -> Vec<u8> {
    serde_json::json!(Content { version: VERSION, arrays: arrays.to_vec() }).to_string().into_bytes()
}

/// The record, held against other submitters for as long as this lives.
pub(super) struct Record {
    file: File,
    path: PathBuf,
    pub arrays: Vec<Array>,
}

impl Record {
    pub fn open(path: &Path) -> Result<Self> {
        atomic::write_new(path, &encode(&[]))?;
        let mut file = File::options().read(true).write(true).open(path).map_err(Error::io(path, "open"))?;
        // Some network file systems have no locks. Only submissions in the same moment need one.
        file.lock().ok();
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes).map_err(Error::io(path, "read"))?;
        Ok(Self { file, path: path.to_owned(), arrays: parse(path, &bytes)? })
    }

    pub fn add(&mut self, array: Array) -> Result<()> {
        self.arrays.push(array);
        let bytes = encode(&self.arrays);
        let written = self.file.rewind().and_then(|()| self.file.write_all(&bytes));
        written.and_then(|()| self.file.set_len(bytes.len() as u64)).map_err(Error::io(&self.path, "write"))
    }
}
