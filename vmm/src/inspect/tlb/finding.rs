//! What the checker tells the user.

use std::fmt;

use pagelab_abi::trace::Access;

use super::shadow::Change;
use crate::{
    inspect::{tables::summary, text::count, view::variant_name},
    trace::call_text,
};

const MAX_SHOWN: usize = 50;

/// Why the kernel edited a table. Each starts with a process id.
#[derive(Clone, Copy, Debug)]
pub(super) enum Cause {
    Call(u32, u64, [u64; 6]),
    Fault(u32, u64, Access),
    Kernel(u32),
}

impl Cause {
    pub fn call(pid: u32, call: Option<(u64, [u64; 6])>) -> Self {
        call.map_or(Self::Kernel(pid), |(number, args)| {
            Self::Call(pid, number, args)
        })
    }

    /// The call's number, if it is a call.
    fn number(self) -> Option<u64> {
        match self {
            Self::Call(_, number, _) => Some(number),
            _ => None,
        }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Call(pid, number, args) => {
                write!(out, "{} in process {pid}", call_text(number, &args, None))
            }
            Self::Fault(pid, addr, access) => {
                let access = variant_name(access);
                write!(out, "the {access} fault at {addr:#x} in process {pid}")
            }
            Self::Kernel(pid) => write!(out, "the kernel, working for process {pid},"),
        }
    }
}

/// The stale entries that one call left on one CPU.
struct Finding {
    /// The check, the cause's index in it, and the CPU.
    key: (u64, usize, usize),
    cause: Cause,
    example: Change,
    freed: bool,
    others: u64,
}

#[derive(Default)]
pub(super) struct Findings {
    checks: u64,
    shown: Vec<Finding>,
    /// Stale entries in all.
    entries: u64,
}

impl Findings {
    /// `freed` says that the entry's frame went back to the allocator before the flush.
    pub fn add(&mut self, index: usize, cause: &Cause, cpu: usize, change: Change, freed: bool) {
        let key = (self.checks, index, cpu);
        self.entries += 1;
        if let Some(finding) = self.shown.iter_mut().find(|finding| finding.key == key) {
            finding.others += 1;
            // A page tells the user more than a table does.
            if finding.example.is_table() && !change.is_table() {
                (finding.example, finding.freed) = (change, freed);
            }
            return;
        }
        self.make_room(cause.number());
        if self.shown.len() < MAX_SHOWN {
            self.shown.push(Finding {
                key,
                cause: *cause,
                example: change,
                freed,
                others: 0,
            });
        }
    }

    /// Keeps the last three findings of each call and the last of any other cause, so that the C
    /// library's start-up does not crowd out what the program itself did.
    fn make_room(&mut self, number: Option<u64>) {
        let kept = if number.is_some() { 3 } else { 1 };
        let alike = |finding: &Finding| finding.cause.number() == number;
        if self.shown.iter().filter(|each| alike(each)).count() == kept
            && let Some(oldest) = self.shown.iter().position(alike)
        {
            self.shown.remove(oldest);
        }
    }

    pub fn next_check(&mut self) {
        self.checks += 1;
    }

    pub fn is_empty(&self) -> bool {
        self.entries == 0
    }
}

impl fmt::Display for Findings {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let total = count(self.entries, "stale translation");
        write!(out, "--tlb-check found {total}")?;
        for finding in &self.shown {
            let (change, cpu) = (finding.example, finding.key.2);
            write!(
                out,
                "\n  {} left a stale TLB entry on CPU {cpu}:",
                finding.cause
            )?;
            write!(
                out,
                "\n    {:#x} was {} without a flush: level {} PTE {:#x} ({}) -> {:#x} ({})",
                change.addr,
                change.harm().unwrap_or_default(),
                change.level,
                change.old.0,
                summary(change.old),
                change.new.0,
                summary(change.new),
            )?;
            if finding.freed {
                let frame = change.frame();
                write!(
                    out,
                    "\n    frame {frame:#x} was freed for reuse before the flush"
                )?;
            }
            if finding.others > 0 {
                write!(out, "\n    and {} more like it", finding.others)?;
            }
        }
        let shown: u64 = self.shown.iter().map(|finding| 1 + finding.others).sum();
        if self.entries > shown {
            write!(
                out,
                "\n  and {} more from other calls and faults",
                self.entries - shown
            )?;
        }
        Ok(())
    }
}
