//! Which channels of a frame's files are read, and where each goes.

use std::collections::BTreeMap;

use super::frame::FrameFiles;
use crate::image::weights::Weights;
use crate::io::layers::{Place, RenderPass};

/// Where a channel goes.
#[derive(Clone, Copy)]
pub(super) enum Target {
    Candidate { index: usize, channel: usize },
    RenderPass { pass: RenderPass, channel: usize, share: Share },
    Kept(usize),
}

/// For each file and part that is needed: the index and target of each channel.
pub(super) type Routes = BTreeMap<(usize, usize), Vec<(usize, Target)>>;

/// The part that one copy has in a pass.
#[derive(Clone, Copy)]
pub(super) struct Share {
    /// Where all candidates are present.
    pub usual: f32,
    /// The candidates that this copy belongs to, and that any does.
    owners: u64,
    all_owners: u64,
}

impl Share {
    /// Where these candidates are `absent`.
    pub fn without(self, absent: u64, weights: &Weights) -> f32 {
        let left = |owners: u64| weights.total(owners & !absent) / weights.total(owners);
        if self.all_owners & !absent == 0 { self.usual } else { self.usual * left(self.owners) / left(self.all_owners) }
    }
}

impl FrameFiles {
    /// The file, place and use of each channel that is read, with the passes that are `wanted`.
    pub fn channels_read(&self, wanted: [bool; 4]) -> Vec<(usize, Place, &'static str)> {
        let purpose = |target| match target {
            Target::Candidate { .. } => "candidate",
            Target::RenderPass { pass, .. } => pass.label(),
            Target::Kept(_) => "kept",
        };
        let routed = self.routes(wanted, false).into_iter().flat_map(|((file, part), targets)| {
            targets.into_iter().map(move |(index, target)| (file, Place { part, index }, purpose(target)))
        });
        let followed = self.followed.all_places().map(|(file, place)| (file, place, "followed"));
        let mut channels: Vec<_> = routed.chain(followed).collect();
        // Luminance is read as red, green and blue.
        channels.dedup();
        channels
    }

    /// If some candidates `are_absent`, kept channels are read from every candidate's file that has them.
    pub(super) fn routes(&self, wanted: [bool; 4], are_absent: bool) -> Routes {
        let (mut routes, weights) = (Routes::new(), self.weights());
        let mut add =
            |file, place: Place, target| routes.entry((file, place.part)).or_default().push((place.index, target));
        for (index, source) in self.candidates.iter().enumerate() {
            for (channel, &place) in source.colour.iter().chain(&source.alpha).enumerate() {
                add(source.file, place, Target::Candidate { index, channel });
            }
        }
        for (pass, sources) in RenderPass::ALL.into_iter().zip(&self.passes).filter(|(pass, _)| wanted[*pass as usize])
        {
            let scale = if pass == RenderPass::Vector { self.step as f32 } else { 1.0 };
            let total: f32 = sources.iter().map(|source| weights.total(source.owners)).sum();
            let all_owners = sources.iter().fold(0, |all, source| all | source.owners);
            for source in sources {
                let share =
                    Share { usual: scale * weights.total(source.owners) / total, owners: source.owners, all_owners };
                for (channel, &place) in source.channels.iter().enumerate() {
                    add(source.file, place, Target::RenderPass { pass, channel, share });
                }
            }
        }
        let last = self.candidates.last().filter(|_| are_absent).map_or(0, |source| source.file);
        for (slot, (name, place)) in self.kept.iter().enumerate() {
            add(0, *place, Target::Kept(slot));
            for (index, file) in self.files.iter().enumerate().take(last + 1).skip(1) {
                let same = file
                    .catalogue
                    .place_of(name)
                    .filter(|&same| file.sample_type(same) == self.files[0].sample_type(*place));
                same.into_iter().for_each(|same| add(index, same, Target::Kept(slot)));
            }
        }
        routes
    }
}
