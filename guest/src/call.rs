//! System calls: from a number to the code that serves it.
// Call numbers keep the names that Linux gives them.
#![allow(non_upper_case_globals)]

use alloc::{borrow::Cow, string::String};

use linux_raw_sys::general::*;
use pagelab_abi::{
    calls::*,
    error::{EINVAL, ENOMEM, ENOSPC, ENOSYS, EPERM, Error, Result},
    host::Request,
    trace::EventKind,
};
use pagelab_mm::HEAP_FLOOR;

use crate::{arch::heap, host, kernel::Kernel, task::IdKind};

/// A call under way. It outlives the kernel's stack, across each time the call blocks.
#[derive(Clone, Debug, Default)]
pub struct Call {
    pub number: u32,
    pub args: [u64; 6],
    /// When a blocked call runs again of its own accord.
    pub deadline: Option<u64>,
    /// The call's own, to remember how far it has come. It starts at 0.
    pub progress: u64,
    /// Only `SIGKILL` ends the wait.
    pub uninterruptible: bool,
    /// Whether `SA_RESTART` applies to the present wait.
    pub restartable: bool,
    /// The path or name among the arguments, if a trace wants it.
    text: String,
}

impl Kernel {
    pub fn call_mut(&mut self) -> &mut Call {
        self.thread_mut()
            .call
            .as_mut()
            .expect("a call is under way")
    }

    /// The caller has executed `syscall`.
    pub fn begin_call(&mut self) {
        let registers = &self.thread().registers;
        let args = [
            registers.rdi,
            registers.rsi,
            registers.rdx,
            registers.r10,
            registers.r8,
            registers.r9,
        ];
        let number = registers.rax as u32;
        self.memory.counters.calls += 1;
        self.trace(|| EventKind::Enter {
            number: number.into(),
            args,
        });
        let text = if self.memory.hw.tracer.is_some() {
            self.text_argument(number, args)
        } else {
            String::new()
        };
        self.thread_mut().call = Some(Call {
            number,
            args,
            text,
            ..Call::default()
        });
        if self.is_doomed(number, args) {
            // `brk` reports a failure by returning the old break.
            let failure = Err(ENOMEM.because("--fail-alloc chose this call"));
            let result = if number == __NR_brk {
                Ok(self.image_mut().brk.0)
            } else {
                failure
            };
            self.finish_call(result);
        }
    }

    fn text_argument(&mut self, number: u32, args: [u64; 6]) -> String {
        const MAX_TEXT: usize = 200;
        let index = match number {
            __NR_execve | SYS_CHECKPOINT => Some(0),
            __NR_execveat => Some(1),
            _ => pagelab_fs::path_argument(number),
        };
        let text = index.and_then(|index| self.read_text(args[index], MAX_TEXT).ok());
        String::from_utf8_lossy(&text.unwrap_or_default()).into()
    }

    /// Counts the main program's memory-acquiring calls, and picks the one for `--fail-alloc`. Those
    /// of the dynamic loader and of the C library's first steps are left out: a program cannot
    /// handle their failure.
    fn is_doomed(&mut self, number: u32, args: [u64; 6]) -> bool {
        let acquires = match number {
            __NR_mmap | __NR_shmget | __NR_shmat | __NR_mlock | __NR_mlock2 | __NR_mlockall => true,
            SYS_SHM_CTL | SYS_MMAP_DEVICE_MEMORY => true,
            __NR_mremap => args[2] > args[1],
            __NR_brk => args[0] > self.image_mut().brk.0,
            _ => false,
        };
        if !acquires || self.main != Some(self.pid()) {
            return false;
        }
        let rip = pagelab_mm::VirtAddr(self.thread().registers.rip);
        let image = self.image_mut();
        if image.loader.contains(rip) || number == __NR_brk && !image.has_thread_pointer {
            return false;
        }
        self.acquiring_calls += 1;
        self.acquiring_calls == self.options.fail_alloc
    }

    /// Runs the caller's call, from its start. It ends, or blocks and stays under way.
    pub fn run_call(&mut self) {
        let Call { number, args, .. } = *self.call_mut();
        self.memory.injector.armed = true;
        let result = self.dispatch(number, args);
        self.memory.injector.armed = false;
        self.close_unmapped_files();
        if !self.threads.contains_key(&self.tid()) || self.ending.is_some() {
            return;
        }
        match result {
            // Each sleeper takes a little of the heap, which nobody has admitted.
            Err(Error::BLOCK | Error::BLOCK_ONCE)
                if !heap::has_room(HEAP_FLOOR)
                    && !self.call_mut().uninterruptible
                    && self.memory.admit(0).is_err() =>
            {
                self.finish_call(Err(
                    ENOMEM.because("the kernel's heap is too full for one more sleeper")
                ));
            }
            Err(error @ (Error::BLOCK | Error::BLOCK_ONCE)) => {
                self.call_mut().restartable = error == Error::BLOCK
            }
            result => self.finish_call(result),
        }
    }

    pub fn finish_call(&mut self, result: Result<u64>) {
        let value = result.map_or_else(|error| -i64::from(error.errno.0), |value| value as i64);
        let thread = self.thread_mut();
        thread.registers.rax = value as u64;
        let (call, stepping) = (thread.call.take(), thread.stepping);
        self.stop_watching(self.tid());
        self.trace(|| EventKind::Return {
            result: value,
            reason: Cow::Borrowed(result.err().map_or("", |error| error.reason)),
            text: call.map(|call| call.text).unwrap_or_default().into(),
        });
        if stepping {
            self.take_exception(crate::signal::DEBUG_VECTOR);
        }
    }

    fn dispatch(&mut self, number: u32, args: [u64; 6]) -> Result<u64> {
        let [a, b, c, d, e, f] = args;
        // Arguments of type `int` and `unsigned`: the upper halves of their registers mean nothing.
        let [ai, bi, ci, di, ei, _] = args.map(|arg| arg as i32);
        let [au, bu, cu, du, eu, fu] = args.map(|arg| arg as u32);
        match number {
            __NR_mmap => self.mmap(a, b, cu, du, ei, f),
            __NR_munmap => self.munmap(a, b),
            __NR_mprotect => self.mprotect(a, b, c),
            __NR_pkey_mprotect => EINVAL
                .unless(di == -1, "no such key")
                .and_then(|()| self.mprotect(a, b, c)),
            __NR_pkey_alloc => Err(ENOSPC.because("there are no protection keys")),
            __NR_pkey_free => Err(EINVAL.because("no such key")),
            __NR_mremap => self.mremap(a, b, c, d, e),
            __NR_remap_file_pages => self.remap_file_pages(a, b, c, d),
            __NR_brk => Ok(self.brk(a)),
            __NR_msync => self.msync(a, b, cu),
            __NR_mincore => self.mincore(a, b, c),
            __NR_madvise => self.madvise(a, b, cu),
            __NR_mlock => self.mlock(a, b, 0),
            __NR_mlock2 => self.mlock(a, b, cu),
            __NR_munlock => self.munlock(a, b),
            __NR_mlockall => self.mlockall(au),
            __NR_munlockall => self.munlockall(),
            __NR_shmget => self.shmget(ai, b, cu),
            __NR_shmat => self.shmat(ai, b, cu),
            __NR_shmdt => self.shmdt(a),
            __NR_shmctl => self.shmctl(ai, bi, c),

            SYS_SHM_CTL => self.shm_ctl(ai, bu, c, d, eu),
            SYS_MMAP_DEVICE_MEMORY => self.mmap_device_memory(a, b, cu, du, e),
            SYS_MEM_OFFSET => self.mem_offset(a, bi, c, d, e),
            SYS_THREAD_CTL => self.thread_ctl(au),
            SYS_PROCMGR_ABILITY => self.procmgr_ability(ai, b, c),
            SYS_MEMCNTL => self.memcntl(a, b, cu, d, eu, fu),
            SYS_MEMINFO => self.meminfo(a, bi, c, di, e, f),
            SYS_PLOCK => self.plock(au),
            SYS_PERSONALITY => self.set_personality(au),
            SYS_CHECKPOINT => self.checkpoint(a),

            __NR_fork => self.fork(0),
            __NR_vfork => self.fork(CLONE_VM | CLONE_VFORK),
            __NR_clone => self.clone(a, b, c, d, e),
            __NR_clone3 => self.clone3(a, b),
            __NR_execve => self.execveat(AT_FDCWD, a, b, c, 0),
            __NR_execveat => self.execveat(ai, b, c, d, eu),
            __NR_exit => self.exit_thread(a as u8),
            __NR_exit_group => self.exit_process(a as u8),
            __NR_wait4 => self.wait4(ai, b, cu, d),
            __NR_waitid => self.waitid(au, bi, c, du, e),
            __NR_getpid => Ok(self.pid().into()),
            __NR_getppid => Ok(self.process().parent.into()),
            __NR_gettid => Ok(self.tid().into()),
            __NR_setpgid => self.setpgid(ai, bi),
            __NR_getpgid => self.find_process(ai).map(|process| process.group.into()),
            __NR_getpgrp => Ok(self.process().group.into()),
            __NR_setsid => self.setsid(),
            __NR_getsid => self.find_process(ai).map(|process| process.session.into()),
            __NR_set_tid_address => self.set_tid_address(a),
            __NR_arch_prctl => self.arch_prctl(au, b),
            __NR_prctl => self.prctl(au, b),
            __NR_personality => self.linux_personality(au),

            __NR_getuid => Ok(self.process().credentials.user.real.into()),
            __NR_geteuid => Ok(self.process().credentials.user.effective.into()),
            __NR_getgid => Ok(self.process().credentials.group.real.into()),
            __NR_getegid => Ok(self.process().credentials.group.effective.into()),
            __NR_getresuid => self.get_ids(IdKind::User, [a, b, c]),
            __NR_getresgid => self.get_ids(IdKind::Group, [a, b, c]),
            __NR_setuid => self.set_id(IdKind::User, au),
            __NR_setgid => self.set_id(IdKind::Group, au),
            __NR_setreuid => self.set_two_ids(IdKind::User, au, bu),
            __NR_setregid => self.set_two_ids(IdKind::Group, au, bu),
            __NR_setresuid => self.set_three_ids(IdKind::User, [au, bu, cu]),
            __NR_setresgid => self.set_three_ids(IdKind::Group, [au, bu, cu]),
            __NR_getgroups => self.getgroups(ai, b),
            __NR_setgroups => self.setgroups(au, b),
            __NR_capget => self.capget(a, b),
            __NR_capset => self.capset(a, b),
            __NR_getrlimit => self.prlimit(0, au, None, Some(b)),
            __NR_setrlimit => self.prlimit(0, au, Some(b), None),
            __NR_prlimit64 => self.prlimit(ai, bu, (c != 0).then_some(c), (d != 0).then_some(d)),
            __NR_getrusage => self.getrusage(ai, b),
            __NR_times => self.times(a),

            __NR_rt_sigaction => self.sigaction(au, b, c, d),
            __NR_rt_sigprocmask => self.sigprocmask(au, b, c, d),
            __NR_rt_sigpending => self.sigpending(a, b),
            __NR_rt_sigsuspend => self.sigsuspend(a, b),
            __NR_rt_sigtimedwait => self.sigtimedwait(a, b, c, d),
            __NR_rt_sigreturn => self.sigreturn(),
            __NR_sigaltstack => self.sigaltstack(a, b),
            __NR_pause => Err(Error::BLOCK_ONCE),
            __NR_kill => self.kill(ai, bu),
            __NR_tkill => self.tgkill(None, ai, bu, None),
            __NR_tgkill => self.tgkill(Some(ai), bi, cu, None),
            __NR_rt_sigqueueinfo => self.sigqueueinfo(ai, bu, c),
            __NR_rt_tgsigqueueinfo => self.tgkill(Some(ai), bi, cu, Some(d)),

            __NR_futex => self.futex(a, bu, cu, d, e, fu),
            __NR_set_robust_list => self.set_robust_list(a, b),
            __NR_get_robust_list => self.get_robust_list(ai, b, c),
            __NR_sched_yield => self.sched_yield(),
            __NR_sched_getaffinity => self.sched_getaffinity(ai, bu, c),
            __NR_sched_setaffinity => self.sched_setaffinity(ai, bu, c),
            __NR_sched_getscheduler => self.find_thread(ai).map(|_| SCHED_NORMAL.into()),
            __NR_sched_setscheduler => self.sched_setscheduler(ai, bu, c),
            __NR_sched_getparam => self
                .find_thread(ai)
                .and_then(|_| self.write(b, 0_u32))
                .map(|()| 0),
            __NR_sched_setparam => self.sched_setscheduler(ai, SCHED_NORMAL, b),
            __NR_sched_get_priority_min => crate::sched::priority_range(au).map(|(min, _)| min),
            __NR_sched_get_priority_max => crate::sched::priority_range(au).map(|(_, max)| max),
            __NR_getpriority => self.getpriority(au, bi),
            __NR_setpriority => self.setpriority(au, bi, ci),
            __NR_getcpu => self.getcpu(a, b),
            // The C library asks at every start, and does without.
            __NR_rseq => Err(ENOSYS.because("there are no restartable sequences")),

            // libnuma asks at every start; this is what Linux without NUMA answers.
            __NR_get_mempolicy => Err(ENOSYS.because("there are no memory policies")),
            // Command 0 asks which others there are.
            __NR_membarrier => EINVAL
                .unless(au == 0 && bu == 0, "there are no barrier commands")
                .map(|()| 0),

            __NR_time => self.time(a),
            __NR_gettimeofday => self.gettimeofday(a, b),
            __NR_clock_gettime => self.clock_gettime(ai, b),
            __NR_clock_settime | __NR_settimeofday => Err(EPERM.because("the clock is the host's")),
            __NR_clock_getres => self.clock_getres(ai, b),
            __NR_nanosleep => self.clock_nanosleep(CLOCK_MONOTONIC as i32, 0, a, b),
            __NR_clock_nanosleep => self.clock_nanosleep(ai, bu, c, d),
            __NR_alarm => self.alarm(au),
            __NR_getitimer => self.getitimer(au, b),
            __NR_setitimer => self.setitimer(au, b, c),
            __NR_timer_create => self.timer_create(ai, b, c),
            __NR_timer_settime => self.timer_settime(ai, bu, c, d),
            __NR_timer_gettime => self.timer_gettime(ai, b),
            __NR_timer_getoverrun => self.timer_getoverrun(ai),
            __NR_timer_delete => self.timer_delete(ai),

            __NR_uname => self.uname(a),
            __NR_sysinfo => self.sysinfo(a),
            __NR_getrandom => self.getrandom(a, b, cu),
            _ => {
                let served = self.with_context(|files, kernel, context| {
                    files.call(kernel, context, number, args)
                });
                served.unwrap_or_else(|| self.unknown_call(number))
            }
        }
    }

    fn unknown_call(&mut self, number: u32) -> Result<u64> {
        const MAX_REPORTED: usize = 512;
        if self.unknown_calls.len() < MAX_REPORTED && self.unknown_calls.insert(number) {
            host::tell(&Request::UnknownCall {
                pid: self.pid(),
                number: number.into(),
            });
        }
        Err(ENOSYS.because("the kernel does not have this call"))
    }
}
