//! Files: frame patterns, channel discovery, EXR, text and atomic writes.

pub(crate) mod atomic;
mod cube;
pub(crate) mod exr;
pub(crate) mod folder;
pub(crate) mod frames;
pub(crate) mod layers;
pub(crate) mod pattern;
pub(crate) mod sequence;
pub(crate) mod shell;
pub(crate) mod stamp;
pub(crate) mod text;

use std::cmp::Ordering;
use std::ops::Range;

/// Where the runs of ASCII digits in `text` are.
fn digit_runs(text: &str) -> impl Iterator<Item = Range<usize>> {
    let mut end = 0;
    text.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).filter_map(move |run| {
        end += run.len();
        run[0].is_ascii_digit().then_some(end - run.len()..end)
    })
}

/// Orders text as people do: 2 before 10.
pub(crate) fn natural_order(a: &str, b: &str) -> Ordering {
    numeric_sort::cmp(a, b).then_with(|| a.cmp(b))
}

/// Names for a message, cut short if there are many.
pub(crate) fn listed<T: AsRef<str>>(names: impl IntoIterator<Item = T>) -> String {
    const SHOWN: usize = 8;
    let mut names: Vec<String> = names.into_iter().map(|name| format!("'{}'", name.as_ref().escape_debug())).collect();
    let hidden = names.len().saturating_sub(SHOWN);
    names.truncate(SHOWN);
    names.extend((hidden > 0).then(|| format!("and {hidden} more")));
    if names.is_empty() { "none".to_owned() } else { names.join(", ") }
}

#[cfg(test)]
mod tests {
    /// Stamps hash the candidates in this order, so a shot only resumes while it holds.
    #[test]
    fn names_keep_their_released_order() {
        let names = ["a-2", "a-10", "a.2.b", "a.10", "a.b", "r01/c", "r1/c", "r2/c", "r10/c", "r/c", "r_2", "r_10"];
        for pair in names.windows(2) {
            assert!(super::natural_order(pair[0], pair[1]).is_lt(), "{pair:?}");
        }
    }
}
