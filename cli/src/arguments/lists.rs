//! Lists as people type or paste them.

use std::ffi::OsString;
use std::path::Path;

use clap::error::ErrorKind;
use clap::{Arg, Command};

/// The arguments with the brackets taken off each list. A list with spaces for commas is refused: its
/// first number would pass for the whole list, and the others for files.
pub fn tidy(program: &Command, mut words: Vec<OsString>) -> Result<Vec<OsString>, clap::Error> {
    let Some(command) = words.iter().skip(1).find_map(|word| program.find_subcommand(word)) else {
        return Ok(words);
    };
    let flags_end = words.iter().position(|word| word == "--").unwrap_or(words.len());
    for at in 0..flags_end {
        let Some(word) = words[at].to_str().map(str::to_owned) else { continue };
        let flag = word.split('=').next().unwrap_or_default();
        if !command.get_arguments().any(|arg| is_list_named(arg, flag)) {
            continue;
        }
        let (at, prefix) =
            if flag == word { (at + 1, String::new()) } else { (at, format!("{flag}=")) };
        let Some(list) = words.get(at).and_then(|list| list.to_str()?.strip_prefix(&prefix)) else {
            continue;
        };
        let list = unbracketed(list).to_owned();
        let next = words.get(at + 1).and_then(|next| next.to_str());
        let goes_on = next.is_some_and(|next| is_numbers(next) && !Path::new(next).exists());
        let has_spaces = is_numbers(&list) && list.split(',').any(|item| item.trim().contains(' '));
        if goes_on || has_spaces {
            let message =
                format!("{flag} takes a list with commas and no spaces, as in {flag} 1,2,3\n");
            return Err(clap::Error::raw(ErrorKind::ValueValidation, message));
        }
        words[at] = (prefix + &list).into();
    }
    Ok(words)
}

/// A flag takes a list if its help shows that with three dots.
fn is_list_named(arg: &Arg, flag: &str) -> bool {
    let mut names = arg.get_long().into_iter().chain(arg.get_all_aliases().into_iter().flatten());
    arg.get_value_names().is_some_and(|values| values.iter().any(|value| value.contains("...")))
        && names.any(|name| flag.strip_prefix("--") == Some(name))
}

fn unbracketed(list: &str) -> &str {
    let within = |(open, close)| list.trim().strip_prefix(open)?.strip_suffix(close);
    [('[', ']'), ('(', ')')].into_iter().find_map(within).unwrap_or(list)
}

fn is_numbers(text: &str) -> bool {
    let mut items = text.split([',', ' ', '[', ']', '(', ')']).filter(|item| !item.is_empty());
    text.contains(|c: char| c.is_ascii_digit()) && items.all(|item| item.parse::<f64>().is_ok())
}
