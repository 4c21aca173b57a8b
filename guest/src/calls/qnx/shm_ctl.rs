//! QNX's `shm_ctl`.

use pagelab_abi::{
    calls::*,
    error::{EBADF, EINVAL, ENXIO, EPERM, Error, Result},
    layout::{GIB, PAGE_SIZE},
};
use pagelab_fs::Backing;
use pagelab_mm::ObjectId;

use super::abilities;
use crate::{calls::mapping, kernel::Kernel};

/// The largest object that the global window takes.
const MAX_GLOBAL_SIZE: u64 = GIB;

fn check_flags(flags: u32) -> Result<()> {
    let has = |bits: u32| flags & bits != 0;
    let known = SHMCTL_FLAGS.iter().fold(0, |all, (_, flag)| all | flag);
    EINVAL.when(has(!known), "unknown flags")?;
    if has(SHMCTL_REPEAT) {
        return EINVAL.unless(flags == SHMCTL_REPEAT, "SHMCTL_REPEAT stands alone");
    }
    EINVAL.unless(
        has(SHMCTL_ANON | SHMCTL_LAZY | SHMCTL_PHYS),
        "none of SHMCTL_ANON, SHMCTL_LAZY and SHMCTL_PHYS",
    )?;
    EINVAL.when(
        has(SHMCTL_LAZY) && has(SHMCTL_PHYS),
        "SHMCTL_LAZY excludes SHMCTL_PHYS",
    )?;
    let contiguous = has(SHMCTL_ANON) && has(SHMCTL_PHYS);
    EINVAL.when(
        has(SHMCTL_NODEFRAG) && !contiguous,
        "SHMCTL_NODEFRAG needs SHMCTL_ANON and SHMCTL_PHYS",
    )?;
    let placeable = has(SHMCTL_ANON) && !has(SHMCTL_LAZY);
    EINVAL.when(
        has(SHMCTL_ISADMA | SHMCTL_NOX64K) && !placeable,
        "SHMCTL_ISADMA and SHMCTL_NOX64K need SHMCTL_ANON without SHMCTL_LAZY",
    )?;
    EINVAL.when(
        has(SHMCTL_PRIV) && has(SHMCTL_LOWERPROT),
        "SHMCTL_PRIV excludes SHMCTL_LOWERPROT",
    )
}

/// For `shm_ctl`, an address with nothing behind it is an invalid argument.
fn as_invalid(error: Error) -> Error {
    if error.errno == ENXIO {
        EINVAL.because(error.reason)
    } else {
        error
    }
}

pub fn shm_ctl(
    kernel: &mut Kernel,
    fd: i32,
    flags: u32,
    addr: u64,
    size: u64,
    special: u32,
) -> Result<u64> {
    let file = mapping::mappable(kernel, fd)?;
    let (Backing::Object(object), true) = (file.backing, file.shared_memory) else {
        return Err(EBADF.because("not a shared memory object"));
    };
    EBADF.unless(file.writable, "the object is not open for writing")?;
    EINVAL.when(special != 0, "x86 has no processor-specific settings")?;
    check_flags(flags)?;
    // Every use gives the object other contents or another size.
    EPERM.when(file.file.is_sealed(), "the file is sealed")?;
    let (object, has) = (ObjectId(object), |bits: u32| flags & bits != 0);
    if has(SHMCTL_REPEAT) {
        return repeat(kernel, object, addr, size).map(|()| 0);
    }
    EBADF.when(
        kernel.memory.object(object).is_special(),
        "the object is already special",
    )?;
    EINVAL.when(size == 0, "the size is 0")?;
    let aligned = addr.is_multiple_of(PAGE_SIZE) && size.is_multiple_of(PAGE_SIZE);
    EINVAL.when(
        has(SHMCTL_PHYS) && !aligned,
        "SHMCTL_PHYS needs whole pages",
    )?;
    let named = has(SHMCTL_PHYS) && !has(SHMCTL_ANON);
    EINVAL.when(
        (named || has(SHMCTL_GLOBAL)) && size > MAX_GLOBAL_SIZE,
        "too large for the global window",
    )?;
    if has(SHMCTL_PHYS) {
        let last = named
            .then(|| {
                addr.checked_add(size - 1)
                    .ok_or(EINVAL.because("the range wraps around"))
            })
            .transpose()?;
        abilities::require_ability(kernel, PROCMGR_AID_MEM_PHYS, last.map(|last| addr..=last))?;
    }
    if has(SHMCTL_GLOBAL) {
        abilities::require_ability(kernel, PROCMGR_AID_MEM_GLOBAL, None)?;
    }
    if named {
        kernel
            .memory
            .bind_physical(object, flags, addr, size)
            .map_err(as_invalid)?;
    } else {
        pagelab_abi::error::ENOMEM.when(size > MAX_FILE_SIZE, "larger than the largest object")?;
        kernel.memory.bind_anonymous(object, flags, size)?;
    }
    Ok(0)
}

fn repeat(kernel: &mut Kernel, object: ObjectId, pitch: u64, count: u64) -> Result<()> {
    let (base, run) = kernel.memory.first_run(object)?;
    EINVAL.when(count == 0, "the count is 0")?;
    EINVAL.unless(
        pitch.is_multiple_of(PAGE_SIZE),
        "the stride is not whole pages",
    )?;
    EINVAL.when(
        run.checked_mul(count)
            .is_none_or(|size| size > MAX_GLOBAL_SIZE),
        "too large for the global window",
    )?;
    let end = pitch
        .checked_mul(count - 1)
        .and_then(|distance| distance.checked_add(base + run));
    EINVAL.when(end.is_none(), "the range wraps around")?;
    for start in (0..count).map(|index| base + index * pitch) {
        abilities::require_ability(kernel, PROCMGR_AID_MEM_PHYS, Some(start..=start + run - 1))?;
    }
    kernel
        .memory
        .repeat_physical(object, pitch, count)
        .map_err(as_invalid)
}
