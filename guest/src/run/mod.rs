//! The life of a CPU: take the lock, handle the trap, pick what runs next, and run it.

mod deliver;
mod fault;
pub mod launch;
pub mod shutdown;
mod switch;

use alloc::boxed::Box;

use pagelab_abi::inspect::Registers;

use crate::{
    arch::{Cpu, KernelLock, Trap},
    caller::Caller,
    calls, exception,
    kernel::Kernel,
    observe::stop,
    sched::Leaving,
    services::{exit, timers},
};

pub fn run(cpu: Cpu, kernel: &KernelLock<Box<Kernel>>) -> ! {
    let mut trapped: Option<(Trap, Registers)> = None;
    loop {
        let next = kernel.with(cpu, |kernel| {
            enter(kernel, cpu, trapped);
            let next = schedule(kernel);
            leave(kernel);
            next
        });
        trapped = next.map(|mut registers| (cpu.run_program(&mut registers), registers));
        if trapped.is_none() {
            cpu.halt();
        }
    }
}

/// Takes note of why this CPU has come into the kernel.
fn enter(kernel: &mut Kernel, cpu: Cpu, trapped: Option<(Trap, Registers)>) {
    kernel.caller.set(Caller::nobody(cpu));
    let (now, interrupts) = (kernel.uptime(), cpu.take_interrupts());
    kernel.sched.arrive(cpu, interrupts.timer);
    // Another CPU may have ended the thread meanwhile. Its trap then means nothing.
    let tid = kernel.sched.running(cpu);
    kernel.act_for(tid.unwrap_or(0));
    if let Some((trap, registers)) = tid.and(trapped) {
        let thread = kernel.thread_mut();
        thread.registers = Registers {
            fs_base: thread.registers.fs_base,
            gs_base: thread.registers.gs_base,
            ..registers
        };
        kernel.sched.renew_slice(cpu, now + kernel.thread().slice());
        switch::charge(kernel, now, true);
        match trap {
            Trap::Call => calls::begin_call(kernel),
            Trap::PageFault { addr, error } => fault::take_page_fault(kernel, addr, error),
            Trap::Exception { vector } => exception::take_exception(kernel, vector),
            Trap::Interrupt => {}
        }
    }
    timers::expire_timers(kernel, now);
    if interrupts.attention {
        shutdown::attend(kernel);
    }
}

/// Finds a thread that is ready to run its program, and returns its registers.
fn schedule(kernel: &mut Kernel) -> Option<Registers> {
    loop {
        if kernel.is_halting() {
            switch::preempt(kernel, Leaving::KeepsPlace);
            if !kernel.sched.is_quiet() {
                return None;
            }
            exit::bury_spaces(kernel);
            stop::serve_stops(kernel);
            if let Some(ending) = kernel.job.ending().cloned() {
                shutdown::shut_down(kernel, ending);
            }
        }
        if kernel.sched.running(kernel.cpu()).is_none() && !switch::pick(kernel) {
            if has_work_when_idle(kernel) {
                continue;
            }
            return None;
        }
        let tid = kernel.sched.running(kernel.cpu())?;
        kernel.act_for(tid);
        let ready = deliver::advance(kernel);
        kernel.memory.hw.check_tlb();
        if !ready || kernel.is_halting() {
            continue;
        }
        let (cpu, now) = (kernel.cpu(), kernel.uptime());
        if kernel.sched.is_slice_over(cpu, now) || !kernel.thread().may_run_on(cpu.index()) {
            switch::preempt(kernel, Leaving::Queues);
            continue;
        }
        switch::charge(kernel, now, false);
        let space = kernel.space();
        let (root, io_privilege) = (space.root, space.io_privilege);
        kernel.cpu().allow_ports(io_privilege);
        kernel.memory.hw.activate(root);
        return Some(kernel.thread().registers);
    }
}

/// With nothing to run: starts the main program once the companions sleep, or moves the clock on.
fn has_work_when_idle(kernel: &mut Kernel) -> bool {
    kernel.act_for(0);
    if kernel.tasks.has_dead_spaces() {
        // Their files close with them, and somebody may be waiting for a lock on one.
        exit::bury_spaces(kernel);
        return true;
    }
    if !kernel.sched.is_quiet() || !kernel.sched.nobody_waits() {
        return false;
    }
    if kernel.job.main().is_none() {
        launch::launch_main(kernel);
        return true;
    }
    let Some(next) = kernel
        .timers
        .next()
        .filter(|next| kernel.job.options().fast_forward && *next < u64::MAX / 2)
    else {
        return false;
    };
    kernel.clock.skip_to(next);
    kernel.sched.forget_alarms();
    timers::expire_timers(kernel, next);
    // A timer that wakes nobody could come round for ever; let the monitor be heard meanwhile.
    !kernel.sched.nobody_waits()
}

/// What a CPU does last before it gives up the lock.
fn leave(kernel: &mut Kernel) {
    let cpu = kernel.cpu();
    let running = kernel.sched.depart(cpu);
    // An idle CPU that kept its address space would be woken for every shootdown.
    if !running && kernel.sched.cpus() > 1 {
        kernel.memory.hw.deactivate(cpu.index());
    }
    exit::bury_spaces(kernel);
    kernel.memory.hw.check_tlb();
    let may_run = |tid, cpu| kernel.tasks.thread(tid).may_run_on(cpu);
    kernel.sched.rouse_others(cpu, kernel.is_halting(), may_run);
    arm_timer(kernel, running);
}

fn arm_timer(kernel: &mut Kernel, running: bool) {
    let (cpu, due) = (kernel.cpu(), kernel.timers.next());
    let metered = running && kernel.process().watches_cpu_time();
    if let Some(alarm) = kernel.sched.earlier_alarm(cpu, due, metered) {
        cpu.set_timer(kernel.clock.timestamp_at(alarm));
    }
}
