//! `--tlb-check`, with an honest kernel and with one that botches its flushes.

use pagelab::kvm;
use serde_json::Value;

use crate::{
    harness::compile,
    subject::{Lab, address, assert_in_order, program},
};

#[test]
fn the_demo_reads_through_a_stale_entry_and_is_caught() {
    let demo = Lab::new().pagelab("demo stale-tlb").assert_status(0);
    assert_in_order(
        &demo.stdout,
        &[
            "after mprotect(PROT_NONE): read 0x5ec2e7",
            "after munmap: read 0x",
        ],
    );
    let page = demo
        .stdout
        .rsplit(" from ")
        .next()
        .unwrap()
        .split(' ')
        .next()
        .unwrap();
    assert_in_order(
        &demo.stderr,
        &[
            &format!("munmap({page}, 4096) in process"),
            &format!("{page} was removed without a flush: level 1 PTE 0x"),
            "was freed for reuse before the flush",
        ],
    );
}

#[test]
fn the_same_program_is_clean_without_sabotage() {
    let (lab, program) = (Lab::new(), compile("images/examples/stale-tlb.c"));
    let honest = lab.run("--tlb-check", &program).assert_status(0);
    assert_eq!(honest.stdout.matches("SIGSEGV, as it should be").count(), 2);
    assert_eq!(honest.stderr, "");
    lab.run("--sabotage skip-flush", &program).assert_status(1);
    lab.run("--sabotage skip-flush --tlb-check", &program)
        .assert_status(125);
}

#[test]
fn an_edit_that_the_kernel_knows_nothing_of_is_found_too() {
    let lab = Lab::new();
    let vm = lab.paused("--tlb-check", program("scene"), &[]);
    let leaf = &lab.json("vm walk 0x30000000")["levels"][3];
    let (slot, entry) = (address(&leaf["table"]), address(&leaf["entry"]));
    lab.text(&format!("vm write --phys {slot} {:02x}", entry as u8 & !2));
    lab.text("vm resume");
    vm.finish()
        .assert_status(125)
        .assert_stderr_has("0x30000000 was narrowed without a flush");
}

#[test]
fn a_passing_untraced_edit_is_found_among_many_tables() {
    let lab = Lab::new();
    let vm = lab.paused("--tlb-check", program("narrow"), &[]);
    let root = address(&lab.json("vm walk 0x40000000")["levels"][0]["table"]);
    lab.text(&format!(
        "vm write --pid 2 0x40000000 {:016x}",
        root.swap_bytes()
    ));
    lab.text("vm resume");
    vm.finish()
        .assert_status(125)
        .assert_stderr_has("found 1 stale")
        .assert_stderr_has("0x40200000 was narrowed without a flush");
}

#[test]
fn each_kind_of_sabotage_is_caught() {
    let lab = Lab::new();
    let run = |options: &str, name: &str| {
        lab.run(
            &format!("--swap 16M --timeout 60 --tlb-check {options}"),
            program(name),
        )
    };
    run("", "churn").assert_status(0);
    for (how, texts) in [
        (
            "wrong-page",
            ["munmap(0x10000000, 4096)", "0x10000000 was removed"],
        ),
        (
            "untraced-edit",
            ["munmap(0x10000000, 4096)", "0x10000000 was removed"],
        ),
        (
            "early-free",
            [
                "munmap(0x10000000, 4096)",
                "was freed for reuse before the flush",
            ],
        ),
        (
            "early-copy",
            ["4096, MADV_PAGEOUT)", "was copied out before the flush"],
        ),
        (
            "early-copy",
            ["2097152, MADV_COLLAPSE)", "was copied out before the flush"],
        ),
    ] {
        let caught = run(&format!("--sabotage {how}"), "churn").assert_status(125);
        assert_in_order(&caught.stderr, &texts);
    }
    let caught = run("--cpus 2 --sabotage skip-shootdown", "revoke").assert_status(125);
    caught.assert_stderr_has("0x10000000 was narrowed without a flush");
}

#[test]
fn a_flush_that_is_only_traced_is_caught_where_kvm_counts_them() {
    let faked = Lab::new().run(
        "--swap 16M --tlb-check --sabotage fake-flush",
        program("churn"),
    );
    let counts = kvm::probe().unwrap().kind == kvm::Kind::Pvm;
    for text in [
        "KVM counted 0 invlpg on CPU 0, and not 1",
        "munmap(0x10000000, 4096)",
    ] {
        assert_eq!(faked.stderr.contains(text), counts, "{}", faked.stderr);
    }
}

#[test]
fn mprotect_shoots_down_the_other_cpu() {
    let (lab, program) = (Lab::new(), program("revoke"));
    lab.run("--cpus 2 --tlb-check --trace trace", &program)
        .assert_status(0);
    let events = lab.events("trace --addr 0x10000000 --event shootdown,flush");
    let shootdown = events
        .iter()
        .position(|event| event["event"] == "shootdown")
        .unwrap();
    let (from, target) = (&events[shootdown]["cpu"], &events[shootdown]["targets"][0]);
    let on_target = |event: &Value| event["cpu"] == *target && event["addr"] == "0x10000000";
    assert!(from != target && events[shootdown..].iter().take(3).any(on_target));

    lab.run("--cpus 2 --sabotage skip-flush", &program)
        .assert_status(1)
        .assert_stderr_has("a write landed after mprotect returned");
    lab.run("--cpus 2 --sabotage skip-flush --tlb-check", &program)
        .assert_status(125)
        .assert_stderr_has("0x10000000 was narrowed without a flush");
}

#[test]
#[ignore = "runs the whole suite again; .ci/run runs it"]
fn the_conformance_suite_is_clean_and_is_caught_under_sabotage() {
    let lab = Lab::new();
    lab.pagelab("test --tlb-check").assert_status(0);
    lab.pagelab("test --tlb-check --cpus 2 --filter linux/m")
        .assert_status(0);

    let sabotaged = "test --sabotage skip-flush --tlb-check --timeout 20 --filter linux/munmap";
    let caught = lab.pagelab(sabotaged).assert_status(1);
    assert!(
        caught.stdout.contains("stale TLB entry"),
        "{}",
        caught.stdout
    );
}
