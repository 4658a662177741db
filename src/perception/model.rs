//! The viewer: optional temporal anti-aliasing, the view transform, and blur in space and in time.

use serde::Serialize;

use super::table::ViewTable;
use super::view::{ToneCurve, View, ViewChoice};
use crate::Result;
use crate::error::require;
use crate::image::filter::gaussian;
use crate::image::motion::Vectors;
use crate::image::passes::Passes;
use crate::limits::{MAX_RADIUS, MAX_STOPS, MAX_TAPS};
use crate::options::{option, options};

/// The heading of the model's flags.
const MODEL: &str = "Model";

/// The frame rate when neither the caller nor a file gives one.
pub(crate) const DEFAULT_FPS: f64 = 60.0;

/// Resampling can raise a frequency by 2% on each axis, and TAA must forget faster than that.
const LEAST_TRACKED_TAA: f64 = 0.05;

/// The eye's response over time.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Temporal {
    /// The sustained plus the transient channel of Mantiuk et al. 2021, at the model's frame rate.
    #[default]
    Perceptual,
    /// The spatial Gaussian, applied over frames.
    Gaussian,
    /// Each frame is seen alone.
    None,
    /// Weights of the current frame and of those before it. They are scaled to sum to 1.
    Taps(Vec<f64>),
}

impl Temporal {
    pub(crate) fn named(name: &str) -> Option<Self> {
        match name {
            "perceptual" => Some(Self::Perceptual),
            "gaussian" => Some(Self::Gaussian),
            "none" => Some(Self::None),
            _ => None,
        }
    }
}

options! {
    /// How error is perceived. The default is the model of Korać et al. 2023.
    #[derive(Clone, Debug, PartialEq, Serialize)]
    #[non_exhaustive]
    pub struct Model {
        /// Frames a second. `None` takes the files' `framesPerSecond` if there is one, else 60.
        pub fps: Option<f64> => (
            option("fps", "FPS", "Frames a second [default: the file's, else 60]").under(MODEL).inspected()
        ),
        /// Standard deviation of the spatial Gaussian, in pixels.
        pub sigma: f64 = 2.1 => (
            option("sigma", "SIGMA", "Standard deviation of the eye's blur, in pixels").under(MODEL).inspected()
        ),
        /// The spatial kernel has `2 * radius + 1` taps a side.
        pub radius: usize = 3 => (
            option("radius", "RADIUS", "Radius of that blur, in pixels").under(MODEL).inspected()
        ),
        /// Weight of the new frame in temporal anti-aliasing, if the frames will be shown through it.
        pub taa: Option<f64> => (
            option("taa", "ALPHA", "Frames are shown through temporal anti-aliasing, such as 0.2")
                .under(MODEL).inspected()
        ),
        /// Whether the eye follows each surface, and TAA reprojects. Tiles ignore it.
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        pub track: bool => (option("track", "", "The eye follows the motion, and TAA reprojects").under(MODEL).inspected()),
        /// The temporal kernel.
        pub temporal: Temporal => (
            option("temporal", "KERNEL", "perceptual, gaussian, none, or a text file of taps").under(MODEL).inspected()
        ),
        /// The curve through which the frames will be shown. Picks made for one suit no other. Tiles ignore it.
        pub view: View => (
            through ViewChoice(table),
            option("view", "VIEW", "The tone curve: linear, clip, reinhard or FILE.cube").under(MODEL).inspected()
        ),
        /// What [`View::Table`] looks up.
        #[serde(skip)]
        pub table: Option<ViewTable> => (none),
        /// The exposure before that curve, in stops.
        pub exposure: f64 => (option("exposure", "STOPS", "The exposure before that curve").under(MODEL).inspected()),
    }
}

impl Model {
    /// The same with no view transform and a fixed eye: all of it that bears on a tile, which is made before any scene.
    pub(crate) fn for_tiles(&self) -> Self {
        Self { view: View::Linear, table: None, exposure: 0.0, track: false, ..self.clone() }
    }

    /// The model for frames that each stay on the screen for `step` frames.
    pub(crate) fn held(&self, step: usize) -> Result<Self> {
        if step == 1 {
            return Ok(self.clone());
        }
        let temporal = Temporal::Taps(held(&Kernels::new(self)?.temporal, step));
        Ok(Self { fps: Some(self.fps.unwrap_or(DEFAULT_FPS) / step as f64), temporal, ..self.clone() })
    }
}

/// A checked [`Model`], as taps.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Kernels {
    /// One axis of the spatial kernel.
    pub spatial: Vec<f32>,
    /// The current frame's weight first.
    pub temporal: Vec<f32>,
    /// How much of the previous displayed frame remains: 0 without TAA.
    pub persistence: f32,
    pub curve: ToneCurve,
    /// Whether the temporal kernel and TAA run along the motion.
    pub tracks: bool,
}

impl Kernels {
    pub fn new(model: &Model) -> Result<Self> {
        let fps = model.fps.unwrap_or(DEFAULT_FPS);
        let alpha = model.taa.unwrap_or(1.0);
        require!(fps > 0.0 && fps <= 1000.0, "fps is {fps}; give a rate above 0 and up to 1000");
        require!((0.01..=1000.0).contains(&model.sigma), "sigma is {}; give 0.01 to 1000 pixels", model.sigma);
        require!(model.radius <= MAX_RADIUS, "radius is {}; give at most {MAX_RADIUS} pixels", model.radius);
        require!((0.01..=1.0).contains(&alpha), "taa is {alpha}; give the new frame's weight, 0.01 to 1, such as 0.2");
        require!(
            !model.track || alpha >= LEAST_TRACKED_TAA,
            "taa is {alpha}, and a reprojected history cannot be kept so long; give {LEAST_TRACKED_TAA} or more with --track"
        );
        require!(
            model.exposure.abs() <= MAX_STOPS,
            "exposure is {}; give -{MAX_STOPS} to {MAX_STOPS} stops",
            model.exposure
        );
        require!(
            model.table.is_some() == (model.view == View::Table),
            "a table and View::Table go together; set both or neither"
        );
        let spatial = gaussian(model.sigma, model.radius);
        let temporal = match &model.temporal {
            Temporal::Perceptual => normalised(&sustained_and_transient(fps))?,
            Temporal::Gaussian => spatial.clone(),
            Temporal::None => vec![1.0],
            Temporal::Taps(taps) => normalised(taps)?,
        };
        let curve = ToneCurve::new(model.view, model.table.as_ref(), model.exposure);
        Ok(Self { spatial, temporal, persistence: (1.0 - alpha) as f32, curve, tracks: model.track })
    }

    /// What the eye wants of a frame's `passes`.
    pub fn vectors(&self, passes: &Passes) -> Vectors {
        Vectors::of(passes.vector.as_ref().filter(|_| self.tracks))
    }

    pub fn radius(&self) -> usize {
        self.spatial.len() / 2
    }

    /// Frames after which TAA has let a frame fade to `level`.
    pub fn fade(&self, level: f32) -> usize {
        if self.persistence > 0.0 { (level.ln() / self.persistence.ln()).ceil() as usize } else { 0 }
    }

    /// Frames over which an error is perceived, TAA included.
    pub fn length(&self) -> usize {
        /// What TAA leaves of a frame once it no longer matters.
        const FADED: f32 = 0.02;
        self.temporal.len() + self.fade(FADED)
    }

    /// The first lag at which a frame is perceived at least half as strongly as it ever will be.
    pub fn peak(&self) -> usize {
        let strongest = self.temporal.iter().copied().fold(0.0, f32::max);
        self.temporal.iter().position(|&tap| 2.0 * tap >= strongest).unwrap_or(0)
    }

    /// How much of a raw frame is displayed at once. TAA has no history to blend the `first` frame with.
    pub fn fresh_share(&self, first: bool) -> f32 {
        if first { 1.0 } else { 1.0 - self.persistence }
    }

    /// How strongly a raw frame is perceived in its own frame and each later one, TAA included.
    pub fn response(&self, first: bool) -> Vec<f32> {
        let taps = self.temporal.iter().copied().chain(std::iter::repeat_n(0.0, self.fade(1e-4)));
        let accumulate = |held: &mut f32, tap| {
            *held = self.fresh_share(first) * tap + self.persistence * *held;
            Some(*held)
        };
        taps.scan(0.0, accumulate).collect()
    }
}

/// Scales taps to sum 1.
pub(crate) fn normalised(taps: &[f64]) -> Result<Vec<f32>> {
    require!((1..=MAX_TAPS).contains(&taps.len()), "there are {} temporal taps; give 1 to {MAX_TAPS}", taps.len());
    let (total, magnitude) =
        taps.iter().fold((0.0, 0.0), |(total, magnitude), tap| (total + tap, magnitude + tap.abs()));
    require!(
        total.is_finite() && total > 1e-3 * magnitude,
        "the temporal taps sum to {total}; give finite taps with a positive sum"
    );
    Ok(taps.iter().map(|tap| (tap / total) as f32).collect())
}

/// One kernel over frames that are held for `step` of the `taps` each, whose squared error is the mean over the hold.
///
/// At each moment of a hold the taps fall on the frames in other groups. Squared error depends only on a kernel's
/// autocorrelation, so this is the minimum-phase factor of their mean autocorrelation, by Schur's algorithm.
fn held(taps: &[f32], step: usize) -> Vec<f64> {
    /// Enough for the error of the factor to fall below a float's precision.
    const ROUNDS: usize = 2000;
    let length = (taps.len() + step - 1).div_ceil(step);
    let mut factor = vec![0.0; length];
    for moment in 0..step {
        let mut groups = vec![0.0; length];
        (moment..).zip(taps).for_each(|(at, &tap)| groups[at / step] += f64::from(tap));
        for (lag, sum) in factor.iter_mut().enumerate() {
            *sum += groups.iter().zip(&groups[lag..]).map(|(a, b)| a * b).sum::<f64>();
        }
    }
    let mut rest = factor.clone();
    for _ in 0..ROUNDS {
        rest.remove(0);
        rest.push(0.0);
        let reflection = rest[0] / factor[0];
        for (own, other) in factor.iter_mut().zip(&mut rest) {
            (*own, *other) = (*own - reflection * *other, *other - reflection * *own);
        }
    }
    factor
}

/// The two temporal channels of Mantiuk et al. 2021 over a quarter of a second, cut to the span of 8 frames at 60 fps.
fn sustained_and_transient(fps: f64) -> Vec<f64> {
    const PEAK_SECONDS: f64 = 0.06;
    const LOG_WIDTH: f64 = 0.5;
    const TRANSIENT_GAIN: f64 = 0.062170507756932;
    let count = (fps / 4.0).ceil() as usize;
    if count < 2 {
        return vec![1.0];
    }
    let spacing = count as f64 / fps / (count - 1) as f64;
    let bell = |tap: usize| (-0.5 * (((tap as f64 * spacing + 1e-4) / PEAK_SECONDS).ln() / LOG_WIDTH).powi(2)).exp();
    let slope = |tap: usize| if tap + 1 < count { (bell(tap + 1) - bell(tap)) / spacing } else { 0.0 };
    let kept = ((8.0 * fps / 60.0).ceil() as usize).min(count);
    (0..kept).map(|tap| bell(tap) + TRANSIENT_GAIN * slope(tap)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_taps(found: &[f32], expected: &[f32]) {
        assert_eq!(found.len(), expected.len());
        assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-6), "{found:?}");
    }

    #[test]
    fn kernels_have_the_published_taps() {
        let at = |fps| Kernels::new(&Model { fps, ..Model::default() }).unwrap();
        assert_taps(&at(None).spatial[..4], &[0.075450, 0.133002, 0.186886, 0.209323]);
        assert_taps(
            &at(None).temporal,
            &[0.038644, 0.389204, 0.395338, 0.173769, 0.040945, -0.006626, -0.016612, -0.014662],
        );
        assert_taps(&at(Some(24.0)).temporal, &[0.653237, 0.284955, 0.048900, 0.012907]);
    }

    #[test]
    fn every_frame_rate_gives_a_kernel_and_taa_keeps_its_sum() {
        for fps in [0.5, 4.0, 4.1, 8.0, 12.0, 23.976, 120.0, 1000.0] {
            let kernels = Kernels::new(&Model { fps: Some(fps), taa: Some(0.2), ..Model::default() }).unwrap();
            assert!((kernels.response(false).iter().sum::<f32>() - 1.0).abs() < 1e-3);
        }
    }

    #[test]
    fn values_out_of_range_are_refused() {
        let plain = Model::default;
        for model in [
            Model { fps: Some(f64::NAN), ..plain() },
            Model { sigma: 0.0, ..plain() },
            Model { exposure: f64::NAN, ..plain() },
            Model { exposure: -300.0, ..plain() },
            Model { radius: 1000, ..plain() },
            Model { taa: Some(0.0), ..plain() },
            Model { taa: Some(0.02), track: true, ..plain() },
            Model { temporal: Temporal::Taps(vec![1.0, -1.0]), ..plain() },
            Model { temporal: Temporal::Taps(vec![]), ..plain() },
        ] {
            assert!(Kernels::new(&model).is_err(), "{model:?}");
        }
    }
}
