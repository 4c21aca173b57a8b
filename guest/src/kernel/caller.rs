//! The caller: the thread on whose behalf the kernel runs. The accessors that need one panic
//! without it, so a call that ends its own thread must not use them afterwards.

use linux_raw_sys::general::*;
use pagelab_abi::error::{ESRCH, Result};
use pagelab_mm::{Space, SpaceId};

use super::Kernel;
use crate::{
    caller::{Pid, Tid},
    task::{Call, Image, Process, Thread, Usage},
};

impl Kernel {
    pub fn call_mut(&mut self) -> &mut Call {
        self.thread_mut()
            .call
            .as_mut()
            .expect("a call is under way")
    }

    pub fn thread(&self) -> &Thread {
        self.tasks.thread(self.tid())
    }

    pub fn thread_mut(&mut self) -> &mut Thread {
        self.tasks.thread_mut(self.tid())
    }

    pub fn process(&self) -> &Process {
        self.tasks.process(self.pid())
    }

    pub fn process_mut(&mut self) -> &mut Process {
        self.tasks.process_mut(self.pid())
    }

    pub fn space_id(&self) -> SpaceId {
        self.process()
            .space()
            .expect("a process that runs has an address space")
    }

    pub fn space(&self) -> &Space {
        self.memory.space(self.space_id())
    }

    pub fn space_mut(&mut self) -> &mut Space {
        self.memory.space_mut(self.space_id())
    }

    pub fn image_mut(&mut self) -> &mut Image {
        self.tasks.image_mut(self.space_id())
    }

    /// Brings the caller's record up to date with what is in the CPU.
    pub fn save_cpu_state(&mut self) {
        let (cpu, thread) = (self.cpu(), self.thread_mut());
        cpu.save(&mut thread.registers, &mut thread.fpu);
    }

    /// Puts the caller's record in the CPU, after a change to its vector state or segment bases.
    pub fn load_cpu_state(&mut self) {
        self.cpu()
            .load(&self.thread().registers, &self.thread().fpu);
    }

    pub fn capable(&self, capability: u32) -> bool {
        self.process().credentials.capabilities.effective & 1 << capability != 0
    }

    /// Whether the caller may change the scheduling or the limits of a process.
    pub fn may_control(&self, pid: Pid) -> bool {
        let (own, other) = (
            self.process().credentials.user,
            self.tasks.process(pid).credentials.user,
        );
        pid == self.pid()
            || [other.real, other.effective].contains(&own.effective)
            || self.capable(CAP_SYS_NICE)
    }

    /// Tells the memory manager of a change to a process's limits or privileges.
    pub fn apply_limits(&mut self, pid: Pid) {
        let process = self.tasks.process(pid);
        if let Some(space) = process.space() {
            self.memory.space_mut(space).limits =
                process.memory_limits(self.tasks.image(space).strict_lock_limit);
        }
    }

    /// The process that a call's argument names: by its own number, a thread's, or 0 for the caller.
    pub fn find_pid(&self, id: i32) -> Result<Pid> {
        let id = if id == 0 { self.pid() } else { id as Pid };
        let pid = self
            .tasks
            .threads()
            .get(&id)
            .map_or(id, |thread| thread.pid);
        ESRCH
            .unless(self.tasks.has_process(pid), "no such process")
            .map(|()| pid)
    }

    pub fn find_process(&self, id: i32) -> Result<&Process> {
        Ok(self.tasks.process(self.find_pid(id)?))
    }

    /// The thread that a call's argument names; 0 for the caller.
    pub fn find_thread(&self, id: i32) -> Result<Tid> {
        let tid = if id == 0 { self.tid() } else { id as Tid };
        ESRCH
            .unless(self.tasks.has_thread(tid), "no such thread")
            .map(|()| tid)
    }

    /// Counts something for the caller and for its process.
    pub fn account(&mut self, count: impl Fn(&mut Usage)) {
        count(&mut self.thread_mut().usage);
        count(&mut self.process_mut().usage);
    }

    /// A process's usage, with the peak of its present address space.
    pub fn usage_of(&self, pid: Pid) -> Usage {
        let process = self.tasks.process(pid);
        let peak_resident = process
            .space()
            .map_or(0, |space| self.memory.space(space).peak_resident_bytes());
        process.usage.plus(Usage {
            peak_resident,
            ..Usage::default()
        })
    }
}
