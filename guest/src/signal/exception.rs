//! Signals that a program brings on itself, and the report that explains a death by one.

use alloc::{boxed::Box, string::String};

use linux_raw_sys::general::*;
use pagelab_abi::{host::FaultReport, trace::Access};
use pagelab_mm::VirtAddr;

use super::{Action, SignalInfo, SignalSet};
use crate::{kernel::Kernel, task::Thread};

pub const DEBUG_VECTOR: u8 = 1;
const BREAKPOINT_VECTOR: u8 = 3;
const PROTECTION_VECTOR: u8 = 13;

/// The trap behind a signal, as a handler finds it in its context.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cause {
    pub vector: u8,
    pub error: u64,
    pub address: u64,
}

impl Thread {
    pub(super) fn take_report(&mut self, signal: u32) -> Option<Box<FaultReport>> {
        self.report
            .take_if(|report| u32::from(report.signal) == signal)
    }
}

impl Kernel {
    /// Sends the caller a signal that it can handle, but neither block nor ignore.
    pub fn force_signal(
        &mut self,
        info: SignalInfo,
        cause: Cause,
        access: Option<Access>,
        reason: &'static str,
    ) {
        let own = SignalSet::of(&[info.signal]);
        let debugged = self.observation.debugging && info.signal == SIGTRAP;
        let unwilling = self.thread().mask.contains(info.signal)
            || self.process().action(info.signal).handler == Action::IGNORE;
        if unwilling && !debugged {
            self.process_mut().action_mut(info.signal).handler = Action::DEFAULT;
        }
        let fatal =
            self.process().action(info.signal).handler == Action::DEFAULT && info.signal != SIGTRAP;
        let report = fatal.then(|| {
            self.fault_report(
                info.signal,
                access.map(|access| (access, cause.address)),
                reason,
            )
        });
        let thread = self.thread_mut();
        (thread.mask, thread.cause, thread.report) = (thread.mask.without(own), cause, report);
        thread.pending.discard(own);
        thread.pending.add(info);
    }

    fn fault_report(
        &self,
        signal: u32,
        access: Option<(Access, u64)>,
        reason: &'static str,
    ) -> Box<FaultReport> {
        let (space, rip) = (self.space(), VirtAddr(self.thread().registers.rip));
        let nearest = access.and_then(|(_, addr)| {
            let candidates = space.mappings_around(VirtAddr(addr)).into_iter().flatten();
            candidates.min_by_key(|mapping| {
                mapping
                    .range
                    .start
                    .0
                    .saturating_sub(addr)
                    .max(addr.saturating_sub(mapping.range.end.0 - 1))
            })
        });
        let code = space.mapping_at(rip).and_then(|mapping| {
            Some((
                self.memory.object(mapping.object?).host_handle()?,
                mapping.offset_of(rip),
            ))
        });
        Box::new(FaultReport {
            pid: self.pid(),
            name: String::from_utf8_lossy(&self.process().name).into(),
            signal: signal as u8,
            rip: rip.0,
            access,
            cause: reason.into(),
            mapping: nearest.map(|mapping| self.describe_mapping(self.pid(), &mapping)),
            code,
        })
    }

    pub(super) fn force_bad_frame(&mut self, reason: &'static str) {
        self.force_signal(
            SignalInfo::from_kernel(SIGSEGV),
            self.thread().cause,
            None,
            reason,
        );
    }

    /// The caller has caused an exception other than a page fault.
    pub fn take_exception(&mut self, vector: u8) {
        if vector == BREAKPOINT_VECTOR && self.defer_breakpoint() {
            return;
        }
        let rip = self.thread().registers.rip;
        let at_rip = |signal: u32, code: u32| SignalInfo::from_fault(signal, code, rip);
        let (info, reason) = match vector {
            0 => (
                at_rip(SIGFPE, FPE_INTDIV),
                "integer division by zero, or overflow",
            ),
            DEBUG_VECTOR => (at_rip(SIGTRAP, TRAP_TRACE), "a single step"),
            BREAKPOINT_VECTOR => (SignalInfo::from_kernel(SIGTRAP), "a breakpoint"),
            6 => (at_rip(SIGILL, ILL_ILLOPN), "an invalid instruction"),
            11 | 12 => (
                SignalInfo::from_kernel(SIGBUS),
                "the stack or a segment has an invalid address",
            ),
            16 | 19 => (
                at_rip(SIGFPE, self.floating_point_code(vector == 16)),
                "a floating-point exception",
            ),
            17 => (
                SignalInfo::from_fault(SIGBUS, BUS_ADRALN, 0),
                "a misaligned access",
            ),
            PROTECTION_VECTOR => (
                SignalInfo::from_kernel(SIGSEGV),
                "general protection: a non-canonical or misaligned address, a privileged instruction, or port I/O without privilege",
            ),
            _ => (SignalInfo::from_kernel(SIGSEGV), "an unexpected exception"),
        };
        self.force_signal(
            info,
            Cause {
                vector,
                ..Cause::default()
            },
            None,
            reason,
        );
    }

    /// The first exception that has been raised and is not masked, in the x87 or in SSE.
    fn floating_point_code(&mut self, x87: bool) -> u32 {
        self.save_cpu_state();
        let image = self.thread().fpu.bytes();
        let word = |at: usize| u16::from_le_bytes([image[at], image[at + 1]]);
        let raised = if x87 {
            word(2) & !word(0)
        } else {
            word(24) & !(word(24) >> 7)
        };
        let codes = [
            (0x01, FPE_FLTINV),
            (0x04, FPE_FLTDIV),
            (0x08, FPE_FLTOVF),
            (0x12, FPE_FLTUND),
        ];
        codes
            .into_iter()
            .find(|(bits, _)| raised & bits != 0)
            .map_or(FPE_FLTRES, |(_, code)| code)
    }
}
