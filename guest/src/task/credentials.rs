//! User and group ids.

use alloc::rc::Rc;

use linux_raw_sys::general::*;
use pagelab_abi::error::{EINVAL, EPERM, Result};
use zerocopy::IntoBytes;

use super::{Pid, capabilities::Capabilities};
use crate::kernel::Kernel;

/// As an argument: leave this id as it is.
const UNCHANGED: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ids {
    pub real: u32,
    pub effective: u32,
    pub saved: u32,
}

impl Ids {
    pub fn all(self) -> [u32; 3] {
        [self.real, self.effective, self.saved]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IdKind {
    User,
    Group,
}

/// All threads of a process share them.
#[derive(Clone, Debug)]
pub struct Credentials {
    pub user: Ids,
    pub group: Ids,
    pub groups: Rc<[u32]>,
    pub capabilities: Capabilities,
    /// `execve` grants nothing.
    pub no_new_privileges: bool,
}

impl Credentials {
    /// The user `id`, in the group of the same number.
    pub fn new(id: u32) -> Self {
        let ids = Ids {
            real: id,
            effective: id,
            saved: id,
        };
        Self {
            user: ids,
            group: ids,
            groups: Rc::new([]),
            capabilities: Capabilities::on_exec(ids),
            no_new_privileges: false,
        }
    }

    pub fn is_in_group(&self, gid: u32) -> bool {
        self.group.effective == gid || self.groups.contains(&gid)
    }

    /// Takes on the owners of a set-id program.
    pub(super) fn execute(&mut self, mode: u32, uid: u32, gid: u32) {
        if mode & S_ISUID != 0 && !self.no_new_privileges {
            self.user.effective = uid;
        }
        if mode & (S_ISGID | S_IXGRP) == S_ISGID | S_IXGRP && !self.no_new_privileges {
            self.group.effective = gid;
        }
        (self.user.saved, self.group.saved) = (self.user.effective, self.group.effective);
        self.capabilities = Capabilities::on_exec(self.user);
    }
}

impl Kernel {
    /// Whether the caller may change the scheduling or the limits of a process.
    pub fn may_control(&self, pid: Pid) -> bool {
        let (own, other) = (
            self.process().credentials.user,
            self.processes[&pid].credentials.user,
        );
        pid == self.pid()
            || [other.real, other.effective].contains(&own.effective)
            || self.capable(CAP_SYS_NICE)
    }

    /// The caller's ids of one kind, and whether it may set them to anything.
    fn ids(&self, kind: IdKind) -> (Ids, bool) {
        let credentials = &self.process().credentials;
        match kind {
            IdKind::User => (credentials.user, self.capable(CAP_SETUID)),
            IdKind::Group => (credentials.group, self.capable(CAP_SETGID)),
        }
    }

    fn commit_ids(&mut self, kind: IdKind, allowed: bool, ids: Ids) -> Result<u64> {
        EPERM.unless(allowed, "the caller may not take that id")?;
        let credentials = &mut self.process_mut().credentials;
        match kind {
            IdKind::User => {
                credentials.capabilities.follow_user(credentials.user, ids);
                credentials.user = ids;
            }
            IdKind::Group => credentials.group = ids,
        }
        self.apply_limits(self.pid());
        Ok(0)
    }

    pub fn get_ids(&mut self, kind: IdKind, into: [u64; 3]) -> Result<u64> {
        into.into_iter()
            .zip(self.ids(kind).0.all())
            .try_for_each(|(addr, id)| self.write(addr, id))
            .map(|()| 0)
    }

    pub fn set_id(&mut self, kind: IdKind, id: u32) -> Result<u64> {
        EINVAL.when(id == UNCHANGED, "not an id")?;
        let (old, privileged) = self.ids(kind);
        let new = if privileged {
            Ids {
                real: id,
                effective: id,
                saved: id,
            }
        } else {
            Ids {
                effective: id,
                ..old
            }
        };
        self.commit_ids(kind, privileged || id == old.real || id == old.saved, new)
    }

    pub fn set_two_ids(&mut self, kind: IdKind, real: u32, effective: u32) -> Result<u64> {
        let (old, privileged) = self.ids(kind);
        let mut new = Ids {
            real: or_old(real, old.real),
            effective: or_old(effective, old.effective),
            ..old
        };
        if real != UNCHANGED || effective != UNCHANGED && effective != old.real {
            new.saved = new.effective;
        }
        let own =
            [old.real, old.effective].contains(&new.real) && old.all().contains(&new.effective);
        self.commit_ids(kind, privileged || own, new)
    }

    pub fn set_three_ids(
        &mut self,
        kind: IdKind,
        [real, effective, saved]: [u32; 3],
    ) -> Result<u64> {
        let (old, privileged) = self.ids(kind);
        let new = Ids {
            real: or_old(real, old.real),
            effective: or_old(effective, old.effective),
            saved: or_old(saved, old.saved),
        };
        self.commit_ids(
            kind,
            privileged || new.all().iter().all(|id| old.all().contains(id)),
            new,
        )
    }

    pub fn getgroups(&mut self, count: i32, into: u64) -> Result<u64> {
        let groups = self.process().credentials.groups.clone();
        if count != 0 {
            EINVAL.when(count < groups.len() as i32, "the list is too short")?;
            self.write_bytes(into, groups.as_bytes())?;
        }
        Ok(groups.len() as u64)
    }

    pub fn setgroups(&mut self, count: u32, from: u64) -> Result<u64> {
        EPERM.unless(self.capable(CAP_SETGID), "setting groups needs privilege")?;
        EINVAL.when(count > NGROUPS_MAX, "too many groups")?;
        self.memory.admit(2 * count as usize * size_of::<u32>())?;
        let mut groups = alloc::vec![0_u32; count as usize];
        self.read_bytes(from, groups.as_mut_bytes())?;
        groups.sort_unstable();
        self.process_mut().credentials.groups = groups.into();
        Ok(0)
    }
}

fn or_old(id: u32, old: u32) -> u32 {
    if id == UNCHANGED { old } else { id }
}
