//! Counting what could not be used, for one warning of each kind at the end.

use crate::Monitor;
use crate::image::absence::Absence;
use crate::io::exr::frame::FrameFiles;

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
    /// Frames from part of which a candidate is absent, and what to say of the first.
    absences: usize,
    first_absence: Option<String>,
}

impl InputFaults {
    /// Notes that candidates of these `files` are absent.
    pub fn note_absent(&mut self, files: &FrameFiles, absence: &Absence) {
        let Some((candidate, share)) = absence.example() else { return };
        let source = &files.candidates[candidate];
        let which =
            if source.name.is_empty() { "it".to_owned() } else { format!("its '{}'", source.name.escape_debug()) };
        let path = files.files[source.file].path.display();
        self.absences += 1;
        self.first_absence
            .get_or_insert_with(|| format!("{path}: {which} is empty in {:.1}% of the frame", 100.0 * share));
    }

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
        if let Some(first) = &self.first_absence {
            monitor.warning(&format!(
                "{first}, where other candidates are not, and is left out there (frames affected: {}); if it was not \
                 meant to be a region or a strip, render it again",
                self.absences
            ));
        }
        if self.unguided_mattes > 0 {
            monitor.warning(
                "the guide has no matte, so alpha was steered toward the candidates' mean and is as noisy as that; \
                 give the guide an A channel, or use --guide auto",
            );
        }
    }
}
