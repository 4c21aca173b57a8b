//! Sequences of file calls, and of mappings of those files.

use libc::*;

use super::{Choices, Operation, PAGE, PROCESSES, Sequence, operation};

const SLOTS: u64 = 8;
/// As in `images/differential/files.h`: the first few name files, and the last two devices.
const PATHS: u64 = 21;
const FILE_PAGES: u64 = 12;
const ARENA_PAGES: u64 = 24;
const OPERATIONS: usize = 200;
const OWN_OFFSET: u64 = u64::MAX;

/// Where the files are.
#[derive(Clone, Copy)]
pub struct Place {
    pub on_disk: bool,
    /// Two files belong to another user.
    pub foreign: bool,
}

pub fn sequence(seed: u64, place: Place) -> Sequence {
    let random = fastrand::Rng::with_seed(seed);
    let mut generator = Generator { random, place };
    let mut sequence = vec![
        operation("begin", [0, place.on_disk.into(), place.foreign.into()]),
        operation("mkdir", [3, 0o755]),
    ];
    for (slot, path) in [(0, 0), (1, 1), (2, 5), (3, 0)] {
        sequence.push(operation(
            "open",
            [slot, path, (O_RDWR | O_CREAT) as u64, 0o644],
        ));
        sequence.push(operation(
            "put",
            [slot, generator.length(), OWN_OFFSET, 0, slot],
        ));
    }
    sequence.push(operation("memfd", [4, MFD_ALLOW_SEALING.into()]));
    let ending = (0..SLOTS).map(|slot| operation("get", [slot, 4 * FILE_PAGES * PAGE, 0, 0]));
    let ending: Sequence = ending.chain([operation("names", [])]).collect();
    while sequence.len() + ending.len() <= OPERATIONS {
        sequence.push(generator.operation());
    }
    [sequence, ending].concat()
}

struct Generator {
    random: fastrand::Rng,
    place: Place,
}

impl Generator {
    fn slot(&mut self) -> u64 {
        let most = if self.random.bool() { 5 } else { SLOTS };
        self.random.u64(..most)
    }

    fn path(&mut self) -> u64 {
        let most = if self.random.bool() { 7 } else { PATHS };
        self.random.u64(..most)
    }

    fn position(&mut self) -> u64 {
        let odd = if self.random.bool() { PAGE } else { 1 };
        self.random.u64(..FILE_PAGES) * PAGE + self.random.u64(..odd)
    }

    fn length(&mut self) -> u64 {
        match self.random.u32(..20) {
            0 => 0,
            1..8 => self.random.u64(1..100),
            _ => self.position(),
        }
    }

    fn offset(&mut self) -> u64 {
        match self.random.u32(..30) {
            0 => 2_u64.wrapping_neg(),
            1..15 => OWN_OFFSET,
            _ => self.position(),
        }
    }

    fn address(&mut self) -> u64 {
        self.random.u64(..ARENA_PAGES) * PAGE
    }

    /// A share strips the set-ID bits.
    fn mode(&mut self) -> u64 {
        let set_id = self
            .random
            .sometimes(8, if self.place.on_disk { 0 } else { 0o4000 });
        set_id
            | self
                .random
                .pick([0o777, 0o777, 0o755, 0o755, 0o700, 0o644, 0o555, 0o333, 0])
    }

    fn open_flags(&mut self) -> u64 {
        let random = &mut self.random;
        random.pick([O_RDONLY, O_WRONLY, O_RDWR, O_RDWR, O_RDWR])
            | random.sometimes(2, O_CREAT)
            | random.sometimes(8, O_EXCL)
            | random.sometimes(8, O_TRUNC)
            | random.sometimes(6, O_APPEND)
            | random.sometimes(10, O_NOFOLLOW)
            | random.sometimes(20, O_DIRECTORY)
            | random.sometimes(20, O_NOATIME)
            | random.sometimes(25, O_PATH)
    }

    fn operation(&mut self) -> Operation {
        match self.random.u32(..100) {
            0..14 => self.descriptor_call(),
            14..40 => self.data_call(),
            40..50 => self.copy_call(),
            50..64 => self.name_call(),
            64..75 => self.attribute_call(),
            75..83 => self.lock_call(),
            83..97 => self.mapping_call(),
            97 => operation("fork", [self.random.u64(1..PROCESSES)]),
            _ if self.random.one_in(5) => operation("exit", []),
            _ => operation("switch", [self.random.u64(..PROCESSES)]),
        }
    }

    fn descriptor_call(&mut self) -> Operation {
        let (slot, other) = (self.random.u64(..SLOTS), self.slot());
        match self.random.u32(..16) {
            0 => operation("close", [slot]),
            1 => operation("dup", [slot, other]),
            2 => operation(
                "memfd",
                [slot, self.random.u64(..4) & MFD_ALLOW_SEALING as u64],
            ),
            3 => operation("pipe", [slot, 5 + other % 3]),
            4 | 5 => operation("reopen", [slot, other, self.open_flags()]),
            6 => operation(
                "fcntl",
                [slot, F_SETFL as u64, self.random.pick([0, O_APPEND])],
            ),
            7 => operation("fcntl", [slot, self.random.pick([F_GETFL, F_GET_SEALS]), 0]),
            8 => operation("fcntl", [4, F_ADD_SEALS as u64, 1 << self.random.u64(..5)]),
            _ => operation("open", [slot, self.path(), self.open_flags(), self.mode()]),
        }
    }

    fn data_call(&mut self) -> Operation {
        let slot = self.slot();
        match self.random.u32(..26) {
            0..7 => operation("get", [slot, self.length(), self.offset(), 0]),
            7..14 => {
                let (flags, value) = (
                    self.random.sometimes(10, RWF_APPEND),
                    self.random.u64(..256),
                );
                operation("put", [slot, self.length(), self.offset(), flags, value])
            }
            14..19 => {
                let whence = [
                    SEEK_SET, SEEK_CUR, SEEK_END, SEEK_DATA, SEEK_DATA, SEEK_HOLE, SEEK_HOLE, 9,
                ];
                operation("seek", [slot, self.offset(), self.random.pick(whence)])
            }
            19 | 20 => operation("ftruncate", [slot, self.offset()]),
            21 => operation("resize", [self.path(), self.position()]),
            22 => operation("unread", [slot]),
            _ => {
                let punch = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;
                let mode = self.random.pick([
                    0,
                    0,
                    FALLOC_FL_KEEP_SIZE,
                    punch,
                    punch,
                    FALLOC_FL_PUNCH_HOLE,
                ]);
                operation("fallocate", [slot, mode, self.position(), self.length()])
            }
        }
    }

    fn copy_call(&mut self) -> Operation {
        let name = self
            .random
            .choice(["sendfile", "sendfile", "splice", "copy"])
            .unwrap();
        let (to, from) = (self.slot(), self.slot());
        operation(
            name,
            [to, from, self.length(), self.offset(), self.offset()],
        )
    }

    fn name_call(&mut self) -> Operation {
        let (path, other) = (self.path(), self.path());
        match self.random.u32(..16) {
            0 | 1 => operation("mkdir", [path, self.mode()]),
            2 => operation("rmdir", [path]),
            3..6 => operation("unlink", [path]),
            6..10 => operation("rename", [path, other, self.random.pick([0, 0, 0, 1, 2])]),
            10..13 => operation(
                "link",
                [path, other, self.random.sometimes(3, AT_SYMLINK_FOLLOW)],
            ),
            13 => operation("symlink", [path, other]),
            14 => operation("readlink", [path]),
            _ => operation("list", [self.random.pick([3, 4, 6, 13])]),
        }
    }

    fn attribute_call(&mut self) -> Operation {
        let (slot, path, seconds) = (self.slot(), self.path(), self.random.u64(1..1000));
        let flags = self.random.sometimes(3, AT_SYMLINK_NOFOLLOW);
        match self.random.u32(..16) {
            0..5 => operation("fstat", [slot]),
            5..9 => operation("stat", [path, flags]),
            9..12 => operation("futimens", [slot, seconds]),
            12 => operation("utimens", [path, seconds, flags]),
            13 => operation("fchmod", [slot, self.mode()]),
            // The folder itself stays open to all, or little else would succeed.
            14 => operation("chmod", [path % 9, self.mode()]),
            _ => operation("access", [path, self.random.u64(..8)]),
        }
    }

    fn lock_call(&mut self) -> Operation {
        let slot = self.slot();
        if self.random.one_in(3) {
            return operation(
                "flock",
                [slot, self.random.pick([LOCK_SH, LOCK_EX, LOCK_UN])],
            );
        }
        let command = self
            .random
            .pick([F_SETLK, F_GETLK, F_OFD_SETLK, F_OFD_SETLK, F_OFD_GETLK]);
        // Versions of Linux differ on what asking about an unlock means.
        let asks = command == F_GETLK as u64 || command == F_OFD_GETLK as u64;
        let kind = self
            .random
            .pick([F_RDLCK, F_WRLCK, if asks { F_WRLCK } else { F_UNLCK }]);
        operation(
            "lock",
            [
                slot,
                command,
                kind,
                self.random.u64(..20),
                self.random.u64(..10),
            ],
        )
    }

    fn mapping_call(&mut self) -> Operation {
        let (at, len) = (self.address(), self.random.u64(1..FILE_PAGES) * PAGE);
        let prot = self
            .random
            .pick([PROT_READ, PROT_READ | PROT_WRITE, PROT_READ | PROT_WRITE]);
        match self.random.u32(..20) {
            0..5 => {
                let flags =
                    self.random.pick([MAP_SHARED, MAP_SHARED, MAP_PRIVATE]) | MAP_FIXED as u64;
                let offset = self.random.u64(..4) * PAGE;
                operation("map", [at, len, prot, flags, self.slot(), offset])
            }
            5 => operation("munmap", [at, len]),
            6 => operation("mprotect", [at, len, prot]),
            7 => operation(
                "msync",
                [at, len, self.random.pick([MS_ASYNC, MS_INVALIDATE])],
            ),
            8 => operation(
                "madvise",
                [at, len, self.random.pick([MADV_REMOVE, MADV_DONTNEED])],
            ),
            9 | 10 => operation("names", []),
            11..15 => operation("poke", [at, 0]),
            _ => operation("poke", [at, self.random.u64(1..128)]),
        }
    }
}
