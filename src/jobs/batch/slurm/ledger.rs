//! What has been submitted for a shot, so that chunks that are still in the queue are not submitted again.

use std::fs::File;
use std::io::{Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use serde::{Deserialize, Serialize};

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

#[derive(Default, Deserialize, Serialize)]
struct Content {
    version: u64,
    arrays: Vec<Array>,
}

/// The arrays that are recorded at `path`. A file that is missing or damaged records none.
pub(super) fn read(path: &Path) -> Vec<Array> {
    std::fs::read(path).map_or_else(|_| Vec::new(), |bytes| parse(&bytes))
}

fn parse(bytes: &[u8]) -> Vec<Array> {
    serde_json::from_slice::<Content>(bytes).unwrap_or_default().arrays
}

/// The record, held against other submitters for as long as this lives.
pub(super) struct Ledger {
    file: File,
    path: PathBuf,
    pub arrays: Vec<Array>,
}

impl Ledger {
    pub fn open(path: &Path) -> Result<Self> {
        let open = File::options().read(true).write(true).create(true).truncate(false).open(path);
        let mut file = open.map_err(Error::io(path, "open"))?;
        // Some network file systems have no locks. Only submissions in the same moment need one.
        file.lock().ok();
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes).map_err(Error::io(path, "read"))?;
        Ok(Self { file, path: path.to_owned(), arrays: parse(&bytes) })
    }

    pub fn add(&mut self, array: Array) -> Result<()> {
        self.arrays.push(array);
        let bytes = serde_json::json!(Content { version: VERSION, arrays: self.arrays.clone() }).to_string();
        let written = self.file.rewind().and_then(|()| self.file.write_all(bytes.as_bytes()));
        written.and_then(|()| self.file.set_len(bytes.len() as u64)).map_err(Error::io(&self.path, "write"))
    }
}
