//! The kernel's state, and the way to the thread it is working for.

use alloc::{
    boxed::Box,
    collections::{BTreeMap, BTreeSet},
    vec::Vec,
};

use pagelab_abi::{
    boot::{BootRecord, Options},
    host::Ending,
    trace::EventKind,
};
use pagelab_fs::{Context, Files};
use pagelab_mm::{Hardware, Memory, Space, SpaceId};
use rand_chacha::ChaCha8Rng;

use crate::{
    arch::Cpu,
    machine::Machine,
    memory::{MappedFiles, Segments},
    observe::Observation,
    sched::Scheduler,
    task::{Image, Pid, Process, Thread, Tid},
    time::TimerQueue,
};

pub struct Kernel {
    pub memory: Memory<Machine>,
    /// Absent while a call into it is under way: see [`Self::with_files`].
    pub files: Option<Box<Files>>,
    pub mapped_files: MappedFiles,
    /// What the monitor's programs start with.
    pub first_context: Option<Context>,
    pub processes: BTreeMap<Pid, Box<Process>>,
    pub threads: BTreeMap<Tid, Box<Thread>>,
    pub images: BTreeMap<SpaceId, Image>,
    /// Spaces that nobody uses any more, with their last users: see [`Self::bury_spaces`].
    pub dead_spaces: Vec<(SpaceId, Pid)>,
    pub last_pid: Pid,
    pub sched: Scheduler,
    pub timers: TimerQueue,
    pub segments: Segments,
    pub observation: Observation,
    pub random: ChaCha8Rng,
    /// The main program, once it has started.
    pub main: Option<Pid>,
    /// Once this is set, no program runs again.
    pub ending: Option<Ending>,
    /// The main program's calls that `--fail-alloc` counts.
    pub acquiring_calls: u64,
    /// Those that have been reported.
    pub unknown_calls: BTreeSet<u32>,
    pub options: Options,
    pub boot: BootRecord,
}

/// "The caller" is the thread on whose behalf the kernel runs. The accessors that need one panic
/// without it, so a call that ends its own thread must not use them afterwards.
impl Kernel {
    pub fn cpu(&self) -> Cpu {
        self.memory.hw.cpu
    }

    /// Nanoseconds since boot.
    pub fn uptime(&self) -> u64 {
        self.memory.hw.clock.now()
    }

    /// The caller's process; 0 if there is no caller.
    pub fn pid(&self) -> Pid {
        self.memory.hw.pid
    }

    pub fn tid(&self) -> Tid {
        self.memory.hw.tid
    }

    pub fn act_for(&mut self, tid: Tid) {
        let pid = self.threads.get(&tid).map_or(0, |thread| thread.pid);
        (self.memory.hw.pid, self.memory.hw.tid) = (pid, tid);
    }

    pub fn thread(&self) -> &Thread {
        &self.threads[&self.tid()]
    }

    pub fn thread_mut(&mut self) -> &mut Thread {
        self.thread_of(self.tid())
    }

    pub fn thread_of(&mut self, tid: Tid) -> &mut Thread {
        self.threads.get_mut(&tid).expect("the thread exists")
    }

    pub fn process(&self) -> &Process {
        &self.processes[&self.pid()]
    }

    pub fn process_mut(&mut self) -> &mut Process {
        self.process_of(self.pid())
    }

    pub fn process_of(&mut self, pid: Pid) -> &mut Process {
        self.processes.get_mut(&pid).expect("the process exists")
    }

    pub fn space_id(&self) -> SpaceId {
        self.process()
            .space
            .expect("a process that runs has an address space")
    }

    pub fn space(&self) -> &Space {
        self.memory.space(self.space_id())
    }

    pub fn space_mut(&mut self) -> &mut Space {
        self.memory.space_mut(self.space_id())
    }

    pub fn image_mut(&mut self) -> &mut Image {
        let space = self.space_id();
        self.images
            .get_mut(&space)
            .expect("each space has an image")
    }

    /// Lends out the file layer, which calls back into the rest of the kernel.
    pub fn with_files<T>(&mut self, work: impl FnOnce(&mut Files, &mut Self) -> T) -> T {
        let mut files = self
            .files
            .take()
            .expect("the file layer is not entered twice");
        let result = work(&mut files, self);
        self.files = Some(files);
        result
    }

    /// As [`Self::with_files`], with the caller's descriptors and folders.
    pub fn with_context<T>(
        &mut self,
        work: impl FnOnce(&mut Files, &mut Self, &Context) -> T,
    ) -> T {
        let context = self.thread().context.clone();
        self.with_files(|files, kernel| work(files, kernel, &context))
    }

    pub fn trace(&mut self, event: impl FnOnce() -> EventKind) {
        self.memory.hw.trace(event);
    }
}
