//! ELF notes, and those of a Linux core in particular, laid out as in `<sys/procfs.h>`.

use object::elf::{NT_AUXV, NT_FILE, NT_FPREGSET, NT_PRPSINFO, NT_PRSTATUS, NT_SIGINFO};
use pagelab_abi::{
    host::{Ending, Stop},
    inspect::{Process, Thread},
    layout::PAGE_SIZE,
};
use zerocopy::IntoBytes;

use crate::{ProcessEntry, Snapshot, State};

const CORE: &[u8] = b"CORE";
const FXSAVE_BYTES: usize = 512;

#[derive(Default)]
pub(super) struct Notes(pub Vec<u8>);

impl Notes {
    pub fn add(&mut self, owner: &[u8], kind: u32, body: &[u8]) {
        let header = [owner.len() as u32 + 1, body.len() as u32, kind];
        self.0.extend(header.as_bytes());
        self.0.extend(owner);
        self.0.resize((self.0.len() + 1).next_multiple_of(4), 0);
        self.0.extend(body);
        self.0.resize(self.0.len().next_multiple_of(4), 0);
    }

    /// What a debugger needs to know about the main program.
    pub fn add_process(&mut self, snapshot: &Snapshot, entry: &ProcessEntry) {
        let process = &entry.process;
        let (current, signal) = current_thread(&snapshot.facts().state, process.pid);
        // gdb starts in the first thread.
        let mut threads: Vec<_> = entry.threads.iter().collect();
        threads.sort_by_key(|thread| Some(thread.tid) != current);
        for thread in threads {
            self.add(CORE, NT_PRSTATUS, &status(process, thread, signal));
            if signal != 0 && Some(thread.tid) == current {
                self.add(CORE, NT_SIGINFO, signal_info(snapshot, signal).as_bytes());
            }
            if thread.fpu.len() == FXSAVE_BYTES {
                self.add(CORE, NT_FPREGSET, &thread.fpu);
            }
        }
        self.add(CORE, NT_PRPSINFO, &summary(process));
        self.add(CORE, NT_AUXV, &entry.auxv_bytes());
        self.add(CORE, NT_FILE, &mapped_files(snapshot, entry));
    }
}

/// The thread of process `main` that caused the stop, and the signal it took.
fn current_thread(state: &State, main: u32) -> (Option<u32>, u8) {
    match *state {
        State::Stopped(
            Stop::FatalFault { pid, tid, signal }
            | Stop::Signal {
                pid, tid, signal, ..
            }
            | Stop::Exit {
                pid,
                tid,
                ending: Ending::Killed { signal },
            },
        ) if pid == main => (Some(tid), signal),
        State::Stopped(Stop::Exit { tid, .. } | Stop::Checkpoint { tid, .. }) => (Some(tid), 0),
        _ => (None, 0),
    }
}

/// `siginfo_t`. Of a signal that kills without being taken, only the number is known.
fn signal_info(snapshot: &Snapshot, signal: u8) -> [u64; 16] {
    let mut info = [0; 16];
    match snapshot.backing.signal {
        Some(start) if start[0] as u32 == u32::from(signal) => {
            info[..start.len()].copy_from_slice(&start)
        }
        _ => info[0] = signal.into(),
    }
    info
}

/// `struct elf_prstatus`.
fn status(process: &Process, thread: &Thread, signal: u8) -> [u8; 336] {
    const NOT_IN_A_CALL: u64 = u64::MAX;
    const CS: u64 = 0x33;
    const SS: u64 = 0x2b;
    let r = &thread.registers;
    #[rustfmt::skip]
    let registers = [
        r.r15, r.r14, r.r13, r.r12, r.rbp, r.rbx, r.r11, r.r10, r.r9, r.r8,
        r.rax, r.rcx, r.rdx, r.rsi, r.rdi, NOT_IN_A_CALL,
        r.rip, CS, r.rflags, r.rsp, SS, r.fs_base, r.gs_base,
    ];
    let ids = [thread.tid, process.parent, process.group, process.session];
    let mut note = [0; 336];
    put(&mut note, 0, &[signal]); // pr_info.si_signo
    put(&mut note, 12, &[signal]); // pr_cursig
    put(&mut note, 32, ids.as_bytes()); // pr_pid to pr_sid
    put(&mut note, 112, registers.as_bytes()); // pr_reg
    put(&mut note, 328, &[1]); // pr_fpvalid
    note
}

/// `struct elf_prpsinfo`.
fn summary(process: &Process) -> [u8; 136] {
    let Process { uid, gid, pid, .. } = *process;
    let ids = [
        uid,
        gid,
        pid,
        process.parent,
        process.group,
        process.session,
    ];
    let (name, exe) = (process.name.as_bytes(), process.exe.as_bytes());
    let mut note = [0; 136];
    put(&mut note, 1, b"R"); // pr_sname
    put(&mut note, 16, ids.as_bytes()); // pr_uid to pr_sid
    put(&mut note, 40, &name[..name.len().min(15)]); // pr_fname
    put(&mut note, 56, &exe[..exe.len().min(79)]); // pr_psargs
    note
}

fn put(note: &mut [u8], offset: usize, field: &[u8]) {
    note[offset..][..field.len()].copy_from_slice(field);
}

/// `NT_FILE`: where on the host a debugger finds the pages that the dump lacks.
fn mapped_files(snapshot: &Snapshot, entry: &ProcessEntry) -> Vec<u8> {
    let (mut words, mut names) = (vec![0, PAGE_SIZE], Vec::new());
    for mapping in &entry.mappings {
        let file = mapping
            .object
            .and_then(|id| snapshot.backing.files.get(&id));
        if let Some(path) = file.and_then(|file| file.path.as_ref()) {
            words[0] += 1;
            words.extend([mapping.start, mapping.end, mapping.offset / PAGE_SIZE]);
            names.extend(path.iter().chain(&[0]));
        }
    }
    [words.as_bytes(), &names].concat()
}
