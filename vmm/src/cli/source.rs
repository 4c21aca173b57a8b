//! What a PROGRAM on the command line stands for, and how it becomes an executable.

use std::{
    fs::{self, Permissions},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use pagelab_monitor::{Program, find_program};
use tempfile::TempDir;

use super::{
    directives::Directives,
    failure::{Failure, status},
};
use crate::compile::{self, Asset, Compiler, Personality};

#[derive(Clone, Debug)]
pub enum Source {
    /// For the monitor to find and check.
    Executable(PathBuf),
    CFile(PathBuf),
    BuiltIn(Asset),
}

/// A temporary folder, made when first needed.
#[derive(Default)]
pub struct Scratch(Option<TempDir>);

impl Source {
    /// A built-in program comes last, so that none hides a program of the user's.
    pub fn named(name: &Path) -> Self {
        if compile::is_c_file(name) || name.components().count() > 1 && name.exists() {
            Self::file(name)
        } else if find_program(name).is_ok() {
            Self::Executable(name.into())
        } else if name.is_file() {
            Self::file(name)
        } else {
            Self::built_in(name).unwrap_or_else(|| Self::Executable(name.into()))
        }
    }

    /// This very file, and not one on `PATH`.
    pub fn file(path: &Path) -> Self {
        if compile::is_c_file(path) {
            Self::CFile(path.into())
        } else if path.components().count() > 1 {
            Self::Executable(path.into())
        } else {
            Self::Executable(Path::new(".").join(path))
        }
    }

    fn built_in(name: &Path) -> Option<Self> {
        let mut programs = Asset::examples().chain(Asset::conformance());
        let asset = programs.find(|asset| name == Path::new(asset.name()));
        asset.map(Self::BuiltIn)
    }

    /// What `name` stands for in this program's own `--with`: first of all, its neighbour.
    pub fn companion(&self, name: &Path) -> Self {
        let neighbour = match self {
            Self::CFile(path) => {
                let path = path.with_file_name(name);
                path.is_file().then(|| Self::file(&path))
            }
            _ => Self::built_in(name),
        };
        neighbour.unwrap_or_else(|| Self::named(name))
    }

    pub fn is_compiled(&self) -> bool {
        !matches!(self, Self::Executable(_))
    }

    pub fn name(&self) -> &Path {
        match self {
            Self::Executable(path) | Self::CFile(path) => path,
            Self::BuiltIn(asset) => Path::new(asset.name()),
        }
    }

    pub fn directives(&self) -> Result<Directives, Failure> {
        let directives = match self {
            Self::Executable(_) => return Ok(Directives::default()),
            Self::CFile(path) => Directives::read(&compile::read_source(path)?),
            Self::BuiltIn(asset) => Directives::read(asset.text),
        };
        let directives = directives.map_err(|why| self.bad_directive(&why))?;
        if directives.host.is_some() && !matches!(self, Self::BuiltIn(_)) {
            return Err(self.bad_directive("only built-in examples can have a host side"));
        }
        Ok(directives)
    }

    pub fn bad_directive(&self, why: &str) -> Failure {
        let name = self.name().display();
        let message = format!("{name} has a bad `// pagelab` comment: {why}");
        Failure::new(status::NOT_RUNNABLE, message)
    }

    /// Compiles it if need be, and adds the compiler's `warnings`.
    pub fn build(
        &self,
        personality: Option<Personality>,
        scratch: &mut Scratch,
        warnings: &mut String,
    ) -> Result<Program, Failure> {
        let stem = self.name().with_extension("");
        let name = stem.file_name().unwrap_or_default();
        let executable = match self {
            Self::Executable(path) => return Ok(Program::new(path)),
            Self::BuiltIn(asset) => Compiler::find()?.built_in(*asset, personality)?,
            Self::CFile(path) => {
                let executable = scratch.new_folder()?.join(name);
                *warnings += &Compiler::find()?.build(path, &executable, personality)?;
                executable
            }
        };
        Ok(Program::new(executable))
    }
}

impl Scratch {
    /// An empty folder that lasts as long as this value.
    pub fn new_folder(&mut self) -> Result<PathBuf, Failure> {
        let temporary = std::env::temp_dir();
        let failure = || Failure::file("make a folder in", &temporary);
        let root = match self.0.take() {
            Some(root) => root,
            None => tempfile::Builder::new()
                .prefix("pagelab-")
                .permissions(Permissions::from_mode(0o700))
                .tempdir()
                .map_err(failure())?,
        };
        let root = self.0.insert(root).path();
        let folder = root.join(fs::read_dir(root).map_err(failure())?.count().to_string());
        fs::create_dir(&folder).map_err(failure())?;
        Ok(folder)
    }
}
