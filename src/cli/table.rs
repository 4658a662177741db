//! Aligned plain text.

use std::io::Write;

use bluepick::View;
use bluepick::files::{FrameRate, RateSource};
use tabwriter::TabWriter;

/// Rows of cells as left-aligned columns.
pub fn table<Row: AsRef<[String]>>(rows: &[Row]) -> String {
    let mut writer = TabWriter::new(Vec::new());
    for row in rows {
        let cells: Vec<String> = row.as_ref().iter().map(|cell| cell.replace(char::is_control, " ")).collect();
        // Writing to memory cannot fail.
        writeln!(writer, "{}\t", cells.join("\t")).ok();
    }
    let text = writer.into_inner().unwrap_or_default();
    String::from_utf8_lossy(&text).lines().map(|line| line.trim_end().to_owned() + "\n").collect()
}

/// Builds a row from anything that can be displayed.
macro_rules! row {
    ($($cell:expr),* $(,)?) => { vec![$($cell.to_string()),*] };
}
pub(super) use row;

/// An error figure, to four digits.
pub fn figure(value: f64) -> String {
    format!("{value:.3e}")
}

/// One figure as a multiple of another.
pub fn ratio(value: f64, base: f64) -> String {
    if base > 0.0 { format!("{:.4}", value / base) } else { "-".to_owned() }
}

pub fn frames(count: usize) -> String {
    format!("{count} frame{}", if count == 1 { "" } else { "s" })
}

pub fn bytes(count: u64) -> String {
    indicatif::DecimalBytes(count).to_string()
}

pub fn frame_rate(rate: FrameRate) -> String {
    let source = match rate.fps_source {
        RateSource::Flag => "from --fps",
        RateSource::File => "from the file's metadata",
        _ => "the default; set --fps if it is not so",
    };
    format!("{} fps ({source})", (rate.fps * 1000.0).round() / 1000.0)
}

/// A view and its exposure, unless both are the default.
pub fn view_transform(view: View, stops: f64) -> Option<String> {
    (view != View::Linear || stops != 0.0).then(|| format!("{view} at {stops:+} stops"))
}

/// Frame numbers as `1-99`, or `1-99 in steps of 2`.
pub fn numbers(first: i64, last: i64, step: i64) -> String {
    format!("{first}-{last}{}", if step > 1 { format!(" in steps of {step}") } else { String::new() })
}
