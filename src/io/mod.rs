//! Files: frame patterns, channel discovery, EXR, text and atomic writes.

pub(crate) mod atomic;
pub(crate) mod exr;
mod folder;
pub(crate) mod layers;
pub(crate) mod pattern;
pub(crate) mod positioned;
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
    fn pieces(text: &str) -> impl Iterator<Item = (Option<usize>, &[u8])> {
        text.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).map(|piece| {
            let digits = &piece[piece.iter().take_while(|&&byte| byte == b'0').count()..];
            if piece[0].is_ascii_digit() { (Some(digits.len()), digits) } else { (None, piece) }
        })
    }
    pieces(a).cmp(pieces(b)).then_with(|| a.cmp(b))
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
