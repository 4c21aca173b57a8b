//! Reads the parts of a file that `object` asks for, however large the file claims they are.

use std::{fs::File, ops::Range};

use object::{ReadCache, ReadRef};

/// The largest table that is read.
const MAX_READ: u64 = 64 << 20;

#[derive(Clone, Copy)]
pub(super) struct Bounded<'a, 'file>(&'a ReadCache<&'file File>);

pub(super) fn with_file<T>(file: &File, parse: impl for<'a> FnOnce(Bounded<'a, '_>) -> T) -> T {
    parse(Bounded(&ReadCache::new(file)))
}

impl<'a> ReadRef<'a> for Bounded<'a, '_> {
    fn len(self) -> Result<u64, ()> {
        self.0.len()
    }

    fn read_bytes_at(self, offset: u64, size: u64) -> Result<&'a [u8], ()> {
        if size > MAX_READ {
            return Err(());
        }
        self.0.read_bytes_at(offset, size)
    }

    fn read_bytes_at_until(self, range: Range<u64>, delimiter: u8) -> Result<&'a [u8], ()> {
        self.0.read_bytes_at_until(range, delimiter)
    }
}
