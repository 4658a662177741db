//! Results as a table of rows, and as CSV and HTML.

pub(crate) mod clip;
pub(crate) mod csv;
pub(crate) mod page;
pub(crate) mod scoreboard;

use serde::Serialize;

use crate::io::frames::Frames;
use crate::perception::score::Score;
use clip::Clip;

/// One method's result on one scene.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Row {
    /// The scene, or the user's sequence.
    pub scene: String,
    /// Dimensions of a sample, for a built-in scene.
    pub dims: Option<usize>,
    /// The TAA that the frames were scored through, if any.
    pub taa: Option<f64>,
    /// The method.
    pub method: String,
    /// pRelMSE as a ratio to that of white noise (candidate 0), if that was scored and is not zero.
    pub vs_white: Option<f64>,
    /// The time to render and pick, where that was done here.
    pub seconds: Option<f64>,
    /// The time to make the tile, which is spent once for all scenes.
    pub precompute_seconds: Option<f64>,
    /// Samples rendered for each pixel, where that is known. A user's candidate counts as one.
    pub samples_per_pixel: Option<usize>,
    /// Whether the method used the reference that it is scored against, where that is known.
    pub saw_reference: Option<bool>,
    /// Its figures.
    #[serde(flatten)]
    pub score: Score,
}

impl Row {
    /// A row with nothing known but its score.
    pub(crate) fn new(scene: &str, taa: Option<f64>, method: &str, score: Score) -> Self {
        let scene = scene.to_owned();
        let method = method.to_owned();
        Self {
            scene,
            dims: None,
            taa,
            method,
            vs_white: None,
            seconds: None,
            precompute_seconds: None,
            samples_per_pixel: None,
            saw_reference: None,
            score,
        }
    }

    /// Its scene, dimensions and TAA, as a heading for the rows that share them.
    pub fn heading(&self) -> String {
        let dims = self.dims.map(|dims| format!(", {dims}D")).unwrap_or_default();
        format!("{}{dims}, {}", self.scene, self.taa.map_or("no TAA".to_owned(), |alpha| format!("TAA {alpha}")))
    }

    /// The titles of [`Self::cells`].
    pub const COLUMNS: &[&str] = &["method", "pRelMSE", "vs white", "seconds", "samples", "saw reference"];

    /// The row as people read it.
    pub fn cells(&self) -> Vec<String> {
        let precompute = self.precompute_seconds.map(|seconds| format!(" (+{seconds:.1} once)")).unwrap_or_default();
        let cells = [
            Some(self.method.clone()),
            Some(format!("{:.3e}", self.score.prelmse)),
            self.vs_white.map(|ratio| format!("{ratio:.4}")),
            self.seconds.map(|seconds| format!("{seconds:.2}{precompute}")),
            self.samples_per_pixel.map(|samples| samples.to_string()),
            self.saw_reference.map(|saw| if saw { "yes" } else { "no" }.to_owned()),
        ];
        cells.map(|cell| cell.unwrap_or_else(|| "-".to_owned())).into()
    }

    pub(crate) fn set_ratio(&mut self, white: f64) {
        self.vs_white = (white > 0.0).then(|| self.score.prelmse / white);
    }
}

/// The results on one scene.
pub(crate) struct Section {
    /// What the rows are scored against, and its name. With no name, neither it nor the scores are shown.
    pub reference: (Option<&'static str>, Clip),
    pub clips: Vec<Clip>,
    pub layers: Vec<LayerClips>,
    /// Each with the index of its clip. Rows with the same TAA stand together.
    pub rows: Vec<(Row, usize)>,
    /// From the first frame scored.
    pub frames: Frames,
}

/// The name of the layer that holds alpha as grey. It is shown as it is, with no exposure or view.
pub(crate) const ALPHA: &str = "alpha";

/// A followed layer, or alpha.
pub(crate) struct LayerClips {
    pub name: String,
    /// For each of the section's clips that has this layer.
    pub clips: Vec<Option<Clip>>,
}
