//! Decides whether a file is a program that the guest can run, and says why not.
//!
//! The kernel checks again when it loads the file. This check exists to give a precise message
//! before a VM is made, and to learn which interpreters the guest needs.

use std::{ffi::OsStr, os::unix::ffi::OsStrExt, path::PathBuf};

use object::{
    LittleEndian as LE, ReadRef,
    elf::{self, FileHeader64},
    read::elf::{FileHeader, ProgramHeader},
};

/// Linux reads this much of a `#!` line.
const MAX_SCRIPT_LINE: u64 = 256;
const MAX_INTERPRETER_PATH: u64 = 4096;

#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Executable {
    /// The dynamic loader, or the program on the `#!` line.
    pub interpreter: Option<PathBuf>,
    /// What a `#!/usr/bin/env` line goes on to run.
    pub env_command: Option<PathBuf>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Defect {
    #[error("the file is empty")]
    Empty,
    #[error("it is neither an ELF executable nor a #! script")]
    UnknownFormat,
    #[error("its #! line names no interpreter")]
    NoInterpreter,
    #[error("the file is truncated: it has {len} bytes, and its ELF headers need {needed}")]
    Truncated { len: u64, needed: u64 },
    #[error("it is a 32-bit executable, and the guest runs only 64-bit x86-64 ones")]
    ThirtyTwoBit,
    #[error("it is built for another architecture ({0}), and the guest runs only x86-64")]
    Foreign(String),
    #[error("it is {0}, not an executable")]
    WrongType(&'static str),
    #[error("its ELF headers are damaged: {0}")]
    Damaged(&'static str),
}

impl Executable {
    pub fn parse<'a>(data: impl ReadRef<'a>) -> Result<Self, Defect> {
        let len = data.len().unwrap_or_default();
        let start = data.read_bytes_at(0, len.min(MAX_SCRIPT_LINE));
        match start.unwrap_or_default() {
            [] => Err(Defect::Empty),
            [b'#', b'!', line @ ..] => parse_script(line),
            start if start.starts_with(&elf::ELFMAG) || elf::ELFMAG.starts_with(start) => {
                check_target(start)?;
                parse_elf(data, len)
            }
            _ => Err(Defect::UnknownFormat),
        }
    }
}

fn path(bytes: &[u8]) -> PathBuf {
    OsStr::from_bytes(bytes).into()
}

fn parse_script(text: &[u8]) -> Result<Executable, Defect> {
    let line = text.split(|byte| b"\n\0".contains(byte)).next();
    let mut words = (line.unwrap_or_default())
        .split(|byte| b" \t".contains(byte))
        .filter(|word| !word.is_empty());
    let interpreter = path(words.next().ok_or(Defect::NoInterpreter)?);
    let command = words.find(|word| !word.starts_with(b"-") && !word.contains(&b'='));
    Ok(Executable {
        env_command: command.filter(|_| interpreter.ends_with("env")).map(path),
        interpreter: Some(interpreter),
    })
}

/// Looks at the fields that lie alike in every kind of ELF file.
fn check_target(start: &[u8]) -> Result<(), Defect> {
    let (Some(&[class, order]), Some(&[first, second])) = (start.get(4..6), start.get(18..20))
    else {
        return Ok(());
    };
    let machine = match order {
        elf::ELFDATA2MSB => u16::from_be_bytes([first, second]),
        _ => u16::from_le_bytes([first, second]),
    };
    let name = match machine {
        elf::EM_386 | elf::EM_X86_64 if class == elf::ELFCLASS32 => {
            return Err(Defect::ThirtyTwoBit);
        }
        elf::EM_X86_64 => return Ok(()),
        elf::EM_AARCH64 => "AArch64",
        elf::EM_ARM => "32-bit ARM",
        elf::EM_RISCV => "RISC-V",
        elf::EM_PPC | elf::EM_PPC64 => "PowerPC",
        elf::EM_SPARC | elf::EM_SPARCV9 => "SPARC",
        elf::EM_MIPS => "MIPS",
        elf::EM_S390 => "s390",
        other => return Err(Defect::Foreign(format!("ELF machine {other}"))),
    };
    Err(Defect::Foreign(name.into()))
}

fn parse_elf<'a>(data: impl ReadRef<'a>, len: u64) -> Result<Executable, Defect> {
    let require = |offset: u64, size: u64| match offset.saturating_add(size) {
        needed if needed > len => Err(Defect::Truncated { len, needed }),
        _ => Ok(()),
    };
    require(0, size_of::<FileHeader64<LE>>() as u64)?;
    let header = (FileHeader64::<LE>::parse(data).ok())
        .filter(|header| header.is_little_endian())
        .ok_or(Defect::Damaged("unknown class, byte order or version"))?;
    match header.e_type(LE) {
        elf::ET_EXEC | elf::ET_DYN => {}
        elf::ET_REL => return Err(Defect::WrongType("an object file")),
        elf::ET_CORE => return Err(Defect::WrongType("a core dump")),
        _ => return Err(Defect::Damaged("unknown file type")),
    }
    let table_size = u64::from(header.e_phnum(LE)) * u64::from(header.e_phentsize(LE));
    require(header.e_phoff(LE), table_size)?;
    let segments = (header.program_headers(LE, data))
        .map_err(|_| Defect::Damaged("unreadable program headers"))?;

    let of_type = |kind: u32| segments.iter().filter(move |s| s.p_type(LE) == kind);
    let ends = of_type(elf::PT_LOAD).map(|segment| match segment.file_range(LE) {
        (_, 0) => 0,
        (offset, size) => offset.saturating_add(size),
    });
    require(0, ends.max().ok_or(Defect::Damaged("nothing to load"))?)?;
    if header.e_entry(LE) == 0 {
        return Err(Defect::WrongType("a shared library"));
    }

    let interpreter = of_type(elf::PT_INTERP).next().map(|segment| {
        let name = segment.interpreter(LE, data).ok().flatten();
        let name = name.filter(|name| (1..MAX_INTERPRETER_PATH).contains(&(name.len() as u64)));
        name.map(path)
            .ok_or(Defect::Damaged("bad interpreter name"))
    });
    Ok(Executable {
        interpreter: interpreter.transpose()?,
        env_command: None,
    })
}
