//! Text files as editors and spreadsheets save them, and the numbers in them.

use std::ffi::OsStr;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::pattern::has_extension;
use crate::options::{Form, Locate, Setting};
use crate::perception::model::{Temporal, normalised};
use crate::{Error, Result};

/// Reads a whole file of at most `limit` bytes.
pub(crate) fn read_bytes(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path).and_then(|file| file.take(limit + 1).read_to_end(&mut bytes)).map_err(Error::io(path, "read"))?;
    if bytes.len() as u64 > limit {
        return Err(Error::file(
            path,
            format!("it is larger than the limit of {} MB", limit >> 20),
            "check that it is the right file",
        ));
    }
    Ok(bytes)
}

/// Decodes UTF-8, or UTF-16 with a byte-order mark, and makes every line end in `\n`. Bytes that do not fit become
/// U+FFFD: harmless in a comment, and for the caller to refuse elsewhere.
pub(crate) fn decode(bytes: &[u8]) -> String {
    encoding_rs::UTF_8.decode(bytes).0.replace("\r\n", "\n").replace('\r', "\n")
}

/// The numbers on each line that has any, with the line's number. They are parted by spaces, commas or semicolons,
/// and may be in quotes or brackets; `#` starts a comment.
pub(crate) fn number_rows<'a>(path: &'a Path, text: &'a str) -> impl Iterator<Item = Result<(usize, Vec<f64>)>> {
    // With no point anywhere, 0,25 is either a decimal comma or two numbers; guessing could misread every value.
    let has_point = text.lines().any(|line| content(line).contains('.'));
    let row = move |(line, text): (usize, &str)| {
        let fail = |cause: String, remedy| Error::file(path, format!("line {line}: {cause}"), remedy);
        let text = content(text).replace('\u{2212}', "-");
        let is_tight = |around: &[u8]| around[1] == b',' && around[0].is_ascii_digit() && around[2].is_ascii_digit();
        if !has_point && text.as_bytes().windows(3).any(is_tight) {
            let cause = format!("a comma in '{}' may be a decimal mark or part two numbers", shortened(&text));
            return Err(fail(cause, "write decimals with a point, or put a space after each comma"));
        }
        let words = text.split(|c: char| c.is_whitespace() || ",;\"[]".contains(c)).filter(|word| !word.is_empty());
        let number = |word: &str| {
            let value = word.parse().ok().filter(|value: &f64| value.is_finite());
            value.ok_or_else(|| {
                fail(format!("'{}' is not a finite number", shortened(word)), "correct it, or put # before a comment")
            })
        };
        Ok((line, words.map(number).collect::<Result<Vec<_>>>()?))
    };
    (1..).zip(text.lines()).map(row).filter(|row| !row.as_ref().is_ok_and(|(_, numbers)| numbers.is_empty()))
}

fn content(line: &str) -> &str {
    line.split('#').next().unwrap_or_default()
}

pub(super) fn shortened(text: &str) -> String {
    text.trim().chars().take(40).flat_map(char::escape_debug).collect()
}

impl Temporal {
    /// The kernel called `perceptual`, `gaussian` or `none`, or else the taps in the text file of that name: one row
    /// or one column of numbers, the current frame's weight first.
    pub fn from_name_or_file(name: impl AsRef<Path>) -> Result<Self> {
        let path = name.as_ref();
        match path.to_str().and_then(Self::named) {
            Some(kernel) => Ok(kernel),
            _ if !path.exists() => {
                Err(Error::file(path, "no such file", "give perceptual, gaussian, none or a file of taps"))
            }
            _ => parse_taps(path, &decode(&read_bytes(path, 1 << 20)?)).map(Self::Taps),
        }
    }
}

impl Setting for Temporal {
    fn form(&self) -> Form {
        Form::Path
    }

    fn set(&mut self, text: &OsStr, locate: Locate<'_>) -> Result<()> {
        *self = text.to_str().and_then(Self::named).map_or_else(|| Self::from_name_or_file(locate(text)), Ok)?;
        Ok(())
    }

    fn json(&self) -> serde_json::Value {
        serde_json::json!(self)
    }
}

/// The line of the first empty cell that a number follows. In a spreadsheet's file, a blank line is such a cell.
fn first_gap(path: &Path, text: &str) -> Option<usize> {
    let is_sheet = has_extension(path, "csv") || has_extension(path, "tsv");
    let is_number = |cell: &str| cell.contains(|c: char| c.is_ascii_digit());
    let mut gap = None;
    let mut has_begun = false;
    for (number, line) in (1..).zip(text.lines()) {
        let cells = content(line).trim();
        if cells.is_empty() {
            gap = gap.or((is_sheet && has_begun && line.trim().is_empty()).then_some(number));
            continue;
        }
        // A list in code may have a bracket on a line of its own, and a comma at the end of each line.
        let cells = cells.trim_matches(['[', ']']).trim();
        let marks: &[char] = if cells.contains([',', ';']) { &[',', ';'] } else { &['\t'] };
        for cell in cells.split_terminator(marks) {
            match gap {
                Some(line) if is_number(cell) => return Some(line),
                None if cell.trim().trim_matches('"').is_empty() => gap = Some(number),
                _ => has_begun = true,
            }
        }
    }
    None
}

fn parse_taps(path: &Path, text: &str) -> Result<Vec<f64>> {
    if let Some(line) = first_gap(path, text) {
        let cause = format!("line {line}: a cell is empty, which would shift the taps after it");
        return Err(Error::file(path, cause, "write 0 there, or remove the cell"));
    }
    let rows = number_rows(path, text).collect::<Result<Vec<_>>>()?;
    if let Some((line, _)) = rows.iter().find(|(_, numbers)| rows.len() > 1 && numbers.len() > 1) {
        return Err(Error::file(
            path,
            format!("line {line}: this is a table, not a list of taps"),
            "give one row or one column",
        ));
    }
    let taps: Vec<f64> = rows.into_iter().flat_map(|row| row.1).collect();
    normalised(&taps)
        .map_err(|error| Error::file(path, error.to_string(), "the current frame's weight comes first"))?;
    Ok(taps)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn taps(bytes: &[u8]) -> Result<Vec<f64>> {
        parse_taps(Path::new("taps.txt"), &decode(bytes))
    }

    #[test]
    fn taps_read_alike_however_they_were_saved() {
        let wide: Vec<u8> = "\u{feff}0.5\r\n0.25\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [
            b"0.5 0.25".as_slice(),
            b"\xef\xbb\xbf0.5\r0.25\r",
            b"# caf\xe9\n[0.5,2.5e-1]\n\n",
            b"\"0.5\";\"0.25\"",
            b"[\n\t0.5,\n\n\t0.25,\n]",
            b"0.5,0.25,,\n,,,",
            &wide,
        ] {
            assert_eq!(taps(bytes).unwrap(), [0.5, 0.25]);
        }
    }

    #[test]
    fn doubtful_taps_are_refused_by_line() {
        for (text, expected) in [
            ("0,5\n0,25", "line 1: a comma"),
            ("0.5\nabc", "line 2: 'abc'"),
            ("0 0.5\n1 0.25", "table"),
            ("", "0 temporal taps"),
            ("0.5,,0.3", "line 1: a cell is empty"),
            (";0.5;0.3", "line 1: a cell is empty"),
            ("0.5\t\t0.3", "line 1: a cell is empty"),
            ("0.5\n\"\"\n0.3", "line 2: a cell is empty"),
        ] {
            let message = taps(text.as_bytes()).unwrap_err().to_string();
            assert!(message.contains(expected) && message.contains("taps.txt"), "{message}");
        }
        let column = parse_taps(Path::new("taps.csv"), "0.5\n\n0.3\n");
        assert!(column.unwrap_err().to_string().contains("line 2: a cell is empty"));
    }
}
