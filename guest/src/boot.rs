//! From the first Rust of each CPU to the first programs.

use alloc::{boxed::Box, collections::BTreeMap, vec, vec::Vec};
use core::ffi::CStr;

use pagelab_abi::{
    boot::{BootRecord, Options, Program},
    frame::FrameInfo,
    host::{Ending, KernelTables, Reply, Request},
    inspect::RootSlot,
    layout::{BOOT_TABLES, COMMAND_LINE, KERNEL_IMAGE, MAX_TASKS, MIB, PAGE_SIZE, Span},
};
use pagelab_fs::Files;
use pagelab_mm::{Config, Frame, Memory};
use pagelab_wire::{self as wire, Sabotage};
use rand_chacha::{ChaCha8Rng, rand_core::SeedableRng};

use crate::{
    arch::{CPU_AREAS, Cpu, KernelLock, heap, physical},
    host,
    kernel::Kernel,
    machine::Machine,
    observe::{Observation, Tracer},
    sched::{self, Scheduler},
    task::Pid,
    time::Clock,
};

static KERNEL: KernelLock<Box<Kernel>> = KernelLock::empty();

pub fn main(cpu: Cpu, memory: u64) -> ! {
    if cpu.index() == 0 {
        KERNEL.fill(|| start(cpu, memory));
    }
    sched::run(cpu, &KERNEL)
}

fn read_options() -> Options {
    let mut line = [0; PAGE_SIZE as usize];
    physical::read(COMMAND_LINE.start, &mut line);
    let text = CStr::from_bytes_until_nul(&line)
        .ok()
        .and_then(|line| line.to_str().ok());
    text.and_then(|text| text.parse().ok())
        .expect("the monitor writes a valid command line")
}

fn read_sabotage(options: Options) -> Option<Sabotage> {
    match host::call_wire(&wire::Request::Sabotage) {
        Ok(wire::Reply::Sabotage(Some(how))) => Some(how),
        _ => options.skip_flush.then_some(Sabotage::SkipFlush),
    }
}

fn read_boot_record() -> (BootRecord, Vec<wire::Link>) {
    let mut bytes = vec![0; PAGE_SIZE as usize];
    loop {
        let Ok(Reply::Count(len)) = host::call(&Request::Boot {
            into: physical::span_of_mut(&mut bytes),
        }) else {
            panic!("the monitor has no boot record");
        };
        if len as usize <= bytes.len() {
            return postcard::from_bytes(&bytes).expect("the monitor writes a valid boot record");
        }
        // Only long arguments come here: make room for them, decoded too, and for a copy at exec.
        heap::grow(physical::carve::<u8>(4 * len as usize).1);
        bytes = vec![0; len as usize];
    }
}

fn start(cpu: Cpu, memory: u64) -> Box<Kernel> {
    // What a short run touches lies together, because the host backs RAM 2 MiB at a time.
    heap::grow(heap::after_image());
    let frame_count = Config::frame_count(memory);
    let (roots, roots_span) = physical::carve::<RootSlot>(MAX_TASKS);
    let (frame_bitmap, _) = physical::carve::<u64>(frame_count / 64);
    let (frame_table, frames) = physical::carve::<FrameInfo>(frame_count);
    heap::reserve(physical::carve::<u8>((memory / 128).clamp(MIB, 4 * MIB) as usize).1);

    let options = read_options();
    let (boot, links) = read_boot_record();
    let tracer = (options.trace || options.tlb_check).then(Tracer::new);
    let trace = tracer.as_ref().map(Tracer::span).unwrap_or_default();
    let between = |addr: u64, end: u64| Span {
        addr,
        len: end - addr,
    };
    let config = Config {
        memory,
        frame_table,
        frame_bitmap,
        kernel: vec![
            between(KERNEL_IMAGE.start, COMMAND_LINE.end),
            between(CPU_AREAS, physical::carved_end()),
        ],
        windows: boot.windows.clone(),
        swap: boot.swap,
        kernel_root: Frame::at(BOOT_TABLES.start),
        fault_around: !options.no_fault_around,
    };
    let machine = Machine::new(
        cpu,
        Clock::new(boot.tsc_khz, boot.realtime),
        tracer,
        options.tlb_check,
        read_sabotage(options),
    );
    let mut kernel = Box::new(Kernel {
        memory: Memory::new(machine, config),
        files: None,
        mapped_files: Default::default(),
        first_context: None,
        processes: BTreeMap::new(),
        threads: BTreeMap::new(),
        images: BTreeMap::new(),
        dead_spaces: Vec::new(),
        last_pid: crate::task::INIT,
        sched: Scheduler::new(boot.cpus as usize),
        timers: Default::default(),
        segments: Default::default(),
        observation: Observation::new(roots, options.debug),
        random: ChaCha8Rng::from_seed(boot.random_seed),
        main: None,
        ending: None,
        acquiring_calls: 0,
        unknown_calls: Default::default(),
        options,
        boot: boot.clone(),
    });
    kernel.memory.injector.fail_at = options.fail_kernel_alloc;
    host::tell(&Request::Ready(KernelTables {
        frames,
        roots: roots_span,
        trace,
    }));

    let (files, context) = Files::new(&mut *kernel, &boot, &links)
        .expect("the first files fit in the smallest machine");
    (kernel.files, kernel.first_context) = (Some(Box::new(files)), Some(context));
    kernel.attend();
    for companion in &boot.companions {
        kernel.launch(companion);
    }
    kernel
}

impl Kernel {
    /// Starts a program that the monitor named. If that fails, the run ends.
    fn launch(&mut self, program: &Program) -> Option<Pid> {
        let launched = self.spawn(program).inspect_err(|error| {
            let path = alloc::string::String::from_utf8_lossy(&program.path).into();
            self.end_run(Ending::NotStarted {
                path,
                errno: error.errno,
                reason: error.reason.into(),
            });
        });
        launched.ok()
    }

    pub fn launch_main(&mut self) {
        let program = Program {
            path: core::mem::take(&mut self.boot.main.path),
            argv: core::mem::take(&mut self.boot.main.argv),
        };
        self.main = self.launch(&program);
        (self.boot.env, self.boot.companions) = (Vec::new(), Vec::new());
        // From here on, a pipe on stdin or stdout closes with its last user.
        self.release_first_context();
        if let Some(pid) = self.main.filter(|_| self.observation.debugging) {
            self.observation
                .stops
                .push_back(pagelab_abi::host::Stop::Entry { pid });
        }
    }

    pub fn release_first_context(&mut self) {
        if let Some(context) = self.first_context.take() {
            self.with_files(|files, kernel| files.release(kernel, context, 0));
        }
    }
}
