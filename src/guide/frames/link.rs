//! What optical flow says of the motion between two frames.

/// The channels of a link, which gives for each cell of one frame the way to the other.
pub(crate) const LINK: usize = 8;

/// The best guess of the flow from these two frames alone, in pixels to the right and down.
pub(crate) const STEP: usize = 0;
/// The optical flow less that of the vector pass.
pub(crate) const CORRECTION: usize = 2;
/// How sharply the pictures pin the flow down: the structure tensor over the mismatch, as `xx, xy, yy`.
pub(crate) const INFORMATION: usize = 4;
/// It is counted in this unit, which suits halves.
pub(crate) const INFORMATION_UNIT: f32 = 256.0;
/// How much better the optical flow matches the frames than the pass does: from -1 to 1 for each tracked channel.
pub(crate) const ADVANTAGE: usize = 7;

/// Advantages at which a pass starts to be doubted, and is dropped.
const DOUBTFUL: f32 = 0.2;
const WRONG: f32 = 0.35;

/// The advantage where there is no pass, from that of the `picture` over standing still. Optical flow carries the motion
/// of a clean albedo edge far over plain surfaces, so it is dropped where the picture itself matches worse with it. The
/// factor was found by trial.
#[inline(always)]
pub(crate) fn over_stillness(picture: f32) -> f32 {
    WRONG + 3.0 * picture
}

/// 0 where the vector pass is as good as optical flow, and 1 where it is clearly worse, as in a mirror or under a
/// moving shadow. Optical flow also fits some of the noise, and so always has a slight advantage.
#[inline(always)]
pub(crate) fn mistrust(advantage: f32) -> f32 {
    ((advantage - DOUBTFUL) / (WRONG - DOUBTFUL)).clamp(0.0, 1.0)
}
