//! Names the function at a place in an ELF file.

use std::fs::File;

use object::{
    LittleEndian as LE, ReadRef,
    elf::{self, FileHeader64},
    read::elf::{FileHeader, ProgramHeader, Sym},
};

use super::reader;

/// The function whose code holds the byte at `offset` in the file, and the byte's offset in it.
pub(crate) fn function_at(file: &File, offset: u64) -> Option<(String, u64)> {
    reader::with_file(file, |data| search(data, offset))
}

pub(super) fn search<'a>(data: impl ReadRef<'a>, offset: u64) -> Option<(String, u64)> {
    let header = FileHeader64::<LE>::parse(data).ok()?;
    let addr = (header.program_headers(LE, data).ok()?.iter())
        .filter(|segment| segment.p_type(LE) == elf::PT_LOAD)
        .find_map(|segment| {
            let within = distance(segment.p_offset(LE), segment.p_filesz(LE), offset)?;
            segment.p_vaddr(LE).checked_add(within)
        })?;

    let sections = header.sections(LE, data).ok()?;
    [elf::SHT_SYMTAB, elf::SHT_DYNSYM]
        .into_iter()
        .find_map(|kind| {
            let table = sections.symbols(LE, data, kind).ok()?;
            let mut functions = table.iter().filter(|s| s.st_type() == elf::STT_FUNC);
            let (symbol, within) = functions
                .find_map(|s| Some((s, distance(s.st_value(LE), s.st_size(LE), addr)?)))?;
            let name = String::from_utf8_lossy(table.symbol_name(LE, symbol).ok()?);
            Some((format!("{:#}", rustc_demangle::demangle(&name)), within))
        })
}

/// How far `point` lies into the `len` bytes from `start`, if it does.
fn distance(start: u64, len: u64, point: u64) -> Option<u64> {
    point.checked_sub(start).filter(|&within| within < len)
}
