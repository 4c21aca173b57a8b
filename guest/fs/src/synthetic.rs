//! `/proc` and `/sys`, whose names and contents the kernel makes on demand.

use alloc::vec::Vec;

use pagelab_abi::error::{ENOENT, Result};

/// Paths are absolute and have no symbolic links, such as `/proc/1/maps`. By default both trees
/// are empty.
pub trait Synthetic {
    /// Appends the next piece of a file.
    fn read_synthetic(
        &mut self,
        _path: &str,
        _cursor: u64,
        _out: &mut Vec<u8>,
    ) -> Result<Option<u64>> {
        Err(ENOENT.because("no such file"))
    }
}
