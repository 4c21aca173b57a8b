//! Where headers are unpacked and built-in programs are kept once compiled.
//!
//! An entry is a folder named by a hash of all that went into it. Each file appears by a rename,
//! so any number of processes may fill the cache at once, and any part may be deleted between runs.

use std::{
    env,
    fs::{self, DirBuilder, File},
    hash::{DefaultHasher, Hash, Hasher},
    io,
    os::unix::fs::{DirBuilderExt, MetadataExt},
    path::{self, Path, PathBuf},
};

use rustix::{fs::Access, process::geteuid};

use super::{Asset, Error};

#[derive(Clone, Debug)]
pub(super) struct Cache {
    root: PathBuf,
}

impl Cache {
    /// `$PAGELAB_CACHE`, or else the user's cache folder, or else a folder among temporary files.
    pub fn open() -> Result<Self, Error> {
        let variable = |name| env::var_os(name).filter(|value| !value.is_empty());
        if let Some(root) = variable("PAGELAB_CACHE") {
            return Self::at(Path::new(&root));
        }
        let user_cache = variable("XDG_CACHE_HOME")
            .map(PathBuf::from)
            .or_else(|| Some(Path::new(&variable("HOME")?).join(".cache")));
        user_cache
            .and_then(|folder| Self::at(&folder.join("pagelab")).ok())
            .filter(|cache| rustix::fs::access(&cache.root, Access::WRITE_OK).is_ok())
            .map_or_else(
                || Self::at(&env::temp_dir().join(format!("pagelab-cache-{}", geteuid().as_raw()))),
                Ok,
            )
    }

    /// What the cache holds gets compiled and run, so nobody else may be able to change it.
    fn at(root: &Path) -> Result<Self, Error> {
        let open = || {
            let root = path::absolute(root)?;
            DirBuilder::new()
                .recursive(true)
                .mode(0o700)
                .create(&root)?;
            let (name, folder) = (fs::symlink_metadata(&root)?, fs::metadata(&root)?);
            let user = geteuid().as_raw();
            if name.uid() != user || folder.uid() != user || folder.mode() & 0o002 != 0 {
                return Err(io::Error::other("other users can write to it"));
            }
            Ok(Self { root })
        };
        open().map_err(failure(root))
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    /// The folder for whatever is made from `inputs`.
    pub fn entry(&self, kind: &str, inputs: impl Hash) -> PathBuf {
        let mut hasher = DefaultHasher::new();
        inputs.hash(&mut hasher);
        let hash = hasher.finish();
        self.root.join(kind).join(format!("{hash:016x}"))
    }
}

/// Makes sure that `entry` holds each asset, unchanged.
pub(super) fn unpack(entry: &Path, assets: &[Asset]) -> Result<(), Error> {
    for asset in assets {
        let path = entry.join(asset.path);
        if !fs::read(&path).is_ok_and(|bytes| bytes == asset.text.as_bytes()) {
            publish(&path, |draft| {
                fs::write(draft, asset.text).map_err(failure(&path))
            })?;
        }
    }
    Ok(())
}

/// Has `make` write a draft, which becomes `path` only once it is whole.
pub(super) fn publish(
    path: &Path,
    make: impl FnOnce(&Path) -> Result<(), Error>,
) -> Result<(), Error> {
    let folder = path.parent().expect("cached files are inside an entry");
    fs::create_dir_all(folder).map_err(failure(folder))?;
    let drafts = tempfile::tempdir_in(folder).map_err(failure(folder))?;
    let draft = drafts.path().join("draft");
    make(&draft)?;
    File::open(&draft)
        .and_then(|file| file.sync_data())
        .and_then(|()| fs::rename(&draft, path))
        .map_err(failure(path))
}

fn failure(path: &Path) -> impl FnOnce(io::Error) -> Error {
    move |source| Error::Cache {
        path: path.to_owned(),
        source,
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn a_folder_that_others_can_write_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        assert!(Cache::at(folder.path()).is_ok());
        fs::set_permissions(folder.path(), fs::Permissions::from_mode(0o777)).unwrap();
        let error = Cache::at(folder.path()).unwrap_err().to_string();
        assert!(error.contains("other users can write"), "{error}");
    }

    #[test]
    fn a_damaged_file_is_unpacked_again() {
        let entry = tempfile::tempdir().unwrap();
        let assets = [Asset {
            path: "sys/a.h",
            text: "int a;",
        }];
        unpack(entry.path(), &assets).unwrap();
        fs::write(entry.path().join("sys/a.h"), "int").unwrap();
        unpack(entry.path(), &assets).unwrap();
        assert_eq!(fs::read(entry.path().join("sys/a.h")).unwrap(), b"int a;");
    }

    #[test]
    fn a_failed_draft_leaves_nothing() {
        let entry = tempfile::tempdir().unwrap();
        let result = publish(&entry.path().join("program"), |draft| {
            fs::write(draft, "half").unwrap();
            Err(failure(draft)(io::ErrorKind::StorageFull.into()))
        });
        assert!(result.is_err());
        assert_eq!(fs::read_dir(entry.path()).unwrap().count(), 0);
    }
}
