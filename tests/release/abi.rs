//! What release 0.1.0 exports from `pagelab::abi`. Lines may be added here, and none changed.

released! {
    pagelab::abi::boot;
    names { XCR0_MASK }
    shape { BootRecord: BootRecord { cpus, tsc_khz, realtime, random_seed, windows, swap, shares,
        terminals, terminal_size, uid, env, cwd, companions, main } }
    traits { BootRecord: Clone, Debug, Default, Send, Serialize, Sync }
    shape { Share: Share { guest_path, writable } }
    traits { Share: Clone, Debug, Send, Serialize, Sync }
    shape { Program: Program { path, argv } }
    traits { Program: Clone, Debug, Default, Send, Serialize, Sync }
    shape { Options: Options { trace, tlb_check, skip_flush, no_fault_around, fast_forward,
        observed, debug, fail_alloc, fail_kernel_alloc } }
    traits { Options: Clone, Copy, Debug, Default, Display, Eq, FromStr, Send, Sync }
}

released! {
    pagelab::abi::calls;
    names { SYS_SHM_CTL, SYS_MMAP_DEVICE_MEMORY, SYS_MEM_OFFSET, SYS_THREAD_CTL,
        SYS_PROCMGR_ABILITY, SYS_MEMCNTL, SYS_MEMINFO, SYS_PLOCK, SYS_PERSONALITY, SYS_CHECKPOINT,
        CALLS, PERSONALITY_LINUX, PERSONALITY_AIX, PERSONALITY_AIX_SUS, PERSONALITY_LINUX_0_99,
        PERSONALITIES, SHMCTL_ANON, SHMCTL_PHYS, SHMCTL_GLOBAL, SHMCTL_PRIV, SHMCTL_LOWERPROT,
        SHMCTL_LAZYWRITE, SHMCTL_LAZY, SHMCTL_NOX64K, SHMCTL_ISADMA, SHMCTL_HIGHUSAGE,
        SHMCTL_NODEFRAG, SHMCTL_REPEAT, SHMCTL_FLAGS, MAP_PHYS, MAP_LAZY, MAP_NOX64K, MAP_BELOW16M,
        QNX_MAP_FLAGS, PROT_NOCACHE, QNX_PROT_FLAGS, _NTO_TCTL_IO, THREAD_COMMANDS,
        PROCMGR_AID_MEM_PHYS, PROCMGR_AID_MEM_GLOBAL, PROCMGR_AID_IO, PROCMGR_AID_EOL,
        PROCMGR_AOP_DENY, PROCMGR_AOP_ALLOW, PROCMGR_AOP_SUBRANGE, PROCMGR_AOP_LOCK,
        PROCMGR_ADN_ROOT, PROCMGR_ADN_NONROOT, PROCMGR_WORDS, MC_SYNC, MC_LOCK, MC_UNLOCK,
        MC_ADVISE, MC_LOCKAS, MC_UNLOCKAS, MC_HAT_ADVISE, MEMCNTL_COMMANDS, SHARED, PRIVATE,
        PROC_TEXT, PROC_DATA, MEMCNTL_ATTRIBUTES, MHA_MAPSIZE_VA, MHA_MAPSIZE_BSSBRK,
        MHA_MAPSIZE_STACK, MHA_COMMANDS, MEMINFO_VPHYSICAL, MEMINFO_VPAGESIZE, MEMINFO_REQUESTS,
        UNLOCK, PROCLOCK, TXTLOCK, DATLOCK, PLOCK_OPERATIONS, MAX_FILE_SIZE }
}

released! {
    pagelab::abi::error;
    names { Errno, Result, EPERM, ENOENT, ESRCH, EINTR, EIO, ENXIO, E2BIG, ENOEXEC, EBADF, ECHILD,
        EAGAIN, ENOMEM, EACCES, EFAULT, EBUSY, EEXIST, EXDEV, ENODEV, ENOTDIR, EISDIR, EINVAL,
        ENFILE, EMFILE, ENOTTY, ETXTBSY, EFBIG, ENOSPC, ESPIPE, EROFS, EMLINK, EPIPE, EDOM, ERANGE,
        EDEADLK, ENAMETOOLONG, ENOLCK, ENOSYS, ENOTEMPTY, ELOOP, ENOMSG, EIDRM, ENODATA, EOVERFLOW,
        ELIBBAD, ENOTSOCK, EOPNOTSUPP, EAFNOSUPPORT, ETIMEDOUT, ESTALE, EDQUOT }
    members { Errno: because, unless, when, name }
    traits { Errno: Clone, Copy, Debug, Eq, Send, Serialize, Sync }
    shape { Error: Error { errno, reason } }
    members { Error: BLOCK, BLOCK_ONCE }
    traits { Error: Clone, Copy, Debug, Eq, Send, Sync }
}

released! {
    pagelab::abi::frame;
    names { FrameFlags }
    shape { FrameInfo: FrameInfo { kind, flags, reserved, pins, maps, locks, owner, index, ring } }
    members { FrameInfo: kind, is, has, set }
    traits { FrameInfo: Clone, Copy, Debug, Default, Eq, Send, Sync }
    shape { FrameKind: FrameKind::Free, FrameKind::Kernel, FrameKind::PageTable,
        FrameKind::Anonymous, FrameKind::Object, FrameKind::Claimed }
    traits { FrameKind: Clone, Copy, Debug, Eq, Ord, Send, Sync }
    members { FrameFlags: USED, DIRTY, REFERENCED, WIRED, SWAP_COPY, DISCARDABLE, empty, all, bits,
        from_bits, from_bits_truncate, from_bits_retain, from_name, is_empty, is_all, intersects,
        contains, insert, remove, toggle, set, intersection, union, difference,
        symmetric_difference, complement, iter, iter_names }
    traits { FrameFlags: Clone, Copy, Debug, Eq, Send, Sync }
}

released! {
    pagelab::abi::host;
    names { CALL_PORT, YIELD_PORT, MAILBOX_CAPACITY, MAX_SPANS, MAX_COMMAND_BYTES, ATTENTION_VECTOR,
        Answer, Handle }
    traits { Handle: Clone, Copy, Debug, Eq, Ord, Send, Serialize, Sync }
    shape { Request: Request::Boot { into }, Request::Ready(_), Request::Attention, Request::Write {
        stream, from }, Request::Read { into }, Request::File(_), Request::Log(_),
        Request::UnknownCall { pid, number }, Request::Fault(_), Request::DrainTrace,
        Request::CheckTlb, Request::Stopped(_), Request::Outcome(_), Request::Records(_),
        Request::Exit(_), Request::Panic(_) }
    traits { Request: Clone, Debug, Send, Serialize, Sync }
    shape { Reply: Reply::Done, Reply::Count(_), Reply::Bytes(_), Reply::Stat(_), Reply::Opened(_,
        _), Reply::Entries(_), Reply::Space(_), Reply::Attention { stop, terminate },
        Reply::Command(_) }
    traits { Reply: Clone, Debug, Send, Serialize, Sync }
    shape { KernelTables: KernelTables { frames, roots, trace } }
    traits { KernelTables: Clone, Copy, Debug, Default, Eq, Send, Serialize, Sync }
    shape { HostPath: HostPath { share, path } }
    traits { HostPath: Clone, Debug, Eq, Send, Serialize, Sync }
    shape { FileRequest: FileRequest::Stat(_), FileRequest::ReadLink(_), FileRequest::ReadDir {
        path, after }, FileRequest::Open { path, write, create }, FileRequest::MakeDir { path, mode
        }, FileRequest::Remove { path, directory }, FileRequest::Rename { from, to },
        FileRequest::Link { from, to }, FileRequest::Symlink { path, target }, FileRequest::SetMode
        { path, mode }, FileRequest::SetTimes { path, atime, mtime }, FileRequest::Space { share },
        FileRequest::StatHandle(_), FileRequest::ReadAt { handle, offset, into },
        FileRequest::WriteAt { handle, offset, from }, FileRequest::Truncate { handle, size },
        FileRequest::Sync(_), FileRequest::Close(_) }
    traits { FileRequest: Clone, Debug, Send, Serialize, Sync }
    shape { Time: Time { seconds, nanos } }
    traits { Time: Clone, Copy, Debug, Default, Eq, Ord, Send, Serialize, Sync }
    shape { Stat: Stat { device, inode, mode, links, uid, gid, size, blocks, atime, mtime, ctime } }
    traits { Stat: Clone, Copy, Debug, Default, Send, Serialize, Sync }
    shape { DirEntry: DirEntry { name, inode, kind } }
    traits { DirEntry: Clone, Debug, Send, Serialize, Sync }
    shape { FileSystemSpace: FileSystemSpace { total, available } }
    traits { FileSystemSpace: Clone, Copy, Debug, Default, Send, Serialize, Sync }
    shape { FaultReport: FaultReport { pid, name, signal, rip, access, cause, mapping, code } }
    traits { FaultReport: Clone, Debug, Send, Serialize, Sync }
    shape { Stop: Stop::Requested, Stop::Checkpoint { pid, tid, label }, Stop::FatalFault { pid,
        tid, signal }, Stop::Exit { pid, tid, ending }, Stop::Entry { pid }, Stop::Signal { pid,
        tid, signal, stepped } }
    traits { Stop: Clone, Debug, Eq, Send, Serialize, Sync }
    shape { Command: Command::Resume, Command::Terminate, Command::Describe, Command::Read { pid,
        addr, len }, Command::Write { pid, addr, bytes }, Command::SetRegisters { tid, registers },
        Command::SetFpu { tid, image }, Command::Step { tid }, Command::RunOnly { tids },
        Command::Signal { tid, signal }, Command::Breakpoint { addr, set }, Command::Detach }
    traits { Command: Clone, Debug, Send, Serialize, Sync }
    shape { Ending: Ending::Exited(_), Ending::Killed { signal }, Ending::NotStarted { path, errno,
        reason }, Ending::Terminated }
    traits { Ending: Clone, Debug, Eq, Send, Serialize, Sync }
    shape { ExitReport: ExitReport { ending, leaked_frames, unwritten, acquiring_calls,
        kernel_allocations, counters } }
    traits { ExitReport: Clone, Debug, Send, Serialize, Sync }
}

released! {
    pagelab::abi::inspect;
    names { VERSION }
    shape { RootSlot: RootSlot { pid, root } }
    traits { RootSlot: Clone, Copy, Debug, Default, Send, Sync }
    shape { Record: Record::Machine(_), Record::Process(_), Record::Thread(_), Record::Mapping(_),
        Record::Object(_), Record::Run(_) }
    traits { Record: Clone, Debug, Eq, Send, Serialize, Sync }
    shape { Machine: Machine { version, main_pid, uptime, zero_page, free_frames, swap_slots,
        used_swap_slots, heap_bytes, used_heap_bytes, counters } }
    traits { Machine: Clone, Debug, Default, Eq, Send, Serialize, Sync }
    shape { Counters: Counters { calls, faults, copy_on_write, page_flushes, full_flushes, switches,
        shootdowns, pages_read, pages_written, pages_dropped, swap_ins, swap_outs, pages_moved,
        large_pages, large_splits, oom_kills } }
    traits { Counters: Clone, Copy, Debug, Default, Eq, Send, Serialize, Sync }
    shape { Process: Process { pid, parent, group, session, uid, gid, name, exe, state, personality,
        space, root, auxv } }
    traits { Process: Clone, Debug, Default, Eq, Send, Serialize, Sync }
    shape { Thread: Thread { pid, tid, registers, fpu } }
    traits { Thread: Clone, Debug, Default, Eq, Send, Serialize, Sync }
    shape { Registers: Registers { r8, r9, r10, r11, r12, r13, r14, r15, rdi, rsi, rbp, rbx, rdx,
        rax, rcx, rsp, rip, rflags, fs_base, gs_base } }
    traits { Registers: Clone, Copy, Debug, Default, Eq, Send, Serialize, Sync }
    shape { Mapping: Mapping { pid, start, end, prot, shared, locked, object, offset, name } }
    traits { Mapping: Clone, Debug, Default, Eq, Send, Serialize, Sync }
    shape { ObjectKind: ObjectKind::File, ObjectKind::HostFile, ObjectKind::PosixShm,
        ObjectKind::SysvShm, ObjectKind::Memfd, ObjectKind::Anonymous, ObjectKind::Device }
    traits { ObjectKind: Clone, Copy, Debug, Eq, Send, Serialize, Sync }
    shape { Object: Object { id, kind, name, deleted, size, shm_ctl, swapped_pages } }
    traits { Object: Clone, Debug, Eq, Send, Serialize, Sync }
    shape { Run: Run { object, offset, phys, len } }
    traits { Run: Clone, Copy, Debug, Eq, Send, Serialize, Sync }
}

released! {
    pagelab::abi::layout;
    names { PAGE_SIZE, LARGE_PAGE_SIZE, MIB, GIB, VGA_WINDOW, VGA_TEXT, ROM_HOLE, ISA_DMA_ZONE,
        KERNEL_IMAGE, BOOT_TABLES, COMMAND_LINE, DEVICE_HOLE, DEVICE_WINDOWS, MIN_MEMORY,
        MAX_MEMORY, MAX_SWAP, MAX_CPUS, MAX_TASKS, USER_END, GLOBAL_WINDOW, DIRECT_MAP, memory_end,
        ram_ranges }
    shape { Span: Span { addr, len } }
    traits { Span: Clone, Copy, Debug, Default, Eq, Send, Serialize, Sync }
}

released! {
    pagelab::abi::pte;
    names { Pte, ENTRIES, level_size, level_index }
    members { Pte: PRESENT, WRITABLE, USER, WRITE_THROUGH, NO_CACHE, ACCESSED, DIRTY, LARGE, HIDDEN,
        SWAPPED, LOCKED, NO_EXECUTE, ADDRESS, has, with, without, address, is_resident }
    traits { Pte: Clone, Copy, Debug, Default, Eq, Send, Sync }
}

released! {
    pagelab::abi::trace;
    names { VERSION, MAX_EVENT_BYTES }
    shape { RingHeader: RingHeader { written, read } }
    traits { RingHeader: Clone, Copy, Debug, Default, Send, Sync }
    shape { Event: Event { time, cpu, pid, tid, kind } }
    traits { Event: Clone, Debug, Eq, Send, Serialize, Sync }
    shape { EventKind: EventKind::Enter { number, args }, EventKind::Return { result, reason, text
        }, EventKind::Fault { addr, rip, access, resolution }, EventKind::Pte { root, owner, addr,
        level, old, new }, EventKind::Flush { root, owner, addr, reason }, EventKind::Shootdown {
        root, owner, targets, pages }, EventKind::Free { phys, frames }, EventKind::Spawn { pid, tid
        }, EventKind::Exec { path }, EventKind::Signal { signal, code, addr }, EventKind::Exit {
        pid, status }, EventKind::Checkpoint { label } }
    traits { EventKind: Clone, Debug, Eq, Send, Serialize, Sync }
    shape { Access: Access::Read, Access::Write, Access::Execute }
    traits { Access: Clone, Copy, Debug, Eq, Send, Serialize, Sync }
    shape { Resolution: Resolution::DemandZero, Resolution::ZeroPage, Resolution::Cached,
        Resolution::FileRead, Resolution::SwapIn, Resolution::CopyOnWrite, Resolution::Reuse,
        Resolution::Physical, Resolution::LargePage, Resolution::StackGrowth, Resolution::Spurious,
        Resolution::Sigsegv, Resolution::Sigbus, Resolution::OutOfMemory }
    traits { Resolution: Clone, Copy, Debug, Eq, Send, Serialize, Sync }
    shape { FlushReason: FlushReason::Switch, FlushReason::Munmap, FlushReason::Mmap,
        FlushReason::Mprotect, FlushReason::Mremap, FlushReason::Madvise, FlushReason::Msync,
        FlushReason::Brk, FlushReason::Shmdt, FlushReason::Fork, FlushReason::Exit,
        FlushReason::CopyOnWrite, FlushReason::Fault, FlushReason::Truncate, FlushReason::Reclaim,
        FlushReason::Compaction, FlushReason::Promote, FlushReason::Split, FlushReason::Mlock }
    traits { FlushReason: Clone, Copy, Debug, Eq, Send, Serialize, Sync }
}
