//! Rows as CSV.

use super::Row;

const HEADER: &str =
    "scene,dims,taa,method,prelmse,vs_white,l1,relmse,seconds,precompute_seconds,samples_per_pixel,saw_reference\n";

pub(crate) fn encode(rows: &[Row]) -> String {
    fn optional(value: Option<impl ToString>) -> String {
        value.map(|value| value.to_string()).unwrap_or_default()
    }
    let line = |row: &Row| {
        let cells = [
            text(&row.scene),
            optional(row.dims),
            optional(row.taa),
            text(&row.method),
            row.score.prelmse.to_string(),
            optional(row.vs_white),
            row.score.l1.to_string(),
            row.score.relmse.to_string(),
            optional(row.seconds),
            optional(row.precompute_seconds),
            optional(row.samples_per_pixel),
            optional(row.saw_reference),
        ];
        cells.join(",") + "\n"
    };
    HEADER.to_owned() + &rows.iter().map(line).collect::<String>()
}

/// A quoted cell. An apostrophe goes before anything that a spreadsheet would run as a formula.
fn text(text: &str) -> String {
    let guard =
        if text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']) { "'" } else { "" };
    format!("\"{guard}{}\"", text.replace('"', "\"\""))
}
