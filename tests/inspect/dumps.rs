//! Dumps as files, and as other tools read them.

use std::{fs, os::unix::fs::PermissionsExt};

use rustix::process::Signal;

use crate::{
    harness::{compile_with, run},
    subject::{Lab, assert_in_order, program},
};

#[test]
fn a_dump_is_a_private_elf_core_taken_before_memory_is_released() {
    let lab = Lab::new();
    lab.run("--dump core", program("scene")).assert_status(0);
    assert_eq!(lab.files(), ["core"]);
    let mode = fs::metadata(lab.path("core")).unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o600);
    assert_eq!(lab.json("core walk 0x20000000")["present"], true);
    lab.text("core check");

    let listing = run(lab.tool("readelf").args(["-hlnW", "core"])).assert_status(0);
    assert_eq!(listing.stderr, "");
    let parts = [
        "CORE",
        "X86-64",
        "NOTE",
        "LOAD",
        "NT_PRSTATUS",
        "NT_AUXV",
        "NT_FILE",
        "PAGELAB",
    ];
    assert_in_order(&listing.stdout, &parts);
}

#[test]
fn a_time_out_or_ctrl_c_leaves_a_whole_dump_and_sigkill_leaves_the_old_one() {
    let lab = Lab::new();
    let mut vm = lab.start("--dump core --trace trace", program("busy"), &[]);
    vm.expect_line("busy");
    vm.signal(Signal::INT);
    vm.finish().assert_status(130);
    assert_eq!(lab.json("core walk 0x10000000")["present"], true);
    assert_eq!(lab.pagelab("trace trace").assert_status(0).stderr, "");

    lab.run("--dump late --timeout 0.5", program("busy"))
        .assert_status(124);
    lab.text("late layout");

    let before = fs::read(lab.path("core")).unwrap();
    let mut vm = lab.start("--dump core", program("busy"), &[]);
    vm.expect_line("busy");
    vm.signal(Signal::KILL);
    vm.finish();
    assert!(fs::read(lab.path("core")).unwrap() == before);
    assert_eq!(lab.files(), ["core", "late", "trace", "vm"]);
}

#[test]
fn an_output_that_cannot_be_written_is_refused_before_the_run() {
    let lab = Lab::new();
    fs::copy(program("scene"), lab.path("scene")).unwrap();
    for (options, message) in [
        ("--dump missing/core", "cannot write missing/core"),
        ("--dump .", "not a regular file"),
        ("--dump scene", "name another file"),
        ("--trace scene", "name another file"),
        ("--trace out --dump ./out", "named for two outputs"),
        ("--trace /dev/full", "No space left"),
        ("--socket missing/vm", "cannot listen on missing/vm"),
    ] {
        lab.refuses(&format!("run {options} ./scene"), message);
    }
    assert_eq!(lab.files(), ["scene"]);
}

#[test]
#[ignore = "needs gdb; .ci/run runs it"]
fn gdb_opens_a_dump_for_a_backtrace_and_variables() {
    for link in ["-static", "-static-pie", "-pie"] {
        let (lab, source) = (Lab::new(), "tests/inspect/programs/crash.c");
        let program = compile_with(source, &["-O0", link]);
        lab.run("--dump core", &program).assert_status(139);
        let script = "core-file core
            backtrace
            print total
            print cleared
            print untouched[3000]
            print ratio
            print message
            thread 2
            backtrace";
        let session = run(&mut lab.gdb(&program, script)).assert_status(0);
        assert_in_order(
            &session.stdout,
            &[
                "signal SIGSEGV",
                "store (where=0x10, depth=3)",
                "in main (argc=1",
                "$1 = 42\n$2 = 0\n$3 = 77\n$4 = 5.25\n",
                "\"on the heap\"",
                "pause",
                "in idle",
            ],
        );
    }
}

const ELSEWHERE: [&str; 5] = [
    "by-child",
    "private-swapped",
    "shared-swapped",
    "untouched",
    "host",
];

/// A dump of `elsewhere.c`, whose share has changed since.
fn dump_with_pages_elsewhere() -> Lab {
    let lab = Lab::new();
    fs::create_dir(lab.path("share")).unwrap();
    fs::write(lab.path("share/text"), "host").unwrap();
    lab.run(
        "--swap 16M --share share:/data --dump core",
        program("elsewhere"),
    )
    .assert_status(139);
    fs::write(lab.path("share/text"), "later").unwrap();
    lab
}

#[test]
fn a_dump_holds_pages_that_the_program_has_not_mapped_in() {
    let lab = dump_with_pages_elsewhere();
    let pid = lab.main_pid("core");
    for (slot, text) in ELSEWHERE.iter().enumerate() {
        let line = format!("core read --pid {pid} 0x10{slot}00000 {} --raw", text.len());
        assert_eq!(lab.text(&line), *text);
    }
    let past_the_end = lab.pagelab(&format!("inspect core read --pid {pid} 0x10401000 1"));
    past_the_end.assert_status(125);
}

#[test]
#[ignore = "needs gdb; .ci/run runs it"]
fn gdb_reads_those_pages_too_and_the_fatal_signal() {
    let lab = dump_with_pages_elsewhere();
    let reads: String = (0..5)
        .map(|slot| format!("x/s 0x10{slot}00000\n"))
        .collect();
    let script = format!("core-file core\n{reads}print $_siginfo._sifields._sigfault.si_addr");
    let session = run(&mut lab.gdb(&program("elsewhere"), &script)).assert_status(0);
    assert_in_order(
        &session.stdout,
        &[&ELSEWHERE[..], &["(void *) 0x123"]].concat(),
    );
}

#[test]
fn no_output_takes_the_place_of_a_dump_a_trace_a_source_or_a_program() {
    let lab = Lab::new();
    lab.pagelab("run --dump run.core --trace run.trace hello")
        .assert_status(0);
    fs::write(lab.path("a.c"), "int main(void) {}").unwrap();
    fs::copy(program("scene"), lab.path("scene")).unwrap();
    let contents = || {
        lab.files()
            .iter()
            .map(|name| fs::read(lab.path(name)).unwrap())
            .collect::<Vec<_>>()
    };
    let before = contents();
    for (line, what) in [
        ("inspect run.core report run.trace", "is a trace"),
        ("inspect run.core screen --png a.c", "is a source file"),
        ("run --trace run.core hello", "is a dump"),
        ("run --dump run.trace hello", "is a trace"),
        ("run --dump a.c hello", "is a source file"),
        ("run --dma-out scene hello", "is a program"),
    ] {
        lab.refuses(line, what);
    }
    assert!(contents() == before);
    lab.pagelab("run --dump run.core --trace run.trace hello")
        .assert_status(0);
}
