//! Processes and threads.

mod capabilities;
mod clone;
mod control;
mod credentials;
mod elf;
mod exec;
mod exit;
mod image;
mod limits;
mod session;
mod usage;
mod wait;

use alloc::{boxed::Box, collections::BTreeSet, rc::Rc, vec::Vec};

pub use credentials::{Credentials, IdKind};
pub use image::Image;
pub use limits::{Limits, Resource};
use pagelab_abi::{
    error::{EAGAIN, ESRCH, Result},
    host::FaultReport,
    inspect::Registers,
    layout::MAX_TASKS,
};
use pagelab_fs::{Context, Executable};
use pagelab_mm::SpaceId;
pub use usage::{TICK, Usage};
pub use wait::{Change, Status};

use crate::{
    arch::Fpu,
    call::Call,
    kernel::Kernel,
    memory::{Abilities, Personality},
    sched::Waiter,
    signal::{Action, AlternateStack, Cause, Pending, SIGNALS, SignalInfo, SignalSet},
    time::Timers,
};

/// Processes and threads are numbered together. A process has the number of its first thread.
pub type Pid = u32;
pub type Tid = u32;

/// The parent of the monitor's programs and of orphans. The kernel plays its part, and reaps at once.
pub const INIT: Pid = 1;
/// Numbers start again below this.
pub const PID_LIMIT: Pid = 32768;
/// The bytes of a name, without its NUL.
pub const NAME_LEN: usize = 15;
const DEFAULT_COREDUMP_FILTER: u32 = 0x33;

/// A zombie has no threads and no address space.
pub struct Process {
    pub parent: Pid,
    pub group: Pid,
    pub session: Pid,
    pub threads: BTreeSet<Tid>,
    pub children: BTreeSet<Pid>,
    /// The children that have a `change`.
    pub changed_children: BTreeSet<Pid>,
    /// What `wait` has yet to report of it.
    pub change: Option<Change>,
    pub stopped: bool,
    pub space: Option<SpaceId>,
    pub executable: Option<Executable>,
    pub name: Vec<u8>,
    pub credentials: Credentials,
    pub limits: Limits,
    pub actions: [Action; SIGNALS],
    pub pending: Pending,
    pub timers: Timers,
    pub usage: Usage,
    /// Of the children it has waited for.
    pub children_usage: Usage,
    /// The time since boot at which it started.
    pub started: u64,
    /// What its parent gets when it ends, and what it gets when its parent does; 0 for nothing.
    pub exit_signal: u32,
    pub orphan_signal: u32,
    /// The thread that waits in `vfork` until this process executes a program or ends.
    pub vfork_parent: Option<Tid>,
    pub has_executed: bool,
    /// Adopts the orphans among its descendants.
    pub subreaper: bool,
    pub dumpable: bool,
    pub personality: Personality,
    /// The value of Linux's `personality` call.
    pub persona: u32,
    pub abilities: Abilities,
    pub oom_score_adj: i32,
    /// Only kept and handed down, since no process dumps core.
    pub coredump_filter: u32,
    /// Its place in the table of roots that the host reads.
    pub root_slot: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// In the scheduler's queue.
    Ready,
    Running(usize),
    /// In a blocked call, or in a stopped process.
    Sleeping,
}

pub struct Thread {
    pub pid: Pid,
    pub state: State,
    pub name: Vec<u8>,
    /// While it is running, its segment bases and `fpu` are in the CPU and not here.
    pub registers: Registers,
    pub fpu: Fpu,
    /// Shared only for the length of a call.
    pub context: Rc<Context>,
    pub call: Option<Call>,
    pub waits: Vec<Waiter>,
    /// Its entry in the timer queue.
    pub alarm: Option<u64>,
    pub futex_bitset: u32,
    pub clear_tid: u64,
    pub robust_list: u64,
    pub mask: SignalSet,
    /// The mask to go back to after a call that has replaced it.
    pub saved_mask: Option<SignalSet>,
    pub pending: Pending,
    pub alternate_stack: AlternateStack,
    pub cause: Cause,
    /// What to tell the user if the latest fault kills it.
    pub report: Option<Box<FaultReport>>,
    pub affinity: u64,
    pub nice: i32,
    pub usage: Usage,
    /// For a debugger: it runs one instruction; it does not run; the signal it stopped for; and the
    /// one that it may take without a stop.
    pub stepping: bool,
    pub frozen: bool,
    pub held_signal: Option<SignalInfo>,
    pub approved_signal: Option<u32>,
}

impl Process {
    /// A process of its own group, with no thread yet.
    fn new(pid: Pid, uid: u32, started: u64) -> Self {
        Self {
            parent: INIT,
            group: pid,
            session: INIT,
            threads: BTreeSet::new(),
            children: BTreeSet::new(),
            changed_children: BTreeSet::new(),
            change: None,
            stopped: false,
            space: None,
            executable: None,
            name: Vec::new(),
            credentials: Credentials::new(uid),
            limits: Limits::default(),
            actions: [Action::default(); SIGNALS],
            pending: Pending::default(),
            timers: Timers::default(),
            usage: Usage::default(),
            children_usage: Usage::default(),
            started,
            exit_signal: linux_raw_sys::general::SIGCHLD,
            orphan_signal: 0,
            vfork_parent: None,
            has_executed: false,
            subreaper: false,
            dumpable: true,
            personality: Personality::Linux,
            persona: 0,
            abilities: Abilities::default(),
            oom_score_adj: 0,
            coredump_filter: DEFAULT_COREDUMP_FILTER,
            root_slot: None,
        }
    }

    pub fn action(&self, signal: u32) -> Action {
        self.actions[signal as usize - 1]
    }

    pub fn action_mut(&mut self, signal: u32) -> &mut Action {
        &mut self.actions[signal as usize - 1]
    }
}

impl Thread {
    /// A thread that sleeps until it is given something to run.
    fn new(pid: Pid, context: Context, affinity: u64) -> Self {
        Self {
            pid,
            state: State::Sleeping,
            name: Vec::new(),
            registers: Registers::default(),
            fpu: Fpu::initial(),
            context: Rc::new(context),
            call: None,
            waits: Vec::new(),
            alarm: None,
            futex_bitset: 0,
            clear_tid: 0,
            robust_list: 0,
            mask: SignalSet::default(),
            saved_mask: None,
            pending: Pending::default(),
            alternate_stack: AlternateStack::default(),
            cause: Cause::default(),
            report: None,
            affinity,
            nice: 0,
            usage: Usage::default(),
            stepping: false,
            frozen: false,
            held_signal: None,
            approved_signal: None,
        }
    }
}

impl Kernel {
    /// A number that no process or thread has.
    fn free_id(&mut self) -> Result<Pid> {
        // A process whose first thread has ended, and a zombie, still take up a number.
        EAGAIN.when(
            self.threads.len().max(self.processes.len()) >= MAX_TASKS,
            "there are too many processes",
        )?;
        loop {
            self.last_pid = if self.last_pid + 1 < PID_LIMIT {
                self.last_pid + 1
            } else {
                INIT + 1
            };
            if !self.threads.contains_key(&self.last_pid)
                && !self.processes.contains_key(&self.last_pid)
            {
                return Ok(self.last_pid);
            }
        }
    }

    fn add_thread(&mut self, tid: Tid, thread: Thread) {
        let pid = thread.pid;
        self.process_of(pid).threads.insert(tid);
        self.threads.insert(tid, Box::new(thread));
        self.trace(|| pagelab_abi::trace::EventKind::Spawn { pid, tid });
    }

    /// The process that a call's argument names: by its own number, a thread's, or 0 for the caller.
    pub fn find_pid(&self, id: i32) -> Result<Pid> {
        let id = if id == 0 { self.pid() } else { id as Pid };
        let pid = self.threads.get(&id).map_or(id, |thread| thread.pid);
        ESRCH
            .unless(self.processes.contains_key(&pid), "no such process")
            .map(|()| pid)
    }

    pub fn find_process(&self, id: i32) -> Result<&Process> {
        Ok(&self.processes[&self.find_pid(id)?])
    }

    /// The thread that a call's argument names; 0 for the caller.
    pub fn find_thread(&self, id: i32) -> Result<Tid> {
        let tid = if id == 0 { self.tid() } else { id as Tid };
        ESRCH
            .unless(self.threads.contains_key(&tid), "no such thread")
            .map(|()| tid)
    }
}
