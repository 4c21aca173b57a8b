//! How the kernel starts and what it is told.
//!
//! The monitor loads the kernel's ELF image at its physical addresses, writes [`Options`] to
//! [`crate::layout::COMMAND_LINE`], and maps physical addresses from 0 to the end of RAM (4 GiB at
//! least) at [`crate::layout::DIRECT_MAP`] with 2 MiB pages: user-accessible, writable, executable,
//! accessed and dirty, not global.
//!
//! Every vCPU then starts, runnable, at `DIRECT_MAP` plus the physical entry point: in 64-bit ring
//! 0 with interrupts off, its index (also its x2APIC id) in `rdi`, the memory size in `rsi` and
//! XCR0 in `rdx`. CR0 has PE, MP, ET, NE, WP and PG; CR4 has PAE, OSFXSR, OSXMMEXCPT, FSGSBASE and
//! OSXSAVE; EFER has SCE, LME, LMA and NXE; XCR0 has what the host offers of [`XCR0_MASK`]. The
//! kernel loads its own GDT, IDT and TSS, and switches its APIC to x2APIC mode.

use alloc::{string::String, vec::Vec};
use core::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::{host::Handle, layout::Span};

/// x87, SSE, AVX and AVX-512.
pub const XCR0_MASK: u64 = 0xe7;

/// The machine and the work to do: the answer to [`crate::host::Request::Boot`].
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct BootRecord {
    pub cpus: u32,
    pub tsc_khz: u32,
    /// The host's wall clock, in nanoseconds since 1970.
    pub realtime: u64,
    pub random_seed: [u8; 32],
    pub windows: Vec<Span>,
    /// The swap file and its size in bytes.
    pub swap: Option<(Handle, u64)>,
    /// Indexed by [`crate::host::HostPath::share`]. A later share covers an earlier one.
    pub shares: Vec<Share>,
    /// Which of stdin, stdout and stderr are terminals.
    pub terminals: [bool; 3],
    /// Rows and columns.
    pub terminal_size: (u16, u16),
    /// The user and the group of every program.
    pub uid: u32,
    pub env: Vec<Vec<u8>>,
    /// Made as an empty folder in memory if no share provides it.
    pub cwd: Vec<u8>,
    pub companions: Vec<Program>,
    pub main: Program,
}

/// A host file or folder that appears in the guest.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Share {
    /// Absolute, without `.` or `..`. Missing parents are made in memory.
    pub guest_path: Vec<u8>,
    pub writable: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Program {
    /// In the guest's tree.
    pub path: Vec<u8>,
    pub argv: Vec<Vec<u8>>,
}

/// The kernel's command line: switches separated by spaces.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Options {
    /// Record [`crate::trace::Event`]s.
    pub trace: bool,
    /// Ask for [`crate::host::Request::CheckTlb`] after each call and fault. Implies `trace`.
    pub tlb_check: bool,
    /// Omit the flushes that page-table edits need.
    pub skip_flush: bool,
    /// Map exactly the page that faulted, even in large mappings.
    pub no_fault_around: bool,
    /// Jump the clock to the next timer when every thread sleeps.
    pub fast_forward: bool,
    /// Stop at checkpoints, at fatal faults and at the end.
    pub observed: bool,
    /// Stop at the main program's first instruction and before each of its signals.
    pub debug: bool,
    /// The main program's Nth memory-acquiring call fails; 0 for none.
    pub fail_alloc: u64,
    /// The kernel's own Nth allocation after the main program starts fails; 0 for none.
    pub fail_kernel_alloc: u64,
}

impl Options {
    fn switches(&mut self) -> [(&'static str, &mut bool); 7] {
        [
            ("trace", &mut self.trace),
            ("tlb-check", &mut self.tlb_check),
            ("skip-flush", &mut self.skip_flush),
            ("no-fault-around", &mut self.no_fault_around),
            ("fast-forward", &mut self.fast_forward),
            ("observed", &mut self.observed),
            ("debug", &mut self.debug),
        ]
    }

    fn numbers(&mut self) -> [(&'static str, &mut u64); 2] {
        [
            ("fail-alloc", &mut self.fail_alloc),
            ("fail-kernel-alloc", &mut self.fail_kernel_alloc),
        ]
    }

    fn set(&mut self, word: &str) -> Option<()> {
        match word.split_once('=') {
            Some((key, value)) => {
                *self.numbers().into_iter().find(|(name, _)| *name == key)?.1 =
                    value.parse().ok()?;
            }
            None => {
                *self
                    .switches()
                    .into_iter()
                    .find(|(name, _)| *name == word)?
                    .1 = true
            }
        }
        Some(())
    }
}

impl fmt::Display for Options {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut options = *self;
        let mut words: Vec<String> = Vec::new();
        words.extend(
            options
                .switches()
                .iter()
                .filter(|(_, on)| **on)
                .map(|(name, _)| (*name).into()),
        );
        words.extend(
            options
                .numbers()
                .iter()
                .map(|(name, value)| alloc::format!("{name}={value}")),
        );
        out.write_str(&words.join(" "))
    }
}

impl FromStr for Options {
    /// The word that is not an option.
    type Err = String;

    fn from_str(line: &str) -> Result<Self, String> {
        let mut options = Self::default();
        for word in line.split_ascii_whitespace() {
            options.set(word).ok_or(word)?;
        }
        Ok(options)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use alloc::string::ToString;

    #[test]
    fn options_survive_the_command_line() {
        let options = Options {
            tlb_check: true,
            debug: true,
            fail_alloc: 7,
            ..Options::default()
        };
        assert_eq!(options.to_string().parse(), Ok(options));
        assert_eq!("trace nonsense".parse::<Options>(), Err("nonsense".into()));
    }
}
