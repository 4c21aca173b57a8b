//! Executables that were built with the released headers, and sources that use their names.

use std::{collections::BTreeSet, process::Command};

use crate::harness::{self, pagelab, repo, run};

const CLIENT: &str = "tests/release/client.c";

fn cc(include: &str) -> Command {
    let mut cc = Command::new("cc");
    cc.arg("-isystem").arg(repo(include)).arg(repo(CLIENT));
    cc
}

#[test]
fn an_executable_of_the_release_still_runs() {
    let folder = harness::scratch();
    let executable = folder.path().join("client");
    run(cc("tests/release/include").arg("-o").arg(&executable)).assert_status(0);
    run(pagelab().arg("run").arg(executable)).assert_status(0);
}

#[test]
fn its_source_still_runs() {
    run(pagelab().arg("run").arg(repo(CLIENT))).assert_status(0);
}

#[test]
fn every_released_macro_keeps_its_definition() {
    let macros = |include| -> BTreeSet<String> {
        let printed = run(cc(include).args(["-E", "-dM"])).assert_status(0).stdout;
        let is_public = |line: &&str| !line.starts_with("#define __");
        printed.lines().filter(is_public).map(Into::into).collect()
    };
    let (released, current) = (macros("tests/release/include"), macros("abi/include"));
    assert!(released.iter().any(|line| line.contains("SHMCTL_ANON")));
    assert_eq!(released.difference(&current).collect::<Vec<_>>(), [""; 0]);
}
