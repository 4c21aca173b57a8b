//! Names and guest text in messages.

use std::io;

use pagelab_abi::calls::CALLS;
use syscalls::x86_64::Sysno;

/// Makes guest text safe for a terminal: control characters, line breaks among them, and the
/// characters that reorder text become escapes such as `\n` and `\u{1b}`.
pub fn escape(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        let reorders = matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if character.is_control() || reorders {
            safe.extend(character.escape_default());
        } else {
            safe.push(character);
        }
    }
    safe
}

/// The name of a system call, Linux's or pagelab's.
pub fn call_name(number: u64) -> Option<String> {
    if let Some(call) = Sysno::new(usize::try_from(number).ok()?) {
        return Some(call.name().into());
    }
    let (name, _) = CALLS.iter().find(|(_, own)| u64::from(*own) == number)?;
    Some(name.trim_start_matches("SYS_").to_lowercase())
}

/// `SIGSEGV` for 11, and `signal 40` for one without a name.
pub fn signal_name(signal: u8) -> String {
    const NAMES: &str = "HUP INT QUIT ILL TRAP ABRT BUS FPE KILL USR1 SEGV USR2 PIPE ALRM TERM \
        STKFLT CHLD CONT STOP TSTP TTIN TTOU URG XCPU XFSZ VTALRM PROF WINCH IO PWR SYS";
    match (1..).zip(NAMES.split(' ')).find(|(n, _)| *n == signal) {
        Some((_, name)) => format!("SIG{name}"),
        None => format!("signal {signal}"),
    }
}

/// A host error as `strerror` words it, without Rust's "(os error N)".
pub fn describe(error: &io::Error) -> String {
    let text = error.to_string();
    match text.split_once(" (os error") {
        Some((words, _)) => words.into(),
        None => text,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escaping_disarms_terminal_sequences_and_keeps_letters() {
        assert_eq!(
            escape("größe\x1b[2J\n\u{9b}\u{202e}"),
            r"größe\u{1b}[2J\n\u{9b}\u{202e}"
        );
    }

    #[test]
    fn calls_and_signals_have_names() {
        assert_eq!(call_name(9).as_deref(), Some("mmap"));
        assert_eq!(call_name(0x7000).as_deref(), Some("shm_ctl"));
        assert_eq!(call_name(u64::MAX), None);
        assert_eq!(signal_name(11), "SIGSEGV");
        assert_eq!(signal_name(31), "SIGSYS");
        assert_eq!(signal_name(0), "signal 0");
    }
}
