//! `.cube` files, in Adobe's form (Cube LUT Specification 1.0) and in Resolve's, which may have a 1D shaper before a 3D table.

use std::ffi::OsStr;
use std::path::Path;

use glam::Vec4;
use serde_json::{Value, json};

use super::pattern::has_extension;
use super::text::{decode, read_bytes, shortened};
use crate::error::require;
use crate::options::{Form, Locate, Setting};
use crate::perception::table::{Lattice, ViewTable};
use crate::perception::view::{View, ViewChoice};
use crate::{Error, Result};

/// The specification's limits on the sizes of a 1D and a 3D table.
const MOST: [usize; 2] = [65_536, 256];
/// A table of 129 a side takes about 60 MB.
const MOST_BYTES: u64 = 600 << 20;

impl ViewTable {
    /// Reads a `.cube` file: a 1D or a 3D table, or a 1D shaper and then a 3D table.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        parse(path.as_ref(), &decode(&read_bytes(path.as_ref(), MOST_BYTES)?))
    }
}

impl Setting for ViewChoice<'_> {
    fn form(&self) -> Form {
        Form::Path
    }

    fn set(&mut self, text: &OsStr, locate: Locate<'_>) -> Result<()> {
        let named = text.to_str().and_then(|name| name.parse().ok()).filter(|&view| view != View::Table);
        require!(
            named.is_some() || has_extension(text.as_ref(), "cube"),
            "the view '{}' is unknown; give one of linear, clip, reinhard, or a .cube file",
            text.display()
        );
        *self.1 = named.is_none().then(|| ViewTable::read(locate(text))).transpose()?;
        *self.0 = named.unwrap_or(View::Table);
        Ok(())
    }

    fn json(&self) -> Value {
        self.1.as_ref().map_or(json!(self.0), |table| json!({ "table": format!("{:016x}", table.fingerprint()) }))
    }
}

/// What the keywords say of the 1D and the 3D table.
struct Header {
    sizes: [Option<usize>; 2],
    /// The least and the most of each channel.
    ranges: [Option<[[f32; 3]; 2]>; 2],
    /// Adobe's range, which is that of the first table.
    domain: [[f32; 3]; 2],
}

impl Header {
    fn rows(&self) -> [usize; 2] {
        [self.sizes[0].unwrap_or(0), self.sizes[1].unwrap_or(0).pow(3)]
    }

    /// The error is the cause.
    fn set(&mut self, keyword: &str, rest: &str) -> Result<(), String> {
        let which = usize::from(keyword.contains("3D"));
        match keyword {
            "TITLE" => {}
            "LUT_1D_SIZE" | "LUT_3D_SIZE" => {
                let size = content(rest).trim().parse().ok().filter(|size| (2..=MOST[which]).contains(size));
                self.sizes[which] = Some(size.ok_or_else(|| format!("{keyword} must be from 2 to {}", MOST[which]))?);
            }
            "LUT_1D_INPUT_RANGE" | "LUT_3D_INPUT_RANGE" => {
                self.ranges[which] = Some(numbers::<2>(rest)?.map(|end| [end; 3]))
            }
            "DOMAIN_MIN" => self.domain[0] = numbers(rest)?,
            "DOMAIN_MAX" => self.domain[1] = numbers(rest)?,
            _ => return Err(format!("'{}' is neither a number nor a keyword that is known", shortened(keyword))),
        }
        Ok(())
    }
}

fn content(line: &str) -> &str {
    line.split('#').next().unwrap_or_default()
}

fn numbers<const N: usize>(text: &str) -> Result<[f32; N], String> {
    let number = |word: &str| {
        word.parse()
            .ok()
            .filter(|value: &f32| value.is_finite())
            .ok_or_else(|| format!("'{}' is not a finite number", shortened(word)))
    };
    let found = content(text).split_whitespace().map(number).collect::<Result<Vec<f32>, _>>()?;
    found.try_into().map_err(|found: Vec<f32>| format!("it has {} numbers, and must have {N}", found.len()))
}

fn parse(path: &Path, text: &str) -> Result<ViewTable> {
    let fail = |line: usize, cause: String| {
        Error::file(path, format!("line {line}: {cause}"), "correct that line, or bake the table again")
    };
    let mut header = Header { sizes: [None; 2], ranges: [None; 2], domain: [[0.0; 3], [1.0; 3]] };
    let mut values = Vec::new();
    let (mut last, mut last_range) = (1, 1);
    for (number, line) in (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !content(line).is_empty()) {
        let (word, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
        last = number;
        if values.is_empty() && word.starts_with(char::is_alphabetic) {
            header.set(&word.to_uppercase(), rest).map_err(|cause| fail(number, cause))?;
            last_range = if word.contains("SIZE") { last_range } else { number };
        } else if header.sizes == [None; 2] {
            return Err(fail(number, "neither LUT_1D_SIZE nor LUT_3D_SIZE comes before the values".to_owned()));
        } else if values.len() == header.rows().iter().sum::<usize>() {
            return Err(fail(number, format!("its sizes call for only {} rows of values", values.len())));
        } else {
            let [red, green, blue] = numbers(line).map_err(|cause| fail(number, cause))?;
            values.push(Vec4::new(red, green, blue, 0.0));
        }
    }
    let expected: usize = header.rows().iter().sum();
    if values.len() < expected.max(1) {
        return Err(fail(
            last,
            format!("it ends after {} rows of values, and its sizes call for {expected}", values.len()),
        ));
    }
    let cube = values.split_off(header.rows()[0]);
    let lattice = |which: usize, values| {
        let is_first = which == 0 || header.sizes[0].is_none();
        let [least, most] = header.ranges[which].unwrap_or(if is_first { header.domain } else { [[0.0; 3], [1.0; 3]] });
        if (0..3).any(|channel| !(most[channel] - least[channel]).is_normal() || most[channel] < least[channel]) {
            return Err(fail(last_range, format!("the range from {least:?} to {most:?} is empty")));
        }
        Ok(header.sizes[which].map(|size| Lattice { size, least, most, values }))
    };
    Ok(ViewTable::new(lattice(0, values)?, lattice(1, cube)?))
}

#[cfg(test)]
mod tests {
    use super::*;

    const CORNERS: &str = "0 0 0\n1 0 0\n0 1 0\n1 1 0\n0 0 1\n1 0 1\n0 1 1\n1 1 1\n";

    #[test]
    fn curves_cubes_and_shapers_are_read_with_their_ranges() {
        for text in [
            "TITLE \"a # b\"\n# note\nLUT_1D_SIZE 2\nDOMAIN_MIN 0 0 0\nDOMAIN_MAX 4 4 4\n\n0 0 0\n1 1 1 # end"
                .to_owned(),
            format!("LUT_3D_SIZE 2\nLUT_3D_INPUT_RANGE 0 4\n{CORNERS}"),
            format!("LUT_1D_SIZE\t2\nLUT_1D_INPUT_RANGE 0 8\nLUT_3D_SIZE 2\n0 0 0\n2 2 2\n{CORNERS}"),
        ] {
            assert_eq!(
                parse(Path::new(""), &text).unwrap().codes([[1.0], [2.0], [9.0]]),
                [[0.25], [0.5], [1.0]],
                "{text}"
            );
        }
    }

    #[test]
    fn a_bad_table_is_refused_by_its_line() {
        for (text, expected) in [
            ("", "line 1: it ends after 0"),
            ("0 0 0", "line 1: neither"),
            ("LUT_3D_SIZE 9999", "line 1: LUT_3D_SIZE must"),
            ("LUT_1D_SIZE 2\nGAMMA 2", "line 2: 'GAMMA'"),
            ("LUT_1D_SIZE 2\n0 0 0\n1 nan 1", "line 3: 'nan'"),
            ("LUT_1D_SIZE 2\n0 0 0\n1 1", "line 3: it has 2 numbers"),
            ("LUT_1D_SIZE 3\n0 0 0\n1 1 1", "line 3: it ends after 2"),
            ("LUT_1D_SIZE 2\n0 0 0\n1 1 1\n2 2 2", "line 4: its sizes"),
            ("DOMAIN_MAX 1 0 1\nLUT_1D_SIZE 2\n0 0 0\n1 1 1", "line 1: the range"),
        ] {
            let message = parse(Path::new("view.cube"), text).unwrap_err().to_string();
            assert!(message.contains(expected) && message.contains("view.cube"), "{message}");
        }
    }
}
