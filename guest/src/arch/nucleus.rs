//! The nucleus: all the code that runs in ring 0, and the ring 3 code on either side of it.
//!
//! `nucleus.s` is position-independent. Each CPU runs its own copy, which lies just before that
//! CPU's [`Shared`] data, so no register has to point at per-CPU state.

use core::{
    arch::global_asm,
    mem::offset_of,
    sync::atomic::{AtomicU32, AtomicU64},
};

use pagelab_abi::{host::ATTENTION_VECTOR, inspect::Registers, layout::DIRECT_MAP};
use pagelab_mm::MAX_FLUSH_PAGES;

use super::{
    cpu::Area,
    tables::{KERNEL_FLAGS, Tss, USER_CODE, USER_DATA},
};

/// The bytes of one `mov` and `invlpg` pair in `flush_list`.
pub const FLUSH_STEP: u64 = 10;

pub const EXCEPTIONS: usize = 32;
pub const TIMER_VECTOR: u8 = 0x20;
pub const WAKE_VECTOR: u8 = 0x21;
/// The highest priority class.
pub const SHOOTDOWN_VECTOR: u8 = 0xf0;

/// What `enter_program` returns, beside exception vectors.
pub const CAUSE_INTERRUPT: u64 = 32;
pub const CAUSE_CALL: u64 = 33;
/// An interrupt was already pending, and the program did not run.
pub const CAUSE_NONE: u64 = 34;

/// Each exception and interrupt stub starts at a multiple of this.
pub const STUB_SIZE: u64 = 64;
/// How far `rsp0` moves down to keep a trap's frame safe until ring 3 has read it.
const FRAME_GUARD: usize = 256;

/// What `iretq` pops, and an exception pushes.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Frame {
    pub rip: u64,
    cs: u64,
    pub rflags: u64,
    pub rsp: u64,
    ss: u64,
}

impl Frame {
    pub fn ring_3(rip: u64, rflags: u64, rsp: u64) -> Self {
        Self {
            rip,
            cs: USER_CODE,
            rflags,
            rsp,
            ss: USER_DATA,
        }
    }
}

/// What one CPU's nucleus and the kernel share.
#[repr(C, align(4096))]
pub struct Shared {
    /// The stack of ring 0 ends with the frame of the latest trap from ring 3.
    stack: [u64; 128],
    pub error_code: u64,
    pub trap: Frame,
    /// The program's XMM registers, which the kernel's own code would clobber.
    pub xmm: [u128; 16],
    pub registers: Registers,
    /// Returns to the program.
    pub resume: Frame,
    /// Hand each cause to ring 3. The cause travels in `rsp`.
    pub handoff: [Frame; CAUSE_CALL as usize + 1],
    pub fault_address: u64,
    kernel_stack: u64,
    /// Called with the vector and this structure when the kernel itself faults.
    pub on_kernel_fault: u64,
    /// A byte for each of the timer, wake and attention vectors.
    pub pending: AtomicU32,
    /// The routine a shootdown runs; the nucleus clears it when that is done.
    pub shootdown: AtomicU64,
    /// The pages for `flush_list`, or the root for `load_root`.
    pub operands: [AtomicU64; MAX_FLUSH_PAGES],
}

/// The offsets of the nucleus's labels, at the start of its code.
#[repr(C)]
pub struct Labels {
    pub size: u64,
    pub exceptions: u64,
    pub interrupts: u64,
    pub shootdown: u64,
    pub call_probe: u64,
    pub call_entry: u64,
    pub call_entered: u64,
    pub trap_entered: u64,
    pub enter_program: u64,
    pub do_call: u64,
    pub do_invlpg: u64,
    pub do_load_root: u64,
    pub do_wrmsr: u64,
    pub do_out: u64,
    pub do_halt: u64,
    pub load_root: u64,
    pub flush_list_end: u64,
}

unsafe extern "C" {
    /// The original of the code, which is only ever copied.
    #[link_name = "pagelab_nucleus"]
    pub safe static NUCLEUS: Labels;
}

const fn shared(field: usize) -> usize {
    offset_of!(Area, shared) + field
}

const _: () = assert!(offset_of!(Shared, xmm) == offset_of!(Shared, trap) + size_of::<Frame>());
const _: () = assert!(ATTENTION_VECTOR == TIMER_VECTOR + 2 && WAKE_VECTOR == TIMER_VECTOR + 1);

global_asm!(
    include_str!("nucleus.s"),
    trap = const shared(offset_of!(Shared, trap)),
    xmm = const shared(offset_of!(Shared, xmm)),
    registers = const shared(offset_of!(Shared, registers)),
    rax = const offset_of!(Registers, rax),
    rsp = const offset_of!(Registers, rsp),
    resume = const shared(offset_of!(Shared, resume)),
    handoff = const shared(offset_of!(Shared, handoff)),
    fault_address = const shared(offset_of!(Shared, fault_address)),
    kernel_stack = const shared(offset_of!(Shared, kernel_stack)),
    on_kernel_fault = const shared(offset_of!(Shared, on_kernel_fault)),
    pending = const shared(offset_of!(Shared, pending)),
    shootdown = const shared(offset_of!(Shared, shootdown)),
    operands = const shared(offset_of!(Shared, operands)),
    shared = const shared(0),
    rsp0 = const offset_of!(Area, tss) + offset_of!(Tss, rsp0),
    kernel_high = const (DIRECT_MAP >> 32) as i32,
    kernel_flags = const KERNEL_FLAGS,
    user_code = const USER_CODE,
    user_data = const USER_DATA,
    frame_guard = const FRAME_GUARD,
    stub_size = const STUB_SIZE,
    max_flush = const MAX_FLUSH_PAGES,
    cause_interrupt = const CAUSE_INTERRUPT,
    cause_call = const CAUSE_CALL,
    cause_none = const CAUSE_NONE,
);
