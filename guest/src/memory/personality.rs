//! Personalities: the choice between rules of the manuals that contradict each other.

use pagelab_abi::{
    calls::*,
    error::{EINVAL, Result},
};
use pagelab_mm::{MapFlags, Mapping};

use crate::kernel::Kernel;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Personality {
    Linux = PERSONALITY_LINUX,
    Aix = PERSONALITY_AIX,
    /// AIX with `XPG_SUS_ENV=ON`: the Single UNIX Specification's rules.
    AixSus = PERSONALITY_AIX_SUS,
    OldLinux = PERSONALITY_LINUX_0_99,
}

impl Personality {
    pub fn is_aix(self) -> bool {
        matches!(self, Self::Aix | Self::AixSus)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Linux => "linux",
            Self::Aix => "aix",
            Self::AixSus => "aix-sus",
            Self::OldLinux => "linux-0.99",
        }
    }
}

/// AIX's `munmap` and `mprotect` touch nothing else.
pub(super) fn is_from_mmap(mapping: &Mapping) -> bool {
    !mapping.has(MapFlags::IMAGE | MapFlags::HEAP | MapFlags::STACK | MapFlags::SEGMENT)
}

impl Kernel {
    pub(super) fn personality(&self) -> Personality {
        self.process().personality
    }

    pub fn set_personality(&mut self, number: u32) -> Result<u64> {
        let all = [
            Personality::Linux,
            Personality::Aix,
            Personality::AixSus,
            Personality::OldLinux,
        ];
        let chosen = all
            .into_iter()
            .find(|personality| *personality as u32 == number);
        let chosen = chosen.ok_or(EINVAL.because("no such personality"))?;
        Ok(core::mem::replace(&mut self.process_mut().personality, chosen) as u64)
    }
}
