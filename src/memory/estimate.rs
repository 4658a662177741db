//! The memory that a run will need.

use crate::guide::Needs;
use crate::image::lanes::Layout;
use crate::input::shot::Shot;
use crate::perception::model::Kernels;
use crate::simd::LANES;

/// Bytes a pixel in one RGB image.
const RGB: usize = 12;
/// The program itself, and each thread's decoding buffers aside.
const OVERHEAD: u64 = 64 << 20;

/// A picked frame's board: each pixel's value, members and curvature, and its guide again.
const BOARD: usize = 44;
/// The albedo, normal, depth and vector passes.
const PASSES: usize = 44;

/// The peak of an `optimize` run, in bytes: a count of the images that each stage holds. The picker keeps each frame
/// for `delay` more, and `rivals` sequences are scored beside the result.
pub(crate) fn optimize_peak(shot: &Shot, delay: usize, kernels: &Kernels, guide: Needs, rivals: usize) -> u64 {
    let open = delay + 1;
    let taps = kernels.temporal.len();
    // One more frame is being decoded, and one more finished.
    let decoded = open + 1 + guide.reach.after;
    let under_way = decoded + 1;
    let frames = decoded * frame_bytes(shot);
    // For each open frame its board, guide, picks, error and weight; a history of guides and errors; the field.
    let picker = open * (BOARD + 4 * RGB) + (2 * taps + 5) * RGB;
    // With a reference: a history of it, of the result and of each rival, and two baselines for each frame under way.
    let scorer = (4 + if rivals > 0 { (rivals + 2) * taps + 2 * under_way } else { 0 }) * RGB;
    let guide = guide.bytes_a_pixel;

    let layout = Layout::new(shot.canvas.width, shot.canvas.height, kernels.radius());
    with_headroom((layout.run * LANES * layout.height) as u64 * (frames + picker + scorer + guide) as u64)
        + decoding(&shot.example.files)
}

/// Bytes a pixel in one frame's candidates and kept channels.
fn frame_bytes(shot: &Shot) -> usize {
    let sample = if shot.is_half { 2 } else { 4 };
    shot.example.candidates.len() * sample * (3 + usize::from(shot.has_alpha)) + 4 * shot.example.kept.len()
}

/// The peak of decoding two frames with their passes.
pub(crate) fn decode_peak(shot: &Shot) -> u64 {
    with_headroom((shot.canvas.width * shot.canvas.height) as u64 * 2 * (frame_bytes(shot) + PASSES) as u64)
        + decoding(&shot.example.files)
}

/// The peak of scoring `sequences` of this many `pixels`.
pub(crate) fn evaluate_peak(pixels: usize, kernels: &Kernels, sequences: usize) -> u64 {
    with_headroom(pixels as u64 * ((sequences + 1) * (kernels.temporal.len() + 4) * RGB) as u64)
}

/// Freed memory is not reused at once.
fn with_headroom(bytes: u64) -> u64 {
    bytes + bytes / 16 + OVERHEAD
}

/// Each thread holds a row of chunks packed, unzipped and decoded.
fn decoding(files: &[crate::io::exr::file::ExrFile]) -> u64 {
    let band = |header: &exr::meta::header::Header| {
        header.max_block_pixel_size().1.min(header.layer_size.1) * header.layer_size.0 * header.channels.bytes_per_pixel
    };
    let largest = files.iter().flat_map(|file| &file.headers).map(band).max().unwrap_or(0);
    4 * largest as u64 * rayon::current_num_threads() as u64
}
