//! A vCPU's thread: runs the guest and serves its exits.

use std::{
    io,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, Mutex},
    thread,
};

use kvm_ioctls::{VcpuExit, VcpuFd};
use pagelab_abi::host::{CALL_PORT, YIELD_PORT};
use pagelab_messages::describe;
use vm_memory::{GuestAddress, GuestMemoryBackend};

use crate::{
    End,
    calls::Server,
    devices::{Bus, FLOATING},
    kvm::Retries,
    lock,
    machine::VmHandle,
};

const LOST_PAGE: &str = "the host could not provide a page of guest memory: it is out of memory, \
    or a window's file was shortened or lies on a full disk";

/// What answers the exits of every vCPU.
pub(super) struct Services {
    pub server: Mutex<Server>,
    pub bus: Mutex<Bus>,
}

/// What is left to do for an exit once the vCPU is unlocked.
enum Work {
    None,
    Call(u32),
    WireCall(u32),
    Yield,
    /// Port writes of `width` bytes each.
    Out {
        port: u16,
        width: usize,
        bytes: Vec<u8>,
    },
    /// An access found no memory at this physical address.
    Unbacked(u64),
    /// The guest cannot go on.
    Crash(String),
    /// The CPU refused to enter the guest, for this reason of its own.
    Refused(u64),
    /// KVM cannot go on.
    Fail(io::Error),
}

pub(super) fn spawn(vm: &VmHandle, index: usize, services: &Arc<Services>) -> io::Result<()> {
    let (handle, services) = (vm.clone(), services.clone());
    let thread = thread::Builder::new().name(format!("vcpu{index}"));
    vm.0.gate.adopt(thread.spawn(move || {
        // An observer is foreign code, and its panic must not leave the run hanging.
        if catch_unwind(AssertUnwindSafe(|| run(&handle, index, &services))).is_err() {
            handle.finish(End::Failed(format!("vCPU {index}'s thread panicked")), None);
        }
        handle.0.gate.retire();
    })?);
    Ok(())
}

fn run(vm: &VmHandle, index: usize, services: &Services) {
    let enter = || enter(&mut lock(&vm.0.vcpus[index]), &services.bus);
    let mut retries = Retries::default();
    while let Some(work) = vm.0.gate.pass(enter) {
        match work {
            Work::None => {}
            Work::Call(mailbox) => lock(&services.server).call(vm, mailbox.into()),
            Work::WireCall(mailbox) => lock(&services.server).call_wire(vm, mailbox.into()),
            Work::Yield => {
                // A host call is made under the kernel's lock and may last, as a stop does.
                // Sleep through it instead of spinning.
                drop(lock(&services.server));
                thread::yield_now();
            }
            Work::Out { port, width, bytes } => {
                let mut bus = lock(&services.bus);
                for (port, byte) in byte_ports(port, width).zip(bytes) {
                    bus.write(vm, port, byte);
                }
            }
            // This is how KVM's instruction emulator reports a page that the host cannot provide.
            Work::Unbacked(addr) if vm.memory().address_in_range(GuestAddress(addr)) => {
                vm.fail(LOST_PAGE);
            }
            Work::Unbacked(_) => {}
            Work::Crash(what) => lock(&services.server).panic(vm, format!("vCPU {index} {what}")),
            Work::Refused(reason) => vm.finish(End::Failed(refusal(index, reason)), None),
            Work::Fail(error) if retries.allow(&error) => {}
            Work::Fail(error) => vm.finish(End::Failed(explain(&error)), None),
        }
    }
}

#[expect(unsafe_code)]
fn enter(vcpu: &mut VcpuFd, bus: &Mutex<Bus>) -> Work {
    match vcpu.run() {
        Ok(VcpuExit::IoOut(CALL_PORT, &[a, b, c, d])) => {
            Work::Call(u32::from_le_bytes([a, b, c, d]))
        }
        Ok(VcpuExit::IoOut(pagelab_wire::PORT, &[a, b, c, d])) => {
            Work::WireCall(u32::from_le_bytes([a, b, c, d]))
        }
        Ok(VcpuExit::IoOut(YIELD_PORT, _)) => Work::Yield,
        Ok(VcpuExit::IoOut(port, bytes)) => Work::Out {
            port,
            bytes: bytes.to_vec(),
            width: access_width(vcpu),
        },
        Ok(VcpuExit::IoIn(port, bytes)) => {
            let bytes: *mut [u8] = bytes;
            let width = access_width(vcpu);
            // SAFETY: the bytes lie in the vCPU's shared mapping, past the structure that
            // `access_width` borrowed, and the vCPU is ours until this function returns.
            let bytes = unsafe { &mut *bytes };
            let mut bus = lock(bus);
            for (port, byte) in byte_ports(port, width).zip(bytes) {
                *byte = bus.read(port);
            }
            Work::None
        }
        Ok(VcpuExit::MmioRead(addr, bytes)) => {
            bytes.fill(FLOATING);
            Work::Unbacked(addr)
        }
        Ok(VcpuExit::MmioWrite(addr, _)) => Work::Unbacked(addr),
        Ok(VcpuExit::Intr) => Work::None,
        Ok(VcpuExit::FailEntry(reason, _)) => Work::Refused(reason),
        Ok(exit) => {
            let what = match exit {
                VcpuExit::Shutdown => "had a triple fault".into(),
                VcpuExit::InternalError => "met an instruction that KVM cannot emulate".into(),
                other => format!("left the guest with {other:x?}"),
            };
            Work::Crash(format!("{what}{}", whereabouts(vcpu).unwrap_or_default()))
        }
        Err(error) => Work::Fail(error.into()),
    }
}

/// The bytes in each access of the port exit that just happened, which may be a string of them.
#[expect(unsafe_code)]
fn access_width(vcpu: &mut VcpuFd) -> usize {
    // SAFETY: `io` holds only integers, and is the member that a port exit fills in.
    usize::from(unsafe { vcpu.get_kvm_run().__bindgen_anon_1.io.size })
}

/// The port of each byte: an 8-bit bus splits a wide access over consecutive ports.
fn byte_ports(first: u16, width: usize) -> impl Iterator<Item = u16> {
    (0..width as u16)
        .map(move |offset| first.wrapping_add(offset))
        .cycle()
}

fn whereabouts(vcpu: &VcpuFd) -> Option<String> {
    let (regs, sregs) = (vcpu.get_regs().ok()?, vcpu.get_sregs().ok()?);
    Some(format!(
        " at {:#x} in ring {} (rsp {:#x}, cr2 {:#x}, cr3 {:#x})",
        regs.rip, sregs.ss.dpl, regs.rsp, sregs.cr2, sregs.cr3
    ))
}

fn refusal(index: usize, reason: u64) -> String {
    format!(
        "the CPU refused to enter vCPU {index} (hardware reason {reason:#x}), a fault of the \
         monitor or of the host's KVM and not of the guest; `dmesg` may say more"
    )
}

fn explain(error: &io::Error) -> String {
    match error.raw_os_error() {
        Some(libc::EFAULT) => LOST_PAGE.into(),
        _ => format!("cannot run a vCPU: {}", describe(error)),
    }
}
