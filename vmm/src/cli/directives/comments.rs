//! Finds the text of a C file's comments.

/// Each line's number with what its comments say, less their slashes and stars.
pub(super) fn lines(source: &str) -> Vec<(usize, &str)> {
    let (mut found, mut in_block) = (Vec::new(), false);
    for (number, mut rest) in (1..).zip(source.lines()) {
        let mut keep = |text| found.push((number, undecorated(text)));
        while !rest.is_empty() {
            if in_block {
                let ended = rest.split_once("*/");
                let (text, after) = ended.unwrap_or((rest, ""));
                keep(if ended.is_some() {
                    text.trim_end_matches('*')
                } else {
                    text
                });
                (rest, in_block) = (after, ended.is_none());
            } else if let Some(text) = rest.strip_prefix("//") {
                keep(text);
                break;
            } else if let Some(after) = rest.strip_prefix("/*") {
                (rest, in_block) = (after, true);
            } else {
                rest = after_token(rest);
            }
        }
    }
    found
}

fn undecorated(text: &str) -> &str {
    let is_decoration = |c: char| "/*!".contains(c) || super::spelling::is_blank(c);
    text.trim_start_matches(is_decoration).trim_end()
}

/// Passes a string, a character constant or one character. A quote that is never closed, as in a
/// digit separator, is one character.
fn after_token(code: &str) -> &str {
    let mut chars = code.chars();
    let first = chars.next();
    let after_first = chars.as_str();
    if matches!(first, Some('"' | '\'')) {
        while let Some(next) = chars.next() {
            if next == '\\' {
                chars.next();
            } else if Some(next) == first {
                return chars.as_str();
            }
        }
    }
    after_first
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn comments_are_found_and_strings_are_not() {
        let source = "puts(\"\\\" // no\"); /* a */ c = '\"'; /// b\n/**\n * c\n **/ n = 1'0; // d";
        let mut found = lines(source);
        found.retain(|(_, text)| !text.is_empty());
        assert_eq!(found, [(1, "a"), (1, "b"), (3, "c"), (4, "d")]);
    }
}
