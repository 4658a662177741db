//! The memory that there is, and whether a run fits in it.

pub(crate) mod peak;

use std::fs;
use std::path::Path;

use bytesize::ByteSize;

use crate::{Error, Result};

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
    let bytes = text.trim().parse::<ByteSize>().ok().map(|size| size.as_u64()).filter(|&bytes| bytes > 0);
    bytes.ok_or_else(|| Error::Invalid(format!("'{text}' is not a size; give one such as 8G or 512M")))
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
        assert!(["", "G", "-1G", "8X", "inf", "0"].iter().all(|text| parse_memory(text).is_err()));
    }
}
