//! Tells the user where and why a program died of a fault.

use pagelab_abi::{host::FaultReport, inspect::Mapping, trace::Access};
use pagelab_messages::{escape, signal_name};

use crate::{files::Files, program::symbols::function_at};

/// A few lines, safe for a terminal.
pub(super) fn describe(fault: &FaultReport, files: &Files) -> String {
    let FaultReport {
        pid,
        name,
        cause,
        rip,
        ..
    } = fault;
    let signal = signal_name(fault.signal);
    let mut lines = vec![format!("{name} (pid {pid}) died of {signal}: {cause}")];

    if let Some((access, addr)) = fault.access {
        let verb = match access {
            Access::Read => "read",
            Access::Write => "write",
            Access::Execute => "execute",
        };
        lines.push(format!("  access:  {verb} at {addr:#x}"));
        lines.push(format!(
            "  mapping: {}",
            place(addr, fault.mapping.as_ref())
        ));
    }

    let mut code = format!("  code:    {rip:#x}");
    if let Some((handle, offset)) = fault.code {
        let file = files.file(handle).ok();
        if let Some((function, offset)) = file.and_then(|file| function_at(file, offset)) {
            code += &format!(" in {function}+{offset:#x}");
        }
        if let Some(path) = files.host_path(handle) {
            code += &format!(" ({})", path.display());
        }
    }
    lines.push(code);

    let lines: Vec<String> = lines.iter().map(|line| escape(line)).collect();
    lines.join("\n")
}

/// Where `addr` lies in relation to the nearest mapping.
fn place(addr: u64, nearest: Option<&Mapping>) -> String {
    /// Further off than this, a mapping has nothing to do with the fault.
    const NEAR: u64 = 1 << 20;

    let Some(mapping) = nearest else {
        return "none".into();
    };
    let (distance, side) = if addr < mapping.start {
        (mapping.start - addr, "below")
    } else if addr >= mapping.end {
        (addr - mapping.end, "past the end of")
    } else {
        return summary(mapping);
    };
    if distance > NEAR {
        return "none".into();
    }
    format!("none; {distance} bytes {side} {}", summary(mapping))
}

fn summary(mapping: &Mapping) -> String {
    let mut letters = String::new();
    let mut names = Vec::new();
    for (bit, letter, name) in [
        (libc::PROT_READ, 'r', "PROT_READ"),
        (libc::PROT_WRITE, 'w', "PROT_WRITE"),
        (libc::PROT_EXEC, 'x', "PROT_EXEC"),
    ] {
        let allowed = i32::from(mapping.prot) & bit != 0;
        letters.push(if allowed { letter } else { '-' });
        names.extend(allowed.then_some(name));
    }
    if names.is_empty() {
        names.push("PROT_NONE");
    }
    letters.push(if mapping.shared { 's' } else { 'p' });
    let name = match mapping.name.as_str() {
        "" => "anonymous",
        name => name,
    };
    let (start, end, names) = (mapping.start, mapping.end, names.join("|"));
    format!("{start:#x}-{end:#x} {letters} ({names}) {name}")
}
