//! Many machines in one process, ended in every way, leave nothing behind.

use std::{env, fs, process::Command, time::Duration};

use pagelab::{Config, End, Input, Program, Share, Vm};

use crate::{harness::*, program};

const NAME: &str = "repetition::consecutive_runs_leak_nothing";
/// The number of runs. The test sets it for the process in which it runs alone.
const RUNS: &str = "PAGELAB_TEST_RUNS";

fn count(folder: &str) -> usize {
    fs::read_dir(folder).unwrap().count()
}

/// Descriptors, threads, and mappings of KVM's.
fn holdings() -> [usize; 3] {
    let maps = fs::read_to_string("/proc/self/maps").unwrap();
    [
        count("/proc/self/fd"),
        count("/proc/self/task"),
        maps.matches("kvm").count(),
    ]
}

fn run_once(round: u64, share: &Share) {
    let mode = if round.is_multiple_of(2) {
        "copy"
    } else {
        "spin"
    };
    let mut config = Config::new(Program::new(program("streams")).args([mode]));
    config.cpus = 1 + (round % 3) as u32;
    config.swap = 1 << 20;
    config.shares.push(share.clone());
    config.stdin = Input::Bytes(round.to_string().into());
    if round % 4 == 1 {
        // Sweeps the time-out across the kernel's boot and the program's start.
        config.timeout = Some(Duration::from_micros(round * 997 % 20_000));
    }

    let running = Vm::new(&config).unwrap().start().unwrap();
    let expected = match round % 4 {
        1 => End::TimedOut,
        3 => {
            running.handle().terminate();
            End::Terminated
        }
        _ => End::Exited(0),
    };
    let outcome = running.wait();
    assert_eq!(outcome.end, expected, "round {round}");
    let leaked_frames = outcome.report.map(|report| report.leaked_frames);
    assert_eq!(leaked_frames, Some(0), "round {round}");
    if mode == "copy" {
        assert_eq!(outcome.stdout, round.to_string().as_bytes());
    }
}

#[test]
fn consecutive_runs_leak_nothing() {
    let Ok(runs) = env::var(RUNS) else {
        let mut alone = Command::new(env::current_exe().unwrap());
        let done = run(alone.args(["--exact", NAME]).env(RUNS, "48")).assert_status(0);
        return assert!(done.stdout.contains("1 passed"));
    };
    let dir = scratch();
    let share = Share {
        host: dir.path().into(),
        guest: None,
        writable: true,
    };
    let before = holdings();
    for round in 0..runs.parse().unwrap() {
        run_once(round, &share);
    }
    // A thread stays listed for a moment after it has been joined.
    wait_until("all is released", || holdings() == before);
}
