//! The memory that there is, and whether a run fits in it.

pub(crate) mod budget;
mod groups;
pub(crate) mod peak;

use std::fs;
use std::path::Path;

use bytesize::ByteSize;

use crate::{Error, Result};

/// For a job that cannot be paged. Fails unless `needed` bytes fit in `allowed`, or failing that in what the machine offers.
pub(crate) fn require_memory(needed: u64, allowed: Option<u64>) -> Result<()> {
    match allowed.or_else(offered) {
        Some(available) if needed > available => Err(Error::Memory { needed, available }),
        _ => Ok(()),
    }
}

/// The least of the machine's free memory and the room in this process's control groups, where Linux tells.
pub(crate) fn offered() -> Option<u64> {
    let read = |path: &str| fs::read_to_string(path).unwrap_or_default();
    let bytes = |path: &str, key: &str| groups::entry(&read(path), key).map(|kilobytes| 1024 * kilobytes);
    let machine =
        bytes("/proc/meminfo", "MemAvailable:").map(|free| free + bytes("/proc/meminfo", "SwapFree:").unwrap_or(0));
    let own = bytes("/proc/self/status", "RssAnon:").unwrap_or(0);
    machine.into_iter().chain(groups::room(&read("/proc/self/cgroup"), Path::new("/sys/fs/cgroup"), own)).min()
}

/// Reads a size such as `8G`, `512MB` or `1.5GiB` as bytes. `K`, `M`, `G` and `T` are powers of 1000, or with an `i`
/// of 1024.
pub fn parse_memory(text: &str) -> Result<u64> {
    let bytes = text.trim().parse::<ByteSize>().ok().map(|size| size.as_u64()).filter(|&bytes| bytes > 0);
    bytes.ok_or_else(|| Error::Invalid(format!("'{text}' is not a size; give one such as 8G or 512M")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_have_units() {
        assert_eq!(
            ["8G", "512 MB", "1.5KiB", "100"].map(|text| parse_memory(text).unwrap()),
            [8_000_000_000, 512_000_000, 1536, 100]
        );
        assert!(["", "G", "-1G", "8X", "inf", "0"].iter().all(|text| parse_memory(text).is_err()));
    }
}
