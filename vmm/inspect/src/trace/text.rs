//! Entries as lines for people.

use std::fmt;

use pagelab_abi::{
    pte::Pte,
    trace::{EventKind, FlushReason},
};
use pagelab_messages::{escape, signal_name};

use super::{Entry, What, call_text, group::Call};
use crate::{
    tables::{names_table, summary},
    text::{count, variant_name},
};

impl fmt::Display for Entry {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}{}", self.line_start(), self.describe())
    }
}

impl Entry {
    /// The time in seconds, the CPU and the process.
    fn line_start(&self) -> String {
        let Self { cpu, pid, tid, .. } = *self;
        let (seconds, micros) = (self.time / 1_000_000_000, self.time / 1000 % 1_000_000);
        let thread = if tid == pid {
            String::new()
        } else {
            format!(" tid {tid}")
        };
        let indent = if self.nested { "  " } else { "" };
        format!("{seconds}.{micros:06} cpu{cpu} [pid {pid}{thread}] {indent}")
    }

    /// Whether both are frees, or the same edit of different pages.
    fn is_like(&self, other: &Self) -> bool {
        let pattern = |entry: &Self| match entry.what {
            What::Other(EventKind::Pte {
                root,
                level,
                old,
                new,
                ..
            }) => {
                let ignored = Pte::ADDRESS | Pte::ACCESSED;
                Some((root, level, old & !ignored, new & !ignored))
            }
            What::Other(EventKind::Free { .. }) => Some((0, 0, 0, 0)),
            _ => None,
        };
        pattern(self).is_some() && pattern(self) == pattern(other)
    }

    /// What happened.
    pub fn describe(&self) -> String {
        match &self.what {
            What::Call(call) => call.to_string(),
            What::Return(call) => format!("<... resumed> {call}"),
            What::Other(kind) => self.describe_event(kind),
        }
    }

    /// Names an address space that is not the running process's own.
    fn whose(&self, owner: u32) -> String {
        match owner {
            _ if owner == self.pid => String::new(),
            0 => " in a new or dying address space".into(),
            _ => format!(" in pid {owner}"),
        }
    }

    fn describe_event(&self, kind: &EventKind) -> String {
        match *kind {
            EventKind::Fault {
                addr,
                rip,
                access,
                resolution,
            } => {
                let (access, resolution) = (variant_name(access), variant_name(resolution));
                format!("fault: {access} {addr:#x} by rip {rip:#x}: {resolution}")
            }
            EventKind::Pte {
                owner,
                addr,
                level,
                old,
                new,
                ..
            } => {
                let [old, new] = [old, new].map(|entry| match Pte(entry) {
                    pte if names_table(pte, level) => format!("table {:#x}", pte.address()),
                    pte => summary(pte),
                });
                let level = match level {
                    1 => String::new(),
                    _ => format!(" level {level}"),
                };
                format!("pte {addr:#x}{level}{}: {old} -> {new}", self.whose(owner))
            }
            EventKind::Flush {
                root,
                owner,
                reason: FlushReason::Switch,
                ..
            } => match owner {
                0 => format!("flush all (switch to root {root:#x})"),
                _ => format!("flush all (switch to pid {owner})"),
            },
            EventKind::Flush {
                owner,
                addr,
                reason,
                ..
            } => {
                let scope = addr.map_or("all".into(), |addr| format!("page {addr:#x}"));
                format!(
                    "flush {scope}{} ({})",
                    self.whose(owner),
                    variant_name(reason)
                )
            }
            EventKind::Shootdown {
                owner,
                targets,
                pages,
                ..
            } => {
                let cpus: Vec<_> = cpus_in(targets).map(|cpu| format!("cpu{cpu}")).collect();
                let scope = pages.map_or("all".into(), |pages| count(pages.into(), "page"));
                format!(
                    "shootdown to {}: {scope}{}",
                    cpus.join(", "),
                    self.whose(owner)
                )
            }
            EventKind::Free { phys, frames } => {
                format!("free {phys:#x}, {}", count(frames, "frame"))
            }
            EventKind::Spawn { pid, tid } if pid == tid => format!("spawn process {pid}"),
            EventKind::Spawn { tid, .. } => format!("spawn thread {tid}"),
            EventKind::Exec { ref path } => format!("exec \"{}\"", escape(path)),
            EventKind::Signal { signal, code, addr } => {
                let signal = signal_name(signal);
                format!("--- {signal} {{si_code={code}, si_addr={addr:#x}}} ---")
            }
            EventKind::Exit { pid, status } => match split_status(status) {
                (code, 0) => format!("+++ pid {pid} exited with {code} +++"),
                (_, signal) => format!("+++ pid {pid} killed by {} +++", signal_name(signal)),
            },
            EventKind::Checkpoint { ref label } => format!("checkpoint \"{}\"", escape(label)),
            EventKind::Enter { .. } | EventKind::Return { .. } => String::new(),
        }
    }
}

/// Prints a group, with the middle of each long run of like edits or frees left out.
pub fn write_briefly(out: &mut impl fmt::Write, group: &[Entry]) -> fmt::Result {
    const LONGEST_RUN: usize = 8;
    for run in group.chunk_by(|entry, next| entry.is_like(next)) {
        match run {
            [first, middle @ .., last] if run.len() > LONGEST_RUN => {
                let (start, more) = (first.line_start(), middle.len());
                writeln!(
                    out,
                    "{first}\n{start}... {more} more like these ...\n{last}"
                )?;
            }
            _ => run.iter().try_for_each(|entry| writeln!(out, "{entry}"))?,
        }
    }
    Ok(())
}

impl fmt::Display for Call {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let call = call_text(self.number, &self.args, self.text());
        let Some(outcome) = &self.outcome else {
            let ends = call.starts_with("exit");
            return write!(
                out,
                "{call} {}",
                if ends { "= ?" } else { "<unfinished ...>" }
            );
        };
        match (self.error(), self.address()) {
            (Some((name, meaning)), _) if outcome.reason.is_empty() => {
                write!(out, "{call} = -1 {name} ({meaning})")
            }
            (Some((name, _)), _) => write!(out, "{call} = -1 {name} ({})", escape(&outcome.reason)),
            (None, Some(addr)) => write!(out, "{call} = {addr:#x}"),
            (None, None) => write!(out, "{call} = {}", outcome.result),
        }
    }
}

pub(super) fn cpus_in(mask: u64) -> impl Iterator<Item = u32> {
    (0..u64::BITS).filter(move |cpu| mask >> cpu & 1 != 0)
}

/// The exit code and the signal in a `wait` status.
pub(super) fn split_status(status: u32) -> (u8, u8) {
    ((status >> 8) as u8, status as u8 & 0x7f)
}
