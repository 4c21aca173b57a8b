//! What the user is told when a program faults or makes a call that the kernel lacks.

use crate::{guest, harness::*};

#[test]
fn a_fault_names_the_address_access_mapping_and_function() {
    let done = run(guest(&[], "faults").arg("write")).assert_status(128 + 11);
    done.assert_stderr_has("SIGSEGV")
        .assert_stderr_has("write at 0x10000008")
        .assert_stderr_has("0x10000000-0x10001000 r--p (PROT_READ)")
        .assert_stderr_has(" in scribble+0x");
}

#[test]
fn a_function_is_named_in_a_position_independent_executable_and_not_in_a_stripped_one() {
    for (flags, named) in [(&["-fPIE", "-pie"], true), (&["-static", "-s"], false)] {
        let program = compile_with("tests/machine/programs/faults.c", flags);
        let done = run(pagelab().arg("run").arg(program).arg("write"));
        let done = done
            .assert_status(128 + 11)
            .assert_stderr_has("code:    0x");
        assert_eq!(done.stderr.contains("scribble"), named, "{}", done.stderr);
    }
}

#[test]
fn an_overrun_is_placed_beside_its_mapping() {
    let done = run(guest(&[], "faults").arg("overrun")).assert_status(128 + 11);
    done.assert_stderr_has("none; 8 bytes past the end of 0x10000000-0x10001000");
}

#[test]
fn an_unknown_call_is_named_once() {
    let done = run(guest(&[], "faults").arg("call")).assert_status(0);
    let done = done.assert_stderr_has("unsupported system call lookup_dcookie (212)");
    assert_eq!(done.stderr.lines().count(), 1);
}
