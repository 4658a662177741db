//! A tile image in memory, whichever format it is stored in.

/// The EXR attribute, or PNG text chunk, that holds its label as JSON.
pub(super) const KEY: &str = "bluepick:tile";

/// The content of one image file.
pub(super) struct Sheet {
    pub width: usize,
    pub height: usize,
    pub channels: usize,
    /// Indexed `[y, x, channel]`.
    pub values: Vec<f32>,
    pub label: Option<String>,
}
