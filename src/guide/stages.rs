//! Takes a shot's frames through the stages of the automatic guide, and holds each for as long as others draw on it.

use std::collections::VecDeque;

use super::followers::Followers;
use super::frames::observation::Observation;
use super::frames::scope::Scope;
use super::fusion::frame::Frame;
use super::fusion::warp::Around;
use super::fusion::{self, alignment};
use super::motion::history::History;
use super::motion::paths;
use super::network::planes::Planes;
use super::spatial::{self, ensemble};
use super::temporal;
use crate::image::buffer::lasting;
use crate::image::window::Window;
use crate::image::{Image, Rgba, add, scale};
use crate::{Error, Result};

/// One frame's guide. All of it is finite.
pub(crate) struct Estimate {
    pub window: Window,
    pub has_alpha: bool,
    pub picture: Image<4>,
    pub followed: Result<Vec<Image<1>>>,
}

/// What a filtered frame's guide is finished with.
pub(crate) struct Pending {
    window: Window,
    has_alpha: bool,
    /// As in its record.
    pub exact: Rgba,
    limit: f32,
    /// The share of that in the guide.
    pub kept: Image<1>,
    /// Its picture, if there is nothing to fuse that with.
    unfused: Option<Picture>,
}

/// Colour and alpha, and the channels that are carried beside them.
type Picture = (Image<4>, Option<Result<Planes>>);

/// A frame that has been through the temporal and the spatial filter, with its followers, as fusion reads it.
struct Filtered {
    number: usize,
    frame: Frame,
    followers: Option<Followers>,
}

/// Frames are numbered as they are pushed.
pub(crate) struct Stages {
    scope: Scope,
    /// The least share of its own frame that a guide keeps.
    noise: f32,
    history: History,
    /// Those of each frame in the history, or none.
    followers: Vec<Followers>,
    filtered: Vec<Filtered>,
    /// The frames whose guides are yet to be taken, and those of them that have been filtered.
    wanted: VecDeque<usize>,
    pub pending: VecDeque<Pending>,
    /// Why followers were lost. The next guide reports it.
    failure: Option<Error>,
    /// How many frames have been pushed, have been filtered or passed over, and have been taken or skipped.
    pushed: usize,
    passed: usize,
    gone: usize,
}

impl Stages {
    pub fn new(scope: Scope, noise: f32) -> Self {
        let (history, (followers, filtered, wanted, pending, failure)) = (History::new(scope), Default::default());
        Self { scope, noise, history, followers, filtered, wanted, pending, failure, pushed: 0, passed: 0, gone: 0 }
    }

    /// A frame that `is_wanted` must be [taken](Self::take) in its turn, and any other [skipped](Self::skip).
    pub fn push(&mut self, frame: Observation, followers: Option<Followers>, is_wanted: bool) {
        self.wanted.extend(is_wanted.then_some(self.pushed));
        self.history.push(frame);
        self.followers.extend(followers);
        self.pushed += 1;
        if self.history.is_ready() {
            self.pass();
        }
    }

    /// Whether the next guide has all the frames that it can use.
    pub fn is_ready(&self) -> bool {
        self.passed > self.gone + self.scope.fused
    }

    pub fn skip(&mut self) {
        self.gone += 1;
        self.filtered.retain(|filtered| filtered.number + self.scope.fused >= self.gone);
        self.filtered.iter_mut().filter(|filtered| filtered.number < self.gone).for_each(|past| past.frame.retire());
    }

    /// The guide of the next frame.
    pub fn take(&mut self) -> Estimate {
        self.catch_up();
        let (mut picture, carried) = self.pending[0].unfused.take().unwrap_or_else(|| self.fused());
        let Pending { window, has_alpha, ref exact, limit, ref kept, .. } = self.pending[0];
        let exact = &exact.joined();
        // Light that a half cannot hold stays in its pixel.
        picture.merge(exact, |[r, g, b, alpha], exact| {
            let excess = exact.map(|value| value - value.max(-limit).min(limit));
            [r + excess[0], g + excess[1], b + excess[2], alpha]
        });
        picture.repair();
        spatial::matte::keep(&mut picture, exact);
        let followed = carried.map_or(Ok(Vec::new()), |carried| {
            let (carried, rendered) = (carried?, &self.followers[self.followers.len() + self.gone - self.pushed]);
            Ok(rendered.shares(&picture, &carried, Some((&rendered.planes(carried.shape.extent)?, kept))))
        });
        picture.update_rows(|y, row| {
            for ((pixel, &exact), &kept) in row.iter_mut().zip(exact.row(y)).zip(kept.values(y)) {
                *pixel = add(scale(*pixel, 1.0 - kept), scale(exact, kept));
            }
        });
        self.wanted.pop_front();
        self.pending.pop_front();
        self.skip();
        Estimate { window, has_alpha, picture, followed: self.failure.take().map_or(followed, Err) }
    }

    fn fused(&self) -> Picture {
        let (own, others) = self.nearby();
        let followers = [own].into_iter().chain(others.into_iter().flatten()).map(|one| one.followers.as_ref());
        fusion::fuse(&self.around(), followers.collect::<Option<Vec<_>>>().as_deref())
    }

    /// Filters all that the next frame is fused with, which at the end of a shot cannot wait for later frames.
    pub fn catch_up(&mut self) {
        while !self.is_ready() && self.passed < self.pushed {
            self.pass();
        }
    }

    /// The next frame, and those that it is fused with.
    pub fn around(&self) -> Around<'_> {
        let (own, others) = self.nearby();
        Around { own: &own.frame, others: others.map(|others| others.iter().map(|other| &other.frame).collect()) }
    }

    fn nearby(&self) -> (&Filtered, [Vec<&Filtered>; 2]) {
        let (before, rest) = self.filtered.split_at(self.filtered.partition_point(|one| one.number < self.gone));
        (&rest[0], [before.iter().rev().collect(), rest[1..].iter().take(self.scope.fused).collect()])
    }

    /// Moves the history on by a frame, which is filtered if a wanted one needs it.
    fn pass(&mut self) {
        let is_needed = self.wanted.iter().any(|wanted| wanted.abs_diff(self.passed) <= self.scope.fused);
        let filtered = is_needed.then(|| self.filter());
        let own = self.history.frames().own();
        let (window, has_alpha, limit) = (own.window, own.has_alpha, own.limit());
        let exact = self.history.advance();
        if self.followers.len() > self.history.frames().records.len() {
            self.followers.remove(0);
        }
        if let Some((unfused, kept)) = filtered.filter(|_| self.wanted.contains(&self.passed)) {
            let kept = lasting(|| kept.map(|[kept]| [self.noise + (1.0 - self.noise) * kept]));
            self.pending.push_back(Pending { window, has_alpha, exact, limit, kept, unfused });
        }
        if let [.., earlier, later] = &mut self.filtered[..]
            && [earlier.number + 1, later.number] == [self.passed; 2]
        {
            alignment::link(&mut earlier.frame, &mut later.frame);
        }
        self.passed += 1;
    }

    /// Filters the history's current frame, and holds it for fusion or else gives it. Then comes the share of the frame that
    /// is to be kept. The oldest frame is freed before the spatial filter, which takes the most memory.
    fn filter(&mut self) -> (Option<Picture>, Image<1>) {
        let (may_fuse, is_alone) = (self.scope.fused > 0, self.pushed == 1);
        let is_fused = may_fuse && !is_alone;
        let frames = self.history.frames();
        let paths = paths::estimate(frames);
        let steps = is_fused.then(|| paths::steps(frames, &paths));
        let (blend, followed) = match self.followers.get(frames.current) {
            Some(own) => {
                let (blend, planes) = temporal::blend_with(frames, paths, &self.followers);
                (blend, Some((own, planes)))
            }
            None => (temporal::blend(frames, paths), None),
        };
        self.history.forget();
        let own = self.history.frames().own();
        let (rendered, blended) = followed.unzip();
        let followed = rendered.zip(blended).map(|(own, blended)| Ok([blended?, own.planes(blend.extent)?]));
        let followed = followed.and_then(|made| made.map_err(|error| self.failure = Some(error)).ok());
        let own_weight = is_fused.then(|| temporal::own_weight(&blend));
        let run = if may_fuse && is_alone { ensemble::both_ways_up } else { ensemble::once };
        let ensemble::Filtered { picture, kept, carried } =
            run(spatial::Network::sized(self.scope.is_small), blend, own.key, followed);
        let Some((steps, own_weight)) = steps.zip(own_weight) else { return (Some((picture, carried.map(Ok))), kept) };
        let followers = rendered
            .zip(carried)
            .map(|(rendered, carried)| rendered.with(&picture, &rendered.shares(&picture, &carried, None)));
        let followers = followers.and_then(|made| made.map_err(|error| self.failure = Some(error)).ok());
        let frame = Frame::new(own, &picture, &own_weight, steps);
        self.filtered.push(Filtered { number: self.passed, frame, followers });
        (None, kept)
    }
}
