//! Differential testing: generated sequences of memory calls give the same results, errors, signals
//! and contents on the host's Linux and in the guest.
//!
//! `PAGELAB_SEEDS=FIRST..END` chooses other sequences than the quick fixed set.

mod compare;
mod generate;
#[path = "../harness/mod.rs"]
mod harness;
mod shrink;

use std::{env, ops::Range};

use compare::Machine;

const QUICK_SEEDS: Range<u64> = 0..40;

fn chosen_seeds() -> Range<u64> {
    let Ok(text) = env::var("PAGELAB_SEEDS") else {
        return QUICK_SEEDS;
    };
    text.split_once("..")
        .and_then(|(first, end)| Some(first.parse().ok()?..end.parse().ok()?))
        .expect("PAGELAB_SEEDS must look like 0..2000")
}

/// Each machine has its own `stream` of sequences, so that together they try more.
fn assert_agrees_with_linux(stream: u64, options: &'static [&'static str], squeezed: bool) {
    let (seeds, first) = (chosen_seeds(), stream * 1_000_000_000);
    let comparison = Machine { options, squeezed }.compare(first + seeds.start..first + seeds.end);
    println!("{options:?}: {} operations", comparison.operations);
    assert!(comparison.operations > 0);
    assert!(
        comparison.differing_seeds.is_empty(),
        "{} sequences differ\n{}",
        comparison.differing_seeds.len(),
        comparison.cases
    );
}

#[test]
fn one_vcpu() {
    assert_agrees_with_linux(0, &[], false);
}

#[test]
fn two_vcpus() {
    assert_agrees_with_linux(1, &["--cpus", "2"], false);
}

#[test]
fn under_swap_pressure() {
    assert_agrees_with_linux(2, &["--mem", "32M", "--swap", "256M"], true);
}

#[test]
fn a_seed_always_gives_the_same_sequence() {
    assert_eq!(generate::sequence(7, false), generate::sequence(7, false));
    assert_ne!(generate::sequence(7, false), generate::sequence(8, false));
}
