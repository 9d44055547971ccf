//! Finds the memory that Linux's control groups (cgroups) leave to this process.
//!
//! Slurm and systemd put a process some levels below the group that has the limit, and other
//! processes under that group count against it too. So the free memory is the least of
//! `limit - taken` over the process's own group and all its ancestors.
//!
//! `sysinfo` can't give this. Its free memory counts the page cache as taken, and its resident
//! memory is that of the process's own group only.

use std::path::{Component, Path, PathBuf};

/// The version of the cgroup interface. The two have different files for the same figures.
#[derive(Clone, Copy)]
enum Version {
    V1,
    V2,
}

/// A mounted hierarchy of groups that can limit memory.
struct Mount {
    version: Version,
    /// The group that appears at `folder`. In a container it may not be the top of the hierarchy.
    root: PathBuf,
    /// The folder at which the hierarchy is mounted.
    folder: PathBuf,
}

/// Returns the bytes that the tightest group leaves, or `None` if no limit can be read. Version 1
/// writes "no limit" as a huge number, which gives a huge `Some`.
///
/// `process` is the folder that describes the process, such as `/proc/self`.
pub(super) fn free_memory(process: &Path) -> Option<u64> {
    let groups = read_text(&process.join("cgroup"))?;
    let mounts = read_text(&process.join("mountinfo"))?;
    let mounts = mounts.lines().filter_map(Mount::parse);
    mounts.filter_map(|mount| mount.free_memory(&groups)).min()
}

impl Mount {
    /// Parses a line of `mountinfo`. Returns `None` unless it mounts groups that can limit memory.
    fn parse(line: &str) -> Option<Self> {
        let (mount_fields, file_system) = line.split_once(" - ")?;
        let version = match file_system.split(' ').collect::<Vec<_>>()[..] {
            ["cgroup2", ..] => Version::V2,
            ["cgroup", _, options] if lists_memory(options) => Version::V1,
            _ => return None,
        };
        // The root and the mount point follow the mount's id, its parent's id and the device.
        let mut paths = mount_fields.split(' ').skip(3).map(unescape);
        Some(Self {
            version,
            root: paths.next()?,
            folder: paths.next()?,
        })
    }

    /// Returns the least free memory of the groups that limit the process, from the process's own
    /// up to this mount's root. `groups` is the text of the process's `cgroup` file.
    fn free_memory(&self, groups: &str) -> Option<u64> {
        let own_group = groups.lines().find_map(|line| self.version.group(line))?;
        let own_group = Path::new(own_group).strip_prefix(&self.root).ok()?;
        // A process outside its cgroup namespace is not under any group that the mount shows.
        if own_group
            .components()
            .any(|part| part == Component::ParentDir)
        {
            return None;
        }
        let free_bytes = |group: &Path| {
            let folder = self.folder.join(group);
            // Older kernels let a group of version 1 leave its descendants out of its limit.
            let excludes_descendants = read_number(&folder.join("memory.use_hierarchy")) == Some(0);
            if excludes_descendants && group != own_group {
                return None;
            }
            self.version.free_bytes(&folder)
        };
        own_group.ancestors().filter_map(free_bytes).min()
    }
}

impl Version {
    /// Returns the path in a line of the form `number:controllers:path`, if the line is for this
    /// version.
    fn group(self, line: &str) -> Option<&str> {
        let (_, rest) = line.split_once(':')?;
        let (controllers, path) = rest.split_once(':')?;
        let applies = match self {
            Self::V1 => lists_memory(controllers),
            Self::V2 => controllers.is_empty(),
        };
        applies.then_some(path)
    }

    /// Returns the bytes that the group in `folder` has left, or `None` if its limit is not a
    /// number or can't be read. With no limit, version 2 so gives `None`, and version 1 a huge
    /// `Some`.
    fn free_bytes(self, folder: &Path) -> Option<u64> {
        let limit_file = match self {
            Self::V1 => "memory.limit_in_bytes",
            Self::V2 => "memory.max",
        };
        // Version 2 writes `max` for no limit, and version 1 a number that no machine reaches.
        let limit = read_number(&folder.join(limit_file))?;
        let statistics = read_text(&folder.join("memory.stat")).unwrap_or_default();
        let statistic = |name: &str| -> Option<u64> {
            let mut pairs = statistics.lines().filter_map(|line| line.split_once(' '));
            pairs.find(|pair| pair.0 == name)?.1.parse().ok()
        };
        // Version 1 also tells the limits of ancestors that a container's mount hides.
        let limit = limit.min(statistic("hierarchical_memory_limit").unwrap_or(u64::MAX));
        // The kernel reclaims the page cache before it kills a process, but it can't drop shared
        // memory and the files of a tmpfs. These figures include the group's descendants.
        let unreclaimable = match self {
            Self::V1 => ["total_rss", "total_shmem"],
            Self::V2 => ["anon", "shmem"],
        };
        let taken = unreclaimable.into_iter().filter_map(statistic);
        Some(taken.fold(limit, u64::saturating_sub))
    }
}

fn lists_memory(controllers: &str) -> bool {
    controllers.split(',').any(|name| name == "memory")
}

/// Undoes the octal escapes of `mountinfo`. The backslash is last, so that none is undone twice.
fn unescape(path: &str) -> PathBuf {
    path.replace(r"\040", " ")
        .replace(r"\011", "\t")
        .replace(r"\012", "\n")
        .replace(r"\134", r"\")
        .into()
}

/// Reads a file as text. The conversion is lossy, so that one unrelated mount whose name is not
/// UTF-8 does not hide all the others.
fn read_text(file: &Path) -> Option<String> {
    let bytes = std::fs::read(file).ok()?;
    Some(String::from_utf8_lossy(&bytes).into_owned())
}

fn read_number(file: &Path) -> Option<u64> {
    read_text(file)?.trim().parse().ok()
}

#[cfg(all(test, unix))]
mod tests {
    use super::free_memory;

    const V1: &str = "cgroup cgroup rw,memory";
    const V2: &str = "cgroup2 cgroup2 rw";
    const V1_UNLIMITED: &str = "9223372036854771712";

    /// A temporary folder that plays both a process's folder and the mount of its groups.
    struct MockTree(tempfile::TempDir);

    impl MockTree {
        fn new(groups: &str, mount_root: &str, file_system: &str) -> Self {
            let folder = tempfile::tempdir().unwrap();
            let path = folder.path().display();
            let mut mounts = b"20 1 8:1 / /media/\xff rw - ext4 /dev/sda1 rw\n".to_vec();
            let line = format!(r"30 1 0:9 {mount_root} {path}/all\040groups rw shared:4");
            mounts.extend(format!("{line} - {file_system}\n").bytes());
            std::fs::write(folder.path().join("mountinfo"), mounts).unwrap();
            std::fs::write(folder.path().join("cgroup"), groups).unwrap();
            Self(folder)
        }

        fn write(&self, file: &str, text: &str) {
            let path = self.0.path().join("all groups").join(file);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, format!("{text}\n")).unwrap();
        }

        fn free_memory(&self) -> Option<u64> {
            free_memory(self.0.path())
        }
    }

    #[test]
    fn the_group_with_the_least_room_counts_whatever_its_level() {
        let tree = MockTree::new("0::/slurm/job/step/task\n", "/", V2);
        // The task has no memory controller, so it has none of these files.
        tree.write("slurm/job/step/memory.max", "max");
        tree.write("slurm/other/memory.max", "1");
        assert_eq!(tree.free_memory(), None);
        tree.write("slurm/job/memory.max", "1000");
        tree.write("slurm/job/memory.stat", "anon 100");
        assert_eq!(tree.free_memory(), Some(900));
        // Other jobs have taken most of a larger limit.
        tree.write("slurm/memory.max", "5000");
        tree.write("slurm/memory.stat", "anon 4700");
        assert_eq!(tree.free_memory(), Some(300));
        tree.write("slurm/job/step/task/memory.max", "200");
        assert_eq!(tree.free_memory(), Some(200));
        tree.write("slurm/memory.stat", "anon 5001");
        assert_eq!(tree.free_memory(), Some(0));
    }

    #[test]
    fn shared_memory_is_taken_and_the_page_cache_is_not() {
        let tree = MockTree::new("0::/job\n", "/", V2);
        tree.write("job/memory.max", "1000");
        tree.write("job/memory.current", "1000");
        tree.write(
            "job/memory.stat",
            "anon_thp 7\nanon 100\nfile 900\nshmem 50",
        );
        assert_eq!(tree.free_memory(), Some(850));
    }

    #[test]
    fn version_1_follows_the_memory_controller_and_counts_descendants() {
        let tree = MockTree::new("5:cpu:/other\n4:memory:/job/step\n0::/other\n", "/", V1);
        tree.write("other/memory.limit_in_bytes", "1");
        tree.write("job/step/memory.limit_in_bytes", V1_UNLIMITED);
        tree.write("job/memory.limit_in_bytes", "1000");
        let statistics = "rss 0\ntotal_cache 600\ntotal_rss 400\ntotal_shmem 50";
        tree.write("job/memory.stat", statistics);
        assert_eq!(tree.free_memory(), Some(550));
        tree.write("job/memory.use_hierarchy", "0");
        assert_eq!(tree.free_memory(), V1_UNLIMITED.parse().ok());
    }

    #[test]
    fn a_container_sees_its_groups_below_the_root_of_its_mount() {
        let tree = MockTree::new("4:memory:/pod/a\\x2db/job\n", r"/pod/a\134x2db", V1);
        tree.write("memory.limit_in_bytes", "1000");
        assert_eq!(tree.free_memory(), Some(1000));
        tree.write("job/memory.limit_in_bytes", "700");
        assert_eq!(tree.free_memory(), Some(700));
        tree.write(
            "memory.stat",
            "hierarchical_memory_limit 600\ntotal_rss 100",
        );
        assert_eq!(tree.free_memory(), Some(500));
    }

    #[test]
    fn groups_that_do_not_hold_the_process_set_no_limit() {
        for (groups, root) in [("0::/../job", "/"), ("0::/job", "/pod"), ("nonsense", "/")] {
            let tree = MockTree::new(groups, root, V2);
            tree.write("memory.max", "1000");
            assert_eq!(tree.free_memory(), None, "{groups}");
        }
        assert_eq!(free_memory(tempfile::tempdir().unwrap().path()), None);
    }
}
