//! The host's errors, as the guest gets them.

use std::io;

use pagelab_abi::error::{EIO, Errno};

/// Host and guest are both Linux, so their error numbers agree.
pub(crate) fn errno(error: impl Into<io::Error>) -> Errno {
    let number = error.into().raw_os_error();
    (number.and_then(|number| number.try_into().ok())).map_or(EIO, Errno)
}
