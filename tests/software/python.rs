//! CPython.

use std::process::Command;

use crate::{
    guest,
    harness::{repo, run},
    output_of, require,
};

const PYTHON: &str = "/usr/bin/python3.11";

/// The line that `unittest` prints for each test, with its verdict.
fn verdicts(command: &mut Command) -> Vec<String> {
    let arguments = [PYTHON, "-B", "-m", "test", "--verbose", "test_mmap"];
    let finished = run(command.args(arguments)).assert_status(0);
    let lines = finished
        .stdout
        .lines()
        .filter(|line| line.contains(" ... "));
    lines.map(String::from).collect()
}

#[test]
#[ignore = "needs libpython3.11-testsuite; .ci/run runs it"]
fn test_mmap_passes_what_it_passes_on_the_host() {
    require(
        "libpython3.11-testsuite",
        "/usr/lib/python3.11/test/test_mmap.py",
    );
    let on_host = verdicts(&mut Command::new("env"));
    assert!(on_host.iter().filter(|line| line.ends_with("ok")).count() > 30);
    assert_eq!(verdicts(&mut guest()), on_host);
}

#[test]
#[ignore = "needs python3; .ci/run runs it"]
fn two_processes_exchange_data_through_shared_memory() {
    require("python3", PYTHON);
    let script = repo("tests/software/programs/exchange.py");
    let mut command = guest();
    command.args(["--cpus", "2", "--share"]).arg(&script);
    let output = output_of(command.args([PYTHON, "-B"]).arg(&script));
    assert_eq!(output, "fork: OLLEH\nspawn: OLLEH\nleft in /dev/shm: []\n");
}

#[test]
#[ignore = "needs python3; .ci/run runs it"]
fn an_event_loop_reads_a_childs_output() {
    require("python3", PYTHON);
    let script = "
import asyncio

async def main():
    child = await asyncio.create_subprocess_exec('echo', 'hello', stdout=asyncio.subprocess.PIPE)
    print(await child.communicate(), child.returncode)

asyncio.run(main())";
    let output = output_of(guest().args([PYTHON, "-B", "-c", script]));
    assert_eq!(output, "(b'hello\\n', None) 0\n");
}
