//! What the checker tells the user.

use std::fmt;

use pagelab_abi::trace::Access;

use super::change::Change;
use crate::{
    tables::summary,
    text::{count, variant_name},
    trace::call_text,
};

const MAX_SHOWN: usize = 50;
const MAX_CONTRADICTIONS_SHOWN: usize = 5;

/// What was done with a frame while a stale entry still led to it.
#[derive(Clone, Copy, Debug)]
pub(super) enum Misuse {
    Freed,
    Copied,
}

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
    /// The cause's number, and the CPU.
    key: (u64, usize),
    cause: Cause,
    example: Change,
    misuse: Option<Misuse>,
    others: u64,
}

#[derive(Default)]
pub(super) struct Findings {
    causes: u64,
    shown: Vec<Finding>,
    /// Stale entries in all.
    entries: u64,
    /// The last few places where KVM contradicts the trace, and how many there are.
    contradictions: Vec<(Cause, String)>,
    contradicted: u64,
}

impl Findings {
    pub fn add(&mut self, cause: Cause, cpu: usize, change: Change, misuse: Option<Misuse>) {
        let key = (self.causes, cpu);
        self.entries += 1;
        if let Some(finding) = self.shown.iter_mut().find(|finding| finding.key == key) {
            finding.others += 1;
            // A page tells the user more than a table does.
            if finding.example.is_table() && !change.is_table() {
                (finding.example, finding.misuse) = (change, misuse);
            }
            return;
        }
        self.make_room(cause.number());
        if self.shown.len() < MAX_SHOWN {
            self.shown.push(Finding {
                key,
                cause,
                example: change,
                misuse,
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

    pub fn contradict(&mut self, cause: Cause, text: String) {
        self.contradicted += 1;
        if self.contradictions.len() == MAX_CONTRADICTIONS_SHOWN {
            self.contradictions.remove(0);
        }
        self.contradictions.push((cause, text));
    }

    /// What is added next belongs to another call or fault.
    pub fn next_cause(&mut self) {
        self.causes += 1;
    }

    pub fn is_empty(&self) -> bool {
        self.entries == 0 && self.contradicted == 0
    }
}

impl fmt::Display for Findings {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let counts = [
            (self.entries, "stale translation"),
            (self.contradicted, "false claim"),
        ];
        let found = counts.iter().filter(|(number, _)| *number != 0);
        let found: Vec<String> = found.map(|(number, noun)| count(*number, noun)).collect();
        write!(out, "--tlb-check found {}", found.join(" and "))?;
        for (cause, text) in &self.contradictions {
            write!(
                out,
                "\n  {cause} did not do what the trace says:\n    {text}"
            )?;
        }
        for finding in &self.shown {
            let (change, cpu) = (finding.example, finding.key.1);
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
            if let Some(misuse) = finding.misuse {
                let what = match misuse {
                    Misuse::Freed => "freed for reuse",
                    Misuse::Copied => "copied out",
                };
                let frame = change.frame();
                write!(out, "\n    frame {frame:#x} was {what} before the flush")?;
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
