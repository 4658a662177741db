//! The one setting that guides, picks and tiles share.

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantNames};

use crate::options::choices;

/// How much time to spend.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, Display, EnumString, VariantNames)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Effort {
    /// For previews. The automatic guide then draws on 7 frames and not 16, and may compare them less closely.
    Fast,
    /// Most of the gain.
    #[default]
    Default,
    /// The rest of it, for several times the wait.
    Best,
}

choices!(Effort);
