//! QNX's abilities, and the I/O privilege that one of them guards.

use alloc::vec::Vec;
use core::ops::RangeInclusive;

use pagelab_abi::{
    calls::*,
    error::{E2BIG, EINVAL, EPERM, Result},
};

use crate::kernel::Kernel;

const ID: u32 = PROCMGR_AID_EOL;
const DOMAINS: [u32; 2] = [PROCMGR_ADN_ROOT, PROCMGR_ADN_NONROOT];
const OPERATIONS: u32 =
    PROCMGR_AOP_ALLOW | PROCMGR_AOP_DENY | PROCMGR_AOP_SUBRANGE | PROCMGR_AOP_LOCK;
const MAX_WORDS: u64 = 64;
const MAX_RANGES: usize = 64;

/// An ability, for root or for everyone else.
#[derive(Clone, Debug, Default)]
struct Grant {
    allowed: bool,
    /// With none, there is no limit.
    ranges: Vec<RangeInclusive<u64>>,
}

#[derive(Clone, Debug)]
struct Ability {
    /// In the order of [`DOMAINS`].
    grants: [Grant; 2],
    locked: bool,
}

/// Indexed by `PROCMGR_AID_*`, less one.
#[derive(Clone, Debug)]
pub struct Abilities([Ability; 3]);

impl Default for Abilities {
    fn default() -> Self {
        let root_only = Ability {
            grants: [
                Grant {
                    allowed: true,
                    ranges: Vec::new(),
                },
                Grant::default(),
            ],
            locked: false,
        };
        Self([root_only.clone(), root_only.clone(), root_only])
    }
}

impl Ability {
    fn apply(&mut self, word: u32, range: &RangeInclusive<u64>, root: bool) -> Result<()> {
        let has = |bit: u32| word & bit != 0;
        EPERM.when(self.locked, "the ability is locked")?;
        EPERM.when(
            !root && has(PROCMGR_AOP_ALLOW | PROCMGR_AOP_SUBRANGE),
            "only root can grant an ability",
        )?;
        for (grant, _) in self
            .grants
            .iter_mut()
            .zip(DOMAINS)
            .filter(|(_, domain)| has(*domain))
        {
            grant.allowed = has(PROCMGR_AOP_ALLOW) || grant.allowed && !has(PROCMGR_AOP_DENY);
            if has(PROCMGR_AOP_SUBRANGE) {
                E2BIG.when(
                    grant.ranges.len() == MAX_RANGES,
                    "the ability has too many ranges",
                )?;
                grant.ranges.push(range.clone());
            }
        }
        self.locked = has(PROCMGR_AOP_LOCK);
        Ok(())
    }
}

fn check_word(word: u64, range: &RangeInclusive<u64>) -> Result<u32> {
    let both = PROCMGR_AOP_ALLOW | PROCMGR_AOP_DENY;
    EINVAL.when(
        word & !u64::from(ID | OPERATIONS | DOMAINS[0] | DOMAINS[1]) != 0,
        "unknown bits",
    )?;
    let word = word as u32;
    EINVAL.when(
        word & OPERATIONS == 0 || word & (DOMAINS[0] | DOMAINS[1]) == 0,
        "a word needs an operation and a domain",
    )?;
    EINVAL.when(
        word & both == both,
        "both PROCMGR_AOP_ALLOW and PROCMGR_AOP_DENY",
    )?;
    EINVAL
        .when(
            range.is_empty(),
            "the range's limits are in the wrong order",
        )
        .map(|()| word)
}

impl Kernel {
    /// Fails unless the caller has ability `id`: for all of `range`, if one is given.
    pub(super) fn require_ability(
        &self,
        id: u32,
        range: Option<RangeInclusive<u64>>,
    ) -> Result<()> {
        let process = self.process();
        let grant = &process.abilities.0[id as usize - 1].grants
            [usize::from(process.credentials.user.effective != 0)];
        EPERM.unless(
            grant.allowed,
            match id {
                PROCMGR_AID_MEM_PHYS => "the process lacks PROCMGR_AID_MEM_PHYS",
                PROCMGR_AID_MEM_GLOBAL => "the process lacks PROCMGR_AID_MEM_GLOBAL",
                _ => "the process lacks PROCMGR_AID_IO",
            },
        )?;
        let within = |range: RangeInclusive<u64>| {
            grant
                .ranges
                .iter()
                .any(|own| own.contains(range.start()) && own.contains(range.end()))
        };
        EPERM.unless(
            grant.ranges.is_empty() || range.is_none_or(within),
            "outside the ability's ranges",
        )
    }

    /// Applies a whole list, or none of it.
    pub fn procmgr_ability(&mut self, pid: i32, entries: u64, count: u64) -> Result<u64> {
        E2BIG.when(count > MAX_WORDS, "the list is too long")?;
        let (pid, root) = (
            self.find_pid(pid)?,
            self.process().credentials.user.effective == 0,
        );
        EPERM.unless(
            root || pid == self.pid(),
            "only root can change another process",
        )?;
        self.memory.admit(0)?;
        let (mut abilities, mut named) = (self.processes[&pid].abilities.clone(), [false; 3]);
        for index in 0..count as usize {
            let [word, low, high]: [u64; 3] = self.read_element(entries, index)?;
            if word == u64::from(PROCMGR_AID_EOL) {
                break;
            }
            let range = low..=high;
            let word = check_word(word, &range)?;
            if word & ID == PROCMGR_AID_EOL {
                let mut others = abilities
                    .0
                    .iter_mut()
                    .zip(named)
                    .filter(|(ability, named)| !named && !ability.locked);
                others.try_for_each(|(ability, _)| ability.apply(word, &range, root))?;
                break;
            }
            let slot = ((word & ID) as usize).wrapping_sub(1);
            abilities
                .0
                .get_mut(slot)
                .ok_or(EINVAL.because("no such ability"))?
                .apply(word, &range, root)?;
            named[slot] = true;
        }
        self.process_of(pid).abilities = abilities;
        Ok(0)
    }

    pub fn thread_ctl(&mut self, command: u32) -> Result<u64> {
        EINVAL.unless(command == _NTO_TCTL_IO, "unknown command")?;
        self.require_ability(PROCMGR_AID_IO, None)?;
        self.space_mut().io_privilege = true;
        Ok(0)
    }
}
