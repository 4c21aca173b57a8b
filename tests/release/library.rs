//! What release 0.1.0 exports from `pagelab`. Lines may be added here, and none changed.

released! {
    pagelab;
    names { abi, Frozen, Running, Vm, VmHandle, catch_interrupts, interrupted, Observer,
        ObserverResult, find_program, call_name, escape, signal_name }
    shape { Config: Config { memory, cpus, swap, uid, env, cwd, timeout, shares, write_limit,
        windows, dma_in, dma_out, companions, main, options, stdin, stdout, stderr } }
    members { Config: new, validate }
    traits { Config: Clone, Debug, Send, Sync }
    shape { Input: Input::Inherit, Input::Null, Input::Bytes(_), Input::File(_) }
    traits { Input: Clone, Debug, Send, Sync }
    shape { Output: Output::Inherit, Output::Null, Output::Capture, Output::File(_), Output::Stdout
        }
    traits { Output: Clone, Debug, Send, Sync }
    shape { Program: Program { path, args, name } }
    traits { Program: Clone, Debug, Eq, Send, Sync }
    shape { Share: Share { host, guest, writable } }
    traits { Share: Clone, Debug, Eq, Send, Sync }
    shape { Window: Window { name, addr, size, file } }
    traits { Window: Clone, Debug, Eq, Send, Sync }
    shape { Error: Error::Config(_), Error::NotFound { program, reason }, Error::NotRunnable {
        program, reason }, Error::NoKvm { problem, advice }, Error::Host { action, cause }, _ }
    members { Error: status }
    traits { Error: Debug, Display, Send, Sync }
    shape { CpuState: CpuState { regs, sregs } }
    traits { CpuState: Clone, Copy, Debug, Send, Sync }
    members { Frozen: cpu, translate }
    traits { Frozen: Send, Sync }
    members { Running: handle, confine_caller, wait }
    traits { Running: Send, Sync }
    members { Vm: new, handle, observe, subscribe, start, run }
    traits { Vm: Send }
    members { VmHandle: memory, config, program_path, host_path, swap_file, tables, request_stop,
        terminate, is_ending, on_ending, freeze, kvm_counters, notice }
    traits { VmHandle: Clone, Send, Sync }
    shape { End: End::Exited(_), End::Killed(_), End::NotStarted { path, errno, reason },
        End::TimedOut, End::Interrupted(_), End::Terminated, End::Panicked(_), End::Failed(_) }
    traits { End: Clone, Debug, Eq, Send, Sync }
    shape { Outcome: Outcome { end, report, stdout, stderr, screen, elapsed } }
    members { Outcome: status, message }
    traits { Outcome: Clone, Debug, Send, Sync }
}

released! {
    pagelab::cli;
    names { main }
}

released! {
    pagelab::compile;
    names { is_c_file, read_source, Compiler }
    shape { Asset: Asset { path, text } }
    members { Asset: examples, example, conformance, name }
    traits { Asset: Clone, Copy, Debug, Eq, Hash, Send, Sync }
    shape { Error: Error::NoCompiler, Error::Start { name, source }, Error::Variable(_),
        Error::Cache { path, source }, Error::File { path, source }, Error::Encoding(_, _),
        Error::DiskFull(_), Error::Rejected { path, messages } }
    traits { Error: Debug, Display, Send, Sync }
    shape { Personality: Personality::Linux, Personality::Aix, Personality::Linux099 }
    traits { Personality: Clone, Copy, Debug, Default, Eq, Hash, Send, Sync }
    shape { Settings: Settings { personality, dynamic } }
    traits { Settings: Clone, Copy, Debug, Default, Send, Sync }
    members { Compiler: find, program, cache, command, build, built_in, start_error }
    traits { Compiler: Debug, Send, Sync }
}

released! {
    pagelab::gdb;
    shape { Endpoint: Endpoint::Socket(_), Endpoint::Port(_) }
    traits { Endpoint: Clone, Debug, Display, Eq, FromStr, Send, Sync }
}

released! {
    pagelab::inspect;
    names { Result, Session, MAX_READ, Snapshot, Remote }
    shape { Error: Error::Machine(_), Error::File { action, path, source }, Error::Output(_),
        Error::Format { path, problem }, Error::Corrupt(_), Error::Unbacked(_), Error::NoProcess(_),
        Error::Address { action, pid, addr, reason }, Error::NeedsLiveVm(_), Error::NeedsKernel(_),
        Error::Refused(_), Error::Ended, Error::NotPaused, Error::Other(_), _ }
    members { Error: status }
    traits { Error: Debug, Display, Send, Sync }
    shape { Description: Description { machine, processes, objects } }
    traits { Description: Clone, Debug, Default, Send, Serialize, Sync }
    shape { Facts: Facts { hardware, state, tables, description, kvm } }
    traits { Facts: Clone, Debug, Send, Serialize, Sync }
    shape { Hardware: Hardware { memory, cpus, swap, windows } }
    members { Hardware: backed }
    traits { Hardware: Clone, Debug, Send, Serialize, Sync }
    shape { ObjectEntry: ObjectEntry { object, runs } }
    members { ObjectEntry: phys_at }
    traits { ObjectEntry: Clone, Debug, Send, Serialize, Sync }
    shape { ProcessEntry: ProcessEntry { process, threads, mappings } }
    members { ProcessEntry: mapping_at }
    traits { ProcessEntry: Clone, Debug, Default, Send, Serialize, Sync }
    shape { State: State::Running, State::Stopped(_), State::Panicked(_), State::Unresponsive }
    traits { State: Clone, Debug, Display, Eq, Send, Serialize, Sync }
    shape { PauseAt: PauseAt::Checkpoint(_), PauseAt::Exit, PauseAt::Fault }
    traits { PauseAt: Clone, Debug, Eq, FromStr, Send, Sync }
    members { Session: start, at_checkpoints, wait, run_to, pause, resume, snapshot, vm, finish }
    traits { Session: Send, Sync }
    shape { Watch: Watch { socket, trace, dump, tlb_check, pause_at, gdb } }
    members { Watch: validate, create_vm }
    traits { Watch: Clone, Debug, Default, Send, Sync }
    members { Snapshot: report, facts, description, main_pid, process, read_phys, write_phys, read,
        write, check, find, frames, layout, maps, processes, screen, shared_objects, objects, stats,
        walk, who }
    members { Remote: pause, resume, wait, snapshot }
    traits { Remote: Send, Sync }
}

released! {
    pagelab::inspect::view;
    names { Screen }
    shape { Audit: Audit { ok, complete, address_spaces, tables, entries, frames, problem_count,
        problems } }
    traits { Audit: Clone, Debug, Default, Display, Send, Serialize, Sync }
    shape { Problem: Problem { pid, addr, message } }
    traits { Problem: Clone, Debug, Send, Serialize, Sync }
    shape { Found: Found { matches, truncated } }
    traits { Found: Clone, Debug, Display, Send, Serialize, Sync }
    shape { Match: Match { phys, owner, mappings } }
    traits { Match: Clone, Debug, Send, Serialize, Sync }
    shape { FrameRun: FrameRun { start, size, owner } }
    members { FrameRun: is_free }
    traits { FrameRun: Clone, Debug, Send, Serialize, Sync }
    shape { Frames: Frames { zones, owners, runs } }
    traits { Frames: Clone, Debug, Display, Send, Serialize, Sync }
    shape { Owner: Owner { kind, pid, object, name } }
    traits { Owner: Clone, Debug, Eq, Ord, Send, Serialize, Sync }
    shape { OwnerTotal: OwnerTotal { owner, frames, size } }
    traits { OwnerTotal: Clone, Debug, Send, Serialize, Sync }
    shape { Zone: Zone { name, start, end, frames, free_frames, pinned_frames, locked_frames,
        free_runs, largest_free_run } }
    traits { Zone: Clone, Debug, Default, Send, Serialize, Sync }
    shape { Layout: Layout { memory, cpus, swap, regions } }
    traits { Layout: Clone, Debug, Display, Send, Serialize, Sync }
    shape { Region: Region { start, end, size, kind, name } }
    traits { Region: Clone, Debug, Send, Serialize, Sync }
    shape { MappingRow: MappingRow { start, end, size, prot, shared, object, offset, name,
        page_size, usage } }
    traits { MappingRow: Clone, Debug, Default, Send, Serialize, Sync }
    shape { Maps: Maps { pid, mappings } }
    traits { Maps: Clone, Debug, Display, Send, Serialize, Sync }
    shape { Usage: Usage { resident, dirty, locked, swapped, large } }
    traits { Usage: Clone, Copy, Debug, Default, Send, Serialize, Sync }
    shape { ProcessRow: ProcessRow { pid, parent, uid, name, exe, state, personality, main, threads,
        root, size, usage } }
    traits { ProcessRow: Clone, Debug, Send, Serialize, Sync }
    shape { Processes: Processes { processes } }
    traits { Processes: Clone, Debug, Display, Send, Serialize, Sync }
    members { Screen: cells, text, png }
    traits { Screen: Clone, Debug, Send, Serialize, Sync }
    shape { ObjectRun: ObjectRun { offset, phys, size } }
    traits { ObjectRun: Clone, Copy, Debug, Send, Serialize, Sync }
    shape { ObjectUser: ObjectUser { pid, name, addr, size, offset, prot, shared } }
    traits { ObjectUser: Clone, Debug, Send, Serialize, Sync }
    shape { SharedObject: SharedObject { id, kind, name, deleted, size, resident, swapped, flags,
        frames, users } }
    traits { SharedObject: Clone, Debug, Display, Send, Serialize, Sync }
    shape { SharedObjects: SharedObjects { objects } }
    traits { SharedObjects: Clone, Debug, Display, Send, Serialize, Sync }
    shape { Stats: Stats { state, uptime_ns, free_memory, used_swap, used_kernel_heap, guest, kvm }
        }
    traits { Stats: Clone, Debug, Display, Send, Serialize, Sync }
    shape { Level: Level { level, name, table, index, entry, flags } }
    traits { Level: Clone, Debug, Send, Serialize, Sync }
    shape { Walk: Walk { pid, addr, present, phys, page_size, writable, executable, dirty, cached,
        accessed, locked, memory_type, state, mapping, levels } }
    traits { Walk: Clone, Debug, Display, Send, Serialize, Sync }
    shape { ObjectPlace: ObjectPlace { id, kind, name, offset } }
    traits { ObjectPlace: Clone, Debug, Send, Serialize, Sync }
    shape { ProcessName: ProcessName { pid, name } }
    traits { ProcessName: Clone, Debug, Send, Serialize, Sync }
    shape { User: User { pid, addr, pte } }
    traits { User: Clone, Copy, Debug, Eq, Send, Serialize, Sync }
    shape { Who: Who { phys, region, frame, pins, objects, mappings, untouched, processes } }
    traits { Who: Clone, Debug, Display, Send, Serialize, Sync }
}

released! {
    pagelab::kvm;
    names { probe, run_empty_vm }
    shape { Kind: Kind::Pvm, Kind::Intel, Kind::Amd, Kind::Unknown }
    traits { Kind: Clone, Copy, Debug, Display, Eq, Send, Sync }
    shape { Support: Support { kind, max_cpus, huge_pages } }
    traits { Support: Clone, Copy, Debug, Send, Sync }
}

released! {
    pagelab::screen;
    names { COLUMNS, ROWS, TEXT_BYTES, PALETTE, glyph, plain, ansi, for_stdout }
}

released! {
    pagelab::suite;
    names { Capture, DiscoverError, discover, is_test }
    members { Capture: push, text }
    traits { Capture: Debug, Default, Send, Sync }
    traits { DiscoverError: Debug, Display, Send, Sync }
    shape { End: End::Exited(_), End::Killed(_), End::TimedOut, End::Error(_) }
    traits { End: Clone, Debug, Eq, Send, Sync }
    shape { Judgement: Judgement { verdict, result, reason } }
    members { Judgement: fail }
    traits { Judgement: Clone, Debug, Eq, Send, Serialize, Sync }
    shape { Style: Style::Plain, Style::Posix, Style::Ltp }
    members { Style: judge }
    traits { Style: Clone, Copy, Debug, Default, Eq, Send, Sync }
    shape { Verdict: Verdict::Pass, Verdict::Fail, Verdict::Skip }
    traits { Verdict: Clone, Copy, Debug, Eq, Send, Serialize, Sync }
    shape { Attempt: Attempt { judgement, exit_code, signal, seconds, output } }
    members { Attempt: new }
    traits { Attempt: Clone, Debug, Send, Serialize, Sync }
    shape { TestResult: TestResult { name, guest, host, not_compared, sweep } }
    members { TestResult: new, difference }
    traits { TestResult: Clone, Debug, Send, Serialize, Sync }
    shape { Sweep: Sweep { calls, runs, fatal } }
    traits { Sweep: Clone, Debug, Default, Send, Serialize, Sync }
    shape { Summary: Summary { total, passed, failed, skipped, seconds } }
    members { Summary: of }
    traits { Summary: Clone, Copy, Debug, Default, Send, Serialize, Sync }
}

released! {
    pagelab::suite::host;
    names { is_private }
    shape { HostRun: HostRun { program, env, uid, mounts, timeout } }
    members { HostRun: probe }
    traits { HostRun: Clone, Debug, Default, Send, Sync }
}

released! {
    pagelab::suite::report;
    names { junit, json }
}

released! {
    pagelab::suite::report::human;
    names { test, summary }
}

released! {
    pagelab::suite::report::tap;
    names { plan, test, bail_out }
}

released! {
    pagelab::trace;
    names { Reader, Access, Event, EventKind, FlushReason, Resolution }
    members { Reader: is_complete }
    traits { Reader: Iterator, Send, Sync }
}
