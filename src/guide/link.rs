//! What optical flow says of the motion between two frames.

/// The channels of a link, which gives for each cell of one frame the way to the other.
pub(super) const LINK: usize = 8;

/// The best guess of the flow from these two frames alone, in pixels to the right and down.
pub(super) const STEP: usize = 0;
/// The optical flow less that of the vector pass.
pub(super) const CORRECTION: usize = 2;
/// How sharply the pictures pin the flow down: the structure tensor over the mismatch, as `xx, xy, yy`.
pub(super) const INFORMATION: usize = 4;
/// It is counted in this unit, which suits halves.
pub(super) const INFORMATION_UNIT: f32 = 256.0;
/// How much better the optical flow matches the frames than the pass does: from -1 to 1 for each tracked channel.
pub(super) const ADVANTAGE: usize = 7;
/// The advantage where there is no pass: the most that there can be.
pub(super) const NO_RIVAL: f32 = 4.0;

/// 0 where the vector pass is as good as optical flow, and 1 where it is clearly worse, as in a mirror or under a
/// moving shadow. Optical flow also fits some of the noise, and so always has a slight advantage.
#[inline(always)]
pub(super) fn mistrust(advantage: f32) -> f32 {
    const DOUBTFUL: f32 = 0.2;
    const WRONG: f32 = 0.35;
    ((advantage - DOUBTFUL) / (WRONG - DOUBTFUL)).clamp(0.0, 1.0)
}
