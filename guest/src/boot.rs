//! From the first Rust of each CPU to the first program.

use alloc::format;

use pagelab_abi::{host::*, inspect::Registers, layout::*};

use crate::{arch::*, host};

pub fn main(cpu: Cpu, _memory: u64) -> ! {
    if cpu.index() != 0 {
        loop {
            cpu.take_interrupts();
            cpu.halt();
        }
    }
    heap::grow(physical::carve::<u8>(1 << 20).1);
    let t = timestamp();
    for _ in 0..1000 {
        cpu.flush_pages(&[0x1000]);
    }
    host::log(format!("invlpg {} cycles", (timestamp() - t) / 1000));
    cpu.flush_pages(&[0x1000, 0x2000, 0x3000]);
    cpu.set_timer(timestamp() + 1_000_000);
    cpu.halt();
    host::log(format!("{:?}", cpu.take_interrupts()));
    // A second view of the direct map, so that code there counts as a program's.
    physical::word(BOOT_TABLES.start + 8).store(
        physical::word(BOOT_TABLES.start + 400 * 8).load(core::sync::atomic::Ordering::Relaxed),
        core::sync::atomic::Ordering::Relaxed,
    );
    let programs: [&[u8]; 6] = [
        &[0x0f, 0x05],
        &[0x8a, 0x00],
        &[0xcc],
        &[0x0f, 0x0b],
        &[0xe4, 0x80, 0xcc],
        &[0xeb, 0xfe],
    ];
    for (i, code) in programs.iter().enumerate() {
        physical::write(0x1000, code);
        cpu.allow_ports(true);
        let t = timestamp();
        let mut last = None;
        for _ in 0..1000 {
            if i == 5 {
                cpu.take_interrupts();
                cpu.set_timer(timestamp() + 200_000);
            }
            let mut registers = Registers {
                rip: (1 << 39) + 0x1000,
                rax: 0x1234,
                ..Default::default()
            };
            last = Some((cpu.run_program(&mut registers), registers.rip));
        }
        host::log(format!("{last:x?} {} cycles", (timestamp() - t) / 1000));
    }
    host::tell(&Request::Exit(ExitReport {
        ending: Ending::Exited(0),
        leaked_frames: 0,
        unwritten: Default::default(),
        acquiring_calls: 0,
        kernel_allocations: 0,
        counters: Default::default(),
    }));
    panic!("the monitor ignored the exit");
}
