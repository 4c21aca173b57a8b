//! `--tlb-check`: finds the flushes that are missing.
//!
//! A CPU can hold translations only of the root it loaded last. The checker keeps a copy of each
//! loaded root's tables, and after every call and fault compares it with guest memory. Each entry
//! that was removed, narrowed or redirected is *stale* on the CPUs that had the root, until they
//! flush it. The trace gives the order of edits, flushes and freed frames. An edit that the trace
//! does not mention is found all the same, and counts as the first thing that the call did.

mod finding;
mod shadow;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, HashMap, HashSet};

use pagelab_abi::{
    layout::{MAX_CPUS, MAX_TASKS, PAGE_SIZE},
    pte::{Pte, level_size},
    trace::{Event, EventKind},
};

use self::{
    finding::{Cause, Findings},
    shadow::{Change, Shadow},
};
use super::{Error, Hardware, Result, source::Memory};

/// The most edits, flushes and frees in one call.
const MAX_STEPS: usize = 1 << 24;

/// Something in the trace that matters to a TLB.
#[derive(Clone, Copy)]
enum Step {
    Edit {
        root: u64,
        change: Change,
    },
    FlushPage {
        cpu: usize,
        addr: u64,
    },
    /// CR3 is loaded, with the same root or another.
    FlushAll {
        cpu: usize,
        root: u64,
    },
    Free {
        phys: u64,
        len: u64,
    },
    /// The steps since the one before belong to a call or fault that is now over.
    End,
}

/// What one CPU may hold.
#[derive(Default)]
struct Tlb {
    root: Option<u64>,
    /// By address and level: the change that made the entry stale, and the index of its cause.
    stale: BTreeMap<(u64, u8), (Change, usize)>,
    /// The keys of stale entries that name tables. Any flush drops those.
    stale_tables: Vec<(u64, u8)>,
    /// For each frame that a stale entry holds, the keys of such entries.
    frames: BTreeMap<u64, Vec<(u64, u8)>>,
}

impl Tlb {
    fn make_stale(&mut self, change: Change, cause: usize) {
        let key = (change.addr, change.level);
        self.stale.entry(key).or_insert((change, cause));
        self.frames.entry(change.frame()).or_default().push(key);
        if change.is_table() {
            self.stale_tables.push(key);
        }
    }

    fn flush_page(&mut self, addr: u64) {
        for level in 1..=3 {
            self.stale.remove(&(addr & !(level_size(level) - 1), level));
        }
        for key in self.stale_tables.drain(..) {
            self.stale.remove(&key);
        }
    }

    fn load(root: Option<u64>) -> Self {
        Self {
            root,
            ..Self::default()
        }
    }

    /// Takes out the stale entries that hold any of these frames.
    fn take_holders(&mut self, phys: u64, len: u64) -> Vec<(Change, usize)> {
        let mut holders = Vec::new();
        if self.stale.is_empty() {
            return holders;
        }
        // A large page that starts lower down may reach the first frame.
        let below = phys & !(level_size(2) - 1);
        let large = self.frames.get_key_value(&below).filter(|_| below < phys);
        for (_, keys) in self
            .frames
            .range(phys..phys.saturating_add(len))
            .chain(large)
        {
            for key in keys {
                let holds = |(change, _): &(Change, usize)| change.holds(phys, len);
                if self.stale.get(key).is_some_and(holds) {
                    holders.extend(self.stale.remove(key));
                }
            }
        }
        holders
    }
}

pub(super) struct Checker {
    max_tables: u64,
    /// As of the last check.
    tlbs: Vec<Tlb>,
    /// The root of each CPU as of the last event.
    loaded: Vec<Option<u64>>,
    shadows: HashMap<u64, Shadow>,
    /// Since the last check. There is a cause for each [`Step::End`].
    steps: Vec<Step>,
    causes: Vec<Cause>,
    /// The calls in progress, by thread.
    calls: HashMap<u32, (u64, [u64; 6])>,
    /// The process and thread of the last event.
    current: (u32, u32),
    findings: Findings,
}

impl Checker {
    pub fn new(hardware: &Hardware) -> Self {
        let cpus = (hardware.cpus as usize).min(MAX_CPUS);
        Self {
            max_tables: hardware.memory / PAGE_SIZE,
            tlbs: (0..cpus).map(|_| Tlb::default()).collect(),
            loaded: vec![None; cpus],
            shadows: HashMap::new(),
            steps: Vec::new(),
            causes: Vec::new(),
            calls: HashMap::new(),
            current: (0, 0),
            findings: Findings::default(),
        }
    }

    pub fn observe(&mut self, event: &Event) -> Result<()> {
        let cpu = usize::from(event.cpu);
        if cpu >= self.loaded.len() {
            return Err(Error::Corrupt(format!(
                "trace names CPU {cpu}, which it lacks"
            )));
        }
        if self.steps.len() >= MAX_STEPS {
            let limit = "--tlb-check cannot follow a call of more than 16 million steps";
            return Err(Error::Other(limit.into()));
        }
        match event.kind {
            EventKind::Enter { number, args } => {
                // Threads that exit leave their last call behind.
                if self.calls.len() > 4 * MAX_TASKS {
                    self.calls.clear();
                }
                self.calls.insert(event.tid, (number, args));
            }
            EventKind::Return { .. } => {
                let call = self.calls.remove(&event.tid);
                self.end(Cause::call(event.pid, call));
            }
            EventKind::Fault { addr, access, .. } if !self.calls.contains_key(&event.tid) => {
                self.end(Cause::Fault(event.pid, addr, access));
            }
            EventKind::Pte {
                root,
                addr,
                level: level @ 1..=4,
                old,
                new,
                ..
            } => {
                let change = Change::new(addr, level, Pte(old), Pte(new));
                if change.needs_flush() && self.loaded.contains(&Some(root)) {
                    self.step(event, Step::Edit { root, change });
                }
            }
            EventKind::Flush {
                addr: Some(addr), ..
            } => self.step(event, Step::FlushPage { cpu, addr }),
            EventKind::Flush { root, .. } => {
                self.loaded[cpu] = Some(root);
                self.steps.push(Step::FlushAll { cpu, root });
            }
            EventKind::Free { phys, frames } => {
                let len = frames.saturating_mul(PAGE_SIZE);
                self.step(event, Step::Free { phys, len });
            }
            _ => {}
        }
        Ok(())
    }

    fn step(&mut self, event: &Event, step: Step) {
        self.current = (event.pid, event.tid);
        self.steps.push(step);
    }

    fn end(&mut self, cause: Cause) {
        self.steps.push(Step::End);
        self.causes.push(cause);
    }

    /// Judges what happened since the last check. Every flush that is due must have been made.
    pub fn check(&mut self, memory: &dyn Memory) -> Result<()> {
        let (pid, tid) = self.current;
        self.end(Cause::call(pid, self.calls.get(&tid).copied()));
        self.compare_tables(memory)?;
        self.replay();
        for (cpu, tlb) in self.tlbs.iter_mut().enumerate() {
            for &(change, cause) in tlb.stale.values() {
                self.findings
                    .add(cause, &self.causes[cause], cpu, change, false);
            }
            *tlb = Tlb::load(tlb.root);
        }
        self.findings.next_check();
        self.steps.clear();
        self.causes.clear();

        self.shadows
            .retain(|root, _| self.loaded.contains(&Some(*root)));
        for &root in self.loaded.iter().flatten() {
            if !self.shadows.contains_key(&root) {
                let shadow = Shadow::copy(memory, root, self.max_tables)?;
                self.shadows.insert(root, shadow);
            }
        }
        Ok(())
    }

    /// Brings the copies up to date, and makes stale whatever changed without an event.
    fn compare_tables(&mut self, memory: &dyn Memory) -> Result<()> {
        let mut traced = HashSet::new();
        for step in &self.steps {
            if let Step::Edit { root, change } = step {
                traced.insert((*root, change.addr, change.level));
            }
        }
        for (&root, shadow) in &mut self.shadows {
            let changes = shadow.refresh(memory, self.max_tables)?;
            for change in changes {
                if !traced.contains(&(root, change.addr, change.level)) {
                    make_stale(&mut self.tlbs, root, change, 0);
                }
            }
        }
        Ok(())
    }

    fn replay(&mut self) {
        let mut cause = 0;
        for &step in &self.steps {
            match step {
                Step::Edit { root, change } => make_stale(&mut self.tlbs, root, change, cause),
                Step::FlushPage { cpu, addr } => self.tlbs[cpu].flush_page(addr),
                Step::FlushAll { cpu, root } => self.tlbs[cpu] = Tlb::load(Some(root)),
                Step::Free { phys, len } => {
                    for (cpu, tlb) in self.tlbs.iter_mut().enumerate() {
                        for (change, cause) in tlb.take_holders(phys, len) {
                            self.findings
                                .add(cause, &self.causes[cause], cpu, change, true);
                        }
                    }
                }
                Step::End => cause += 1,
            }
        }
    }

    /// Fails with the findings, if there are any.
    pub fn verdict(self) -> Result<()> {
        if self.findings.is_empty() {
            Ok(())
        } else {
            Err(Error::Other(self.findings.to_string()))
        }
    }
}

fn make_stale(tlbs: &mut [Tlb], root: u64, change: Change, cause: usize) {
    for tlb in tlbs.iter_mut().filter(|tlb| tlb.root == Some(root)) {
        tlb.make_stale(change, cause);
    }
}
