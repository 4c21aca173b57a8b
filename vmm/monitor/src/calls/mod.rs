//! Serves the kernel's calls: see [`pagelab_abi::host`].
//!
//! Any guest program can forge a call, so nothing here trusts one. A bad call gets an error number.

mod fault;
mod mailbox;
#[cfg(test)]
mod tests;

use std::{
    ffi::OsStr,
    io,
    os::unix::ffi::OsStrExt,
    sync::atomic::Ordering,
    time::{SystemTime, UNIX_EPOCH},
};

use pagelab_abi::{
    boot::{self, BootRecord},
    error::EAGAIN,
    host::{Answer, Command, ExitReport, FileRequest, Reply, Request},
    layout::{MAX_SWAP, PAGE_SIZE, Span},
};
use pagelab_messages::{Error, Trying, call_name, escape};
use pagelab_wire as wire;
use rustix::rand::{GetRandomFlags, getrandom};

use self::mailbox::Mailbox;
use crate::{
    Config, End, Observer, ObserverResult, VmHandle, console::Console, files, lock,
    observer::Unobserved, program::Plan, ram,
};

/// The most fault reports, and separately the most unknown-call lines, in one run.
const MAX_REPORTS: u32 = 100;

/// Enough for the largest swap, cut into single pages.
const MAX_DETAILS: usize = (MAX_SWAP / PAGE_SIZE) as usize;

pub(crate) struct Server {
    pub observer: Box<dyn Observer>,
    pub sabotage: Option<wire::Sabotage>,
    boot_record: Vec<u8>,
    faults: u32,
    unknown_calls: u32,
}

impl Server {
    pub fn new(boot_record: Vec<u8>) -> Self {
        Self {
            observer: Box::new(Unobserved),
            sabotage: None,
            boot_record,
            faults: 0,
            unknown_calls: 0,
        }
    }

    /// Serves the request in the mailbox at `addr`.
    pub fn call(&mut self, vm: &VmHandle, addr: u64) {
        Mailbox::answer(vm, addr, |request| self.serve(vm, request));
    }

    /// As [`Self::call`], for the requests of [`pagelab_wire`].
    pub fn call_wire(&mut self, vm: &VmHandle, addr: u64) {
        Mailbox::answer(vm, addr, |request| self.serve_wire(vm, request));
    }

    /// Lets the observer look at the wreck, and ends the run.
    pub fn panic(&mut self, vm: &VmHandle, message: String) {
        let _frozen = vm.freeze();
        let observed = self.observer.panicked(vm, &message);
        vm.finish(End::Panicked(message), None);
        done(vm, observed);
    }

    fn serve(&mut self, vm: &VmHandle, request: Request) -> Answer {
        let is_progress = matches!(
            request,
            Request::File(_) | Request::Stopped(_) | Request::Outcome(_) | Request::DrainTrace
        );
        counting(vm, is_progress, || self.dispatch(vm, request))
    }

    fn serve_wire(&mut self, vm: &VmHandle, request: wire::Request) -> wire::Answer {
        match request {
            wire::Request::File(handle, action) => {
                return counting(vm, true, || lock(&vm.0.files).act(vm, handle, action));
            }
            wire::Request::Sabotage => return Ok(wire::Reply::Sabotage(self.sabotage)),
            wire::Request::Exchange(first, second) => {
                lock(&vm.0.files).exchange(&first, &second)?
            }
            wire::Request::Details(more) => {
                let mut details = lock(&vm.0.details);
                if details.len() < MAX_DETAILS {
                    details.extend(more);
                }
            }
            wire::Request::Copy(addr) => {
                let len = PAGE_SIZE;
                done(vm, self.observer.copying(vm, &[Span { addr, len }]));
            }
        }
        Ok(wire::Reply::Done)
    }

    fn dispatch(&mut self, vm: &VmHandle, request: Request) -> Answer {
        let is_ending = || vm.is_ending();
        Ok(match request {
            Request::Boot { into } => {
                let space = ram::slice(vm.memory(), into)?;
                if self.boot_record.len() <= space.len() {
                    space.copy_from(&self.boot_record);
                }
                Reply::Count(self.boot_record.len() as u64)
            }
            Request::Ready(tables) => match vm.0.tables.set(tables) {
                Ok(()) => done(vm, self.observer.ready(vm, tables)),
                Err(_) => Reply::Done,
            },
            Request::Attention => Reply::Attention {
                stop: vm.0.stop_requested.swap(false, Ordering::SeqCst),
                terminate: vm.is_ending(),
            },
            Request::Write { stream, from } => {
                let bytes = ram::slice(vm.memory(), from)?;
                vm.0.console.write(stream, bytes, &is_ending)?;
                Reply::Count(from.len)
            }
            Request::Read { into } => {
                let count = vm.0.console.read(ram::slice(vm.memory(), into)?);
                if count == Err(EAGAIN) {
                    vm.await_input();
                }
                Reply::Count(count? as u64)
            }
            Request::File(request) => {
                if let FileRequest::WriteAt { from, .. } = &request {
                    done(vm, self.observer.copying(vm, from));
                }
                lock(&vm.0.files).serve(vm, request)?
            }
            Request::Log(line) => {
                vm.notice(&escape(line.trim_end()));
                Reply::Done
            }
            Request::UnknownCall { pid, number } => {
                let name = call_name(number).unwrap_or_else(|| "unknown".into());
                report(vm, &mut self.unknown_calls, "unsupported calls", || {
                    format!("unsupported system call {name} ({number}) in pid {pid} gives ENOSYS")
                })
            }
            Request::Fault(fault) => report(vm, &mut self.faults, "faults", || {
                fault::describe(&fault, &lock(&vm.0.files))
            }),
            Request::DrainTrace => done(vm, self.observer.drain_trace(vm)),
            Request::CheckTlb => done(vm, self.observer.check_tlb(vm)),
            Request::Stopped(stop) => command(vm, self.observer.stopped(vm, stop)),
            Request::Outcome(outcome) => command(vm, self.observer.outcome(vm, outcome)),
            Request::Records(records) => done(vm, self.observer.records(vm, records)),
            Request::Exit(report) => {
                vm.finish(end_of(&report), Some(report));
                Reply::Done
            }
            Request::Panic(message) => {
                self.panic(vm, message);
                Reply::Done
            }
        })
    }
}

/// Raises the machine's count of progress before and after `work`, if that is progress.
fn counting<T>(vm: &VmHandle, is_progress: bool, work: impl FnOnce() -> T) -> T {
    let count = || {
        vm.0.progress
            .fetch_add(is_progress.into(), Ordering::SeqCst)
    };
    count();
    let outcome = work();
    count();
    outcome
}

fn done(vm: &VmHandle, observed: ObserverResult) -> Reply {
    if let Err(error) = observed {
        vm.fail(error.to_string());
    }
    Reply::Done
}

fn command(vm: &VmHandle, observed: ObserverResult<Command>) -> Reply {
    Reply::Command(observed.unwrap_or_else(|error| {
        vm.fail(error.to_string());
        Command::Terminate
    }))
}

/// Prints one more report of a kind, unless there have been too many.
fn report(vm: &VmHandle, count: &mut u32, kind: &str, text: impl FnOnce() -> String) -> Reply {
    if *count < MAX_REPORTS {
        vm.notice(&text());
    } else if *count == MAX_REPORTS {
        vm.notice(&format!("further {kind} are not reported"));
    }
    *count = count.saturating_add(1);
    Reply::Done
}

fn end_of(report: &ExitReport) -> End {
    if report.unwritten.is_empty() {
        return report.ending.clone().into();
    }
    let files = escape(&report.unwritten.join(", "));
    End::Failed(format!("changes to {files} were not written to the host"))
}

/// The encoded answer to [`Request::Boot`].
pub(crate) fn boot_record(
    config: &Config,
    plan: &Plan,
    console: &Console,
    tsc_khz: u32,
) -> Result<Vec<u8>, Error> {
    let bytes = |text: &OsStr| text.as_bytes().to_vec();
    let mut random_seed = [0; 32];
    getrandom(&mut random_seed, GetRandomFlags::empty()).trying("get random bytes")?;
    let since_1970 = SystemTime::now().duration_since(UNIX_EPOCH);
    let record = BootRecord {
        cpus: config.cpus,
        tsc_khz,
        realtime: since_1970.unwrap_or_default().as_nanos() as u64,
        random_seed,
        windows: (config.windows.iter())
            .map(|window| Span {
                addr: window.addr,
                len: window.size,
            })
            .collect(),
        swap: (config.swap != 0).then_some((files::SWAP, config.swap / PAGE_SIZE * PAGE_SIZE)),
        shares: (plan.view.shares.iter())
            .map(|share| boot::Share {
                guest_path: bytes(share.guest.as_os_str()),
                writable: share.writable,
            })
            .collect(),
        terminals: console.terminals(),
        terminal_size: console.terminal_size(),
        uid: config.uid,
        env: (config.environment().iter())
            .map(|(name, value)| [name.as_bytes(), value.as_bytes()].join(&b'='))
            .collect(),
        cwd: bytes(plan.cwd.as_os_str()),
        companions: plan.companions.clone(),
        main: plan.main.clone(),
    };
    let links: Vec<_> = (plan.view.links.iter())
        .map(|(path, target)| pagelab_wire::Link {
            path: bytes(path.as_os_str()),
            target: bytes(target.as_os_str()),
        })
        .collect();
    (postcard::to_allocvec(&(record, links)).map_err(io::Error::other))
        .trying("encode the boot record")
}
