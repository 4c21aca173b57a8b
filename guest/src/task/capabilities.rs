//! Linux's capabilities. They govern memory, signals, ids and limits; files go by user id alone.

use linux_raw_sys::general::*;
use pagelab_abi::error::{EINVAL, EPERM, Result};

use super::credentials::Ids;
use crate::kernel::Kernel;

const ALL: u64 = (1 << (CAP_LAST_CAP + 1)) - 1;

#[derive(Clone, Copy, Debug, Default)]
pub struct Capabilities {
    pub effective: u64,
    pub permitted: u64,
    pub inheritable: u64,
    /// `permitted` survives giving up root.
    pub keep: bool,
}

impl Capabilities {
    pub(super) fn on_exec(user: Ids) -> Self {
        let all_if = |root: bool| if root { ALL } else { 0 };
        Self {
            effective: all_if(user.effective == 0),
            permitted: all_if(user.all().contains(&0)),
            ..Self::default()
        }
    }

    pub(super) fn follow_user(&mut self, old: Ids, new: Ids) {
        if old.all().contains(&0) && !new.all().contains(&0) && !self.keep {
            (self.permitted, self.effective) = (0, 0);
        }
        match (old.effective == 0, new.effective == 0) {
            (true, false) => self.effective = 0,
            (false, true) => self.effective = self.permitted,
            _ => {}
        }
    }
}

impl Kernel {
    pub fn capable(&self, capability: u32) -> bool {
        self.process().credentials.capabilities.effective & 1 << capability != 0
    }

    /// The 32-bit words in each set, and the process, that a call's header names.
    fn read_capability_header(&mut self, header: u64) -> Result<(usize, i32)> {
        let [version, pid]: [u32; 2] = self.read(header)?;
        match version {
            _LINUX_CAPABILITY_VERSION_1 => Ok((1, pid as i32)),
            _LINUX_CAPABILITY_VERSION_2 | _LINUX_CAPABILITY_VERSION_3 => Ok((2, pid as i32)),
            _ => self
                .write(header, _LINUX_CAPABILITY_VERSION_3)
                .and(Err(EINVAL.because("unknown version"))),
        }
    }

    pub fn capget(&mut self, header: u64, into: u64) -> Result<u64> {
        let (words, pid) = match self.read_capability_header(header) {
            // This is how a program asks for the version.
            Err(error) if into == 0 && error.errno == EINVAL => return Ok(0),
            header => header?,
        };
        EINVAL.when(pid < 0, "a negative process id")?;
        let Capabilities {
            effective,
            permitted,
            inheritable,
            ..
        } = self.find_process(pid)?.credentials.capabilities;
        for word in (0..words as u64).filter(|_| into != 0) {
            self.write(
                into.wrapping_add(12 * word),
                [effective, permitted, inheritable].map(|set| (set >> (32 * word)) as u32),
            )?;
        }
        Ok(0)
    }

    pub fn capset(&mut self, header: u64, from: u64) -> Result<u64> {
        let (words, pid) = self.read_capability_header(header)?;
        EPERM.unless(
            self.find_pid(pid) == Ok(self.pid()),
            "only a process's own capabilities can be set",
        )?;
        let mut sets = [0_u64; 3];
        for word in 0..words {
            let parts: [u32; 3] = self.read_element(from, word)?;
            sets.iter_mut()
                .zip(parts)
                .for_each(|(set, part)| *set |= u64::from(part) << (32 * word) & ALL);
        }
        let [effective, permitted, inheritable] = sets;
        let old = &mut self.process_mut().credentials.capabilities;
        let gained = effective & !permitted
            | permitted & !old.permitted
            | inheritable & !(old.inheritable | old.permitted);
        EPERM.when(gained != 0, "a capability is not permitted")?;
        *old = Capabilities {
            effective,
            permitted,
            inheritable,
            keep: old.keep,
        };
        self.apply_limits(self.pid());
        Ok(0)
    }
}
