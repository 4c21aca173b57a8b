//! What KVM itself tells the flush checker.

use std::io;

use pagelab_abi::pte::Pte;
use pagelab_inspect::{
    Error, Result,
    source::{Memory, Place},
    tlb::{CpuReport, Witness},
};
use pagelab_monitor::{DirtyLog, FlushCounters, VmHandle};

use super::guest;

pub(crate) struct Kvm {
    vm: VmHandle,
    log: DirtyLog,
    counters: Vec<Option<FlushCounters>>,
}

impl Kvm {
    /// The machine has not started.
    pub fn new(vm: &VmHandle) -> Self {
        let cpus = 0..vm.config().cpus as usize;
        Self {
            vm: vm.clone(),
            log: DirtyLog::new(vm),
            counters: cpus.map(|cpu| FlushCounters::open(vm, cpu)).collect(),
        }
    }
}

fn refused(error: io::Error) -> Error {
    Error::Other(format!("--tlb-check cannot question KVM: {error}"))
}

impl Memory for Kvm {
    fn read(&self, place: Place, into: &mut [u8]) -> Result<()> {
        guest::read(&self.vm, place, into)
    }
}

impl Witness for Kvm {
    fn cpus(&self) -> Result<Vec<CpuReport>> {
        let frozen = self.vm.freeze();
        let reports = self.counters.iter().enumerate().map(|(cpu, counters)| {
            Ok(CpuReport {
                root: frozen.cpu(cpu)?.sregs.cr3 & Pte::ADDRESS,
                flushes: counters.as_ref().map(FlushCounters::read).transpose()?,
            })
        });
        reports.collect::<io::Result<_>>().map_err(refused)
    }

    fn can_watch(&self, frame: u64) -> bool {
        self.log.can_watch(frame)
    }

    fn watch(&mut self, frames: &[u64]) -> Result<()> {
        self.log.watch(frames).map_err(refused)
    }

    fn written(&mut self) -> Result<Vec<u64>> {
        self.log.written().map_err(refused)
    }
}
