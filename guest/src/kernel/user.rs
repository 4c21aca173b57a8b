//! Copying values to and from the caller's memory. A bad pointer is EFAULT.

use alloc::vec::Vec;

use pagelab_abi::{
    error::{Error, Result},
    layout::PAGE_SIZE,
};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::Kernel;

impl Kernel {
    pub fn read_bytes(&mut self, addr: u64, into: &mut [u8]) -> Result<()> {
        self.memory
            .read_user(self.space_id(), addr, into)
            .map_err(|(_, fault)| fault.into())
    }

    pub fn write_bytes(&mut self, addr: u64, from: &[u8]) -> Result<()> {
        self.memory
            .write_user(self.space_id(), addr, from)
            .map_err(|(_, fault)| fault.into())
    }

    pub fn read<T: FromBytes + IntoBytes>(&mut self, addr: u64) -> Result<T> {
        let mut value = T::new_zeroed();
        self.read_bytes(addr, value.as_mut_bytes())?;
        Ok(value)
    }

    pub fn write<T: IntoBytes + Immutable>(&mut self, addr: u64, value: T) -> Result<()> {
        self.write_bytes(addr, value.as_bytes())
    }

    /// Reads element `index` of an array.
    pub fn read_element<T: FromBytes + IntoBytes>(
        &mut self,
        array: u64,
        index: usize,
    ) -> Result<T> {
        self.read(array.wrapping_add((index * size_of::<T>()) as u64))
    }

    /// `None` for a null pointer.
    pub fn read_optional<T: FromBytes + IntoBytes>(&mut self, addr: u64) -> Result<Option<T>> {
        if addr == 0 {
            Ok(None)
        } else {
            self.read(addr).map(Some)
        }
    }

    /// Does nothing for a null pointer.
    pub fn write_optional<T: IntoBytes + Immutable>(&mut self, addr: u64, value: T) -> Result<()> {
        if addr == 0 {
            Ok(())
        } else {
            self.write(addr, value)
        }
    }

    /// The bytes before a NUL, or the first `limit` if none comes by then.
    pub fn read_text(&mut self, addr: u64, limit: usize) -> Result<Vec<u8>> {
        let mut text: Vec<u8> = Vec::new();
        let mut page = [0; PAGE_SIZE as usize];
        for (at, piece) in pagelab_mm::pieces(addr, limit) {
            let bytes = &mut page[..piece.len()];
            self.read_bytes(at, bytes)?;
            let end = bytes.iter().position(|byte| *byte == 0);
            text.extend_from_slice(&bytes[..end.unwrap_or(bytes.len())]);
            if end.is_some() {
                break;
            }
        }
        Ok(text)
    }

    /// A C string that, with its NUL, must fit in `limit` bytes.
    pub fn read_string(&mut self, addr: u64, limit: usize, too_long: Error) -> Result<Vec<u8>> {
        Some(self.read_text(addr, limit)?)
            .filter(|text| text.len() < limit)
            .ok_or(too_long)
    }
}
