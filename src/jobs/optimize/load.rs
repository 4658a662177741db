//! The second stage of `optimize`: a frame's files, decoded, cleaned and given their part.

use super::outputs::OutputHeader;
use super::plan::Plan;
use super::spill::Spill;
use crate::estimate::{Estimator, Input};
use crate::guide::followers::{InMemory, Store};
use crate::guide::{Cue, Faults};
use crate::image::candidates::Candidates;
use crate::image::lanes::Layout;
use crate::image::motion::Vectors;
use crate::image::row_pool::RowPool;
use crate::image::{Image, Rgb};
use crate::input::faults::InputFaults;
use crate::input::noise::NoiseCheck;
use crate::input::pictures::Pictures;
use crate::input::rate::RateSource;
use crate::io::exr::decode::{Decoded, Want};
use crate::io::exr::followed::Label;
use crate::io::exr::picture::Picture;
use crate::io::frames::Frames;
use crate::io::layers::RenderPass;
use crate::jobs::memory::peak::spills;
use crate::pick::{Pick, Role};
use crate::{Monitor, Result};

/// What waits outside the stream while a frame goes through it.
pub(super) struct PendingFrame {
    pub header: OutputHeader,
    pub baselines: Option<Baselines>,
    /// For scoring against a reference that is not the guide.
    pub vectors: Vectors,
}

/// What is scored beside the result. All are finite.
pub(super) struct Baselines {
    pub first_candidate: Rgb,
    pub mean: Rgb,
    pub mean_alpha: Option<Image<1>>,
}

impl Baselines {
    fn of(candidates: &Candidates) -> Self {
        let mean_alpha = candidates.has_alpha.then(|| candidates.alpha_moments().map(|[mean, _]| [mean]));
        let mut baselines = Self { first_candidate: candidates.first(), mean: candidates.mean(), mean_alpha };
        baselines.mean_alpha.as_mut().map(Image::repair);
        baselines.first_candidate.repair();
        baselines.mean.repair();
        baselines
    }
}

pub(super) struct Loaded {
    pub cue: Cue,
    pub vectors: Vectors,
    /// `None` for a frame that only informs the guides of others.
    pub part: Option<(Role, PendingFrame)>,
}

pub(super) struct Loader<'a> {
    plan: &'a Plan,
    layout: Layout,
    context: Frames,
    noise: NoiseCheck,
    spares: RowPool,
    pub flaws: InputFaults,
    pub estimator: Option<Estimator>,
    monitor: &'a dyn Monitor,
}

/// Takes the digest of a frame's files, once, which leaves them in the system's cache. If a file is replaced after
/// this, its outputs will count as stale.
pub(super) fn fetch(plan: &Plan, frame: i64) -> Result<()> {
    plan.outputs.stamp.inputs.digests.of(frame).map(drop)
}

impl<'a> Loader<'a> {
    /// `context` are the frames that go through the picker.
    pub fn new(plan: &'a Plan, layout: Layout, context: Frames, monitor: &'a dyn Monitor) -> Self {
        let estimator = plan.estimates.then(|| {
            let candidates = plan.shot.example.candidates.len();
            let is_guided = plan.guide.given().is_some();
            Estimator::new(&plan.options, &plan.kernels, [layout.width, layout.height], candidates, is_guided)
        });
        Self {
            plan,
            layout,
            context,
            noise: NoiseCheck::default(),
            spares: RowPool::default(),
            flaws: InputFaults::default(),
            estimator,
            monitor,
        }
    }

    fn want(&self, frame: i64, is_context: bool) -> Want {
        let plan = self.plan;
        let plays_part = plan.options.pick != Pick::Blend || !plan.baselines.is_empty() || plan.fixed.contains(&frame);
        match plan.guide.given() {
            Some(_) => Want::Candidates,
            None if plan.estimates || plan.blends_layers() || (plays_part && !is_context) => Want::Both,
            None => Want::Moments,
        }
    }

    pub fn load(&mut self, frame: i64) -> Result<Loaded> {
        let plan = self.plan;
        let canvas = self.plan.shot.canvas;
        fetch(plan, frame)?;
        let files = plan.open(frame)?;
        let mut wanted = plan.shot.passes.map(|there| there && plan.guide.needs(plan.options.effort).reads_passes);
        wanted[RenderPass::Vector as usize] |= plan.kernels.tracks && plan.shot.passes[RenderPass::Vector as usize];
        let is_context = !self.context.contains(frame);
        self.spares.reclaim();
        let Decoded { candidates, moments, unusable, absence, are_widened, passes, kept } =
            files.read_as(canvas, self.layout, wanted, self.want(frame, is_context), &self.spares)?;
        self.noise.observe(frame, &candidates, self.monitor);
        self.flaws.candidates += unusable;
        absence.into_iter().for_each(|absence| self.flaws.note_absent(&files, &absence));
        let has_matte = candidates.alpha_varies();
        let read = |pictures: &Pictures| pictures.open(frame)?.read_with_alpha(canvas, files.window(), has_matte);
        let guide = plan.guide.as_ref().try_map(read)?;
        let window = files.window().within(canvas);
        if let Some(estimator) = &mut self.estimator {
            estimator.push(Input {
                candidates: &candidates,
                passes: &passes,
                guide: guide.as_ref(),
                window,
                is_context,
            });
        }
        let vectors = plan.kernels.vectors(&passes);
        let (mut cue, faults) = match moments {
            Some(moments) => (Cue::observed(moments, passes, window), Faults::default()),
            None => guide.cue(&candidates, passes, window),
        };
        self.flaws.pictures += faults.repaired;
        self.flaws.unguided_mattes += usize::from(faults.lacks_alpha);
        if plan.blends_layers() {
            let (planes, flaws) = files.read_followed(canvas, &candidates.usable())?;
            self.flaws.followed += flaws;
            let components: Vec<usize> = files.followed.labels.iter().map(Label::component).collect();
            let store: Box<dyn Store> =
                if spills(&plan.shot) { Box::new(Spill::new()?) } else { Box::new(InMemory::default()) };
            cue = cue.followed_by(&planes, &components, store)?;
        }
        if is_context {
            return Ok(Loaded { cue, vectors: Vectors::default(), part: None });
        }
        let count = candidates.count;
        let baselines = (!plan.baselines.is_empty()).then(|| Baselines::of(&candidates));
        let role = if plan.fixed.contains(&frame) {
            let picture = Picture::open(&plan.outputs.picks.path(frame), None, "--force", files.view())?;
            let mut image = picture.read_with_alpha(canvas, canvas, has_matte)?;
            image.colour.repair();
            image.alpha.as_mut().map(Image::repair);
            Role::Fixed(image)
        } else if plan.frames.contains(frame) {
            Role::Free(self.spares.lend(candidates))
        } else {
            Role::Absent
        };
        let colour_type = files.colour_type();
        let alpha_type = files.alpha_type();
        let followed = files.followed.labels.clone();
        let mut metadata = files.metadata()?;
        if plan.rate.fps_source != RateSource::Default && files.files[0].frames_per_second() != Some(plan.rate.fps) {
            metadata = metadata.with_fps(plan.rate.fps);
        }
        let header =
            OutputHeader { frame, metadata, colour_type, alpha_type, are_widened, candidates: count, kept, followed };
        let scored = plan.separate_reference().map(|_| vectors.clone()).unwrap_or_default();
        Ok(Loaded { cue, vectors, part: Some((role, PendingFrame { header, baselines, vectors: scored })) })
    }
}
