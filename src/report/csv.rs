//! Rows as CSV.

use super::Row;
use crate::{Error, Result};

const HEADER: &str =
    "scene,dims,taa,method,prelmse,vs_white,l1,relmse,seconds,precompute_seconds,samples_per_pixel,saw_reference\n";

pub(crate) fn encode(rows: &[Row]) -> Result<Vec<u8>> {
    let failed = |error: &dyn std::fmt::Display| Error::Invalid(format!("the table cannot be made: {error}"));
    let mut writer = csv::WriterBuilder::new().has_headers(false).from_writer(Vec::from(HEADER));
    for row in rows {
        let method = (text(&row.scene), row.dims, row.taa, text(&row.method));
        let errors = (row.score.prelmse, row.vs_white, row.score.l1, row.score.relmse);
        let costs = (row.seconds, row.precompute_seconds, row.samples_per_pixel, row.saw_reference);
        writer.serialize((method, errors, costs)).map_err(|error| failed(&error))?;
    }
    writer.into_inner().map_err(|error| failed(&error))
}

/// An apostrophe goes before anything that a spreadsheet would run as a formula.
fn text(text: &str) -> String {
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']);
    format!("{}{text}", if is_formula { "'" } else { "" })
}
