//! Renders VGA text memory: 80x25 cells, each a CP437 character and an attribute byte.

use std::{
    env,
    io::{self, IsTerminal},
};

/// Cells in a row.
pub const COLUMNS: usize = 80;
/// Rows on the screen.
pub const ROWS: usize = 25;
/// The size of the screen in memory.
pub const TEXT_BYTES: usize = COLUMNS * ROWS * 2;

/// Red, green and blue for each of an attribute's 16 colours.
pub const PALETTE: [[u8; 3]; 16] = [
    [0x00, 0x00, 0x00],
    [0x00, 0x00, 0xaa],
    [0x00, 0xaa, 0x00],
    [0x00, 0xaa, 0xaa],
    [0xaa, 0x00, 0x00],
    [0xaa, 0x00, 0xaa],
    [0xaa, 0x55, 0x00],
    [0xaa, 0xaa, 0xaa],
    [0x55, 0x55, 0x55],
    [0x55, 0x55, 0xff],
    [0x55, 0xff, 0x55],
    [0x55, 0xff, 0xff],
    [0xff, 0x55, 0x55],
    [0xff, 0x55, 0xff],
    [0xff, 0xff, 0x55],
    [0xff, 0xff, 0xff],
];

/// Code page 437 from 0x00 to 0x1f.
const PICTURES: &str = " ☺☻♥♦♣♠•◘○◙♂♀♪♫☼►◄↕‼¶§▬↨↑↓→←∟↔▲▼";
/// Code page 437 from 0x7f to 0xff.
const UPPER_HALF: &str = "⌂ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜ¢£¥₧ƒáíóúñÑªº¿⌐¬½¼¡«»\
                          ░▒▓│┤╡╢╖╕╣║╗╝╜╛┐└┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀\
                          αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■ ";

/// What the screen shows for a byte. It is never a control character.
pub fn glyph(byte: u8) -> char {
    match byte {
        0x00..0x20 => PICTURES.chars().nth(byte.into()),
        0x20..0x7f => Some(byte.into()),
        0x7f.. => UPPER_HALF.chars().nth((byte - 0x7f).into()),
    }
    .expect("the tables cover every byte")
}

/// The screen as text, without blanks at the ends of rows or blank rows at the end.
pub fn plain(memory: &[u8]) -> String {
    let mut text = String::new();
    for row in rows(memory, |[byte, _]| glyph(byte) != ' ') {
        text.extend(row.iter().map(|[byte, _]| glyph(*byte)));
        text.push('\n');
    }
    text
}

/// The screen with a terminal's colour sequences, trimmed of black blanks as [`plain`] is of all.
pub fn ansi(memory: &[u8]) -> String {
    let mut text = String::new();
    for row in rows(memory, |[byte, attribute]| {
        glyph(byte) != ' ' || attribute & 0x70 != 0
    }) {
        for run in row.chunk_by(|left, right| left[1] == right[1]) {
            text += &colours(run[0][1]);
            text.extend(run.iter().map(|[byte, _]| glyph(*byte)));
        }
        text += "\x1b[0m\n";
    }
    text
}

/// [`ansi`] if stdout is a terminal that wants colour, and [`plain`] otherwise.
pub fn for_stdout(memory: &[u8]) -> String {
    if stdout_has_colour() {
        ansi(memory)
    } else {
        plain(memory)
    }
}

pub fn stdout_has_colour() -> bool {
    io::stdout().is_terminal()
        && env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
        && env::var_os("TERM").is_none_or(|name| name != "dumb")
}

/// Each row up to its last visible cell, down to the last row that has one.
fn rows(memory: &[u8], visible: impl Fn([u8; 2]) -> bool) -> Vec<&[[u8; 2]]> {
    let (cells, _) = memory.as_chunks();
    let mut rows = Vec::new();
    for row in cells.chunks(COLUMNS).take(ROWS) {
        let last = row.iter().rposition(|cell| visible(*cell));
        rows.push(&row[..last.map_or(0, |last| last + 1)]);
    }
    while rows.pop_if(|row| row.is_empty()).is_some() {}
    rows
}

/// An attribute holds, from its top bit: blink, 3 bits of background, bright, 3 of foreground.
fn colours(attribute: u8) -> String {
    // VGA's lowest colour bit is blue; a terminal's is red.
    const TERMINAL_ORDER: [u8; 8] = [0, 4, 2, 6, 1, 5, 3, 7];
    let colour = |bits: u8| TERMINAL_ORDER[usize::from(bits & 7)];
    let foreground = colour(attribute) + if attribute & 0x08 == 0 { 30 } else { 90 };
    let background = colour(attribute >> 4) + 40;
    let blink = if attribute & 0x80 == 0 { "" } else { ";5" };
    format!("\x1b[0;{foreground};{background}{blink}m")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_byte_has_a_printable_glyph() {
        assert!((0..=255).all(|byte| !glyph(byte).is_control()));
        let samples = [0x01, 0x1b, b'A', 0x7f, 0x80, 0xb0, 0xdb, 0xe1, 0xfe, 0xff];
        assert_eq!(String::from_iter(samples.map(glyph)), "☺←A⌂Ç░█ß■ ");
    }

    #[test]
    fn blank_ends_are_trimmed() {
        let mut memory = [0; TEXT_BYTES];
        assert_eq!(plain(&memory), "");
        memory[162..168].copy_from_slice(b"h\x07i\x07 \x17");
        assert_eq!(plain(&memory), "\n hi\n");
    }

    #[test]
    fn attributes_become_terminal_colours() {
        assert_eq!(
            ansi(b"a\x1eb\x1e \xc1 \x07"),
            "\x1b[0;93;44mab\x1b[0;34;41;5m \x1b[0m\n"
        );
    }
}
