//! A program's arguments and environment, on their way to its stack.

use alloc::vec::Vec;

use pagelab_abi::{
    error::{E2BIG, Result},
    layout::PAGE_SIZE,
};

use crate::kernel::Kernel;

pub const MAX_STRING: usize = 32 * PAGE_SIZE as usize;

/// C strings, end to end.
#[derive(Default)]
pub struct Strings(Vec<u8>);

impl Strings {
    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn count(&self) -> usize {
        self.addresses(0).count()
    }

    /// Where each would start if the first were at `base`.
    pub fn addresses(&self, base: u64) -> impl Iterator<Item = u64> {
        let strings = self.0.split_inclusive(|byte| *byte == 0);
        strings.scan(base, |next, string| {
            Some(core::mem::replace(next, *next + string.len() as u64))
        })
    }
}

pub fn append(kernel: &mut Kernel, strings: &mut Strings, bytes: &[u8]) -> Result<()> {
    let needed = strings.0.len() + bytes.len();
    if needed > strings.0.capacity() {
        let capacity = needed + needed / 2 + 256;
        kernel.memory.admit(capacity)?;
        strings.0.reserve_exact(capacity - strings.0.len());
    }
    strings.0.extend_from_slice(bytes);
    Ok(())
}

pub fn collect<'a>(
    kernel: &mut Kernel,
    list: impl IntoIterator<Item = &'a [u8]>,
) -> Result<Strings> {
    let mut strings = Strings::default();
    list.into_iter()
        .flat_map(|string| [string, b"\0"])
        .try_for_each(|bytes| append(kernel, &mut strings, bytes))?;
    Ok(strings)
}

/// Reads a null-terminated array of strings. They and their pointers come out of `room`.
pub fn read_strings(kernel: &mut Kernel, array: u64, room: &mut usize) -> Result<Strings> {
    let (mut strings, too_long) = (
        Strings::default(),
        E2BIG.because("the arguments and environment are too long"),
    );
    for index in (0..).take_while(|_| array != 0) {
        let addr: u64 = kernel.read_element(array, index)?;
        if addr == 0 {
            break;
        }
        let mut string = kernel.read_string(addr, MAX_STRING, too_long)?;
        string.push(0);
        *room = room
            .checked_sub(string.len() + size_of::<u64>())
            .ok_or(too_long)?;
        append(kernel, &mut strings, &string)?;
    }
    Ok(strings)
}
