//! `pagelab cc`, and the cache behind it.

use std::{fs, os::unix::fs::PermissionsExt};

use object::{Object, read::elf::ElfFile64};

use crate::{Desk, assert_has, assert_one_message, harness};

const PAGELAB: &str = env!("CARGO_BIN_EXE_pagelab");

fn is_static(desk: &Desk, name: &str) -> bool {
    let bytes = fs::read(desk.path(name)).unwrap();
    let elf: ElfFile64 = ElfFile64::parse(&*bytes).unwrap();
    elf.section_by_name(".interp").is_none()
}

fn write_script(desk: &Desk, name: &str, body: &str) {
    // Written by another process: a file that this one had open could be busy in a fork of it.
    desk.write("text", format!("#!/bin/sh\n{body}\n"));
    let mut copy = std::process::Command::new("cp");
    harness::run(copy.arg(desk.path("text")).arg(desk.path(name))).assert_status(0);
    fs::set_permissions(desk.path(name), fs::Permissions::from_mode(0o755)).unwrap();
}

#[test]
fn programs_are_static_by_default() {
    let desk = Desk::empty();
    desk.copy_program("rules.c");
    desk.pagelab("cc rules.c").assert_status(0);
    assert!(is_static(&desk, "a.out"));
    desk.pagelab("cc --dynamic rules.c").assert_status(0);
    assert!(!is_static(&desk, "a.out"));
    desk.pagelab("cc -fPIE -pie rules.c").assert_status(0);
    assert!(is_static(&desk, "a.out"));
    assert_eq!(desk.pagelab("run ./a.out").stdout, "replaces\n");
}

#[test]
fn a_personality_works_in_every_step_of_a_build() {
    let desk = Desk::empty();
    desk.copy_program("rules.c");
    let cc = |line: &str| {
        let finished = desk.pagelab(&format!("cc --personality aix -Wall -Werror {line}"));
        assert_eq!(finished.stderr, "");
        finished.assert_status(0).stdout
    };
    assert_has(&cc("-E rules.c"), "shm_ctl");
    cc("-shared -fPIC rules.c -o rules.so");
    cc("-c rules.c -o rules.o");
    cc("-std=c89 -pedantic rules.o -o rules");
    assert_eq!(desk.pagelab("run ./rules").stdout, "refuses\n");

    for option in ["--personality aix", "--personality=aix"] {
        desk.pagelab(&format!("cc rules.o {option} -o late"))
            .assert_status(0);
        assert_eq!(desk.pagelab("run ./late").stdout, "refuses\n");
    }
    let unknown = desk.pagelab("cc rules.o --personality qnx");
    assert_one_message(&unknown.assert_status(125), "'qnx'");
}

#[test]
fn the_status_and_messages_are_the_compilers() {
    let desk = Desk::empty();
    desk.write("broken.c", "int main(void) { return undeclared; }");
    let finished = desk.pagelab("cc broken.c").assert_status(1);
    assert_has(&finished.stderr, "undeclared");
}

#[test]
fn old_c_compiles_where_the_compiler_would_refuse_it() {
    let desk = Desk::empty();
    desk.write("old.c", "main() { return abs(0); }");
    let strict = "cc -Werror=implicit-int -Werror=implicit-function-declaration";
    harness::run(desk.command("cc old.c").env("CC", strict)).assert_status(0);
    desk.pagelab("cc -Werror old.c").assert_status(1);
}

#[test]
fn c23_is_the_default_only_for_sources_that_it_accepts() {
    let desk = Desk::empty();
    // Stands for a new compiler, whichever one this host has.
    write_script(
        &desk,
        "cc23",
        r#"case $* in *-std=gnu17*) exec cc "$@"; esac
           exec cc -std=gnu2x -Dbool=_Bool "$@""#,
    );
    desk.write(
        "old.c",
        "typedef int bool; f() { return; } main() { f(1); return 3; }",
    );
    desk.write("new.c", "int main(void) { bool b = 1; return 2 + b; }");
    for source in ["old.c", "new.c"] {
        let with_it = |line: &str| harness::run(desk.command(line).env("CC", desk.path("cc23")));
        with_it(&format!("run {source}")).assert_status(3);
        with_it(&format!("cc -MD -c {source}")).assert_status(0);
    }
    let made = [
        "cc23", "new.c", "new.d", "new.o", "old.c", "old.d", "old.o", "text",
    ];
    assert_eq!(crate::names_in(&desk.path("")), made);
}

#[test]
fn without_a_static_c_library_programs_are_dynamic_and_doctor_says_so() {
    let desk = Desk::empty();
    desk.copy_program("rules.c");
    write_script(
        &desk,
        "dynamic-cc",
        r#"case " $* " in
           *=libc.a*) echo libc.a ;;
           *" -static"*) echo cannot find -lc >&2; exit 1 ;;
           *) exec cc "$@" ;;
           esac"#,
    );
    let with_it = |line| {
        let mut command = desk.command(line);
        command.env("PAGELAB_CACHE", desk.path("cache"));
        harness::run(command.env("CC", desk.path("dynamic-cc"))).assert_status(0)
    };
    assert_has(&with_it("doctor").stdout, "links dynamically");
    assert_has(&with_it("demo").stdout, "\nHello world!\n");
    assert_eq!(with_it("run --personality aix rules.c").stdout, "refuses\n");
    with_it("cc -o rules rules.c");
    assert!(!is_static(&desk, "rules"));
}

#[test]
fn cc_may_name_pagelab_itself() {
    let desk = Desk::empty();
    desk.copy_program("rules.c");
    write_script(&desk, "wrapper", &format!("exec '{PAGELAB}' cc \"$@\""));
    for cc in [format!("'{PAGELAB}' cc"), "./wrapper".into()] {
        harness::run(desk.command("cc rules.c").env("CC", cc)).assert_status(0);
        assert!(is_static(&desk, "a.out"));
    }
}

#[test]
fn a_missing_compiler_is_named() {
    let desk = Desk::empty();
    desk.copy_program("rules.c");
    for (line, status) in [("cc rules.c", 125), ("run rules.c", 125), ("test", 1)] {
        let mut command = desk.command(line);
        let finished = harness::run(command.env("PATH", "/nowhere").env_remove("CC"));
        assert_one_message(&finished.assert_status(status), "no C compiler");
        let finished = harness::run(desk.command(line).env("CC", "no-such-cc -O2"));
        assert_one_message(&finished.assert_status(status), "no-such-cc");
    }
}

#[test]
fn built_in_programs_are_compiled_once() {
    let desk = Desk::empty();
    write_script(
        &desk,
        "counting-cc",
        "case $* in *hello.c*) echo run >> log; esac; exec cc \"$@\"",
    );
    let demo = || {
        let mut command = desk.command("demo hello");
        command.env("CC", desk.path("counting-cc"));
        harness::spawn(command.env("PAGELAB_CACHE", desk.path("cache")))
    };
    for racer in [demo(), demo(), demo()] {
        racer.finish().assert_status(0);
    }
    desk.write("log", "");
    demo().finish().assert_status(0);
    assert_eq!(desk.read("log"), "");

    fs::remove_dir_all(desk.path("cache/programs")).unwrap();
    demo().finish().assert_status(0);
    assert_eq!(desk.read("log"), "run\n");
}

#[test]
fn the_cache_does_not_need_a_home() {
    let desk = Desk::empty();
    desk.write("file", "");
    let mut command = desk.command("demo hello");
    command.env_remove("XDG_CACHE_HOME");
    harness::run(command.env("HOME", desk.path("file"))).assert_status(0);

    let finished = harness::run(command.env("PAGELAB_CACHE", desk.path("file")));
    assert_one_message(&finished.assert_status(125), "cannot use the cache");
}

#[test]
#[ignore = "needs musl-gcc; .ci/run runs it"]
fn musl_gcc_serves_as_the_compiler() {
    let desk = Desk::empty();
    desk.copy_program("rules.c");
    let with_musl = |line| harness::run(desk.command(line).env("CC", "musl-gcc")).assert_status(0);
    assert_eq!(
        with_musl("run --personality aix rules.c").stdout,
        "refuses\n"
    );
    assert_has(&with_musl("demo").stdout, "\nHello world!\n");
}
