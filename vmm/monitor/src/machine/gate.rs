//! Decides when vCPU threads may be inside `KVM_RUN`, and gets them out.

use std::{
    mem,
    sync::{Condvar, Mutex, PoisonError},
    thread::JoinHandle,
    time::Duration,
};

use vmm_sys_util::signal::Killable;

use super::signals;
use crate::lock;

/// A kick that lands just before a thread blocks is lost, so kicks repeat at this interval.
const KICK_INTERVAL: Duration = Duration::from_millis(1);

#[derive(Default)]
pub(crate) struct Gate {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    freezes: usize,
    closed: bool,
    /// Threads between `enter` and `leave`.
    inside: usize,
    threads: Vec<JoinHandle<()>>,
    /// Those of `threads` that have done their work.
    retired: usize,
}

impl State {
    fn kick(&self) {
        for thread in &self.threads {
            // This fails only for a thread that has already ended.
            let _ = thread.kill(signals::kick_signal());
        }
    }
}

impl Gate {
    /// The thread must call [`Self::retire`] as its last act.
    pub fn adopt(&self, thread: JoinHandle<()>) {
        lock(&self.state).threads.push(thread);
    }

    pub fn retire(&self) {
        lock(&self.state).retired += 1;
        self.changed.notify_all();
    }

    /// Runs `guest` once the machine is not frozen, unless the gate has closed.
    pub fn pass<T>(&self, guest: impl FnOnce() -> T) -> Option<T> {
        let mut state = (self.changed)
            .wait_while(lock(&self.state), |state| {
                state.freezes > 0 && !state.closed
            })
            .unwrap_or_else(PoisonError::into_inner);
        if state.closed {
            return None;
        }
        state.inside += 1;
        drop(state);

        let result = guest();

        let mut state = lock(&self.state);
        state.inside -= 1;
        if state.freezes > 0 {
            self.changed.notify_all();
        }
        Some(result)
    }

    /// Interrupts whatever system call each vCPU thread is blocked in.
    pub fn kick(&self) {
        lock(&self.state).kick();
    }

    /// Returns once no vCPU runs guest code.
    pub fn freeze(&self) {
        lock(&self.state).freezes += 1;
        self.kick_until(|state| state.inside == 0);
    }

    pub fn thaw(&self) {
        lock(&self.state).freezes -= 1;
        self.changed.notify_all();
    }

    /// No vCPU will enter the guest again.
    pub fn close(&self) {
        lock(&self.state).closed = true;
        self.changed.notify_all();
    }

    /// Closes the gate and waits for every vCPU thread to end.
    pub fn join(&self) {
        self.close();
        self.kick_until(|state| state.retired >= state.threads.len());
        let threads = mem::take(&mut lock(&self.state).threads);
        for thread in threads {
            // The thread has reported its own panic, if it had one.
            let _ = thread.join();
        }
    }

    fn kick_until(&self, done: impl Fn(&State) -> bool) {
        let mut state = lock(&self.state);
        while !done(&state) {
            state.kick();
            (state, _) = (self.changed)
                .wait_timeout(state, KICK_INTERVAL)
                .unwrap_or_else(PoisonError::into_inner);
        }
    }
}
