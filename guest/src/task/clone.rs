//! Making processes and threads.

use alloc::boxed::Box;

use linux_raw_sys::general::*;
use pagelab_abi::{
    boot::Program,
    error::{E2BIG, EAGAIN, EINVAL, EPERM, Error, Result},
    layout::{PAGE_SIZE, USER_END},
};
use pagelab_fs::Context;
use pagelab_mm::SpaceId;
use zerocopy::{FromBytes, IntoBytes};

use super::{INIT, Image, Pid, Process, Resource, Thread, Tid};
use crate::{
    kernel::Kernel,
    signal::{Action, AlternateStack, is_signal},
};

/// The flags that have an effect, and those that concern only what the kernel lacks anyway.
const SUPPORTED: u64 = (CLONE_VM
    | CLONE_FS
    | CLONE_FILES
    | CLONE_SIGHAND
    | CLONE_VFORK
    | CLONE_PARENT
    | CLONE_THREAD
    | CLONE_SETTLS
    | CLONE_PARENT_SETTID
    | CLONE_CHILD_CLEARTID
    | CLONE_CHILD_SETTID
    | CLONE_SYSVSEM
    | CLONE_DETACHED
    | CLONE_PTRACE
    | CLONE_UNTRACED
    | CLONE_IO) as u64
    | CLONE_CLEAR_SIGHAND;

/// The first version of `struct clone_args`.
#[derive(Clone, Copy, Default, FromBytes, IntoBytes)]
#[repr(C)]
struct Request {
    flags: u64,
    pidfd: u64,
    child_tid: u64,
    parent_tid: u64,
    exit_signal: u64,
    stack: u64,
    stack_size: u64,
    tls: u64,
}

impl Request {
    fn has(&self, flag: u32) -> bool {
        self.flags & u64::from(flag) != 0
    }

    fn check(&self) -> Result<()> {
        EINVAL.when(
            self.flags & !SUPPORTED != 0,
            "the kernel has no namespaces and no pidfds",
        )?;
        EINVAL.when(
            self.has(CLONE_SIGHAND) && !self.has(CLONE_VM),
            "CLONE_SIGHAND needs CLONE_VM",
        )?;
        EINVAL.when(
            self.has(CLONE_THREAD) != self.has(CLONE_SIGHAND),
            "threads, and only threads, share handlers",
        )?;
        EINVAL.unless(
            self.exit_signal == 0 || u32::try_from(self.exit_signal).is_ok_and(is_signal),
            "no such signal",
        )?;
        EPERM.when(
            self.has(CLONE_SETTLS) && self.tls >= USER_END,
            "the thread pointer lies outside the address space",
        )
    }
}

impl Kernel {
    pub fn fork(&mut self, flags: u32) -> Result<u64> {
        self.clone((flags | SIGCHLD).into(), 0, 0, 0, 0)
    }

    pub fn clone(
        &mut self,
        flags: u64,
        stack: u64,
        parent_tid: u64,
        child_tid: u64,
        tls: u64,
    ) -> Result<u64> {
        let (flags, exit_signal) = (
            u64::from(flags as u32 & !CSIGNAL),
            flags & u64::from(CSIGNAL),
        );
        if self.call_mut().progress == 0 {
            self.create_task(Request {
                flags,
                child_tid,
                parent_tid,
                exit_signal,
                stack,
                tls,
                ..Request::default()
            })?;
        }
        self.await_child()
    }

    pub fn clone3(&mut self, addr: u64, size: u64) -> Result<u64> {
        if self.call_mut().progress == 0 {
            let known = size_of::<Request>() as u64;
            E2BIG.when(size > PAGE_SIZE, "the arguments are too long")?;
            EINVAL.when(size < known, "the arguments are too short")?;
            let request: Request = self.read(addr)?;
            for offset in known..size {
                EINVAL.when(
                    self.read::<u8>(addr + offset)? != 0,
                    "the kernel has no cgroups and no chosen ids",
                )?;
            }
            EINVAL.when(
                (request.stack == 0) != (request.stack_size == 0),
                "a stack needs an address and a size",
            )?;
            self.create_task(request)?;
        }
        self.await_child()
    }

    /// Returns the new task's number, which is the call's progress. After `vfork` that has to wait.
    fn await_child(&mut self) -> Result<u64> {
        let child = self.call_mut().progress;
        if self
            .processes
            .get(&(child as Pid))
            .is_some_and(|child| child.vfork_parent == Some(self.tid()))
        {
            self.call_mut().uninterruptible = true;
            return Err(Error::BLOCK);
        }
        Ok(child)
    }

    fn check_process_limit(&self) -> Result<()> {
        let (uid, limit) = (
            self.process().credentials.user.real,
            self.process().limits.soft(Resource::PROCESSES),
        );
        if uid == 0
            || self.capable(CAP_SYS_RESOURCE)
            || ((self.threads.len() + self.processes.len()) as u64) < limit
        {
            return Ok(());
        }
        let own = self
            .processes
            .values()
            .filter(|process| process.credentials.user.real == uid);
        EAGAIN.when(
            own.map(|process| process.threads.len().max(1) as u64)
                .sum::<u64>()
                >= limit,
            "over RLIMIT_NPROC",
        )
    }

    fn create_task(&mut self, request: Request) -> Result<()> {
        request.check()?;
        self.check_process_limit()?;
        self.memory.admit(0)?;
        let tid = self.free_id()?;
        let context =
            self.with_context(|files, kernel, parent| files.fork(kernel, parent, request.flags))?;
        let space = match if request.has(CLONE_VM) {
            Ok(self.space_id())
        } else {
            self.copy_space(tid)
        } {
            Ok(space) => space,
            Err(error) => {
                return self.with_files(|files, kernel| {
                    (files.release(kernel, context, tid), Err(error)).1
                });
            }
        };
        if !request.has(CLONE_THREAD) {
            self.add_child(tid, space, &request);
        }
        let thread = self.copy_thread(
            if request.has(CLONE_THREAD) {
                self.pid()
            } else {
                tid
            },
            context,
            &request,
        );
        self.add_thread(tid, thread);
        // As on Linux, a bad address for the number is not an error.
        if request.has(CLONE_CHILD_SETTID) {
            let _ = self
                .memory
                .write_user(space, request.child_tid, tid.as_bytes());
        }
        if request.has(CLONE_PARENT_SETTID) {
            let _ = self.write(request.parent_tid, tid);
        }
        self.wake_thread(tid);
        self.call_mut().progress = tid.into();
        Ok(())
    }

    fn copy_space(&mut self, pid: Pid) -> Result<SpaceId> {
        let parent = self.space_id();
        let space = self.memory.fork(parent, pid)?;
        let image = Image {
            processes: 0,
            strict_lock_limit: false,
            plocked: 0,
            ..self.images[&parent].clone()
        };
        self.images.insert(space, image);
        self.hide_breakpoints(space);
        Ok(space)
    }

    fn add_child(&mut self, pid: Pid, space: SpaceId, request: &Request) {
        let parent = self.process();
        let mut child = Box::new(Process {
            parent: if request.has(CLONE_PARENT) {
                parent.parent
            } else {
                self.pid()
            },
            group: parent.group,
            session: parent.session,
            executable: parent.executable.clone(),
            name: self.thread().name.clone(),
            credentials: parent.credentials.clone(),
            limits: parent.limits.clone(),
            actions: parent.actions,
            exit_signal: if request.has(CLONE_PARENT) {
                parent.exit_signal
            } else {
                request.exit_signal as u32
            },
            vfork_parent: request.has(CLONE_VFORK).then(|| self.tid()),
            dumpable: parent.dumpable,
            personality: parent.personality,
            persona: parent.persona,
            abilities: parent.abilities.clone(),
            oom_score_adj: parent.oom_score_adj,
            coredump_filter: parent.coredump_filter,
            ..Process::new(pid, 0, self.uptime())
        });
        if request.flags & CLONE_CLEAR_SIGHAND != 0 {
            child.actions.iter_mut().for_each(Action::reset);
        }
        if child.parent != INIT {
            self.process_of(child.parent).children.insert(pid);
        }
        self.processes.insert(pid, child);
        self.set_space(pid, Some(space));
    }

    fn copy_thread(&mut self, pid: Pid, context: Context, request: &Request) -> Thread {
        self.save_cpu_state();
        let parent = self.thread();
        let mut thread = Thread {
            name: parent.name.clone(),
            registers: parent.registers,
            fpu: parent.fpu.clone(),
            mask: parent.mask,
            alternate_stack: parent.alternate_stack,
            nice: parent.nice,
            stepping: parent.stepping,
            clear_tid: if request.has(CLONE_CHILD_CLEARTID) {
                request.child_tid
            } else {
                0
            },
            ..Thread::new(pid, context, parent.affinity)
        };
        thread.end_step();
        thread.registers.rax = 0;
        if request.stack != 0 {
            thread.registers.rsp = request.stack.wrapping_add(request.stack_size);
        }
        if request.has(CLONE_SETTLS) {
            thread.registers.fs_base = request.tls;
        }
        // Two threads cannot both use one alternate stack.
        if request.has(CLONE_VM) && !request.has(CLONE_VFORK) {
            thread.alternate_stack = AlternateStack::default();
        }
        thread
    }

    /// Starts one of the monitor's programs.
    pub fn spawn(&mut self, program: &Program) -> Result<Pid> {
        let pid: Tid = self.free_id()?;
        let first = self
            .first_context
            .take()
            .expect("the first context outlasts the launches");
        let context = self.with_files(|files, kernel| files.fork(kernel, &first, 0));
        self.first_context = Some(first);
        let thread = Thread::new(pid, context?, self.all_cpus());
        self.processes.insert(
            pid,
            Box::new(Process::new(pid, self.boot.uid, self.uptime())),
        );
        self.add_thread(pid, thread);
        self.act_for(pid);
        let started = self.execute_first(program);
        if started.is_ok() {
            self.wake_thread(pid);
        }
        self.act_for(0);
        started.map(|()| pid)
    }
}
