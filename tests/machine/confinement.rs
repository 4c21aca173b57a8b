//! The threads that serve a guest are confined, and a library user's own are not.

use std::{fs, io, os::unix::net::UnixDatagram, process::Command, sync::mpsc};

use pagelab::{
    Config, End, Observer, ObserverResult, Program, Vm, VmHandle, abi::host::KernelTables,
};
use vm_memory::MmapRegion;

use crate::{guest, harness::*, program};

/// Whether this thread can start a program, make a socket, and map executable memory.
fn powers() -> [bool; 3] {
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    [
        Command::new("true").status().is_ok(),
        UnixDatagram::unbound().is_ok(),
        MmapRegion::<()>::build(None, 4096, libc::PROT_EXEC, flags).is_ok(),
    ]
}

struct Probe(mpsc::Sender<[bool; 3]>);

impl Observer for Probe {
    fn ready(&mut self, _: &VmHandle, _: KernelTables) -> ObserverResult {
        Ok(self.0.send(powers())?)
    }
}

struct Failing;

impl Observer for Failing {
    fn ready(&mut self, _: &VmHandle, _: KernelTables) -> ObserverResult {
        Err(io::Error::other("not to my liking").into())
    }
}

struct Panicking;

impl Observer for Panicking {
    fn ready(&mut self, _: &VmHandle, _: KernelTables) -> ObserverResult {
        panic!("on purpose")
    }
}

fn observed_end(observer: impl Observer + 'static) -> End {
    let mut config = Config::new(Program::new(program("streams")).args(["copy"]));
    config.cpus = 2;
    let mut vm = Vm::new(&config).unwrap();
    vm.observe(Box::new(observer));
    vm.run().unwrap().end
}

#[test]
fn a_vcpu_thread_loses_what_its_caller_keeps() {
    let (sender, receiver) = mpsc::channel();
    assert_eq!(observed_end(Probe(sender)), End::Exited(0));
    assert_eq!(receiver.recv().unwrap(), [false; 3]);
    assert_eq!(powers(), [true; 3]);
}

#[test]
fn an_observer_s_error_or_panic_fails_the_run() {
    assert_eq!(
        observed_end(Failing),
        End::Failed("not to my liking".into())
    );
    assert!(matches!(observed_end(Panicking), End::Failed(_)));
}

#[test]
fn every_thread_of_pagelab_run_has_a_filter() {
    let mut vm = spawn(guest(&["--cpus", "2"], "streams").arg("spin"));
    vm.expect_line("spin");
    let tasks = format!("/proc/{}/task", vm.child().id());
    wait_until("every thread is confined", || {
        fs::read_dir(&tasks).unwrap().all(|task| {
            let status = fs::read_to_string(task.unwrap().path().join("status")).unwrap();
            let is_kvm_s_own = status.starts_with("Name:\tkvm-");
            is_kvm_s_own || status.contains("Seccomp:\t2") && status.contains("NoNewPrivs:\t1")
        })
    });
}
