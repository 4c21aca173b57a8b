//! Keeps a live VM still while someone looks at it.

use pagelab_abi::{
    host::{Command, Handle},
    layout::Span,
};
use pagelab_inspect::{
    Error, Facts, Result, Snapshot, State,
    backing::Backing,
    source::{Memory, Place, Source},
};
use pagelab_monitor::{Frozen, VmHandle};

use super::{Control, guest};

pub(crate) struct Hold {
    control: Control,
    state: State,
    stop: u64,
    /// Stands in for the stop that a hung kernel does not make.
    frozen: Option<Frozen>,
}

impl Hold {
    pub fn take(control: &Control) -> Result<Self> {
        let (state, stop) = control.acquire().inspect_err(|_| control.release())?;
        Ok(Self {
            control: control.clone(),
            frozen: (state == State::Unresponsive).then(|| control.vm().freeze()),
            state,
            stop,
        })
    }

    /// Has the kernel carry out a command, and gives the bytes that it read.
    pub fn command(&self, command: Command) -> Result<Vec<u8>> {
        if !self.kernel_answers() {
            return Err(Error::NeedsKernel(self.state.to_string()));
        }
        Ok(self.control.exchange(self.stop, command)?.bytes)
    }

    fn kernel_answers(&self) -> bool {
        self.frozen.is_none() && !matches!(self.state, State::Panicked(_))
    }

    pub fn facts(&self) -> Result<(Facts, Backing)> {
        let mut backing = Backing::default();
        let mut facts = bare_facts(self.control.vm(), self.state.clone());
        if self.kernel_answers() {
            match self.control.exchange(self.stop, Command::Describe) {
                Ok(answer) => {
                    facts.description = Some(answer.description);
                    backing = Backing::new(answer.details, |file| {
                        guest::path_of(self.control.vm(), file)
                    });
                }
                // Describing a damaged machine can make its kernel panic or hang.
                Err(Error::NeedsKernel(_)) => facts.state = State::Unresponsive,
                Err(error) => return Err(error),
            }
        }
        Ok((facts, backing))
    }

    pub fn into_snapshot(self) -> Result<Snapshot> {
        let (facts, backing) = self.facts()?;
        Ok(Snapshot::new(facts, Box::new(self))?.backed_by(backing))
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        self.control.release();
    }
}

impl Memory for Hold {
    fn read(&self, place: Place, into: &mut [u8]) -> Result<()> {
        guest::read(self.control.vm(), place, into)?;
        self.control.check_stop(self.stop)
    }
}

impl Source for Hold {
    fn populated(&self) -> Result<Vec<Span>> {
        Ok(guest::populated(self.control.vm()))
    }

    fn read_file(&self, handle: Handle, offset: u64, into: &mut [u8]) -> Result<()> {
        guest::read_file(self.control.vm(), handle, offset, into)?;
        self.control.check_stop(self.stop)
    }

    fn write(&self, phys: u64, bytes: &[u8]) -> Result<()> {
        guest::write(self.control.vm(), phys, bytes)
    }

    fn read_process(&self, pid: u32, addr: u64, len: u32) -> Result<Vec<u8>> {
        let read = self.command(Command::Read { pid, addr, len });
        read.map_err(naming_the_address("read", pid, addr))
    }

    fn write_process(&self, pid: u32, addr: u64, bytes: &[u8]) -> Result<()> {
        let bytes = bytes.to_vec();
        let written = self.command(Command::Write { pid, addr, bytes });
        written
            .map(drop)
            .map_err(naming_the_address("write", pid, addr))
    }
}

/// What the monitor knows without the kernel's help.
pub(crate) fn bare_facts(vm: &VmHandle, state: State) -> Facts {
    Facts {
        hardware: guest::hardware(vm),
        state,
        tables: vm.tables().unwrap_or_default(),
        description: None,
        // Hosts older than Linux 5.14 have no counters.
        kvm: vm.kvm_counters().unwrap_or_default(),
    }
}

fn naming_the_address(action: &'static str, pid: u32, addr: u64) -> impl Fn(Error) -> Error {
    move |error| match error {
        Error::Refused(_) => Error::Address {
            action,
            pid,
            addr,
            reason: error.to_string(),
        },
        other => other,
    }
}
