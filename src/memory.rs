//! How much more memory this process may take. A failed allocation would end it, requests and all.

use rlimit::Resource;
use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};

/// The least that the machine, the control group and the process's own limits leave, in bytes. It
/// blocks.
pub fn available() -> u64 {
    let Ok(mut system) = System::new() else {
        return u64::MAX;
    };
    system.refresh_memory();
    // Zero means that the system would not say.
    let mut rooms: Vec<u64> = Some(system.available_memory())
        .filter(|bytes| *bytes > 0)
        .into_iter()
        .collect();

    if let Ok(pid) = sysinfo::get_current_pid() {
        let memory_only = ProcessRefreshKind::nothing().without_tasks().with_memory();
        system.refresh_processes_specifics(ProcessesToUpdate::Some(&[pid]), false, memory_only);

        if let Some(process) = system.process(pid) {
            // A group's cached files count as used, but are given up on demand.
            rooms.extend(
                process
                    .cgroup_limits()
                    .map(|group| group.total_memory.saturating_sub(group.rss)),
            );
            for resource in [Resource::AS, Resource::DATA] {
                rooms.extend(
                    resource
                        .get_soft()
                        .ok()
                        .map(|limit| limit.saturating_sub(process.virtual_memory())),
                );
            }
        }
    }

    rooms.into_iter().min().unwrap_or(u64::MAX)
}
