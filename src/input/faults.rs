//! Counting what could not be used, for one warning of each kind at the end.

use crate::Monitor;

#[derive(Default)]
pub(crate) struct InputFaults {
    /// Values of candidates that were NaN or infinite.
    pub candidates: usize,
    /// The same for pixels of guides, references and other pictures.
    pub pictures: usize,
    /// The same for values of followed layers.
    pub followed: usize,
    /// Frames whose candidates differ in alpha, and whose given guide has none.
    pub unguided_mattes: usize,
}

impl InputFaults {
    pub fn report(&self, monitor: &dyn Monitor) {
        let parts = [
            (self.candidates, "candidate values (never picked)"),
            (self.pictures, "pixels of a guide, reference or result (filled in)"),
            (self.followed, "values of followed layers (taken as zero)"),
        ];
        let parts: Vec<String> =
            parts.iter().filter(|part| part.0 > 0).map(|(count, what)| format!("{count} {what}")).collect();
        if !parts.is_empty() {
            monitor.warning(&format!("NaN or infinite: {}", parts.join(" and ")));
        }
        if self.unguided_mattes > 0 {
            monitor.warning(
                "the guide has no matte, so alpha was steered toward the candidates' mean and is as noisy as that; \
                 give the guide an A channel, or use --guide auto",
            );
        }
    }
}
