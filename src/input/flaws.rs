//! Counting the values that could not be used, for one warning at the end.

use crate::Monitor;

/// Values that were NaN or infinite.
#[derive(Default)]
pub(crate) struct Flaws {
    pub candidates: usize,
    /// Pixels of guides, references and other pictures.
    pub pictures: usize,
}

impl Flaws {
    pub fn report(&self, monitor: &dyn Monitor) {
        let parts = [
            (self.candidates, "candidate values (never picked)"),
            (self.pictures, "pixels of a guide, reference or result (filled in)"),
        ];
        let parts: Vec<String> =
            parts.iter().filter(|part| part.0 > 0).map(|(count, what)| format!("{count} {what}")).collect();
        if !parts.is_empty() {
            monitor.warning(&format!("NaN or infinite: {}", parts.join(" and ")));
        }
    }
}
