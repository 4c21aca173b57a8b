//! gdb's protocol numbers signals in its own way.

use gdbstub::common::Signal;

/// In the order of Linux's numbers, from 1.
const SIGNALS: [Signal; 34] = [
    Signal::SIGHUP,
    Signal::SIGINT,
    Signal::SIGQUIT,
    Signal::SIGILL,
    Signal::SIGTRAP,
    Signal::SIGABRT,
    Signal::SIGBUS,
    Signal::SIGFPE,
    Signal::SIGKILL,
    Signal::SIGUSR1,
    Signal::SIGSEGV,
    Signal::SIGUSR2,
    Signal::SIGPIPE,
    Signal::SIGALRM,
    Signal::SIGTERM,
    Signal::UNKNOWN,
    Signal::SIGCHLD,
    Signal::SIGCONT,
    Signal::SIGSTOP,
    Signal::SIGTSTP,
    Signal::SIGTTIN,
    Signal::SIGTTOU,
    Signal::SIGURG,
    Signal::SIGXCPU,
    Signal::SIGXFSZ,
    Signal::SIGVTALRM,
    Signal::SIGPROF,
    Signal::SIGWINCH,
    Signal::SIGIO,
    Signal::SIGPWR,
    Signal::SIGSYS,
    Signal::SIG32,
    Signal::SIG33,
    Signal::SIG34,
];

pub(super) fn to_gdb(signal: u8) -> Signal {
    match signal {
        1..=34 => SIGNALS[usize::from(signal) - 1],
        35..=63 => Signal(Signal::SIG34.0 + (signal - 34)),
        64 => Signal::SIG64,
        _ => Signal::UNKNOWN,
    }
}

pub(super) fn to_linux(signal: Signal) -> Option<u8> {
    (1..=64).find(|linux| to_gdb(*linux) == signal)
}
