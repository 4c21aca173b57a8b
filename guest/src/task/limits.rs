//! Resource limits.

use linux_raw_sys::general::*;
use pagelab_abi::{
    error::{EINVAL, EPERM, Result},
    layout::{MAX_TASKS, MIB},
};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::{Pid, Process};
use crate::kernel::Kernel;

const UNLIMITED: u64 = u64::MAX;
/// The highest limit on open files.
const MAX_OPEN_FILES: u64 = 1 << 20;

/// An `RLIMIT_*` that has been checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Resource(u32);

impl Resource {
    pub const CPU: Self = Self(RLIMIT_CPU);
    pub const FILE_SIZE: Self = Self(RLIMIT_FSIZE);
    pub const DATA: Self = Self(RLIMIT_DATA);
    pub const STACK: Self = Self(RLIMIT_STACK);
    pub const PROCESSES: Self = Self(RLIMIT_NPROC);
    pub const OPEN_FILES: Self = Self(RLIMIT_NOFILE);
    pub const LOCKED: Self = Self(RLIMIT_MEMLOCK);
    pub const ADDRESS_SPACE: Self = Self(RLIMIT_AS);
    pub const PENDING_SIGNALS: Self = Self(RLIMIT_SIGPENDING);
}

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct Limit {
    pub soft: u64,
    pub hard: u64,
}

/// In the order of their numbers.
#[derive(Clone, Debug)]
pub struct Limits(pub [Limit; RLIM_NLIMITS as usize]);

impl Default for Limits {
    fn default() -> Self {
        let mut limits = [Limit {
            soft: UNLIMITED,
            hard: UNLIMITED,
        }; _];
        for (resource, soft, hard) in [
            (RLIMIT_STACK, 8 * MIB, UNLIMITED),
            (RLIMIT_CORE, 0, UNLIMITED),
            (RLIMIT_NPROC, MAX_TASKS as u64, MAX_TASKS as u64),
            (RLIMIT_NOFILE, 1024, MAX_OPEN_FILES),
            (RLIMIT_MEMLOCK, 8 * MIB, 8 * MIB),
            (RLIMIT_SIGPENDING, 1024, 1024),
            (RLIMIT_NICE, 0, 0),
            (RLIMIT_RTPRIO, 0, 0),
        ] {
            limits[resource as usize] = Limit { soft, hard };
        }
        Self(limits)
    }
}

impl Limits {
    pub fn soft(&self, resource: Resource) -> u64 {
        self.0[resource.0 as usize].soft
    }

    pub fn get_mut(&mut self, resource: Resource) -> &mut Limit {
        &mut self.0[resource.0 as usize]
    }
}

impl Process {
    /// `CAP_IPC_LOCK` lifts the limit on locking, unless that is `strict`.
    pub(super) fn memory_limits(&self, strict: bool) -> pagelab_mm::Limits {
        let exempt = !strict && self.credentials.capabilities.effective & 1 << CAP_IPC_LOCK != 0;
        pagelab_mm::Limits {
            address_space: self.limits.soft(Resource::ADDRESS_SPACE),
            data: self.limits.soft(Resource::DATA),
            stack: self.limits.soft(Resource::STACK),
            locked: if exempt {
                UNLIMITED
            } else {
                self.limits.soft(Resource::LOCKED)
            },
        }
    }
}

impl Kernel {
    /// Tells the memory manager of a change to a process's limits or privileges.
    pub fn apply_limits(&mut self, pid: Pid) {
        let process = &self.processes[&pid];
        if let Some(space) = process.space {
            self.memory.space_mut(space).limits =
                process.memory_limits(self.images[&space].strict_lock_limit);
        }
    }

    pub fn prlimit(
        &mut self,
        pid: i32,
        resource: u32,
        new: Option<u64>,
        old: Option<u64>,
    ) -> Result<u64> {
        let new: Option<Limit> = new.map(|addr| self.read(addr)).transpose()?;
        let pid = self.find_pid(pid)?;
        EPERM.unless(self.may_control(pid), "the process belongs to another user")?;
        EINVAL.unless(resource < RLIM_NLIMITS, "no such resource")?;
        let privileged = self.capable(CAP_SYS_RESOURCE);
        let limit = self.process_of(pid).limits.get_mut(Resource(resource));
        let before = *limit;
        if let Some(new) = new {
            EINVAL.when(new.soft > new.hard, "the soft limit is above the hard one")?;
            EPERM.when(
                resource == RLIMIT_NOFILE && new.hard > MAX_OPEN_FILES,
                "above the system's limit",
            )?;
            EPERM.when(
                new.hard > before.hard && !privileged,
                "raising a hard limit needs privilege",
            )?;
            *limit = new;
            self.apply_limits(pid);
        }
        old.map_or(Ok(()), |addr| self.write(addr, before))
            .map(|()| 0)
    }
}
