//! A thread's way back to its program: through its call, and through its signals.

use linux_raw_sys::general::*;
use pagelab_abi::{
    error::EINTR,
    host::{Request, Stop},
    trace::EventKind,
};

use super::{Action, SignalInfo, SignalSet};
use crate::{
    host,
    kernel::Kernel,
    task::{Change, Status, Thread},
};

/// The length of `syscall`.
const CALL_INSTRUCTION: u64 = 2;

impl Thread {
    /// The signals that would wake it.
    pub(super) fn accepts(&self) -> SignalSet {
        match &self.call {
            Some(call) if call.uninterruptible => SignalSet::of(&[SIGKILL]),
            Some(call) if call.number == __NR_rt_sigtimedwait => {
                SignalSet(!self.mask.0 | call.progress)
            }
            _ => SignalSet(!self.mask.0),
        }
    }
}

impl Kernel {
    /// The signals that the caller could take now.
    pub fn deliverable(&self) -> SignalSet {
        let thread = self.thread();
        SignalSet(thread.pending.set.with(self.process().pending.set).0 & thread.accepts().0)
            .without(thread.mask)
    }

    /// Removes the first of `signals` that is pending for the caller.
    pub(super) fn take_signal(&mut self, signals: SignalSet) -> Option<SignalInfo> {
        let signal =
            SignalSet(self.thread().pending.set.with(self.process().pending.set).0 & signals.0)
                .first()?;
        self.thread_mut()
            .pending
            .take(signal)
            .or_else(|| self.process_mut().pending.take(signal))
    }

    /// Runs the caller's call and acts on its signals. Returns true once it can go on with its
    /// program; otherwise it sleeps, has ended, or the machine is stopping.
    pub fn advance(&mut self) -> bool {
        loop {
            if self.process().stopped && !self.deliverable().contains(SIGKILL) {
                self.sleep(None);
                return false;
            }
            if self.thread().call.is_some() && !self.deliverable().contains(SIGKILL) {
                self.run_call();
                if !self.threads.contains_key(&self.tid()) || self.is_halting() {
                    self.stop_watching_if_alive();
                    return false;
                }
            }
            if let Some(info) = self.take_signal(self.deliverable()) {
                self.stop_watching(self.tid());
                if !self.deliver(info) || self.is_halting() {
                    return false;
                }
            } else if let Some(call) = &self.thread().call {
                self.sleep(call.deadline);
                return false;
            } else if let Some(mask) = self.thread_mut().saved_mask.take() {
                self.set_mask(mask);
            } else {
                return true;
            }
        }
    }

    /// A call that blocked as the machine stopped will run again, and watch its channels anew.
    fn stop_watching_if_alive(&mut self) {
        if self.threads.contains_key(&self.tid()) {
            self.stop_watching(self.tid());
        }
    }

    /// Acts on a signal. Returns whether the caller lives on.
    fn deliver(&mut self, info: SignalInfo) -> bool {
        let (pid, signal) = (self.pid(), info.signal);
        if self.main == Some(pid) {
            self.observation.last_signal = Some(info);
        }
        if self.hold_for_debugger(info) {
            return true;
        }
        let action = self.process().action(signal);
        let fatal = action.handler == Action::DEFAULT
            && !action.ignores(signal)
            && !SignalSet::STOPPING.contains(signal);
        let report = self.thread_mut().take_report(signal).filter(|_| fatal);
        if let Some(report) = report {
            host::tell(&Request::Fault(*report));
            if self.options.observed {
                // The signal is taken again after the stop, without its report.
                self.observation.stops.push_back(Stop::FatalFault {
                    pid,
                    tid: self.tid(),
                    signal: signal as u8,
                });
                let thread = self.thread_mut();
                thread.pending.add(info);
                thread.approved_signal = Some(signal);
                return true;
            }
        }
        self.trace(|| EventKind::Signal {
            signal: signal as u8,
            code: info.code,
            addr: info.fault_address(),
        });
        if fatal {
            self.terminate(pid, Status::Killed(signal as u8));
            return false;
        }
        match action.handler {
            _ if action.ignores(signal) => {}
            Action::DEFAULT => {
                self.process_mut().stopped = true;
                self.wake_process(pid);
                self.report_change(pid, Change::Stopped(signal as u8));
            }
            _ => self.run_handler(info, action),
        }
        true
    }

    fn run_handler(&mut self, info: SignalInfo, action: Action) {
        if let Some(call) = &self.thread().call {
            let restart = (call.restartable && action.has(SA_RESTART)).then_some(call.number);
            self.finish_call(Err(EINTR.because(if restart.is_some() {
                "restarts after the handler"
            } else {
                "a signal came"
            })));
            if let Some(number) = restart {
                let registers = &mut self.thread_mut().registers;
                (registers.rax, registers.rip) =
                    (number.into(), registers.rip.wrapping_sub(CALL_INSTRUCTION));
            }
        }
        let own = SignalSet::of(&[info.signal]);
        if action.has(SA_RESETHAND) {
            self.process_mut().action_mut(info.signal).handler = Action::DEFAULT;
        }
        match self.push_frame(info, action) {
            Ok(()) => {
                let mask = self.thread().mask.with(action.mask);
                self.set_mask(if action.has(SA_NODEFER) {
                    mask
                } else {
                    mask.with(own)
                });
            }
            Err(_) => {
                if info.signal == SIGSEGV {
                    self.process_mut().action_mut(SIGSEGV).handler = Action::DEFAULT;
                }
                self.force_bad_frame("a signal's frame does not fit on the stack");
            }
        }
    }

    pub(super) fn set_mask(&mut self, mask: SignalSet) {
        self.thread_mut().mask = mask.without(SignalSet::UNBLOCKABLE);
        // This thread may have been the one woken for a signal that it now blocks.
        let orphaned = SignalSet(self.process().pending.set.0 & mask.0);
        if !orphaned.is_empty() {
            self.wake_a_taker(self.pid(), orphaned);
        }
    }

    /// Replaces the mask until the call has ended and its signal, if any, has been taken.
    pub fn mask_for_call(&mut self, mask: SignalSet) {
        let thread = self.thread_mut();
        thread.saved_mask.get_or_insert(thread.mask);
        self.set_mask(mask);
    }

    /// Stops for the debugger in place of taking a signal, unless the debugger has passed it on.
    fn hold_for_debugger(&mut self, info: SignalInfo) -> bool {
        let (pid, tid) = (self.pid(), self.tid());
        let debugged =
            self.observation.debugging && self.main == Some(pid) && info.signal != SIGKILL;
        let thread = self.thread_mut();
        if thread
            .approved_signal
            .take_if(|signal| *signal == info.signal)
            .is_some()
            || !debugged
        {
            return false;
        }
        let stepped = thread.end_step() && info.signal == SIGTRAP && info.code == TRAP_TRACE as i32;
        thread.held_signal = Some(info);
        self.observation.stops.push_back(Stop::Signal {
            pid,
            tid,
            signal: info.signal as u8,
            stepped,
        });
        true
    }

    /// For the debugger: the thread takes `signal` without a stop, with what it first came with.
    pub fn pass_signal(&mut self, tid: u32, signal: u32) {
        let thread = self.thread_of(tid);
        let held = thread
            .held_signal
            .take()
            .filter(|info| info.signal == signal);
        thread.approved_signal = Some(signal);
        self.signal_thread(tid, held.unwrap_or(SignalInfo::from_kernel(signal)));
    }
}
