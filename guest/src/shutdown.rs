//! The end of a run.

use pagelab_abi::{
    error::EAGAIN,
    host::{Ending, ExitReport, Reply, Request, Stop},
    inspect::Counters,
};
use pagelab_fs::{STDIN_CHANNEL, System};

use crate::{host, kernel::Kernel, sched::Channel};

impl Kernel {
    /// Asks the monitor what it wants.
    pub fn attend(&mut self) {
        if let Ok(Reply::Attention { stop, terminate }) = host::call(&Request::Attention) {
            if terminate {
                self.end_run(Ending::Terminated);
            } else if stop && !self.observation.stops.contains(&Stop::Requested) {
                self.observation.stops.push_back(Stop::Requested);
            }
        }
        // Only real input wakes stdin's readers, or a look at the guest would find them running.
        let stdin = Channel::File(STDIN_CHANNEL);
        if self.is_watched(stdin)
            && !self
                .read_console(&mut [])
                .is_err_and(|error| error.errno == EAGAIN)
        {
            self.wake_all(stdin);
        }
    }

    /// Lets no program run again. The last CPU to leave its program shuts down.
    pub fn end_run(&mut self, ending: Ending) {
        if self.ending.is_none() {
            let pid = self.main.unwrap_or(0);
            let threads = self.processes.get(&pid).map(|process| &process.threads);
            let culprit = threads.and_then(|threads| threads.get(&self.tid()).or(threads.first()));
            if self.options.observed || self.observation.debugging {
                let tid = culprit.copied().unwrap_or(0);
                self.observation.stops.push_back(Stop::Exit {
                    pid,
                    tid,
                    ending: ending.clone(),
                });
            }
            self.ending = Some(ending);
        }
    }

    pub fn counters(&self) -> Counters {
        let Counters {
            page_flushes,
            full_flushes,
            switches,
            shootdowns,
            ..
        } = self.memory.hw.counters;
        Counters {
            page_flushes,
            full_flushes,
            switches,
            shootdowns,
            ..self.memory.counters
        }
    }

    /// Releases everything, which writes dirty pages back, and reports what is left over.
    pub fn shut_down(&mut self, ending: Ending) -> ! {
        self.act_for(0);
        while let Some(&pid) = self.processes.keys().next() {
            self.release_process(pid);
            self.processes.remove(&pid);
        }
        self.bury_spaces();
        self.release_first_context();
        self.remove_all_segments();
        self.with_files(|files, kernel| files.shut_down(kernel));
        self.memory.hw.check_tlb();
        let report = ExitReport {
            ending,
            leaked_frames: self.memory.pages_in_use(),
            unwritten: self.memory.take_unwritten(),
            acquiring_calls: self.acquiring_calls,
            kernel_allocations: self.memory.injector.count,
            counters: self.counters(),
        };
        host::tell(&Request::Exit(report));
        panic!("the monitor ignored the end of the run")
    }
}
