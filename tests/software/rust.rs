//! A program built on Rust's standard library, linked dynamically.

use std::process::Command;

use crate::{
    harness::{pagelab, repo, run, scratch},
    output_of,
};

#[test]
fn threads_files_and_child_processes_work_as_on_the_host() {
    let folder = scratch();
    let program = folder.path().join("workers");
    let mut rustc = Command::new("rustc");
    rustc.args(["--edition", "2024", "-o"]).arg(&program);
    run(rustc.arg(repo("tests/software/programs/workers.rs"))).assert_status(0);

    let expected =
        "sum 799980000\ncounter 40000\nfile written by a thread\noverflow signal Some(6)\n";
    assert_eq!(output_of(&mut Command::new(&program)), expected);
    for cpus in ["1", "2"] {
        assert_eq!(
            output_of(pagelab().args(["run", "--cpus", cpus]).arg(&program)),
            expected
        );
    }
}
