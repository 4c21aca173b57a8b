//! Compiles C for the guest: the system's compiler, with pagelab's headers and personalities.

mod arguments;
mod assets;
mod cache;
mod dialect;
mod probe;
mod source;

use std::{
    env,
    ffi::OsString,
    fs, io,
    os::unix::fs::{MetadataExt, PermissionsExt},
    path::{Path, PathBuf},
    process::{Command, Stdio},
    sync::OnceLock,
};

use pagelab_abi::calls;
use pagelab_messages::describe;
use pagelab_monitor::find_program;

use self::{arguments::Arguments, assets::HEADERS, cache::Cache};
pub use self::{arguments::is_c_file, assets::Asset, source::read_source};

/// How a compiler, an assembler or a linker words ENOSPC.
const NO_SPACE: &str = "No space left on device";

/// The last standard in which old C means what it meant.
const C17: &str = "-std=gnu17";

/// Why a program could not be compiled.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Nothing names a compiler, and the usual ones are missing.
    #[error("no C compiler found: install gcc or clang (`apt install gcc libc6-dev`), or set CC")]
    NoCompiler,
    /// The chosen compiler is missing or does not start.
    #[error("cannot run the C compiler {}: {}", name.display(), describe(source))]
    Start { name: PathBuf, source: io::Error },
    /// A variable that holds a command line has an unclosed quote.
    #[error("${0} is not a valid list of shell words")]
    Variable(&'static str),
    /// The cache cannot be written or trusted.
    #[error("cannot use the cache at {}: {}; PAGELAB_CACHE selects another", path.display(), describe(source))]
    Cache { path: PathBuf, source: io::Error },
    /// A source cannot be read, or an output cannot be finished.
    #[error("{}: {}", path.display(), describe(source))]
    File { path: PathBuf, source: io::Error },
    /// A source is in an encoding that compilers misread.
    #[error("{0} is {1} text, which C compilers do not read: save it as UTF-8")]
    Encoding(PathBuf, &'static str),
    /// The compiler had no room for its output or its temporary files.
    #[error("cannot compile {0}: {NO_SPACE}")]
    DiskFull(PathBuf),
    /// The compiler ran, and failed.
    #[error("cannot compile {}:\n{}", path.display(), messages.trim_end())]
    Rejected { path: PathBuf, messages: String },
}

/// Which rules a program gets where the manuals contradict each other.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, clap::ValueEnum)]
pub enum Personality {
    /// Today's Linux
    #[default]
    Linux,
    /// AIX's mmap; its UNIX 98 mode with XPG_SUS_ENV=ON in the environment
    Aix,
    /// Linux, with the shmat addresses of version 0.99
    #[value(name = "linux-0.99")]
    Linux099,
}

impl Personality {
    fn definition(self) -> String {
        let number = match self {
            Self::Linux => calls::PERSONALITY_LINUX,
            Self::Aix => calls::PERSONALITY_AIX,
            Self::Linux099 => calls::PERSONALITY_LINUX_0_99,
        };
        format!("-DPAGELAB_SELECTED_PERSONALITY={number}")
    }
}

/// What pagelab adds to a compiler's command line.
#[derive(Clone, Copy, Debug, Default)]
pub struct Settings {
    /// Linked into the program, which otherwise inherits its parent's.
    pub personality: Option<Personality>,
    /// Link as the compiler would by itself, and not statically.
    pub dynamic: bool,
}

/// The system's C compiler.
#[derive(Debug)]
pub struct Compiler {
    program: PathBuf,
    /// The words after the program in `$CC`.
    own_args: Vec<OsString>,
    cache: Cache,
    headers: OnceLock<PathBuf>,
}

impl Compiler {
    /// Takes `$PAGELAB_CC`, `$CC`, or the first of `cc`, `gcc` and `clang` on `PATH`.
    pub fn find() -> Result<Self, Error> {
        let mut words = variable_words("PAGELAB_CC")?;
        if words.is_empty() {
            words = variable_words("CC")?;
        }
        // Under `make CC="pagelab cc"` the variable names ourselves.
        if words
            .iter()
            .any(|word| Path::new(word).ends_with("pagelab"))
        {
            words.clear();
        }
        let program = match words.first() {
            Some(name) => find_program(Path::new(name)).map_err(|_| Error::Start {
                name: name.into(),
                source: io::Error::other("not found; check CC and PAGELAB_CC"),
            })?,
            None => ["cc", "gcc", "clang"]
                .iter()
                .find_map(|name| find_program(Path::new(name)).ok())
                .ok_or(Error::NoCompiler)?,
        };
        Ok(Self {
            program,
            own_args: words.into_iter().skip(1).collect(),
            cache: Cache::open()?,
            headers: OnceLock::new(),
        })
    }

    /// The compiler's executable.
    pub fn program(&self) -> &Path {
        &self.program
    }

    /// The folder that holds the headers and the compiled built-in programs.
    pub fn cache(&self) -> &Path {
        self.cache.root()
    }

    /// The command that `pagelab cc` runs for `args`.
    pub fn command(&self, args: &[OsString], settings: Settings) -> Result<Command, Error> {
        let arguments = Arguments::read(args);
        arguments.c_files().try_for_each(source::check_encoding)?;

        let mut added: Vec<OsString> = vec!["-isystem".into(), self.headers()?.into()];
        added.extend(settings.personality.map(|p| p.definition().into()));
        if arguments.compiles_c() {
            self.admit_old_c(&arguments, &mut added);
        }
        let mut command = self.bare_command();
        command.args(added);
        let static_option = arguments.static_option();
        let static_option = static_option.filter(|_| !settings.dynamic && self.links_statically());
        command.args(static_option);
        if let Some(personality) = settings.personality.filter(|_| arguments.links()) {
            // First, so that its constructor runs before the program's own.
            command.arg(self.personality_object(personality)?);
        }
        // GCC lets a later `-pie` cancel `-static-pie`.
        command.args(
            args.iter()
                .filter(|word| static_option.is_none() || *word != "-pie"),
        );
        Ok(command)
    }

    fn bare_command(&self) -> Command {
        let mut command = Command::new(&self.program);
        // If the compiler is a script that calls `pagelab cc`, that call must not pick it again.
        command.env_remove("CC").env_remove("PAGELAB_CC");
        command.args(&self.own_args);
        command
    }

    /// Compiles one C file to an executable, static where that can be, with `$CFLAGS`. Returns the warnings.
    pub fn build(
        &self,
        source: &Path,
        output: &Path,
        personality: Option<Personality>,
    ) -> Result<String, Error> {
        self.link(source, output, personality, &variable_words("CFLAGS")?)
    }

    /// The executable of a built-in program, compiled only if the cache lacks it.
    pub fn built_in(
        &self,
        program: Asset,
        personality: Option<Personality>,
    ) -> Result<PathBuf, Error> {
        let sources: Vec<Asset> = Asset::image_headers().chain([program]).collect();
        let inputs = (self.identity(), HEADERS, &sources, personality);
        let entry = self.cache.entry("programs", inputs);
        let source = entry.join(program.path);
        let executable = source.with_extension("");
        if !executable.is_file() {
            // The sources stay, for debuggers.
            cache::unpack(&entry, &sources)?;
            cache::publish(&executable, |draft| {
                self.link(&source, draft, personality, &["-O1".into(), C17.into()])?;
                Ok(())
            })?;
        }
        Ok(executable)
    }

    fn link(
        &self,
        source: &Path,
        output: &Path,
        personality: Option<Personality>,
        flags: &[OsString],
    ) -> Result<String, Error> {
        let mut args: Vec<OsString> = vec!["-g".into(), "-pthread".into(), operand(source)];
        args.extend(["-o".into(), output.into()]);
        args.extend_from_slice(flags);
        args.extend(["-lm".into(), "-lrt".into()]);
        let settings = Settings {
            personality,
            dynamic: false,
        };
        let warnings = self.run(source, &args, settings)?;
        // Whatever the umask, so that any `--uid` can run it.
        fs::set_permissions(output, fs::Permissions::from_mode(0o755)).map_err(|source| {
            let path = output.to_owned();
            Error::File { path, source }
        })?;
        Ok(warnings)
    }

    fn run(&self, source: &Path, args: &[OsString], settings: Settings) -> Result<String, Error> {
        let mut command = self.command(args, settings)?;
        let output = command.stdin(Stdio::null()).output();
        let output = output.map_err(|source| self.start_error(source))?;
        let messages = String::from_utf8_lossy(&output.stderr).into_owned();
        if output.status.success() {
            return Ok(messages);
        }
        if messages.contains(NO_SPACE) {
            return Err(Error::DiskFull(source.to_owned()));
        }
        Err(Error::Rejected {
            path: source.to_owned(),
            messages: if messages.is_empty() {
                format!("{} ended with {}", self.program.display(), output.status)
            } else {
                messages
            },
        })
    }

    /// The error for a [command](Self::command) that did not start.
    pub fn start_error(&self, source: io::Error) -> Error {
        let name = self.program.clone();
        Error::Start { name, source }
    }

    fn headers(&self) -> Result<&Path, Error> {
        if let Some(headers) = self.headers.get() {
            return Ok(headers);
        }
        let entry = self.cache.entry("include", HEADERS);
        cache::unpack(&entry, HEADERS)?;
        Ok(self.headers.get_or_init(|| entry))
    }

    /// The constructor that selects a personality. It is compiled by itself, so that the user's
    /// language and warning options do not apply to it.
    fn personality_object(&self, personality: Personality) -> Result<PathBuf, Error> {
        let inputs = (self.identity(), HEADERS, personality);
        let object = self.cache.entry("objects", inputs).join("personality.o");
        if !object.is_file() {
            let source = self.headers()?.join("pagelab/personality.c");
            let settings = Settings {
                personality: Some(personality),
                dynamic: false,
            };
            cache::publish(&object, |draft| {
                let mut args = ["-c", "-O1", "-fPIC", "-o"].map(OsString::from).to_vec();
                args.extend([draft.into(), source.clone().into()]);
                self.run(&source, &args, settings).map(drop)
            })?;
        }
        Ok(object)
    }

    /// Changes when the compiler or pagelab is replaced.
    fn identity(&self) -> impl std::hash::Hash {
        let file = fs::metadata(&self.program).ok();
        let stamp = file.map(|file| (file.size(), file.mtime(), file.mtime_nsec()));
        (
            env!("CARGO_PKG_VERSION"),
            &self.program,
            &self.own_args,
            stamp,
        )
    }
}

/// Keeps a file whose name starts with `-` or `@` from being read as an option.
fn operand(path: &Path) -> OsString {
    match path.as_os_str().as_encoded_bytes().first() {
        Some(b'-' | b'@') => Path::new(".").join(path).into(),
        _ => path.into(),
    }
}

fn variable_words(name: &'static str) -> Result<Vec<OsString>, Error> {
    let value = env::var_os(name).unwrap_or_default();
    // A path with spaces in it is more often left unquoted than not.
    if Path::new(&value).is_absolute() && Path::new(&value).is_file() {
        return Ok(vec![value]);
    }
    let words = value.to_str().and_then(shlex::split);
    let words = words.ok_or(Error::Variable(name))?;
    Ok(words.into_iter().map(OsString::from).collect())
}
