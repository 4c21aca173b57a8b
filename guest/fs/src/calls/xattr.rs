//! Extended attributes, which fail as they do on a file system without them.

use linux_raw_sys::general::{self as linux, AT_FDCWD, AT_SYMLINK_NOFOLLOW};
use pagelab_abi::error::{EOPNOTSUPP, Result};

use crate::Call;

const NO_ATTRIBUTES: Result<()> = Err(EOPNOTSUPP.because("files have no extended attributes"));

impl Call<'_> {
    pub fn xattr_call(&mut self, number: u32, [first, ..]: [u64; 6]) -> Option<Result<()>> {
        Some(match number {
            linux::__NR_getxattr | linux::__NR_setxattr | linux::__NR_removexattr => {
                self.resolve_user(AT_FDCWD, first, 0).and(NO_ATTRIBUTES)
            }
            linux::__NR_lgetxattr | linux::__NR_lsetxattr | linux::__NR_lremovexattr => self
                .resolve_user(AT_FDCWD, first, AT_SYMLINK_NOFOLLOW)
                .and(NO_ATTRIBUTES),
            linux::__NR_fgetxattr | linux::__NR_fsetxattr | linux::__NR_fremovexattr => {
                self.file(first as i32).and(NO_ATTRIBUTES)
            }
            // The list is empty.
            linux::__NR_listxattr => self.resolve_user(AT_FDCWD, first, 0).map(drop),
            linux::__NR_llistxattr => self
                .resolve_user(AT_FDCWD, first, AT_SYMLINK_NOFOLLOW)
                .map(drop),
            linux::__NR_flistxattr => self.file(first as i32).map(drop),
            _ => return None,
        })
    }
}
