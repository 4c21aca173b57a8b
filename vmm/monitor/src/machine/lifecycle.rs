//! The stages of a run: running, ending and over.
//!
//! The host never just stops the vCPUs, because the guest may hold dirty pages of host files. It
//! records why the run must end and asks the kernel, which writes them back and reports. Force is
//! for a kernel that does not answer.

use std::{
    mem,
    sync::{
        Mutex,
        atomic::{AtomicBool, Ordering},
    },
};

use pagelab_abi::host::ExitReport;

use crate::{End, lock};

pub(crate) type Callback = Box<dyn FnOnce() + Send>;

#[derive(Default)]
pub(crate) struct Lifecycle {
    ending: AtomicBool,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    over: bool,
    end: Option<End>,
    report: Option<ExitReport>,
    callbacks: Vec<Callback>,
}

/// Of two reasons to end, the weightier is reported, or else the first.
fn weight(end: &End) -> u8 {
    match end {
        End::Terminated => 0,
        End::Exited(_) | End::Killed(_) | End::NotStarted { .. } => 1,
        End::TimedOut | End::Interrupted(_) => 2,
        End::Failed(_) | End::Panicked(_) => 3,
    }
}

impl Lifecycle {
    pub fn is_ending(&self) -> bool {
        self.ending.load(Ordering::SeqCst)
    }

    pub fn is_over(&self) -> bool {
        lock(&self.state).over
    }

    pub fn on_ending(&self, callback: Callback) {
        let mut state = lock(&self.state);
        if self.is_ending() {
            drop(state);
            callback();
        } else {
            state.callbacks.push(callback);
        }
    }

    /// Records a reason to end.
    pub fn begin_end(&self, end: End) {
        let mut state = lock(&self.state);
        if (state.end.as_ref()).is_none_or(|earlier| weight(&end) > weight(earlier)) {
            state.end = Some(end);
        }
        self.ending.store(true, Ordering::SeqCst);
        let callbacks = mem::take(&mut state.callbacks);
        drop(state);
        callbacks.into_iter().for_each(|callback| callback());
    }

    /// Records that the guest will run no more.
    pub fn finish(&self, end: End, report: Option<ExitReport>) {
        self.begin_end(end);
        let mut state = lock(&self.state);
        if !mem::replace(&mut state.over, true) {
            state.report = report;
        }
    }

    pub fn result(&self) -> (End, Option<ExitReport>) {
        let state = lock(&self.state);
        let end = state.end.clone().unwrap_or(End::Terminated);
        (end, state.report.clone())
    }
}
