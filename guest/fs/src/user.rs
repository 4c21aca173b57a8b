//! Arguments and results in the caller's memory.

use alloc::vec::Vec;

use linux_raw_sys::general::PATH_MAX;
use pagelab_abi::error::{EFAULT, EINVAL, ENAMETOOLONG, Result};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::Call;

pub const NANOS_PER_SECOND: u64 = 1_000_000_000;

/// `struct timespec`, and `struct timeval` when the fraction counts microseconds.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct TimeValue {
    pub seconds: i64,
    pub fraction: i64,
}

impl TimeValue {
    /// A `timespec` as a length of time in nanoseconds, saturating.
    pub fn duration(self) -> Result<u64> {
        let valid = self.seconds >= 0 && (0..NANOS_PER_SECOND as i64).contains(&self.fraction);
        EINVAL.unless(valid, "the time is negative or its fraction is too large")?;
        let whole = (self.seconds as u64).saturating_mul(NANOS_PER_SECOND);
        Ok(whole.saturating_add(self.fraction as u64))
    }
}

impl Call<'_> {
    pub fn copy_in(&mut self, addr: u64, into: &mut [u8]) -> Result<()> {
        let copied = self.sys.read_user(addr, into);
        EFAULT.unless(copied == into.len(), "an argument is not readable")
    }

    pub fn copy_out(&mut self, addr: u64, from: &[u8]) -> Result<()> {
        let copied = self.sys.write_user(addr, from);
        EFAULT.unless(
            copied == from.len(),
            "the place for the result is not writable",
        )
    }

    pub fn load<T: FromBytes + IntoBytes>(&mut self, addr: u64) -> Result<T> {
        let mut value = T::new_zeroed();
        self.copy_in(addr, value.as_mut_bytes())?;
        Ok(value)
    }

    /// `None` for a null pointer.
    pub fn load_optional<T: FromBytes + IntoBytes>(&mut self, addr: u64) -> Result<Option<T>> {
        (addr != 0).then(|| self.load(addr)).transpose()
    }

    pub fn load_array<T: FromBytes + IntoBytes>(
        &mut self,
        addr: u64,
        len: usize,
    ) -> Result<Vec<T>> {
        self.sys.admit(len * size_of::<T>())?;
        let mut items: Vec<T> = (0..len).map(|_| T::new_zeroed()).collect();
        self.copy_in(addr, items.as_mut_bytes())?;
        Ok(items)
    }

    pub fn store<T: IntoBytes + Immutable>(&mut self, addr: u64, value: &T) -> Result<()> {
        self.copy_out(addr, value.as_bytes())
    }

    /// A C string; `None` if it has more than `max_len` bytes.
    pub fn load_string(&mut self, mut addr: u64, max_len: usize) -> Result<Option<Vec<u8>>> {
        // Aligned steps never touch a page beyond the one that ends the string.
        const STEP: usize = 256;
        let mut text = Vec::new();
        while text.len() <= max_len {
            let mut piece = [0; STEP];
            let piece = &mut piece[addr as usize % STEP..];
            self.copy_in(addr, piece)?;
            if let Some(end) = piece.iter().position(|&byte| byte == 0) {
                text.extend_from_slice(&piece[..end]);
                return Ok((text.len() <= max_len).then_some(text));
            }
            text.extend_from_slice(piece);
            addr += piece.len() as u64;
        }
        Ok(None)
    }

    pub fn load_path(&mut self, addr: u64) -> Result<Vec<u8>> {
        let path = self.load_string(addr, PATH_MAX as usize - 1)?;
        path.ok_or(ENAMETOOLONG.because("the path is longer than PATH_MAX"))
    }
}
