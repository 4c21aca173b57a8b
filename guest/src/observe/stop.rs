//! Stops: with every CPU out of its program, the kernel takes commands from the monitor.

use alloc::{string::String, vec, vec::Vec};

use pagelab_abi::{
    error::{ESRCH, Result},
    host::{Command, Ending, MAX_COMMAND_BYTES, Reply, Request, Stop},
    layout::PAGE_SIZE,
    trace::EventKind,
};
use pagelab_mm::{Hardware, SpaceId, VirtAddr};

use crate::{host, kernel::Kernel, task::Pid};

const MAX_LABEL: usize = 128;

impl Kernel {
    pub fn checkpoint(&mut self, label: u64) -> Result<u64> {
        let label = if label == 0 {
            Vec::new()
        } else {
            self.read_text(label, MAX_LABEL)?
        };
        let label: String = String::from_utf8_lossy(&label).into();
        self.trace(|| EventKind::Checkpoint {
            label: label.clone().into(),
        });
        if self.options.observed {
            self.observation.stops.push_back(Stop::Checkpoint {
                pid: self.pid(),
                tid: self.tid(),
                label,
            });
        }
        Ok(0)
    }

    pub fn serve_stops(&mut self) {
        self.act_for(0);
        while let Some(stop) = self.observation.stops.pop_front() {
            self.memory.hw.check_tlb();
            if self.observation.debugging {
                self.thaw_threads();
            }
            let mut request = Request::Stopped(stop);
            while let Ok(Reply::Command(command)) = host::call(&request) {
                match command {
                    Command::Resume => break,
                    Command::Terminate => {
                        self.end_run(Ending::Terminated);
                        break;
                    }
                    command => {
                        request = Request::Outcome(self.obey(command).map_err(|error| error.errno))
                    }
                }
            }
            // The host may have written anywhere.
            self.memory.hw.unchecked = true;
            self.memory.hw.check_tlb();
        }
    }

    fn obey(&mut self, command: Command) -> Result<Vec<u8>> {
        match command {
            Command::Describe => self.describe(),
            Command::Read { pid, addr, len } => {
                return self.peek(pid, addr, (len as usize).min(MAX_COMMAND_BYTES));
            }
            Command::Write {
                pid,
                addr,
                mut bytes,
            } => {
                self.keep_breakpoints(pid, addr, &mut bytes);
                self.poke(self.space_of(pid)?, addr, &bytes)?;
            }
            command => self.obey_debugger(command)?,
        }
        Ok(Vec::new())
    }

    pub(super) fn space_of(&self, pid: Pid) -> Result<SpaceId> {
        self.processes
            .get(&pid)
            .and_then(|process| process.space)
            .ok_or(ESRCH.because("no such process"))
    }

    /// Reads up to the first page that cannot be had, which is an error only if it is the first.
    pub(super) fn peek(&mut self, pid: Pid, addr: u64, len: usize) -> Result<Vec<u8>> {
        let (space, mut bytes, mut done) = (self.space_of(pid)?, vec![0; len], 0);
        while done < len {
            let at = addr.wrapping_add(done as u64);
            let end = len.min(done + (PAGE_SIZE - at % PAGE_SIZE) as usize);
            match self.memory.translate_forced(space, VirtAddr(at), false) {
                Ok(phys) => self.memory.hw.read(phys, &mut bytes[done..end]),
                Err(fault) if done == 0 => return Err(fault.into()),
                Err(_) => break,
            }
            done = end;
        }
        bytes.truncate(done);
        self.mask_breakpoints(pid, addr, &mut bytes);
        Ok(bytes)
    }

    pub(super) fn poke(&mut self, space: SpaceId, addr: u64, bytes: &[u8]) -> Result<()> {
        for (offset, byte) in (0..).zip(bytes) {
            let phys =
                self.memory
                    .translate_forced(space, VirtAddr(addr.wrapping_add(offset)), true)?;
            self.memory.hw.write(phys, &[*byte]);
        }
        Ok(())
    }
}
