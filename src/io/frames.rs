//! The numbers of a shot's frames, which may go in steps.

use std::collections::BTreeSet;
use std::fmt;
use std::ops::RangeInclusive;

use crate::error::require;
use crate::limits::MAX_STEP;
use crate::{Error, Result};

/// Two numbers always lie at some step, so it takes this many to show one.
const EVIDENCE: usize = 3;

/// Frame numbers at an even step. There is at least one, and `last` is among them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Frames {
    pub first: i64,
    pub last: i64,
    pub step: i64,
}

impl Frames {
    /// The frames that a user `asked` for, of a shot that has these `numbers`. With no `step` given it is the shot's own,
    /// and the range need not begin or end on one of its frames.
    pub fn among(numbers: &BTreeSet<i64>, asked: Option<&RangeInclusive<i64>>, step: Option<u64>) -> Result<Self> {
        let [origin, end] = [numbers.first(), numbers.last()].map(|number| number.copied().unwrap_or(0));
        let (first, last) = asked.map_or((origin, end), |asked| asked.clone().into_inner());
        require!(first <= last, "frames {first} to {last} are no frames at all; give the lower number first");
        if let Some(step) = step {
            require!((1..=MAX_STEP).contains(&step), "the step between frames is {step}; give 1 to {MAX_STEP}");
            return Ok(Self::stepping(first, last, step));
        }
        let common = numbers.iter().fold(0, |common, number| num_integer::gcd(common, number.abs_diff(origin)));
        let step = if numbers.len() >= EVIDENCE && common <= MAX_STEP { common } else { 1 };
        // A range that holds none of the shot's frames is left for the error that names a missing one.
        Ok(Self::stepping(origin, origin, step).aligned(first..=last).unwrap_or(Self::stepping(first, last, 1)))
    }

    pub fn stepping(first: i64, limit: i64, step: u64) -> Self {
        Self { first, last: limit - (limit.abs_diff(first) % step) as i64, step: step as i64 }
    }

    /// The frames in `range` that are in step with these, if there are any.
    pub fn aligned(self, range: RangeInclusive<i64>) -> Option<Self> {
        let ahead = (self.first.rem_euclid(self.step) - range.start().rem_euclid(self.step)).rem_euclid(self.step);
        let first = range.start().checked_add(ahead).filter(|first| first <= range.end())?;
        Some(Self::stepping(first, *range.end(), self.step as u64))
    }

    /// `first` and `last` are in step with these.
    pub fn between(self, first: i64, last: i64) -> Self {
        Self { first, last, ..self }
    }

    pub fn iter(self) -> impl DoubleEndedIterator<Item = i64> {
        let step = self.step as u64;
        (0..=self.last.abs_diff(self.first) / step).map(move |index| self.first.wrapping_add_unsigned(index * step))
    }

    /// Only for frames that are known to be there.
    pub fn count(self) -> usize {
        self.index(self.last) + 1
    }

    /// How many steps `frame` lies after the first.
    pub fn index(self, frame: i64) -> usize {
        ((frame - self.first) / self.step) as usize
    }

    /// Whether `frame`, which is in step with these, is one of them.
    pub fn contains(self, frame: i64) -> bool {
        (self.first..=self.last).contains(&frame)
    }
}

/// As `--frames` takes them.
impl fmt::Display for Frames {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&spelt(&(self.first..=self.last), Some(self.step as u64).filter(|&step| step > 1)))
    }
}

/// The reverse of [`parse_stepped_frames`].
pub(crate) fn spelt(range: &RangeInclusive<i64>, step: Option<u64>) -> String {
    format!("{}-{}{}", range.start(), range.end(), step.map(|step| format!("x{step}")).unwrap_or_default())
}

/// Reads `1001-1100`, `-5--1` or a single frame number.
pub fn parse_frames(text: &str) -> Result<RangeInclusive<i64>> {
    let number = |text: &str| text.trim().parse::<i64>().ok();
    let mut ranges = text
        .match_indices(['-', '\u{2013}'])
        .filter_map(|(at, dash)| Some(number(&text[..at])?..=number(&text[at + dash.len()..])?));
    let range = ranges.next().or(number(text).map(|frame| frame..=frame)).filter(|range| !range.is_empty());
    range.ok_or_else(|| {
        Error::Invalid(format!("'{text}' is not a range of frames; give one such as 1001-1100, the lower number first"))
    })
}

/// The same, and the step that may follow it, as in `1-99x2`.
pub fn parse_stepped_frames(text: &str) -> Result<(RangeInclusive<i64>, Option<u64>)> {
    let Some((range, step)) = text.split_once(['x', 'X', '×']) else { return Ok((parse_frames(text)?, None)) };
    let step = step.trim().parse().ok().filter(|step| (1..=MAX_STEP).contains(step));
    require!(step.is_some(), "'{text}' has no step of 1 to {MAX_STEP} after its x; give frames such as 1-99x2");
    Ok((parse_frames(range)?, step))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shot_has_the_step_that_all_its_numbers_share() {
        for (numbers, asked, expected) in [
            (&[1, 3, 5, 9][..], "", "1-9x2"),
            (&[-10, -5, 0], "", "-10-0x5"),
            (&[1, 3], "", "1-3"),
            (&[1, 3, 4], "", "1-4"),
            (&[1, 3, 5, 7], "2-6", "3-5x2"),
            (&[1, 3, 5, 7], "4", "4-4"),
            (&[1, 2, 3, 4], "2-9x3", "2-8x3"),
            (&[1, 3, 5], "1-5x1", "1-5"),
            (&[0, 2, 4], "-9223372036854775808-9223372036854775807", "-9223372036854775808-9223372036854775806x2"),
        ] {
            let (range, step) = parse_stepped_frames(asked).ok().unzip();
            let frames = Frames::among(&numbers.iter().copied().collect(), range.as_ref(), step.flatten()).unwrap();
            assert_eq!((frames.to_string().as_str(), frames.iter().next_back()), (expected, Some(frames.last)));
        }
        assert!(["1-9x0", "1-9x", "x2", "1-9x-2"].iter().all(|text| parse_stepped_frames(text).is_err()));
    }
}
