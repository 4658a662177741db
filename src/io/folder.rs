//! Listing a folder.

use std::fs;
use std::path::Path;

use crate::{Error, Result};

/// The working folder has an empty name in paths, which the system does not accept.
pub(super) fn or_here(folder: &Path) -> &Path {
    if folder.as_os_str().is_empty() { Path::new(".") } else { folder }
}

/// The names in a folder, without the hidden ones unless asked: those are other programs' droppings.
pub(crate) fn visible_names(folder: &Path, hidden_too: bool) -> Result<Vec<String>> {
    let entries = fs::read_dir(or_here(folder)).and_then(Iterator::collect::<std::io::Result<Vec<_>>>);
    let names = entries
        .map_err(Error::io(folder, "list the folder"))?
        .into_iter()
        .filter_map(|entry| entry.file_name().into_string().ok());
    Ok(names.filter(|name| hidden_too || !name.starts_with('.')).collect())
}
