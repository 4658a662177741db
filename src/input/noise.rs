//! Spots the usual mistake in rendering candidates: a seed that does not change.

use std::cmp::Ordering;

use crate::Monitor;
use crate::image::candidates::Candidates;
use crate::simd::{LANES, vectorised};

/// Vectors of pixels looked at in each frame, at most.
const PROBES: usize = 256;
/// Noisy pixels needed for a verdict. Among this many, independent noise agrees in 50 +- 4 percent.
const EVIDENCE: usize = 150;
const SUSPICIOUS_AGREEMENT: f64 = 0.72;

#[derive(Default)]
pub(crate) struct NoiseCheck {
    /// For the probed pixels of the last frame: which of the first two candidates was brighter, or its [`grain`].
    previous: Vec<Ordering>,
    said_identical: bool,
    said_repeated: bool,
}

impl NoiseCheck {
    /// Looks at the next frame, and warns of each mistake once.
    pub fn observe(&mut self, frame: i64, candidates: &Candidates, monitor: &dyn Monitor) {
        let probes: Vec<Vec<f32>> = (0..candidates.count).map(|index| probe(candidates, index, 0)).collect();
        let differing = |a: &[f32], b: &[f32]| a.iter().zip(b).filter(|(a, b)| a.to_bits() != b.to_bits()).count();
        let noisy = probes.iter().map(|other| differing(&probes[0], other)).max().unwrap_or(0);
        // Black frames are identical innocently, and so are two candidates in a frame with hardly any noise.
        let telling = if noisy == 0 { probes[0].iter().any(|&value| value > 0.0) } else { noisy >= EVIDENCE };
        let mut pairs = (1..probes.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
        if let Some((a, b)) = pairs.find(|&(a, b)| telling && !self.said_identical && probes[a] == probes[b]) {
            let which = if noisy == 0 { "all candidates".to_owned() } else { format!("candidates {a} and {b}") };
            monitor.warning(&format!(
                "{which} of frame {frame} are identical; render each candidate with a different seed"
            ));
            self.said_identical = true;
        }

        let signs: Vec<_> = match &probes[..] {
            [first, second, ..] => {
                first.iter().zip(second).map(|(a, b)| a.partial_cmp(b).unwrap_or(Ordering::Equal)).collect()
            }
            _ => grain(candidates),
        };
        let both = || signs.iter().zip(&self.previous).filter(|(now, then)| now.is_ne() && then.is_ne());
        let compared = both().count();
        let agreeing = both().filter(|(now, then)| now == then).count();
        if !self.said_repeated && compared >= EVIDENCE && agreeing as f64 > SUSPICIOUS_AGREEMENT * compared as f64 {
            let what = if candidates.count > 1 { "noise" } else { "grain" };
            monitor.warning(&format!(
                "the {what} of frame {frame} repeats that of the frame before, so other frames cannot help to clean it; \
                 an animated seed, which is different in each frame, would give a cleaner result"
            ));
            self.said_repeated = true;
        }
        self.previous = signs;
    }
}

/// For one render: whether each probed pixel is brighter than those beside it foretell, by their fourth difference. Fine
/// texture under a still camera repeats too, but as a rule is rarer than noise.
fn grain(candidates: &Candidates) -> Vec<Ordering> {
    // A difference under this share of the pixel is too faint to matter.
    const FAINT: f32 = 0.1;
    let [a, b, c, d, e] = [0, 1, 2, 3, 4].map(|shift| probe(candidates, 0, shift));
    let sign = |at: usize| {
        let difference = a[at] - 4.0 * b[at] + 6.0 * c[at] - 4.0 * d[at] + e[at];
        if difference.abs() > FAINT * c[at].abs() { difference.total_cmp(&0.0) } else { Ordering::Equal }
    };
    (0..c.len()).map(sign).collect()
}

/// The brightness of one candidate at pixels spread over the frame, or this far to their right.
fn probe(candidates: &Candidates, index: usize, shift: usize) -> Vec<f32> {
    let run = candidates.layout.run;
    let vectors = candidates.layout.run * candidates.layout.height;
    let mut values = Vec::with_capacity(PROBES * LANES);
    vectorised!(simd => for at in (0..vectors).step_by(vectors.div_ceil(PROBES) | 1) {
        let x = at % run + shift;
        let brightness = candidates.rows[at / run].exact(simd, x % run, index).sum();
        values.extend((0..LANES).map(|lane| brightness.get(lane + x / run).copied().unwrap_or(0.0)));
    });
    values
}
