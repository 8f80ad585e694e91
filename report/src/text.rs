//! Keeps file names and header text from acting on a terminal or in a spreadsheet.

use std::path::Path;

/// Control characters, line separators and the marks that reorder text.
fn acts_on_terminal(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn escaped(text: &str, escape: impl Fn(char) -> String) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if acts_on_terminal(c) {
            safe.push_str(&escape(c));
        } else {
            safe.push(c);
        }
    }
    safe
}

/// The text on one line, with its control characters spelt out.
pub fn one_line(text: &str) -> String {
    escaped(text, |c| c.escape_default().to_string())
}

/// As [`one_line`], but line breaks stay.
pub fn lines(text: &str) -> String {
    text.lines().map(one_line).collect::<Vec<_>>().join("\n")
}

/// As [`one_line`], behind an apostrophe if a spreadsheet would take it for a formula.
pub fn cell(text: &str) -> String {
    let is_formula =
        text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    format!("{}{}", if is_formula { "'" } else { "" }, one_line(text))
}

/// The text as XML can hold it, less its middle if it has more letters than there is room for.
pub fn label(text: &str, room: usize) -> String {
    let letters: Vec<_> =
        one_line(text).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}").chars().collect();
    if letters.len() <= room {
        return letters.into_iter().collect();
    }
    let (start, end) = (&letters[..room / 3], &letters[letters.len() - room / 2..]);
    start.iter().chain(&['…']).chain(end).collect()
}

/// The same compact JSON value, with escapes for the control characters that JSON allows bare.
pub fn json(line: &str) -> String {
    escaped(line, |c| format!("\\u{:04x}", u32::from(c)))
}

/// A path as text. Bytes that are not UTF-8 become `\xNN`, so that such names stay distinct.
pub fn file_name(path: &Path) -> String {
    let chunks = path.as_os_str().as_encoded_bytes().utf8_chunks();
    chunks.map(|chunk| format!("{}{}", chunk.valid(), chunk.invalid().escape_ascii())).collect()
}
