//! The working folder, the root and the umask.

use linux_raw_sys::general::AT_FDCWD;
use pagelab_abi::error::{ENOENT, EPERM, ERANGE, Result};

use crate::Call;

impl Call<'_> {
    pub fn umask(&mut self, mask: u32) -> u64 {
        self.context.folders.umask.replace(mask & 0o777).into()
    }

    pub fn getcwd(&mut self, addr: u64, len: u64) -> Result<u64> {
        let (folder, root) = (self.context.working_folder(), self.context.root());
        ENOENT.when(folder.removed.get(), "the working folder has been removed")?;
        let prefix: &[u8] = if root.contains(&folder) {
            b""
        } else {
            b"(unreachable)"
        };
        let path = [prefix, &folder.path(Some(&root))?, b"\0"].concat();
        ERANGE.when(
            path.len() as u64 > len,
            "the buffer is too small for the path",
        )?;
        self.copy_out(addr, &path)?;
        Ok(path.len() as u64)
    }

    pub fn chdir(&mut self, path: u64) -> Result<()> {
        let folder = self.resolve_user(AT_FDCWD, path, 0)?;
        self.check_search(&folder)?;
        self.context.folders.working.replace(folder);
        Ok(())
    }

    pub fn fchdir(&mut self, fd: i32) -> Result<()> {
        let folder = self.any_file(fd)?.entry.clone();
        self.check_search(&folder)?;
        self.context.folders.working.replace(folder);
        Ok(())
    }

    pub fn chroot(&mut self, path: u64) -> Result<()> {
        let folder = self.resolve_user(AT_FDCWD, path, 0)?;
        self.check_search(&folder)?;
        EPERM.unless(self.is_root(), "only root changes its root")?;
        self.context.folders.root.replace(folder);
        Ok(())
    }
}
