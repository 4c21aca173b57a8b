//! `mmap` and `munmap`.

use linux_raw_sys::general::*;
use pagelab_abi::{
    calls::{MAP_BELOW16M, MAP_LAZY, MAP_NOX64K, MAP_PHYS, MAX_FILE_SIZE, PROT_NOCACHE},
    error::*,
    inspect::ObjectKind,
    layout::{GIB, PAGE_SIZE, USER_END},
    trace::FlushReason,
};
use pagelab_fs::{Backing, Mappable, MappedFile};
use pagelab_mm::{Label, MapFlags, MapRequest, ObjectId, PageRange, Position, Prot, VirtAddr};

use super::{LOWEST_ADDRESS, Personality, page_aligned, personality::is_from_mmap, whole_pages};
use crate::kernel::Kernel;

/// What `MAP_SHARED_VALIDATE` accepts.
const LINUX_FLAGS: u32 = MAP_SHARED_VALIDATE
    | MAP_FIXED
    | MAP_ANONYMOUS
    | MAP_32BIT
    | MAP_ABOVE4G
    | MAP_GROWSDOWN
    | MAP_DENYWRITE
    | MAP_EXECUTABLE
    | MAP_LOCKED
    | MAP_NORESERVE
    | MAP_POPULATE
    | MAP_NONBLOCK
    | MAP_STACK
    | MAP_HUGETLB
    | MAP_UNINITIALIZED
    | MAP_HUGE_2MB
    | MAP_HUGE_1GB;
/// The QNX flags that ask for anonymous memory in one piece.
const CONTIGUOUS: u32 = MAP_PHYS | MAP_NOX64K | MAP_BELOW16M;
pub(super) const KNOWN_PROT: u32 = PROT_READ | PROT_WRITE | PROT_EXEC | PROT_NOCACHE;

/// The protection, and the flags that `PROT_*` bits stand for.
pub(super) fn decode_prot(prot: u32) -> (Prot, MapFlags) {
    (
        Prot::from_bits_truncate(prot as u8),
        if prot & PROT_NOCACHE == 0 {
            MapFlags::empty()
        } else {
            MapFlags::UNCACHED
        },
    )
}

/// A new shared mapping of a file that is sealed against writing can never write.
pub(super) fn apply_seals(request: &mut MapRequest, file: &MappedFile) -> Result<()> {
    if request.flags.contains(MapFlags::SHARED) && file.is_write_sealed() {
        EPERM.when(
            request.prot.contains(Prot::WRITE),
            "the file is sealed against writing",
        )?;
        request.max_prot -= Prot::WRITE;
    }
    Ok(())
}

impl Kernel {
    pub fn mmap(
        &mut self,
        addr: u64,
        len: u64,
        prot: u32,
        mut flags: u32,
        fd: i32,
        offset: u64,
    ) -> Result<u64> {
        let personality = self.personality();
        let validated = flags & MAP_TYPE == MAP_SHARED_VALIDATE;
        if flags & MAP_PHYS != 0 && flags & MAP_TYPE == 0 {
            flags |= MAP_SHARED;
        }
        if personality.is_aix() {
            flags = check_for_aix(personality, prot, flags, fd, offset)?;
        }
        EINVAL.unless(
            offset.is_multiple_of(PAGE_SIZE),
            "the offset is not page-aligned",
        )?;
        let has = |flag: u32| flags & flag != 0;
        if has(MAP_PHYS) && !has(MAP_ANONYMOUS) && fd == -1 {
            return self.mmap_device_memory(addr, len, prot, flags, offset);
        }
        let file = (!has(MAP_ANONYMOUS))
            .then(|| self.mappable(fd))
            .transpose()?;
        if has(MAP_HUGETLB) {
            EINVAL.when(
                file.is_some() || len == 0,
                "MAP_HUGETLB needs anonymous memory",
            )?;
            let size = flags & MAP_HUGE_MASK << MAP_HUGE_SHIFT;
            EINVAL.unless(
                matches!(size, 0 | MAP_HUGE_2MB | MAP_HUGE_1GB),
                "no such page size",
            )?;
            return Err(
                ENOMEM.because("there is no pool of huge pages; use MADV_HUGEPAGE or memcntl")
            );
        }
        let mut request = self.decode_request(addr, len, prot, flags)?;
        EOVERFLOW.when(
            file.is_some() && offset.saturating_add(request.len) > i64::MAX as u64,
            "the range ends past the largest offset",
        )?;
        match flags & MAP_TYPE {
            MAP_PRIVATE => {}
            MAP_SHARED => request.flags |= MapFlags::SHARED,
            MAP_SHARED_VALIDATE if file.is_some() => request.flags |= MapFlags::SHARED,
            _ => return Err(EINVAL.because("neither MAP_SHARED nor MAP_PRIVATE")),
        }
        EOPNOTSUPP.when(
            validated && has(!LINUX_FLAGS),
            "MAP_SHARED_VALIDATE with a flag that is not supported",
        )?;
        let shared = request.flags.contains(MapFlags::SHARED);
        EINVAL.when(
            has(MAP_GROWSDOWN) && (shared || file.is_some()),
            "only private anonymous memory grows down",
        )?;
        if let Some(file) = &file {
            self.attach_file(&mut request, file, offset)?;
        }

        let start = match &file {
            None if has(CONTIGUOUS) => {
                EINVAL.when(has(MAP_LAZY), "memory in one piece cannot be lazy")?;
                self.map_contiguous(request, has(MAP_BELOW16M), has(MAP_NOX64K))?
            }
            _ if shared && request.object.is_none() => {
                self.memory
                    .check_commit(request.len, has(MAP_NORESERVE | MAP_LAZY))?;
                self.map_new_object(request, ObjectKind::Anonymous, b"/dev/zero", |_, _| Ok(()))?
            }
            Some(file) if request.object.is_some() => self.map_file(&file.file, |kernel, id| {
                request.file = Some(id);
                kernel.map_request(request)
            })?,
            _ => self.map_request(request)?,
        };
        if file.is_some() && personality != Personality::Aix {
            self.with_context(|files, kernel, context| files.mark_accessed(kernel, context, fd));
        }
        if has(MAP_POPULATE) && !has(MAP_NONBLOCK) {
            self.memory
                .populate(self.space_id(), PageRange::at(start, request.len));
        }
        Ok(start.0)
    }

    pub(super) fn mappable(&mut self, fd: i32) -> Result<Mappable> {
        self.with_context(|files, kernel, context| files.mappable(kernel, context, fd))
    }

    /// All of a request but its sharing and its object.
    pub(super) fn decode_request(
        &mut self,
        addr: u64,
        len: u64,
        prot: u32,
        flags: u32,
    ) -> Result<MapRequest> {
        EINVAL.when(len == 0, "the length is 0")?;
        let len = whole_pages(len);
        ENOMEM.when(len == 0 || len > USER_END, "longer than the address space")?;
        let position = self.decode_position(addr, len, flags)?;
        // Linux makes these checks before it looks at the file.
        if let Position::Exactly(start) = position {
            let free = self.space().is_free(PageRange::at(start, len));
            EEXIST.unless(free, "the range is already mapped")?;
        }
        self.check_new_lock(len, flags & MAP_LOCKED != 0)?;
        let (prot, mut mapping_flags) = decode_prot(prot);
        for (flag, meaning) in [
            (MAP_LOCKED, MapFlags::LOCKED),
            (MAP_GROWSDOWN, MapFlags::GROWS_DOWN),
            (MAP_NORESERVE, MapFlags::NO_RESERVE),
            (MAP_STACK, MapFlags::NO_LARGE),
            // Only the dynamic loader still passes this.
            (MAP_DENYWRITE, MapFlags::LIBRARY),
            (MAP_LAZY, MapFlags::RANDOM),
        ] {
            if flags & flag != 0 {
                mapping_flags |= meaning;
            }
        }
        Ok(MapRequest::anonymous(position, len, prot, mapping_flags))
    }

    pub(super) fn decode_position(&mut self, addr: u64, len: u64, flags: u32) -> Result<Position> {
        if flags & (MAP_FIXED | MAP_FIXED_NOREPLACE) != 0 {
            let inside = PageRange::covering(addr, len).is_some_and(PageRange::is_mappable);
            ENOMEM.unless(inside, "the range lies outside the address space")?;
            let start = page_aligned(addr)?;
            EINVAL.when(
                addr == 0 && self.personality().is_aix(),
                "AIX never maps address 0",
            )?;
            EPERM.when(
                start < LOWEST_ADDRESS && !self.capable(CAP_SYS_RAWIO),
                "below mmap_min_addr",
            )?;
            return Ok(if flags & MAP_FIXED_NOREPLACE == 0 {
                Position::Replace(start)
            } else {
                Position::Exactly(start)
            });
        }
        let hint = Some(VirtAddr(addr).page())
            .filter(|hint| hint.0 != 0)
            .map(|hint| hint.max(LOWEST_ADDRESS));
        if flags & MAP_32BIT != 0 {
            let bounds = PageRange::new(VirtAddr(GIB), VirtAddr(2 * GIB));
            let hint = hint.filter(|hint| hint.0.saturating_add(len) <= bounds.end.0);
            return Ok(Position::Anywhere {
                hint,
                bounds,
                highest: false,
            });
        }
        let lowest = if flags & MAP_ABOVE4G == 0 {
            LOWEST_ADDRESS
        } else {
            VirtAddr(4 * GIB)
        };
        Ok(Position::Anywhere {
            hint,
            bounds: PageRange::new(lowest, self.image_mut().mmap_top),
            highest: true,
        })
    }

    /// Checks that a file allows a request, and makes it the request's object.
    fn attach_file(&self, request: &mut MapRequest, file: &Mappable, offset: u64) -> Result<()> {
        let (personality, shared) = (self.personality(), request.flags.contains(MapFlags::SHARED));
        let writes = shared && request.prot.contains(Prot::WRITE);
        EACCES.when(writes && !file.writable, "the file is not open for writing")?;
        EACCES.unless(file.readable, "the file is not open for reading")?;
        if shared && !file.writable {
            request.max_prot -= Prot::WRITE;
        }
        apply_seals(request, &file.file)?;
        match file.backing {
            Backing::Object(object) => {
                (request.object, request.offset) = (Some(ObjectId(object)), offset)
            }
            Backing::Zero if !personality.is_aix() => {}
            _ => return Err(ENODEV.because("this kind of file cannot be mapped")),
        }
        if personality.is_aix() {
            EFBIG.when(
                offset + request.len > MAX_FILE_SIZE,
                "the range ends past the largest file",
            )?;
            EACCES.when(
                file.enforced_lock,
                "another process holds an enforced lock on the file",
            )?;
            request.flags |= if personality == Personality::Aix {
                MapFlags::NO_TIMES
            } else {
                MapFlags::LATE_TIMES
            };
        }
        Ok(())
    }

    /// Makes a mapping, under the personality's rules for replacing and for the number of mappings.
    pub(super) fn map_request(&mut self, request: MapRequest) -> Result<VirtAddr> {
        let (personality, space) = (self.personality(), self.space());
        if let (Personality::Aix, Position::Replace(start)) = (personality, request.position) {
            ENOMEM.unless(
                space.is_free(PageRange::at(start, request.len)),
                "MAP_FIXED over a mapping",
            )?;
        }
        let full = space.mapping_count() > self.memory.tunables.max_map_count;
        EMFILE.when(
            personality == Personality::AixSus && full,
            "the process has too many mappings",
        )?;
        self.memory.map(self.space_id(), request)
    }

    /// Maps an object that lives only as long as its mappings. `prepare` gives it its pages.
    pub(super) fn map_new_object(
        &mut self,
        request: MapRequest,
        kind: ObjectKind,
        name: &[u8],
        prepare: impl FnOnce(&mut Self, ObjectId) -> Result<()>,
    ) -> Result<VirtAddr> {
        let object = self.memory.create_object(kind, request.len)?;
        let deleted = kind == ObjectKind::Anonymous;
        self.memory.object_mut(object).label = Label {
            path: name.into(),
            deleted,
            device: 1,
            inode: object.0,
        };
        let request = MapRequest {
            object: Some(object),
            offset: 0,
            flags: request.flags | MapFlags::SHARED,
            ..request
        };
        let mapped = prepare(self, object).and_then(|()| self.map_request(request));
        self.memory.release_object(object);
        mapped
    }

    pub fn munmap(&mut self, addr: u64, len: u64) -> Result<u64> {
        let (start, personality) = (page_aligned(addr)?, self.personality());
        if len == 0 {
            return EINVAL
                .unless(personality == Personality::Aix, "the length is 0")
                .map(|()| 0);
        }
        let range = PageRange::covering(start.0, len).filter(|range| range.is_mappable());
        let (range, space) = (
            range.ok_or(EINVAL.because("the range lies outside the address space"))?,
            self.space_id(),
        );
        if !personality.is_aix() {
            return self
                .memory
                .unmap(space, range, FlushReason::Munmap)
                .map(|()| 0);
        }
        self.each_mapping(range, |kernel, part| {
            if is_from_mmap(&part) {
                kernel.memory.unmap(space, part.range, FlushReason::Munmap)
            } else {
                Ok(())
            }
        })?;
        Ok(0)
    }
}

/// AIX's own checks of `mmap`'s arguments. Returns the flags with their default filled in.
fn check_for_aix(
    personality: Personality,
    prot: u32,
    flags: u32,
    fd: i32,
    offset: u64,
) -> Result<u32> {
    EINVAL.when(prot & !KNOWN_PROT != 0, "unknown protection bits")?;
    EINVAL.when(
        flags & !(LINUX_FLAGS | MAP_FIXED_NOREPLACE | CONTIGUOUS | MAP_LAZY) != 0,
        "unknown flags",
    )?;
    EINVAL.when(
        flags & MAP_TYPE == MAP_SHARED | MAP_PRIVATE,
        "both MAP_SHARED and MAP_PRIVATE",
    )?;
    if flags & MAP_ANONYMOUS != 0 {
        EBADF.unless(fd == -1, "MAP_ANONYMOUS needs a descriptor of -1")?;
    } else {
        ENXIO.when((offset as i64) < 0, "the offset is negative")?;
    }
    Ok(
        if flags & MAP_TYPE == 0 && personality == Personality::Aix {
            flags | MAP_PRIVATE
        } else {
            flags
        },
    )
}
