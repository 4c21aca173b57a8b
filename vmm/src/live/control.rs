//! The meeting point of the kernel's stops and the threads that want to look.
//!
//! When the kernel stops, its vCPU waits in [`Control::next_command`]. It stays there while the VM
//! is *paused*, which lasts until someone resumes it, or *held*, which lasts as long as a
//! [`super::Hold`]. Holders pass commands to the kernel through it, one at a time.

use std::{
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use pagelab_abi::{
    error::Errno,
    host::{Command, Stop},
    inspect::Record,
};
use pagelab_inspect::{Description, Error, Result, State};
use pagelab_monitor::VmHandle;
use pagelab_wire::Detail;

/// How long the kernel may take to stop before it counts as hung.
const PATIENCE: Duration = Duration::from_secs(5);
/// How long it may take over one command.
const COMMAND_PATIENCE: Duration = Duration::from_secs(30);
/// The most that the kernel's description of the machine may take, in bytes.
const MAX_DESCRIPTION: usize = 1 << 30;

#[derive(Clone)]
pub(crate) struct Control(Arc<Shared>);

/// What the kernel gave for a command.
pub(crate) struct Answer {
    pub bytes: Vec<u8>,
    pub description: Description,
    pub details: Vec<Detail>,
}

struct Shared {
    vm: VmHandle,
    board: Mutex<Board>,
    changed: Condvar,
    /// Taken, before `board`, for the whole of a command.
    turn: Mutex<()>,
}

struct Board {
    /// [`State::Running`], [`State::Stopped`] or [`State::Panicked`].
    state: State,
    /// Counts the stops that are over.
    stops: u64,
    paused: bool,
    holds: usize,
    /// A dump is being taken: the one thing that a time-out or Ctrl-C waits for.
    dumping: bool,
    finished: bool,
    command: Option<Command>,
    /// The kernel owes the outcome of a command.
    busy: bool,
    outcome: Option<Result<Vec<u8>, Errno>>,
    description: Description,
    description_bytes: usize,
}

impl Control {
    pub fn new(vm: VmHandle) -> Self {
        let board = Board {
            state: State::Running,
            stops: 0,
            paused: false,
            holds: 0,
            dumping: false,
            finished: false,
            command: None,
            busy: false,
            outcome: None,
            description: Description::default(),
            description_bytes: 0,
        };
        let shared = Arc::new(Shared {
            vm,
            board: Mutex::new(board),
            changed: Condvar::new(),
            turn: Mutex::new(()),
        });
        let weak = Arc::downgrade(&shared);
        shared.vm.on_ending(Box::new(move || {
            if let Some(shared) = weak.upgrade() {
                Self(shared).update(|_| ());
            }
        }));
        Self(shared)
    }

    pub fn vm(&self) -> &VmHandle {
        &self.0.vm
    }

    fn board(&self) -> MutexGuard<'_, Board> {
        self.0.board.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn update<T>(&self, change: impl FnOnce(&mut Board) -> T) -> T {
        let result = change(&mut self.board());
        self.0.changed.notify_all();
        result
    }

    /// Gives the board once `done` holds, or when the time is up.
    fn wait(&self, limit: Duration, done: impl Fn(&Board) -> bool) -> MutexGuard<'_, Board> {
        let changed = &self.0.changed;
        let waited = changed.wait_timeout_while(self.board(), limit, |board| !done(board));
        waited.unwrap_or_else(PoisonError::into_inner).0
    }

    fn is_over(&self, board: &Board) -> bool {
        board.finished || self.vm().is_ending()
    }

    /// Whether nothing keeps the VM standing still.
    fn may_go_on(&self, board: &Board) -> bool {
        !board.dumping && (self.is_over(board) || !board.paused && board.holds == 0)
    }
}

/// The monitor's side.
impl Control {
    /// The kernel has stopped or panicked.
    pub(crate) fn arrive(&self, state: State, pause: bool) {
        self.update(|board| {
            board.state = state;
            board.paused |= pause;
        });
    }

    /// Waits for a holder's command, or for the end of the stop.
    pub(crate) fn next_command(&self) -> Command {
        let mut board = self.wait(Duration::MAX, |board| {
            board.command.is_some() || self.may_go_on(board)
        });
        if let Some(command) = board.command.take() {
            return command;
        }
        let exiting = matches!(board.state, State::Stopped(Stop::Exit { .. }));
        board.state = State::Running;
        board.paused = false;
        board.stops += 1;
        self.0.changed.notify_all();
        if self.is_over(&board) && !exiting {
            Command::Terminate
        } else {
            Command::Resume
        }
    }

    /// After a panic, waits until nobody wants to look any more.
    pub(crate) fn linger(&self) {
        drop(self.wait(Duration::MAX, |board| {
            self.is_over(board) || self.may_go_on(board)
        }));
    }

    pub(crate) fn deliver(&self, outcome: Result<Vec<u8>, Errno>) {
        self.update(|board| (board.outcome, board.busy) = (Some(outcome), false));
    }

    pub(crate) fn collect(&self, records: Vec<Record>) -> Result<()> {
        let mut board = self.board();
        for record in records {
            board.description_bytes += weight(&record);
            if board.description_bytes > MAX_DESCRIPTION {
                return Err(Error::Corrupt("description is over 1 GiB long".into()));
            }
            board.description.add(record);
        }
        Ok(())
    }

    pub(crate) fn set_dumping(&self, dumping: bool) {
        self.update(|board| board.dumping = dumping);
    }

    pub(crate) fn finish(&self) {
        self.update(|board| board.finished = true);
    }
}

/// The watchers' side.
impl Control {
    /// Takes a hold and waits for the kernel to stop. Gives the state, and the number of the stop.
    /// The caller must [`Self::release`] the hold, even after an error.
    pub(crate) fn acquire(&self) -> Result<(State, u64)> {
        let running = self.update(|board| {
            board.holds += 1;
            board.state == State::Running
        });
        if running {
            self.vm().request_stop();
        }
        let board = self.wait(PATIENCE, |board| {
            board.state != State::Running || self.is_over(board)
        });
        let state = match &board.state {
            _ if self.is_over(&board) && !board.dumping => return Err(Error::Ended),
            State::Running => State::Unresponsive,
            State::Stopped(Stop::Requested) if !board.paused => State::Running,
            state => state.clone(),
        };
        Ok((state, board.stops))
    }

    pub(crate) fn release(&self) {
        self.update(|board| board.holds -= 1);
    }

    /// Fails if a time-out or Ctrl-C has ended stop number `stop` in spite of its holders.
    pub(crate) fn check_stop(&self, stop: u64) -> Result<()> {
        if self.board().stops == stop {
            Ok(())
        } else {
            Err(Error::Ended)
        }
    }

    /// Has the kernel carry out a command during stop number `stop`.
    pub(crate) fn exchange(&self, stop: u64, command: Command) -> Result<Answer> {
        let _turn = self.0.turn.lock().unwrap_or_else(PoisonError::into_inner);
        let stopped = |board: &Board| {
            board.stops == stop && !board.finished && matches!(board.state, State::Stopped(_))
        };
        let hung = || Error::NeedsKernel(State::Unresponsive.to_string());
        self.update(|board| {
            if board.busy {
                return Err(hung());
            }
            board.outcome = None;
            board.description = Description::default();
            board.description_bytes = 0;
            self.vm().take_details();
            if stopped(board) {
                (board.command, board.busy) = (Some(command), true);
            }
            Ok(())
        })?;
        let mut board = self.wait(COMMAND_PATIENCE, |board| {
            board.outcome.is_some() || !stopped(board)
        });
        match board.outcome.take() {
            Some(Ok(bytes)) => Ok(Answer {
                bytes,
                description: std::mem::take(&mut board.description),
                details: self.vm().take_details(),
            }),
            Some(Err(errno)) => Err(Error::Refused(errno.name().unwrap_or("an unknown error"))),
            None if matches!(board.state, State::Panicked(_)) => {
                Err(Error::NeedsKernel(board.state.to_string()))
            }
            None if stopped(&board) => Err(hung()),
            None => Err(Error::Ended),
        }
    }

    /// Stops the VM until [`Self::resume`].
    pub fn pause(&self) -> Result<State> {
        let paused = self.acquire().and_then(|(state, _)| {
            if state == State::Unresponsive {
                return Err(Error::NeedsKernel(state.to_string()));
            }
            Ok(self.update(|board| {
                board.paused = true;
                board.state.clone()
            }))
        });
        self.release();
        paused
    }

    /// Ends a pause, and says whether there was one. The VM goes on once its holds are gone too.
    pub fn resume(&self) -> bool {
        self.update(|board| std::mem::take(&mut board.paused))
    }

    /// As [`Self::resume`], but the VM stands still, and so cannot end, until `announce` returns.
    pub fn resume_after<T>(&self, announce: impl FnOnce(bool) -> T) -> T {
        self.update(|board| board.holds += 1);
        let result = announce(self.resume());
        self.release();
        result
    }

    /// Fails with [`Error::NotPaused`] when the time is up.
    pub fn wait_until_paused(&self, limit: Duration) -> Result<State> {
        let board = self.wait(limit, |board| board.paused || self.is_over(board));
        match (self.is_over(&board), board.paused) {
            (true, _) => Err(Error::Ended),
            (false, true) => Ok(board.state.clone()),
            (false, false) => Err(Error::NotPaused),
        }
    }
}

/// Roughly what it takes to keep a record.
fn weight(record: &Record) -> usize {
    match record {
        Record::Machine(_) | Record::Run(_) => 64,
        Record::Process(process) => {
            let texts = [
                &process.name,
                &process.exe,
                &process.state,
                &process.personality,
            ];
            512 + process.auxv.len() * 16 + texts.map(String::len).iter().sum::<usize>()
        }
        Record::Thread(thread) => 256 + thread.fpu.len(),
        Record::Mapping(mapping) => 128 + mapping.name.len(),
        Record::Object(object) => 256 + object.name.len(),
    }
}
