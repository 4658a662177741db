//! The memory that Linux's control groups leave to this process, by the kernel's cgroup-v2.rst and cgroup-v1/memory.rst.

use std::fs;
use std::path::Path;

/// The files of one version: the limit, the use, and the entries of `memory.stat` that can be reclaimed. All count the
/// groups below too. Files in tmpfs are on neither list of file pages, since only swap could take them.
struct Version {
    folder: &'static str,
    limit: &'static str,
    usage: &'static str,
    reclaimable: &'static [&'static str],
}

const V1: Version = Version {
    folder: "memory",
    limit: "memory.limit_in_bytes",
    usage: "memory.usage_in_bytes",
    reclaimable: &["total_active_file", "total_inactive_file"],
};
const V2: Version = Version {
    folder: "",
    limit: "memory.max",
    usage: "memory.current",
    reclaimable: &["active_file", "inactive_file", "slab_reclaimable"],
};

/// The number after `key`, at the start of a line of `text`.
pub(super) fn entry(text: &str, key: &str) -> Option<u64> {
    text.lines()
        .find_map(|line| line.strip_prefix(key)?.strip_prefix([' ', '\t'])?.split_whitespace().next()?.parse().ok())
}

/// The least room in the groups of `membership` and in their parents: each one's limit, less what is in use and cannot be
/// reclaimed. The process's `own` bytes are counted as room, since an estimate includes them and the allocator reuses them.
pub(super) fn room(membership: &str, root: &Path, own: u64) -> Option<u64> {
    let of_line = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let version = match controllers {
            "" => V2,
            _ if controllers.split(',').any(|name| name == "memory") => V1,
            _ => return None,
        };
        let of_group = |group: &Path| {
            let read =
                |file: &str| fs::read_to_string(root.join(version.folder).join(group).join(file)).unwrap_or_default();
            let [limit, usage] = [version.limit, version.usage].map(|file| read(file).trim().parse::<u64>().ok());
            let statistics = read("memory.stat");
            // Version 1 also tells the limit of parents that a container hides.
            let limit = limit.into_iter().chain(entry(&statistics, "hierarchical_memory_limit")).min()?;
            let reclaimable: u64 = version.reclaimable.iter().filter_map(|key| entry(&statistics, key)).sum();
            Some(limit.saturating_sub(usage.unwrap_or(0).saturating_sub(reclaimable + own)))
        };
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(of_group).min()
    };
    membership.lines().filter_map(of_line).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn room_is_the_least_that_any_group_has_left_beside_its_page_cache() {
        let root = tempfile::tempdir().unwrap();
        for (file, content) in [
            ("job/step/memory.max", "max"),
            ("job/tight/memory.max", "1000"),
            ("job/memory.max", "4000"),
            ("job/memory.current", "3900\n"),
            ("job/memory.stat", "anon 1000\nfile 2900\nshmem 400\ninactive_file 2000\nactive_file 500\n"),
            ("memory/old/memory.limit_in_bytes", "9223372036854771712\n"),
            ("memory/old/memory.usage_in_bytes", "2000\n"),
            ("memory/old/memory.stat", "inactive_file 1\nhierarchical_memory_limit 3000\ntotal_inactive_file 1500\n"),
        ] {
            crate::io::atomic::write(&root.path().join(file), content.as_bytes()).unwrap();
        }
        for (membership, expected) in [
            ("0::/job/step\n", Some(2700)),
            ("0::/job/tight\n", Some(1000)),
            ("4:cpu,memory:/old\n3:pids:/job\n", Some(2600)),
            ("0::/\n", None),
        ] {
            assert_eq!(room(membership, root.path(), 100), expected, "{membership}");
        }
    }
}
