//! The end of threads and processes.

use alloc::rc::Rc;

use linux_raw_sys::general::SIGCHLD;
use pagelab_abi::{error::Result, host::Ending, trace::EventKind};
use pagelab_mm::SpaceId;

use super::{Change, INIT, Pid, Status, Tid};
use crate::{kernel::Kernel, signal::SignalInfo};

impl Kernel {
    pub fn exit_thread(&mut self, code: u8) -> Result<u64> {
        if self.process().threads.len() == 1 {
            return self.exit_process(code);
        }
        self.remove_thread(self.tid());
        self.wake_a_taker(self.pid(), self.process().pending.set);
        Ok(0)
    }

    pub fn exit_process(&mut self, code: u8) -> Result<u64> {
        self.terminate(self.pid(), Status::Exited(code));
        Ok(0)
    }

    /// Ends a process, on whichever CPUs it runs. The main program takes the whole run with it, and
    /// keeps its memory until the host has had a look.
    pub fn terminate(&mut self, pid: Pid, status: Status) {
        self.trace(|| EventKind::Exit {
            pid,
            status: Change::Ended(status).wait_status(),
        });
        if self.main == Some(pid) {
            return self.end_run(match status {
                Status::Exited(code) => Ending::Exited(code),
                Status::Killed(signal) => Ending::Killed { signal },
            });
        }
        self.release_process(pid);
        self.pass_on_children(pid);
        self.report_change(pid, Change::Ended(status));
    }

    pub(super) fn remove_thread(&mut self, tid: Tid) {
        self.unschedule(tid);
        let pid = self.threads[&tid].pid;
        if let Some(space) = self.processes[&pid].space.filter(|_| self.ending.is_none()) {
            self.release_futexes(tid, space);
        }
        self.process_of(pid).threads.remove(&tid);
        let context = self
            .threads
            .remove(&tid)
            .and_then(|thread| Rc::into_inner(thread.context));
        if let Some(context) = context {
            self.with_files(|files, kernel| files.release(kernel, context, tid));
        }
    }

    /// Takes away all that a process holds, and leaves a zombie.
    pub fn release_process(&mut self, pid: Pid) {
        // No thread may still be running while another's futexes are released.
        for tid in self.processes[&pid].threads.clone() {
            self.unschedule(tid);
        }
        while let Some(&tid) = self.processes[&pid].threads.first() {
            self.remove_thread(tid);
        }
        self.delete_timers(pid, false);
        self.leave_program(pid, None);
    }

    /// Gives up a process's executable and its address space, for `next` or for good.
    pub(super) fn leave_program(&mut self, pid: Pid, next: Option<SpaceId>) {
        self.process_of(pid).usage = self.usage_of(pid);
        self.set_space(pid, next);
        if let Some(executable) = self.process_of(pid).executable.take() {
            self.with_files(|files, kernel| files.release_executable(kernel, executable));
        }
        if let Some(parent) = self
            .process_of(pid)
            .vfork_parent
            .take()
            .filter(|tid| self.threads.contains_key(tid))
        {
            self.wake_thread(parent);
        }
    }

    pub(super) fn set_space(&mut self, pid: Pid, space: Option<SpaceId>) {
        if let Some(image) = space.and_then(|space| self.images.get_mut(&space)) {
            image.processes += 1;
        }
        let old = core::mem::replace(&mut self.process_of(pid).space, space);
        self.publish_root(pid);
        self.apply_limits(pid);
        if let Some((old, image)) = old.and_then(|old| Some((old, self.images.get_mut(&old)?))) {
            image.processes -= 1;
            if image.processes == 0 {
                self.images.remove(&old);
                self.dead_spaces.push((old, pid));
            }
        }
    }

    /// Destroys the spaces that nobody uses. This waits until the CPU has moved to its next space,
    /// which saves a switch, but never until a program runs.
    pub fn bury_spaces(&mut self) {
        let caller = (self.pid(), self.tid());
        while let Some((space, pid)) = self.dead_spaces.pop() {
            (self.memory.hw.pid, self.memory.hw.tid) = (pid, pid);
            self.memory.destroy_space(space);
        }
        self.close_unmapped_files();
        (self.memory.hw.pid, self.memory.hw.tid) = caller;
    }

    fn pass_on_children(&mut self, pid: Pid) {
        let mut heir = self.processes[&pid].parent;
        while heir != INIT && !self.processes[&heir].subreaper {
            heir = self.processes[&heir].parent;
        }
        self.process_of(pid).changed_children.clear();
        for orphan in core::mem::take(&mut self.process_of(pid).children) {
            let process = self.process_of(orphan);
            (process.parent, process.exit_signal) = (heir, SIGCHLD);
            let (signal, change) = (process.orphan_signal, process.change.take());
            if heir != INIT {
                self.process_of(heir).children.insert(orphan);
            }
            if signal != 0 {
                self.signal_process(orphan, SignalInfo::from_kernel(signal));
            }
            if let Some(change @ Change::Ended(_)) = change {
                self.report_change(orphan, change);
            }
        }
    }
}
