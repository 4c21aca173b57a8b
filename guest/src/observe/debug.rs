//! What a debugger needs. KVM's own debug exits do not fire from ring 3 on every host, so the kernel
//! plants breakpoints and single-steps by itself.

use pagelab_abi::{
    error::{EINVAL, ESRCH, Result},
    host::Command,
};
use pagelab_mm::{SpaceId, VirtAddr};

use crate::{
    arch::Fpu,
    kernel::Kernel,
    signal::is_signal,
    task::{Pid, Thread, Tid},
};

const INT3: u8 = 0xcc;
const TRAP_FLAG: u64 = 0x100;
const MAX_BREAKPOINTS: usize = 4096;

impl Thread {
    /// Returns whether it was being stepped.
    pub fn end_step(&mut self) -> bool {
        if self.stepping {
            self.registers.rflags &= !TRAP_FLAG;
        }
        core::mem::take(&mut self.stepping)
    }
}

impl Kernel {
    fn named_thread(&mut self, tid: Tid) -> Result<&mut Thread> {
        self.threads
            .get_mut(&tid)
            .map(|thread| &mut **thread)
            .ok_or(ESRCH.because("no such thread"))
    }

    pub(super) fn obey_debugger(&mut self, command: Command) -> Result<()> {
        let main = self.main.unwrap_or(0);
        match command {
            Command::SetRegisters { tid, registers } => {
                self.named_thread(tid)?.registers = registers
            }
            Command::SetFpu { tid, image } => self
                .named_thread(tid)?
                .fpu
                .overwrite(&image[..image.len().min(Fpu::LEGACY_SIZE)]),
            Command::Step { tid } => {
                let thread = self.named_thread(tid)?;
                (thread.stepping, thread.registers.rflags) =
                    (true, thread.registers.rflags | TRAP_FLAG);
            }
            Command::RunOnly { tids } => {
                self.threads.iter_mut().for_each(|(tid, thread)| {
                    thread.frozen = thread.pid == main && !tids.contains(tid)
                });
            }
            Command::Signal { tid, signal } => {
                self.named_thread(tid)?;
                EINVAL.unless(is_signal(signal.into()), "no such signal")?;
                self.pass_signal(tid, signal.into());
            }
            Command::Breakpoint { addr, set: true } => {
                self.plant_breakpoint(main, VirtAddr(addr))?
            }
            Command::Breakpoint { addr, set: false } => {
                self.lift_breakpoint(main, VirtAddr(addr))?
            }
            Command::Detach => {
                while let Some(&addr) = self.observation.breakpoints.keys().next() {
                    // One whose page has gone needs no lifting.
                    let _ = self.lift_breakpoint(main, addr);
                }
                self.thaw_threads();
                self.observation.debugging = false;
            }
            _ => return Err(EINVAL.because("not a debugger's command")),
        }
        Ok(())
    }

    /// Each stop ends the steps and the restrictions that were asked for at the one before.
    pub(super) fn thaw_threads(&mut self) {
        for thread in self.threads.values_mut() {
            thread.frozen = false;
            thread.end_step();
        }
    }

    fn plant_breakpoint(&mut self, pid: Pid, addr: VirtAddr) -> Result<()> {
        EINVAL.when(
            self.observation.breakpoints.len() == MAX_BREAKPOINTS,
            "too many breakpoints",
        )?;
        self.memory.admit(0)?;
        let original = self.peek(pid, addr.0, 1)?[0];
        self.poke(self.space_of(pid)?, addr.0, &[INT3])?;
        self.observation.breakpoints.insert(addr, original);
        Ok(())
    }

    fn lift_breakpoint(&mut self, pid: Pid, addr: VirtAddr) -> Result<()> {
        let original = self
            .observation
            .breakpoints
            .remove(&addr)
            .ok_or(EINVAL.because("no such breakpoint"))?;
        self.poke(self.space_of(pid)?, addr.0, &[original])
    }

    /// Shows, in bytes read from `addr`, what breakpoints have replaced.
    pub(super) fn mask_breakpoints(&mut self, pid: Pid, addr: u64, bytes: &mut [u8]) {
        self.each_breakpoint_in(pid, addr, bytes, |original, byte| *byte = *original);
    }

    /// Lets bytes for `addr` replace what breakpoints have replaced, and not the breakpoints.
    pub(super) fn keep_breakpoints(&mut self, pid: Pid, addr: u64, bytes: &mut [u8]) {
        self.each_breakpoint_in(pid, addr, bytes, |original, byte| {
            *original = core::mem::replace(byte, INT3)
        });
    }

    fn each_breakpoint_in(
        &mut self,
        pid: Pid,
        addr: u64,
        bytes: &mut [u8],
        act: impl Fn(&mut u8, &mut u8),
    ) {
        if self.main == Some(pid) {
            let range = VirtAddr(addr)..VirtAddr(addr.saturating_add(bytes.len() as u64));
            self.observation
                .breakpoints
                .range_mut(range)
                .for_each(|(at, original)| act(original, &mut bytes[(at.0 - addr) as usize]));
        }
    }

    /// Takes the breakpoints out of a copy of the caller's space.
    pub fn hide_breakpoints(&mut self, copy: SpaceId) {
        if self.main == Some(self.pid()) {
            for (addr, original) in self.observation.breakpoints.clone() {
                let _ = self.poke(copy, addr.0, &[original]);
            }
        }
    }

    /// The caller's program, and its breakpoints with it, is being replaced.
    pub fn forget_breakpoints(&mut self) {
        if self.main == Some(self.pid()) {
            self.observation.breakpoints.clear();
        }
    }

    /// If the caller has hit a breakpoint while the machine stops for something else, lets it hit it
    /// again afterwards: the debugger may have removed it by then.
    pub fn defer_breakpoint(&mut self) -> bool {
        let addr = VirtAddr(self.thread().registers.rip.wrapping_sub(1));
        let deferred = self.is_halting() && self.observation.breakpoints.contains_key(&addr);
        if deferred {
            self.thread_mut().registers.rip = addr.0;
        }
        deferred
    }
}
