//! The report for people: a line for each test as it ends, then a summary.

use std::collections::BTreeMap;

use super::{difference, one_line, outcome, quoted};
use crate::suite::{Summary, TestResult, Verdict};

/// A test's line, followed by its output if it failed or if `verbose`.
pub fn test(test: &TestResult, verbose: bool, colour: bool) -> String {
    let judgement = &test.guest.judgement;
    let mut result = format!("{:<7}", judgement.result);
    if colour {
        let code = match judgement.verdict {
            Verdict::Pass => 32,
            Verdict::Fail => 31,
            Verdict::Skip => 33,
        };
        result = format!("\x1b[1;{code}m{result}\x1b[0m");
    }

    let mut notes = vec![format!("{:.2} s", test.guest.seconds)];
    if let Some(sweep) = &test.sweep {
        notes.push(format!("{} of {} calls swept", sweep.runs, sweep.calls));
    }
    if !judgement.reason.is_empty() {
        notes.push(one_line(&judgement.reason));
    }
    let mut text = format!("{result} {} ({})\n", one_line(&test.name), notes.join(", "));
    if verbose || judgement.verdict == Verdict::Fail {
        text += &quoted("    ", &test.guest.output);
    }
    text
}

/// The differences from the host, the failures once more, and the counts.
pub fn summary(results: &[TestResult], summary: Summary) -> String {
    let mut text = differences(results);
    if summary.failed > 0 {
        text += "\nFailed:\n";
    }
    for test in results {
        if test.guest.judgement.verdict == Verdict::Fail {
            text += &format!("  {}: {}\n", one_line(&test.name), outcome(&test.guest));
        }
    }
    text + &format!(
        "\n{} passed, {} failed, {} skipped in {:.2} s\n",
        summary.passed, summary.failed, summary.skipped, summary.seconds
    )
}

fn differences(results: &[TestResult]) -> String {
    let (mut compared, mut different) = (0, 0);
    let (mut list, mut only_output) = (String::new(), Vec::new());
    for test in results {
        let Some(host) = &test.host else { continue };
        compared += 1;
        if let Some(how) = difference(test) {
            different += 1;
            list += &format!("  {}: {how}\n", one_line(&test.name));
            list += &quoted("    host: ", &host.output);
        } else if host.output != test.guest.output {
            only_output.push(one_line(&test.name));
        }
    }
    let mut left_out = BTreeMap::<_, usize>::new();
    for why in results.iter().filter_map(|test| test.not_compared) {
        *left_out.entry(why).or_default() += 1;
    }
    if compared == 0 && left_out.is_empty() {
        return String::new();
    }
    for (why, count) in left_out {
        list += &format!("  {count} not compared: {why}\n");
    }
    if !only_output.is_empty() {
        let names = only_output.join(", ");
        list += &format!("  Same result, different output (--json has both): {names}\n");
    }
    format!("\nDifferences from the host: {different} of {compared} compared\n{list}")
}
