//! The call of this program, for the record.

use std::path::Path;

use crate::text::file_name;

/// With quotes where a POSIX shell would need them.
pub fn command_line() -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "-_=+.,:/@%".contains(c);
    let quoted = |word: String| match !word.is_empty() && word.chars().all(is_plain) {
        true => word,
        false => format!("'{}'", word.replace('\'', r"'\''")),
    };
    let words = std::env::args_os().skip(1).map(|word| quoted(file_name(Path::new(&word))));
    Vec::from_iter(std::iter::once("masccd-cov".to_owned()).chain(words)).join(" ")
}
