//! A thread's registers, as gdb orders them.

use gdbstub_arch::x86::reg::{X86_64CoreRegs, X86SegmentRegs};
use pagelab_abi::inspect::{Registers, Thread};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

/// What `fxsave64` stores.
#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct FxSave {
    control: u16,
    status: u16,
    /// A bit for each x87 register that is in use.
    tags: u16,
    opcode: u16,
    /// Each as an offset and what gdb calls its segment.
    instruction: [u32; 2],
    operand: [u32; 2],
    mxcsr: u32,
    mxcsr_mask: u32,
    st: [[u8; 16]; 8],
    xmm: [u128; 16],
    reserved: [u8; 96],
}

/// gdb has two bits for each x87 register, and this value for one that is not in use.
const EMPTY_TAG: u32 = 3;

fn fpu_of(thread: &Thread) -> FxSave {
    FxSave::read_from_bytes(&thread.fpu).unwrap_or_else(|_| FxSave::new_zeroed())
}

#[rustfmt::skip]
fn in_gdb_order(r: &mut Registers) -> [&mut u64; 16] {
    [
        &mut r.rax, &mut r.rbx, &mut r.rcx, &mut r.rdx, &mut r.rsi, &mut r.rdi, &mut r.rbp,
        &mut r.rsp, &mut r.r8, &mut r.r9, &mut r.r10, &mut r.r11, &mut r.r12, &mut r.r13,
        &mut r.r14, &mut r.r15,
    ]
}

pub(super) fn read(thread: &Thread, into: &mut X86_64CoreRegs) {
    let mut registers = thread.registers;
    into.rip = registers.rip;
    into.eflags = registers.rflags as u32;
    into.regs = in_gdb_order(&mut registers).map(|value| *value);
    into.segments = X86SegmentRegs {
        cs: 0x33,
        ss: 0x2b,
        ..X86SegmentRegs::default()
    };

    let fpu = fpu_of(thread);
    for (short, long) in into.st.iter_mut().zip(&fpu.st) {
        short.copy_from_slice(&long[..10]);
    }
    let empty = (0..8).filter(|index| fpu.tags >> index & 1 == 0);
    into.fpu.ftag = empty.map(|index| EMPTY_TAG << (2 * index)).sum();
    into.fpu.fctrl = fpu.control.into();
    into.fpu.fstat = fpu.status.into();
    into.fpu.fop = fpu.opcode.into();
    [into.fpu.fioff, into.fpu.fiseg] = fpu.instruction;
    [into.fpu.fooff, into.fpu.foseg] = fpu.operand;
    into.xmm = fpu.xmm;
    into.mxcsr = fpu.mxcsr;
}

pub(super) fn write(from: &X86_64CoreRegs, thread: &mut Thread) {
    let registers = &mut thread.registers;
    registers.rip = from.rip;
    registers.rflags = from.eflags.into();
    for (register, value) in in_gdb_order(registers).into_iter().zip(from.regs) {
        *register = value;
    }

    let mut fpu = fpu_of(thread);
    for (long, short) in fpu.st.iter_mut().zip(&from.st) {
        long[..10].copy_from_slice(short);
    }
    let used = (0..8).filter(|index| from.fpu.ftag >> (2 * index) & 3 != EMPTY_TAG);
    fpu.tags = used.map(|index| 1 << index).sum();
    fpu.control = from.fpu.fctrl as u16;
    fpu.status = from.fpu.fstat as u16;
    fpu.opcode = from.fpu.fop as u16;
    fpu.instruction = [from.fpu.fioff, from.fpu.fiseg];
    fpu.operand = [from.fpu.fooff, from.fpu.foseg];
    fpu.xmm = from.xmm;
    fpu.mxcsr = from.mxcsr;
    thread.fpu = fpu.as_bytes().into();
}
