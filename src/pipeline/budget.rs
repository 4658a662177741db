//! The memory that a run will need, and what there is.

use std::fs;
use std::path::Path;

use super::shot::Shot;
use crate::guide::{FUTURE, PAST};
use crate::image::lanes::Layout;
use crate::perception::model::Kernels;
use crate::simd::LANES;
use crate::{Error, Result};

/// Bytes a pixel in one RGB image.
const RGB: usize = 12;
/// The program itself, and each thread's decoding buffers aside.
const OVERHEAD: u64 = 64 << 20;

/// The peak of an `optimize` run, in bytes: a count of the images that each stage holds. The picker
/// keeps each frame for `delay` more.
pub(crate) fn optimize_peak(shot: &Shot, delay: usize, kernels: &Kernels, is_auto: bool, has_reference: bool) -> u64 {
    let (open, taps) = (delay + 1, kernels.temporal.len());
    let candidates = frame_bytes(shot);

    // One more frame is being decoded.
    let frames = (open + 1 + if is_auto { FUTURE } else { 0 }) * candidates;
    // For each open frame its board, guide, picks, error and weight; a history of guides and errors; the field.
    let picker = open * (44 + 4 * RGB) + (2 * taps + 5) * RGB;
    // With a reference, up to five histories and two baselines for each frame under way.
    let under_way = open + 2 + if is_auto { FUTURE } else { 0 };
    let scorer = (4 + if has_reference { (4 + usize::from(is_auto)) * taps + 2 * under_way } else { 0 }) * RGB;
    // For each frame its moments and flows; for those ahead their passes; and the work on one frame.
    let guide = if is_auto { (PAST + FUTURE + 1) * 22 + (FUTURE + 1) * 14 + 220 } else { 0 };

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
    with_headroom((shot.canvas.width * shot.canvas.height) as u64 * 2 * (frame_bytes(shot) as u64 + 44))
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

/// Fails unless `needed` bytes fit in `allowed`, or failing that in what the machine offers.
pub(crate) fn require_memory(needed: u64, allowed: Option<u64>) -> Result<()> {
    match allowed.or_else(offered) {
        Some(available) if needed > available => Err(Error::Memory { needed, available }),
        _ => Ok(()),
    }
}

/// The least of the machine's free memory and the limits of this process's control groups, where Linux tells.
pub(crate) fn offered() -> Option<u64> {
    let read = |path: &str| fs::read_to_string(path).unwrap_or_default();
    let kilobytes = |key: &str| {
        read("/proc/meminfo")
            .lines()
            .find_map(|line| line.strip_prefix(key)?.split_whitespace().next()?.parse::<u64>().ok())
    };
    let machine = kilobytes("MemAvailable:").map(|free| 1024 * (free + kilobytes("SwapFree:").unwrap_or(0)));
    machine.into_iter().chain(group_limit(&read("/proc/self/cgroup"), Path::new("/sys/fs/cgroup"))).min()
}

/// The tightest memory limit on the groups in `membership` and their parents, under either version of cgroups.
fn group_limit(membership: &str, root: &Path) -> Option<u64> {
    let limits = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (root, file) = match controllers {
            "" => (root.to_owned(), "memory.max"),
            _ if controllers.split(',').any(|name| name == "memory") => (root.join("memory"), "memory.limit_in_bytes"),
            _ => return None,
        };
        let limit = |group: &Path| fs::read_to_string(root.join(group).join(file)).ok()?.trim().parse::<u64>().ok();
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(limit).min()
    };
    membership.lines().filter_map(limits).min()
}

/// Reads a size such as `8G`, `512MB` or `1.5GiB` as bytes. `K`, `M`, `G` and `T` are powers of 1000, or with an `i`
/// of 1024.
pub fn parse_memory(text: &str) -> Result<u64> {
    let lower = text.trim().to_ascii_lowercase();
    let number = lower.trim_end_matches(char::is_alphabetic);
    let unit = lower[number.len()..].trim_end_matches('b');
    let (base, prefix): (f64, _) = unit.strip_suffix('i').map_or((1000.0, unit), |prefix| (1024.0, prefix));
    let power = ["", "k", "m", "g", "t"].iter().position(|known| *known == prefix);
    let bytes = power.zip(number.trim().parse::<f64>().ok()).map(|(power, number)| number * base.powi(power as i32));
    let bytes = bytes.filter(|bytes| *bytes >= 1.0 && bytes.is_finite());
    bytes
        .map(|bytes| bytes as u64)
        .ok_or_else(|| Error::Invalid(format!("'{text}' is not a size; give one such as 8G or 512M")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_parent_group_can_be_the_tightest() {
        let root = tempfile::tempdir().unwrap();
        for (file, limit) in
            [("job/step/memory.max", "max"), ("job/memory.max", "4000"), ("memory/old/memory.limit_in_bytes", "3000\n")]
        {
            crate::io::atomic::write(&root.path().join(file), limit.as_bytes()).unwrap();
        }
        assert_eq!(group_limit("0::/job/step\n", root.path()), Some(4000));
        assert_eq!(group_limit("4:cpu,memory:/old\n3:pids:/job\n", root.path()), Some(3000));
        assert_eq!(group_limit("0::/\n", root.path()), None);
    }

    #[test]
    fn sizes_have_units() {
        assert_eq!(
            ["8G", "512 MB", "1.5KiB", "100"].map(|text| parse_memory(text).unwrap()),
            [8_000_000_000, 512_000_000, 1536, 100]
        );
        assert!(["", "G", "-1G", "8X", "inf"].iter().all(|text| parse_memory(text).is_err()));
    }
}
