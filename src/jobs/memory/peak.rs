//! The memory that a run will need.

use super::budget::{Footprint, is_memory};
use crate::Effort;
use crate::estimate;
use crate::guide::{LEAST_BAND, Needs, Reach, followers, padding};
use crate::image::lanes::Layout;
use crate::image::window::Window;
use crate::input::shot::Shot;
use crate::io::layers::RenderPass;
use crate::perception::model::Kernels;
use crate::perception::pursuit::AT_ONCE;
use crate::pick::schedule::Schedule;
use crate::pick::{Norm, Options, Pick};
use crate::report::clip;
use crate::simd::LANES;

/// Bytes a pixel in one RGB image.
const RGB: usize = 12;
/// The program itself, and each thread's decoding buffers aside.
const OVERHEAD: u64 = 64 << 20;
/// The allocator gives each thread a heap of its own. This is what one holds beyond the images, as measured.
const HEAP: u64 = 8 << 20;
/// The guide's buffers are counted in this many heaps at most. That fits the peaks of up to 64 threads on two cores.
const GUIDE_HEAPS: usize = 16;

/// A frame being picked: each pixel's value, members, curvature, strain and fallback, and its guide again.
const PICK_STATE: usize = 60;
/// The albedo, normal, depth and vector passes.
const PASSES: usize = 44;

/// For a following eye: a frame's vector pass; its motion, reprojection and perceived error; and optical flow with its pyramids.
const VECTORS: usize = 16;
const MOTION: usize = 20 + 4 * RGB;
const TRACKER: usize = 80;

/// For a report: a pixel of a clip as text, in each of the four forms that the page goes through, with the room that
/// growing text leaves behind, as measured; and a layer's picture with the members of its mean.
const PAGE: usize = 28;
const PREVIEW: usize = 2 * RGB + 8;
/// Where a candidate is absent: a mask for each pixel. Every frame also has two bits for each candidate.
const ABSENCE: usize = MASK;
/// Which candidates make up a pixel.
const MASK: usize = 8;

/// The copies of a followed channel that the guide's filter holds at once.
const FILTERED_COPIES: usize = 4;

/// Frames that `--all-passes` cleans at a time. Each such chunk also reads the 19 around it.
pub(crate) const CLEANED_FRAMES: usize = 32;
/// What it takes to make them add up: besides two copies of each, the picture three times, and four sums.
const SUMS: usize = 7 * RGB;

/// The rows of a strip.
const BAND: usize = 64;

/// What an `optimize` run holds besides what its options imply.
#[derive(Clone, Copy)]
pub(crate) struct Load {
    /// Those of the shot.
    pub frames: usize,
    /// Frames that the picker holds back at a seam.
    pub held: usize,
    pub guide: Needs,
    /// Sequences scored beside the result.
    pub baselines: usize,
    pub estimates: bool,
    pub reports: bool,
    pub threads: usize,
}

/// The peak of an `optimize` run, in bytes: a count of the images that each stage holds.
pub(crate) fn optimize_peak(shot: &Shot, options: &Options, kernels: &Kernels, load: Load) -> Footprint {
    let Load { frames: length, held, guide, baselines, estimates, reports, threads } = load;
    let is_blend = options.pick == Pick::Blend;
    let open = if is_blend { 1 } else { Schedule::new(options, kernels).delay().max(held) + 1 };
    let taps = kernels.temporal.len();
    let decoded = (open + guide.reach.after).min(length);
    let records: usize = guide.held.iter().map(|&(frames, bytes)| frames.min(length) * bytes).sum();
    // One more frame is being finished.
    let under_way = decoded + 1;
    // A blend lets candidates go once it has their moments, and unless it has another use for them does so row by row.
    let has_use = baselines > 0 || estimates || !shot.example.followed.labels.is_empty();
    let frames = if is_blend { 2 * usize::from(has_use) } else { decoded } * candidate_bytes(shot)
        + under_way * kept_bytes(shot);
    // For each open frame its state, guide, picks, error and weight; a history of guides and errors; the field.
    let picker = if is_blend { 0 } else { open * (PICK_STATE + 4 * RGB) + (2 * taps + 7) * RGB };
    // A matte has the same for one more channel, and each frame under way has its guide.
    let picker = if shot.has_alpha { picker * 4 / 3 + under_way * 4 } else { picker };
    // With baselines: a history of each, of the reference and of the result, and two images for each frame under way.
    // With none, only of a result that has fallen back, whose error is not the picker's.
    let may_fall_back = !is_blend && options.norm == Norm::Robust && !kernels.curve.saturates();
    let scorer =
        (4 + if baselines > 0 { (baselines + 2) * taps + 2 * under_way } else { usize::from(may_fall_back) * taps })
            * RGB;
    let pursuits = usize::from(!is_blend) + usize::from(!is_blend || baselines > 0);
    let vectors = if shot.passes[RenderPass::Vector as usize] { 2 * under_way * VECTORS } else { 0 };
    // Only a reference that is not the guide has motion of its own.
    let trackers = 1 + usize::from(baselines > 0);
    let tracked = pursuits * pursuit_bytes(kernels)
        + usize::from(kernels.tracks) * (vectors + trackers * (TRACKER + MOTION) + open * MOTION * 4 / 3);
    // Under it the picker's errors are of no use to the scorer.
    let scorer = scorer + tracked + usize::from(kernels.tracks && baselines == 0 && !may_fall_back) * taps * RGB;
    let rows = guide.bytes_a_column * shot.canvas.width * threads.min(shot.canvas.height.div_ceil(LEAST_BAND));
    let padded = guide.bytes_a_pixel * padding(shot.canvas.width) * shot.canvas.height;

    // Folds hold their candidates as floats.
    let fold = frames * if shot.is_half { 2 } else { 1 } + picker + tracked + records + guide.bytes_a_pixel;
    let fold = fold + estimate::IMAGES * (taps + decoded) * RGB;
    let folds = if estimates { fold * estimate::pixels([shot.canvas.width, shot.canvas.height]) } else { 0 };

    let (preview, clips) = if reports { (PREVIEW, report_bytes(shot, baselines)) } else { (0, 0) };
    let count = shot.example.candidates.len();
    let absence = if count > 1 { ABSENCE.max(count.div_ceil(4)) } else { 0 };

    let layout = Layout::new(shot.canvas.width, shot.canvas.height, kernels.radius());
    let pixels = layout.run * LANES * layout.height;
    let followed = followed_bytes(shot, is_blend, records);
    let passing = pixels * guide.bytes_a_pixel + padded;
    let images = passing + pixels * (frames + records + picker + scorer + preview + followed) + folds;
    let masks = absence + if shot.example.followed.names().next().is_some() { 2 * MASK } else { 0 };
    let fixed = rows + clips + pixels * (masks + unspilled_bytes(shot, is_blend));
    let fixed = fixed as u64 + decoding(&shot.example.files, threads) + heaps(guide, threads.min(shot.canvas.height));
    Footprint { passing: passing as u64, ..footprint(images, shot.canvas.height, fixed) }
}

/// Bytes a pixel that a following eye adds to a picker or a scorer. Part of a history is in memory twice as it moves.
fn pursuit_bytes(kernels: &Kernels) -> usize {
    usize::from(kernels.tracks) * (kernels.temporal.len().min(AT_ONCE) + 2) * RGB
}

/// What the heaps of the `threads` that get work hold. On small frames it outweighs the images.
fn heaps(guide: Needs, threads: usize) -> u64 {
    HEAP * threads as u64 + (guide.bytes_a_thread * threads.min(GUIDE_HEAPS)) as u64
}

/// Bytes a pixel in one frame's candidates.
fn candidate_bytes(shot: &Shot) -> usize {
    let sample = if shot.is_half { 2 } else { 4 };
    shot.example.candidates.len() * sample * (3 + usize::from(shot.has_alpha))
}

/// The same for the followed layers: as floats, encoded and as a file. A blend also filters them, with all passes by a
/// second guide, which has `records` of its own.
fn followed_bytes(shot: &Shot, is_blend: bool, records: usize) -> usize {
    let channels = shot.example.followed.labels.len();
    let merged = shot.example.followed.names().count() - channels;
    let work = if shot.has_all_passes { records.max(8 * channels + SUMS) } else { FILTERED_COPIES * 4 * channels };
    12 * (channels + merged) + if is_blend && channels > 0 { work } else { 0 }
}

/// The same for a blend's window of followed layers, unless that [spills] to a disk.
fn unspilled_bytes(shot: &Shot, is_blend: bool) -> usize {
    let is_on_disk = spills(shot) && !is_memory(&std::env::temp_dir());
    if is_blend && !shot.example.followed.labels.is_empty() && !is_on_disk { window_bytes(shot) } else { 0 }
}

/// The same for the followed layers of all the frames that a blend draws on, of one that is being loaded, and of the
/// current one as it was filtered. With all passes, for a chunk of cleaned layers.
fn window_bytes(shot: &Shot) -> usize {
    if shot.has_all_passes {
        return CLEANED_FRAMES * RGB * shot.example.followed.cleaned().len();
    }
    let Reach { before, after } = Reach::automatic(Effort::Default);
    (before + after + 3) * followers::bytes_a_pixel(shot.example.followed.labels.len())
}

/// Whether a blend keeps its window of followed layers in temporary files.
pub(crate) fn spills(shot: &Shot) -> bool {
    const MOST_IN_MEMORY: usize = 300 << 20;
    window_bytes(shot) * shot.canvas.width * shot.canvas.height > MOST_IN_MEMORY
}

/// What a report keeps of the frames as they pass, with the page that is made of that.
fn report_bytes(shot: &Shot, baselines: usize) -> usize {
    let layers = usize::from(shot.has_alpha) + shot.example.followed.labels.chunk_by(|a, b| a.layer == b.layer).count();
    (RGB + PAGE) * clip::most_pixels(shot.canvas.width * shot.canvas.height, baselines + 2 + 2 * layers)
}

/// Bytes a pixel in one frame's kept channels.
fn kept_bytes(shot: &Shot) -> usize {
    4 * shot.example.kept.len()
}

/// The peak of decoding two frames with their passes.
pub(crate) fn decode_peak(shot: &Shot) -> Footprint {
    let images = shot.canvas.width * shot.canvas.height * 2 * (candidate_bytes(shot) + kept_bytes(shot) + PASSES);
    footprint(images, shot.canvas.height, decoding(&shot.example.files, rayon::current_num_threads()))
}

/// The peak of scoring a sequence on this `canvas`.
pub(crate) fn evaluate_peak(canvas: Window, kernels: &Kernels) -> Footprint {
    let pixel = 2 * (kernels.temporal.len() + 4) * RGB
        + pursuit_bytes(kernels)
        + usize::from(kernels.tracks) * (TRACKER + MOTION);
    footprint(canvas.width * canvas.height * pixel, canvas.height, 0)
}

/// For `images` of this `height`, with a sixteenth more for the gaps between them.
fn footprint(images: usize, height: usize, fixed: u64) -> Footprint {
    let images = (images + images / 16) as u64;
    Footprint { fixed: fixed + OVERHEAD, images, passing: 0, strip: images / height as u64 * BAND as u64 }
}

/// Each thread holds a row of chunks packed, unzipped and decoded.
fn decoding(files: &[crate::io::exr::file::ExrFile], threads: usize) -> u64 {
    let band = |header: &exr::meta::header::Header| {
        header.max_block_pixel_size().1.min(header.layer_size.1) * header.layer_size.0 * header.channels.bytes_per_pixel
    };
    let largest = files.iter().flat_map(|file| &file.headers).map(band).max().unwrap_or(0);
    4 * largest as u64 * threads as u64
}
