//! A program that uses the released library, with the types that it was promised.

use std::{sync::mpsc, time::Duration};

use pagelab::{
    Config, End, Observer, ObserverResult, Outcome, Program, Vm, VmHandle,
    abi::host::KernelTables,
    compile::{Asset, Compiler},
    inspect::{self, PauseAt, Remote, Snapshot, Watch, view::Walk},
    suite::{self, Capture, host::HostRun},
    trace::{EventKind, Reader},
};

use crate::harness;

struct Spoiler(mpsc::Sender<u64>);

impl Observer for Spoiler {
    fn ready(&mut self, vm: &VmHandle, tables: KernelTables) -> ObserverResult {
        vm.fail("spoilt");
        Ok(self.0.send(tables.frames.len)?)
    }
}

#[test]
fn an_observer_takes_part_in_a_run() -> Result<(), pagelab::Error> {
    let mut vm = Vm::new(&Config::new(Program::new("sleep").args(["60"])))?;
    let (sender, receiver) = mpsc::channel();
    vm.observe(Box::new(Spoiler(sender)));
    let outcome: Outcome = vm.run()?;
    assert_eq!(outcome.end, End::Failed("spoilt".into()));
    assert!(receiver.recv().unwrap() > 0);
    Ok(())
}

#[test]
fn a_run_is_watched_dumped_and_traced() -> inspect::Result<()> {
    let folder = harness::scratch();
    let [socket, trace, dump] = ["vm", "trace", "core"].map(|name| folder.path().join(name));
    let watch = Watch {
        socket: Some(socket.clone()),
        trace: Some(trace.clone()),
        pause_at: vec![PauseAt::Checkpoint(Some("forked".into()))],
        ..Watch::default()
    };
    let program = harness::compile("images/examples/one-page.c");
    let running = watch
        .create_vm(&Config::new(Program::new(program)))?
        .start()?;
    let patience = Duration::from_secs(60);
    Remote::connect_within(&socket, patience)?.wait(patience)?;
    Remote::connect(&socket)?.snapshot()?.dump(&dump)?;
    Remote::connect(&socket)?.resume()?;
    assert_eq!(running.wait().status(), 0);

    let snapshot = Snapshot::open_dump(&dump)?;
    let walk: Walk = snapshot.walk(snapshot.main_pid()?, 0x1000_0000)?;
    assert!(walk.present && !walk.writable);
    let events: Vec<_> = Reader::open(&trace)?.collect::<Result<_, _>>()?;
    assert!(
        events
            .iter()
            .any(|event| matches!(event.kind, EventKind::Flush { .. }))
    );
    Ok(())
}

#[test]
fn a_built_in_program_is_compiled_and_run_on_the_host() {
    let hello = Asset::example("hello").unwrap();
    let run = HostRun {
        program: Compiler::find().unwrap().built_in(hello, None).unwrap(),
        ..HostRun::default()
    };
    let mut output = Capture::default();
    assert_eq!(
        run.run(&mut output, || false).unwrap(),
        suite::End::Exited(0)
    );
    assert!(output.text().starts_with("Hello"));
}
