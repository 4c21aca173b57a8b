//! The scheduler: one queue, served in turn by every CPU.
//!
//! There is no periodic tick. A CPU sets its timer only for the next timer that is due, or for the
//! end of a time slice while another thread waits.

mod futex;
mod policy;
mod robust;
mod wait;

use alloc::{boxed::Box, collections::VecDeque, vec, vec::Vec};

pub use futex::FutexKey;
use pagelab_abi::inspect::Registers;
pub use policy::priority_range;
pub use wait::{Channel, Waiter};

use crate::{
    arch::{Cpu, KernelLock, Trap},
    kernel::Kernel,
    task::{State, Tid},
};

const NEVER: u64 = u64::MAX;

#[derive(Clone)]
struct Processor {
    /// The thread whose vector registers and segment bases are in this CPU.
    thread: Option<Tid>,
    /// Halted, and not yet sent an interrupt.
    idle: bool,
    slice_end: u64,
    /// When its timer goes off.
    alarm: u64,
    /// Up to when its thread has been charged.
    charged: u64,
}

pub struct Scheduler {
    processors: Vec<Processor>,
    queue: VecDeque<Tid>,
    waiters: wait::Waiters,
    /// Context switches since boot.
    pub switches: u64,
}

impl Scheduler {
    pub fn new(cpus: usize) -> Self {
        let processor = Processor {
            thread: None,
            idle: false,
            slice_end: 0,
            alarm: NEVER,
            charged: 0,
        };
        Self {
            processors: vec![processor; cpus],
            queue: VecDeque::new(),
            waiters: Default::default(),
            switches: 0,
        }
    }

    pub fn cpus(&self) -> usize {
        self.processors.len()
    }

    /// Whether no CPU has a thread.
    fn is_quiet(&self) -> bool {
        self.processors
            .iter()
            .all(|processor| processor.thread.is_none())
    }
}

/// The life of a CPU.
pub fn run(cpu: Cpu, kernel: &KernelLock<Box<Kernel>>) -> ! {
    let mut trapped: Option<(Trap, Registers)> = None;
    loop {
        let next = kernel.with(cpu, |kernel| {
            kernel.enter(cpu, trapped);
            let next = kernel.schedule();
            kernel.leave();
            next
        });
        trapped = next.map(|mut registers| (cpu.run_program(&mut registers), registers));
        if trapped.is_none() {
            cpu.halt();
        }
    }
}

impl Kernel {
    fn processor(&mut self) -> &mut Processor {
        let index = self.cpu().index();
        &mut self.sched.processors[index]
    }

    /// Takes note of why this CPU has come into the kernel.
    fn enter(&mut self, cpu: Cpu, trapped: Option<(Trap, Registers)>) {
        self.memory.hw.cpu = cpu;
        let (now, interrupts) = (self.uptime(), cpu.take_interrupts());
        let processor = self.processor();
        processor.idle = false;
        if interrupts.timer {
            processor.alarm = NEVER;
        }
        // Another CPU may have ended the thread meanwhile. Its trap then means nothing.
        let tid = processor.thread;
        self.act_for(tid.unwrap_or(0));
        if let Some((trap, registers)) = tid.and(trapped) {
            let thread = self.thread_mut();
            thread.registers = Registers {
                fs_base: thread.registers.fs_base,
                gs_base: thread.registers.gs_base,
                ..registers
            };
            // A slice starts to run out only when somebody is waiting.
            if self.sched.queue.is_empty() {
                self.processor().slice_end = now + self.thread().slice();
            }
            self.charge(now, true);
            match trap {
                Trap::Call => self.begin_call(),
                Trap::PageFault { addr, error } => self.take_page_fault(addr, error),
                Trap::Exception { vector } => self.take_exception(vector),
                Trap::Interrupt => {}
            }
        }
        self.expire_timers(now);
        if interrupts.attention {
            self.attend();
        }
    }

    /// Finds a thread that is ready to run its program, and returns its registers.
    fn schedule(&mut self) -> Option<Registers> {
        loop {
            if self.is_halting() {
                self.preempt(true);
                if !self.sched.is_quiet() {
                    return None;
                }
                self.bury_spaces();
                self.serve_stops();
                if let Some(ending) = self.ending.clone() {
                    self.shut_down(ending);
                }
            }
            if self.processor().thread.is_none() && !self.pick() {
                if self.has_work_when_idle() {
                    continue;
                }
                return None;
            }
            let tid = self.processor().thread?;
            self.act_for(tid);
            let ready = self.advance();
            self.memory.hw.check_tlb();
            if !ready || self.is_halting() {
                continue;
            }
            let (index, now) = (self.cpu().index(), self.uptime());
            let over = !self.sched.queue.is_empty() && now >= self.processor().slice_end;
            if over || !self.may_run(self.tid(), index) {
                self.preempt(false);
                continue;
            }
            self.charge(now, false);
            let space = self.space();
            let (root, io_privilege) = (space.root, space.io_privilege);
            self.cpu().allow_ports(io_privilege);
            self.memory.hw.activate(root);
            return Some(self.thread().registers);
        }
    }

    /// Whether programs must stay off the CPUs, for a stop or for the end of the run.
    pub fn is_halting(&self) -> bool {
        self.ending.is_some() || !self.observation.stops.is_empty()
    }

    fn may_run(&self, tid: Tid, cpu: usize) -> bool {
        let thread = &self.threads[&tid];
        thread.affinity & 1 << cpu != 0 && !thread.frozen
    }

    /// Puts the first thread that may run here on this CPU.
    fn pick(&mut self) -> bool {
        let (cpu, now) = (self.cpu(), self.uptime());
        let position = self
            .sched
            .queue
            .iter()
            .position(|tid| self.may_run(*tid, cpu.index()));
        let Some(tid) = position.and_then(|position| self.sched.queue.remove(position)) else {
            return false;
        };
        let thread = self.thread_of(tid);
        thread.state = State::Running(cpu.index());
        cpu.load(&thread.registers, &thread.fpu);
        let slice_end = now + thread.slice();
        let processor = self.processor();
        (processor.thread, processor.slice_end, processor.charged) = (Some(tid), slice_end, now);
        self.sched.switches += 1;
        true
    }

    /// With nothing to run: starts the main program once the companions sleep, or moves the clock on.
    fn has_work_when_idle(&mut self) -> bool {
        self.act_for(0);
        if !self.dead_spaces.is_empty() {
            // Their files close with them, and somebody may be waiting for a lock on one.
            self.bury_spaces();
            return true;
        }
        if !self.sched.is_quiet() || !self.sched.queue.is_empty() {
            return false;
        }
        if self.main.is_none() {
            self.launch_main();
            return true;
        }
        let Some(next) = self
            .timers
            .next()
            .filter(|next| self.options.fast_forward && *next < NEVER / 2)
        else {
            return false;
        };
        self.memory.hw.clock.skip_to(next);
        self.sched
            .processors
            .iter_mut()
            .for_each(|processor| processor.alarm = NEVER);
        self.expire_timers(next);
        // A timer that wakes nobody could come round for ever; let the monitor be heard meanwhile.
        !self.sched.queue.is_empty()
    }

    /// Takes this CPU's thread off it, in state `state`.
    pub fn deschedule(&mut self, state: State) -> Option<Tid> {
        let tid = self.processor().thread?;
        self.act_for(tid);
        self.charge(self.uptime(), false);
        self.save_cpu_state();
        self.thread_mut().state = state;
        self.processor().thread = None;
        Some(tid)
    }

    fn preempt(&mut self, keep_place: bool) {
        if let Some(tid) = self.deschedule(State::Ready) {
            self.account(|usage| usage.involuntary_switches += 1);
            if keep_place {
                self.sched.queue.push_front(tid)
            } else {
                self.sched.queue.push_back(tid)
            }
        }
    }

    /// Brings the caller's record up to date with what is in the CPU.
    pub fn save_cpu_state(&mut self) {
        let (cpu, thread) = (self.cpu(), self.thread_mut());
        cpu.save(&mut thread.registers, &mut thread.fpu);
    }

    /// Puts the caller's record in the CPU, after a change to its vector state or segment bases.
    pub fn load_cpu_state(&mut self) {
        self.cpu()
            .load(&self.thread().registers, &self.thread().fpu);
    }

    /// Charges the time since the last charge to the caller, as its own or as the kernel's.
    fn charge(&mut self, now: u64, in_program: bool) {
        let elapsed = now.saturating_sub(core::mem::replace(&mut self.processor().charged, now));
        self.account(|usage| usage.charge(elapsed, in_program));
        if self.process().watches_cpu_time() {
            self.expire_cpu_timers();
        }
    }

    /// Removes a thread that is ending from the queue, or from its CPU.
    pub fn unschedule(&mut self, tid: Tid) {
        match core::mem::replace(&mut self.thread_of(tid).state, State::Sleeping) {
            State::Ready => self.sched.queue.retain(|queued| *queued != tid),
            State::Running(cpu) => {
                self.sched.processors[cpu].thread = None;
                if cpu != self.cpu().index() {
                    self.memory.hw.deactivate(cpu);
                }
            }
            State::Sleeping => {}
        }
        self.stop_watching(tid);
    }

    /// Follows a thread that has been given another number.
    pub fn renumber_running(&mut self, tid: Tid) {
        self.processor().thread = Some(tid);
    }

    /// What a CPU does last before it gives up the lock.
    fn leave(&mut self) {
        let (cpu, running) = (self.cpu(), self.processor().thread.is_some());
        self.processor().idle = !running;
        // An idle CPU that kept its address space would be woken for every shootdown.
        if !running && self.sched.cpus() > 1 {
            self.memory.hw.deactivate(cpu.index());
        }
        self.bury_spaces();
        self.memory.hw.check_tlb();
        self.rouse_others();
        self.arm_timer(running);
    }

    /// Setting the timer and taking its interrupt are both costly, so it is only ever brought forward.
    fn arm_timer(&mut self, running: bool) {
        let contended = running && !self.sched.queue.is_empty();
        let sliced = contended || running && self.process().watches_cpu_time();
        // Whoever is woken would have to queue anyway, and each entry to the kernel looks for timers.
        let earliest = if contended {
            self.processor().slice_end
        } else {
            0
        };
        let covered = |due: &u64| {
            self.sched
                .processors
                .iter()
                .any(|other| other.alarm <= *due)
        };
        let due = self
            .timers
            .next()
            .map(|due| due.max(earliest))
            .filter(|due| !covered(due))
            .unwrap_or(NEVER);
        let processor = self.processor();
        let wanted = if sliced {
            due.min(processor.slice_end)
        } else {
            due
        };
        if wanted < processor.alarm {
            processor.alarm = wanted;
            self.cpu()
                .set_timer(self.memory.hw.clock.timestamp_at(wanted));
        }
    }

    /// Interrupts the CPUs that must leave their programs, or that are idle while threads wait.
    fn rouse_others(&mut self) {
        let (cpu, halting) = (self.cpu(), self.is_halting());
        let mut waiting = self.sched.queue.len();
        for other in (0..self.sched.cpus()).filter(|other| *other != cpu.index()) {
            let processor = &self.sched.processors[other];
            let has_work = || self.sched.queue.iter().any(|tid| self.may_run(*tid, other));
            if if halting {
                processor.thread.is_some()
            } else {
                processor.idle && waiting != 0 && has_work()
            } {
                self.sched.processors[other].idle = false;
                waiting = waiting.saturating_sub(1);
                cpu.wake(other);
            }
        }
    }
}
