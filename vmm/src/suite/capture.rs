//! Keeps a test's output, within a bound.

use std::collections::VecDeque;

/// How much is kept at each end.
const KEPT: usize = 32 * 1024;

/// Keeps the start and the end of what it is given.
#[derive(Debug, Default)]
pub struct Capture {
    head: Vec<u8>,
    omitted: u64,
    tail: VecDeque<u8>,
}

impl Capture {
    /// Adds to the output.
    pub fn push(&mut self, bytes: &[u8]) {
        let (head, tail) = bytes.split_at(bytes.len().min(KEPT - self.head.len()));
        self.head.extend(head);
        self.tail.extend(tail);
        let excess = self.tail.len().saturating_sub(KEPT);
        self.tail.drain(..excess);
        self.omitted += excess as u64;
    }

    /// What was kept, with a line in place of the rest. Bytes that are not UTF-8 become `\xNN`.
    pub fn text(&self) -> String {
        let mut bytes = self.head.clone();
        if self.omitted > 0 {
            bytes.extend(format!("\n[{} bytes omitted]\n", self.omitted).bytes());
        }
        bytes.extend(&self.tail);

        let mut text = String::new();
        for chunk in bytes.utf8_chunks() {
            text += chunk.valid();
            text += &chunk.invalid().escape_ascii().to_string();
        }
        text
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_middle_is_dropped() {
        let mut capture = Capture::default();
        capture.push(b"first\xff");
        capture.push(&[b'.'; 3 * KEPT]);
        capture.push("lást".as_bytes());
        let text = capture.text();
        assert!(text.starts_with("first\\xff...") && text.ends_with("...lást"));
        assert!(text.contains(&format!("\n[{} bytes omitted]\n", KEPT + 11)));
    }
}
