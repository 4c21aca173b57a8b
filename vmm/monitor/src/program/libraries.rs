//! Finds a program's shared libraries as its loader will, so that the guest can be shown them.
//!
//! A program says itself what it needs, so only files that are x86-64 libraries are ever revealed.

use std::{
    cell::OnceCell,
    collections::{BTreeSet, VecDeque},
    env,
    ffi::{OsStr, OsString},
    fs::{self, File},
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

use object::{
    LittleEndian as LE, ReadRef,
    elf::{self, FileHeader64},
    read::elf::{Dyn, FileHeader, ProgramHeader},
};
use pagelab_messages::escape;

use super::{
    reader,
    view::{View, absolute},
};

const LOADER_CACHE: &str = "/etc/ld.so.cache";
const LAST_RESORTS: [&str; 5] = ["/lib64", "/usr/lib64", "/lib", "/usr/lib", "/usr/local/lib"];
const MAX_LIBRARIES: usize = 1024;

/// What a file's dynamic section says.
#[derive(Default)]
struct Needs {
    is_library: bool,
    libraries: Vec<OsString>,
    /// Searched first, and also for what the libraries need, unless there is a `runpath`.
    rpath: OsString,
    runpath: OsString,
}

/// Reveals all that `program` needs. Returns advice about each library that was not found.
pub(super) fn reveal(
    view: &mut View,
    program: &Path,
    loader: &Path,
    library_path: &OsStr,
) -> Vec<String> {
    let Some(needs) = read(&view.on_host(program)) else {
        return Vec::new();
    };
    let from_environment = folders(library_path, program);
    let beside_loader = fs::canonicalize(view.on_host(loader)).unwrap_or_default();
    let last_resorts = (beside_loader.parent().into_iter()).chain(LAST_RESORTS.map(Path::new));
    let cache = OnceCell::new();

    let (mut seen, mut advice) = (BTreeSet::new(), Vec::new());
    let mut queue = VecDeque::from([(program.to_owned(), needs, Vec::new())]);
    while let Some((file, needs, inherited)) = queue.pop_front() {
        let rpath = [folders(&needs.rpath, &file), inherited].concat();
        let runpath = folders(&needs.runpath, &file);
        let first = if runpath.is_empty() { &*rpath } else { &[] };
        for name in needs.libraries {
            if seen.len() == MAX_LIBRARIES || !seen.insert(name.clone()) {
                continue;
            }
            let cache = cache.get_or_init(|| {
                fs::read(view.on_host(Path::new(LOADER_CACHE))).unwrap_or_default()
            });
            let asked = first.iter().chain(&from_environment).chain(&runpath);
            let found = (name
                .as_bytes()
                .contains(&b'/')
                .then(|| PathBuf::from(&name))
                .into_iter())
            .chain(asked.map(|folder| folder.join(&name)))
            .chain(cached(cache, &name))
            .chain(last_resorts.clone().map(|folder| folder.join(&name)))
            .find_map(|path| {
                let path = absolute(&path).ok()?;
                let needs = read(&view.on_host(&path)).filter(|needs| needs.is_library)?;
                Some((path, needs))
            });
            match found {
                Some((path, needs)) => {
                    view.reveal(&path);
                    queue.push_back((path, needs, rpath.clone()));
                }
                None => advice.push(advise(&file, &name)),
            }
        }
    }
    advice
}

fn advise(file: &Path, library: &OsStr) -> String {
    let on_host = folders(&env::var_os("LD_LIBRARY_PATH").unwrap_or_default(), file);
    let remedy = match on_host.iter().find(|folder| folder.join(library).is_file()) {
        Some(folder) => format!(
            "the host's LD_LIBRARY_PATH is not passed on, so add --env LD_LIBRARY_PATH={}",
            folder.display()
        ),
        None => "name its folder with --env LD_LIBRARY_PATH=FOLDER".into(),
    };
    let (file, library) = (file.display(), library.display());
    escape(&format!(
        "{file} needs {library}, which was not found: {remedy}"
    ))
}

/// The folders in a search path of `file`'s.
fn folders(list: &OsStr, file: &Path) -> Vec<PathBuf> {
    let origin = file.parent().unwrap_or(file);
    let expand = |folder: PathBuf| {
        let mut spellings = ["$ORIGIN", "${ORIGIN}"].into_iter();
        let rest = spellings.find_map(|spelling| folder.strip_prefix(spelling).ok());
        rest.map_or_else(|| folder.clone(), |rest| origin.join(rest))
    };
    let given = env::split_paths(list).filter(|folder| !folder.as_os_str().is_empty());
    given.map(expand).collect()
}

/// Every version of the loader's cache holds each library's path as a C string.
fn cached<'a>(cache: &'a [u8], name: &'a OsStr) -> impl Iterator<Item = PathBuf> + 'a {
    let ends = memchr::memmem::find_iter(cache, name.as_bytes()).map(|at| at + name.len());
    (ends.filter(|&end| cache.get(end) == Some(&0)))
        .filter_map(|end| cache[..end].rsplit(|&byte| byte == 0).next())
        .map(|bytes| PathBuf::from(OsStr::from_bytes(bytes)))
        .filter(move |path| path.is_absolute() && path.ends_with(name))
}

fn read(path: &Path) -> Option<Needs> {
    // Opening a FIFO would block.
    let file = path.is_file().then(|| File::open(path))?.ok()?;
    reader::with_file(&file, |data| parse(data))
}

fn parse<'a>(data: impl ReadRef<'a>) -> Option<Needs> {
    let header = FileHeader64::<LE>::parse(data).ok()?;
    if header.e_machine(LE) != elf::EM_X86_64 {
        return None;
    }
    let segments = header.program_headers(LE, data).ok()?;
    let entries = (segments.iter()).find_map(|segment| segment.dynamic(LE, data).ok()?)?;
    let entries = (entries.iter()).take_while(|entry| entry.tag32(LE) != Some(elf::DT_NULL));
    let values = |tag: u32| {
        let tagged = (entries.clone()).filter(move |entry| entry.tag32(LE) == Some(tag));
        tagged.map(|entry| entry.d_val(LE))
    };
    let address = values(elf::DT_STRTAB).next()?;
    let mut loaded = segments.iter().filter(|s| s.p_type(LE) == elf::PT_LOAD);
    let strings = loaded.find_map(|segment| {
        let inside = address.checked_sub(segment.p_vaddr(LE))?;
        (inside < segment.p_filesz(LE)).then_some(segment.p_offset(LE).checked_add(inside)?)
    })?;
    let texts = |tag: u32| {
        values(tag).take(MAX_LIBRARIES).filter_map(|offset| {
            let range = strings.checked_add(offset)?..data.len().ok()?;
            let text = data.read_bytes_at_until(range, 0).ok()?;
            Some(OsStr::from_bytes(text).to_owned())
        })
    };
    let is_program = values(elf::DT_FLAGS_1).any(|flags| flags & u64::from(elf::DF_1_PIE) != 0);
    Some(Needs {
        is_library: header.e_type(LE) == elf::ET_DYN && !is_program,
        libraries: texts(elf::DT_NEEDED).collect(),
        rpath: texts(elf::DT_RPATH).next().unwrap_or_default(),
        runpath: texts(elf::DT_RUNPATH).next().unwrap_or_default(),
    })
}
