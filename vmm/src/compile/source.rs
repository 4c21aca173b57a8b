//! Reads C files as editors save them.

use std::{
    fs::{self, File},
    io::Read,
    path::Path,
};

use super::Error;

/// The text of a C file, with Unix line ends and no byte-order mark. Bytes of legacy code pages
/// are replaced.
pub fn read_source(path: &Path) -> Result<String, Error> {
    check_encoding(path)?;
    let bytes = fs::read(path).map_err(|source| Error::File {
        path: path.to_owned(),
        source,
    })?;
    let text = String::from_utf8_lossy(&bytes);
    let text = text.trim_start_matches('\u{feff}');
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// Refuses the encodings for which a compiler would print an error for every byte.
pub(super) fn check_encoding(path: &Path) -> Result<(), Error> {
    let mut start = [0; 4];
    // Reading from a pipe would use it up. A file that cannot be read is the compiler's to report.
    let read = |mut file: File| file.read_exact(&mut start);
    if !path.is_file() || File::open(path).and_then(read).is_err() {
        return Ok(());
    }
    let encoding = match start {
        [0, 0, 0, 0] => return Ok(()),
        [_, _, 0, 0] | [0, 0, _, _] => "UTF-32",
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [_, 0, _, 0] | [0, _, 0, _] => "UTF-16",
        _ => return Ok(()),
    };
    Err(Error::Encoding(path.to_owned(), encoding))
}
