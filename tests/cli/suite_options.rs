//! `pagelab test` on a real suite: data, exclusion, known failures, repeats and shards.

use std::{fs, os::unix::fs::symlink};

use serde_json::json;

use crate::{
    Desk, assert_has, assert_one_message,
    suites::{column, report},
};

/// Passes if `PATH` holds an `a`, which it then spoils. Skips if it cannot write.
const CONSUMER: &str = r#"#include <fcntl.h>
    #include <unistd.h>
    int main(void) {
        char byte = 0;
        read(open(PATH, O_RDONLY), &byte, 1);
        return byte != 'a' ? 1 : write(open(PATH, O_WRONLY), "b", 1) == 1 ? 0 : 77;
    }"#;

fn consumers(path: &str) -> Desk {
    let desk = Desk::empty();
    fs::create_dir_all(desk.path("data/deep")).unwrap();
    desk.write("data/deep/input", "a");
    for name in ["one.c", "two.c"] {
        desk.write(name, CONSUMER.replace("PATH", &format!("{path:?}")));
    }
    desk
}

#[test]
fn every_run_has_its_own_copy_of_the_data() {
    for (data, path) in [
        ("data", "data/deep/input"),
        ("data/.", "deep/input"),
        ("data/deep/input --cwd /tmp/x", "/tmp/x/input"),
    ] {
        let desk = consumers(path);
        let options = format!("--data {data} --uid 7 --repeat 2 --against-host .");
        let report = report(&desk, &options, 0);
        assert_eq!(column(&report, "result"), json!(["PASS", "PASS"]));
        assert_eq!(report["tests"][0]["host"]["result"], "PASS");
        assert_eq!(desk.read("data/deep/input"), "a");
    }
}

#[test]
fn a_working_folder_is_read_only_unless_shared_otherwise() {
    let desk = consumers("deep/input");
    let result = |options| report(&desk, options, 0)["tests"][0]["result"].clone();
    assert_eq!(result("--cwd data one.c"), "SKIP");
    assert_eq!(result("--cwd data --share .:rw one.c"), "PASS");
    assert_eq!(desk.read("data/deep/input"), "b");
    for option in ["--cwd", "--data"] {
        let refused = desk.pagelab(&format!("test {option} nonesuch one.c"));
        assert_one_message(&refused.assert_status(1), "nonesuch");
    }
}

#[test]
fn a_repeat_stops_at_the_first_failure_and_numbers_it() {
    let desk = consumers("deep/input");
    let report = report(&desk, "--cwd data --share data:rw --repeat 5 one.c", 1);
    assert_eq!(report["tests"][0]["reason"], "run 2 of 5: exit status 1");
}

#[test]
fn known_failures_pass_the_suite_until_they_are_mended() {
    let desk = Desk::with(&["t/exit0", "t/exit1", "t/exit2", "t/raise11"]);
    desk.write("known", "\u{feff}# Bugs\r\n\r\n exit1  # one\r\nraise\r\n");
    let known = report(&desk, "--expect-fail @known --exclude exit2 t", 0);
    assert_eq!(column(&known, "result"), json!(["PASS", "XFAIL", "XFAIL"]));
    let tap = desk.pagelab("test --tap --expect-fail exit1 t/exit1");
    assert_has(&tap.stdout, "not ok 1 - t/exit1 # TODO exit status 1\n");

    desk.write("broken.c", "}");
    let wrong = report(
        &desk,
        "--expect-fail exit0 --expect-fail .c t/exit0 broken.c",
        1,
    );
    assert_eq!(column(&wrong, "result"), json!(["XPASS", "ERROR"]));
    let stale = desk.pagelab("test --expect-fail gone t/exit0");
    assert_one_message(&stale.assert_status(0), "'gone' matches no test");
}

#[test]
fn shards_cover_each_test_once() {
    let desk = Desk::with(&["t/exit0a", "t/exit0b", "t/exit0c"]);
    let list = |shard| desk.pagelab(&format!("test --list --shard {shard} t"));
    assert_eq!(list("1/2").stdout, "t/exit0a\nt/exit0c\n");
    assert_eq!(list("2/2").stdout, "t/exit0b\n");
    assert_eq!(report(&desk, "--shard 4/4 t", 0)["summary"]["total"], 0);
    list("0/2").assert_status(1).assert_stderr_has("K/N");
}

#[test]
fn what_is_passed_over_is_named_unless_excluded() {
    let desk = Desk::with(&["t/exit0"]);
    desk.write("t/script.sh", "#!/bin/sh\n");
    desk.write("t/notes.txt", "");
    symlink("nowhere", desk.path("t/dangling")).unwrap();
    assert_eq!(
        desk.pagelab("test t").assert_status(0).stderr,
        "pagelab: passed over t/dangling: it is a link that leads nowhere\n\
         pagelab: passed over t/script.sh: it is not marked executable\n"
    );
    let quiet = desk.pagelab("test --exclude dangling --exclude .sh t");
    assert_eq!(quiet.assert_status(0).stderr, "");
}

#[test]
fn junit_makes_its_folder_and_tells_errors_from_failures() {
    let desk = Desk::with(&["exit1"]);
    desk.write("broken.c", "}");
    desk.pagelab("test --junit new/out.xml .").assert_status(1);
    let xml = desk.read("new/out.xml");
    assert_has(&xml, r#"tests="2" failures="1" errors="1""#);
    assert_has(
        &xml,
        r#"<error type="ERROR" message="ERROR (cannot compile"#,
    );
}
