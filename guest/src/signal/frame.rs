//! The frame that a handler runs on, laid out as on Linux, and the return through it.

use core::mem::offset_of;

use linux_raw_sys::general::*;
use pagelab_abi::{
    error::{EFAULT, EINVAL, ENOMEM, EPERM, Result},
    inspect::Registers,
};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

use super::{Action, SignalInfo, SignalSet};
use crate::{
    arch::{Fpu, USER_CODE, USER_DATA},
    kernel::Kernel,
};

/// Below the stack pointer, and still the program's.
const RED_ZONE: u64 = 128;
/// The bytes of [`Registers`] that a context holds.
const GENERAL: usize = offset_of!(Registers, fs_base);
/// Direction, resume and trap: a handler starts without them.
const HANDLER_CLEARS: u64 = 0x1_0500;
/// Where the FXSAVE image says that more follows, and the marks before and after that.
const SOFTWARE_BYTES: u64 = 464;
const XSTATE_MAGIC: [u32; 2] = [0x4650_5853, 0x4650_5845];

/// A `stack_t`. Its size is 0 while it is disabled.
#[derive(Clone, Copy, Debug, Default, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct AlternateStack {
    base: u64,
    flags: u32,
    padding: u32,
    size: u64,
}

impl AlternateStack {
    fn spans(&self, pointer: u64) -> bool {
        pointer > self.base && pointer - self.base <= self.size
    }

    fn is_in_use(&self, pointer: u64) -> bool {
        self.flags & SS_AUTODISARM == 0 && self.spans(pointer)
    }

    fn reported(self, pointer: u64) -> Self {
        let state = if self.size == 0 {
            SS_DISABLE
        } else {
            u32::from(self.is_in_use(pointer)) * SS_ONSTACK
        };
        Self {
            flags: self.flags | state,
            ..self
        }
    }
}

/// A `ucontext_t`.
#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Context {
    flags: u64,
    link: u64,
    stack: AlternateStack,
    general: [u8; GENERAL],
    segments: u64,
    error: u64,
    vector: u64,
    old_mask: SignalSet,
    fault_address: u64,
    fpu: u64,
    reserved: [u64; 8],
    mask: SignalSet,
}

#[derive(IntoBytes, Immutable)]
#[repr(C)]
struct Frame {
    return_address: u64,
    context: Context,
    info: [u8; 128],
}

impl Kernel {
    /// Saves the caller's state on its stack, and points it at the handler.
    pub(super) fn push_frame(&mut self, info: SignalInfo, action: Action) -> Result<()> {
        EFAULT.unless(action.has(SA_RESTORER), "the handler has no way back")?;
        self.save_cpu_state();
        let thread = self.thread();
        let (registers, stack, cause) = (thread.registers, thread.alternate_stack, thread.cause);
        let mask = thread.saved_mask.unwrap_or(thread.mask);
        let enters = action.has(SA_ONSTACK) && stack.size != 0 && !stack.is_in_use(registers.rsp);
        let top = if enters {
            stack.base.wrapping_add(stack.size)
        } else {
            registers.rsp.wrapping_sub(RED_ZONE)
        };
        let fpu = top.wrapping_sub(Fpu::SIZE as u64 + 4) & !63;
        // As if the handler had been called: 8 below a multiple of 16.
        let addr = (fpu.wrapping_sub(size_of::<Frame>() as u64) & !15).wrapping_sub(8);
        EFAULT.when(
            (enters || stack.is_in_use(registers.rsp)) && !stack.spans(addr),
            "the alternate stack is full",
        )?;

        let mut context = Context {
            // The context has extended state, and a stack segment.
            flags: 7,
            stack: stack.reported(registers.rsp),
            segments: USER_DATA << 48 | USER_CODE,
            error: cause.error,
            vector: cause.vector.into(),
            old_mask: mask,
            fault_address: cause.address,
            fpu,
            mask,
            ..Context::new_zeroed()
        };
        context
            .general
            .copy_from_slice(&registers.as_bytes()[..GENERAL]);
        let size = Fpu::SIZE as u32;
        self.write(fpu, *self.thread().fpu.bytes())?;
        self.write(
            fpu + SOFTWARE_BYTES,
            [XSTATE_MAGIC[0], size + 4, Fpu::features() as u32, 0, size],
        )?;
        self.write(fpu + u64::from(size), XSTATE_MAGIC[1])?;
        self.write(
            addr,
            Frame {
                return_address: action.restorer,
                context,
                info: info.padded(),
            },
        )?;

        let thread = self.thread_mut();
        if stack.flags & SS_AUTODISARM != 0 {
            thread.alternate_stack = AlternateStack::default();
        }
        (thread.saved_mask, thread.fpu) = (None, Fpu::initial());
        thread.registers = Registers {
            rip: action.handler,
            rsp: addr,
            rdi: info.signal.into(),
            rsi: addr + offset_of!(Frame, info) as u64,
            rdx: addr + offset_of!(Frame, context) as u64,
            rax: 0,
            rflags: registers.rflags & !HANDLER_CLEARS,
            ..registers
        };
        self.load_cpu_state();
        if self.thread().stepping {
            self.take_exception(super::DEBUG_VECTOR);
        }
        Ok(())
    }

    pub fn sigreturn(&mut self) -> Result<u64> {
        self.pop_frame()
            .inspect_err(|_| self.force_bad_frame("sigreturn found no signal frame"))
    }

    /// Returns the restored `rax`, since that is where a call's result goes.
    fn pop_frame(&mut self) -> Result<u64> {
        let context: Context = self.read(self.thread().registers.rsp)?;
        let mut fpu = Fpu::initial();
        if context.fpu != 0 {
            let extended =
                self.read::<u32>(context.fpu.wrapping_add(SOFTWARE_BYTES))? == XSTATE_MAGIC[0];
            let mut image = [0; Fpu::SIZE];
            let image = &mut image[..if extended {
                Fpu::SIZE
            } else {
                Fpu::LEGACY_SIZE
            }];
            self.read_bytes(context.fpu, image)?;
            fpu.overwrite(image);
        }
        self.save_cpu_state();
        let thread = self.thread_mut();
        thread.fpu = fpu;
        thread.registers.as_mut_bytes()[..GENERAL].copy_from_slice(&context.general);
        self.load_cpu_state();
        self.set_mask(context.mask);
        // As on Linux, a stack that cannot be restored is passed over.
        let _ = self.set_alternate_stack(context.stack);
        Ok(self.thread().registers.rax)
    }

    fn set_alternate_stack(&mut self, new: AlternateStack) -> Result<()> {
        let thread = self.thread_mut();
        EPERM.when(
            thread.alternate_stack.is_in_use(thread.registers.rsp),
            "the alternate stack is in use",
        )?;
        thread.alternate_stack = match new.flags & !SS_AUTODISARM {
            SS_DISABLE => AlternateStack::default(),
            0 | SS_ONSTACK if new.size < MINSIGSTKSZ.into() => {
                return Err(ENOMEM.because("the stack is too small"));
            }
            0 | SS_ONSTACK => AlternateStack {
                flags: new.flags & SS_AUTODISARM,
                padding: 0,
                ..new
            },
            _ => return Err(EINVAL.because("unknown flags")),
        };
        Ok(())
    }

    pub fn sigaltstack(&mut self, new: u64, old: u64) -> Result<u64> {
        let before = self
            .thread()
            .alternate_stack
            .reported(self.thread().registers.rsp);
        if let Some(new) = self.read_optional(new)? {
            self.set_alternate_stack(new)?;
        }
        self.write_optional(old, before).map(|()| 0)
    }
}
