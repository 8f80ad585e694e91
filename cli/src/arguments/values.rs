//! From the text of a flag to its value. The library judges whether a value makes sense.

use std::num::{IntErrorKind, NonZeroUsize, ParseIntError};
use std::path::PathBuf;
use std::str::FromStr;

use clap::builder::{PathBufValueParser, PossibleValuesParser, TypedValueParser};
use clap::{Command, value_parser};
use masccd_cov::{Error, geometry::MAX_AMPLIFIERS};

const MAX_THREADS: usize = 1024;

/// Lets `--gain -5` reach the check of the gain, where clap would see an unknown flag `-5`.
pub fn allow_minus_signs(command: Command) -> Command {
    command.mut_subcommands(allow_minus_signs).mut_args(|arg| {
        // Any text is a valid path, so a forgotten path would swallow the next flag unnoticed.
        let is_path = arg.get_value_parser().type_id() == value_parser!(PathBuf).type_id();
        let allow = arg.get_action().takes_values() && !arg.is_positional() && !is_path;
        arg.allow_hyphen_values(allow)
    })
}

pub fn whole<T: FromStr<Err = ParseIntError>>(text: &str) -> Result<T, &'static str> {
    text.trim().parse().map_err(|error: ParseIntError| match error.kind() {
        IntErrorKind::PosOverflow => "is too large",
        _ => "must be a whole number that is not negative",
    })
}

pub fn count(text: &str) -> Result<NonZeroUsize, &'static str> {
    whole(text).map_err(|_| "must be a whole number, 1 or more")
}

pub fn number(text: &str) -> Result<f64, &'static str> {
    text.trim().parse().map_err(|_| "must be a number, such as 4, 50.5 or 1e-4")
}

pub fn keyword(text: &str) -> Result<String, &'static str> {
    match text.trim() {
        name if name.is_empty() || name.starts_with("--") => Err("must name a header card"),
        name => Ok(name.to_owned()),
    }
}

pub fn image_number(text: &str) -> Result<usize, String> {
    whole(text)
        .ok()
        .filter(|number| (1..=MAX_AMPLIFIERS).contains(number))
        .ok_or_else(|| format!("must be an image's place in the file, from 1 to {MAX_AMPLIFIERS}"))
}

pub fn threads(text: &str) -> Result<NonZeroUsize, String> {
    whole(text)
        .ok()
        .filter(|threads: &NonZeroUsize| threads.get() <= MAX_THREADS)
        .ok_or_else(|| format!("must be 1 to {MAX_THREADS}; leave the flag out to use all cores"))
}

/// A value that the library parses. Clap's message names the flag already.
pub fn parsed<T: FromStr<Err = Error>>(text: &str) -> Result<T, String> {
    text.parse().map_err(|error| match error {
        Error::Setting { reason, .. } => reason,
        other => other.to_string(),
    })
}

/// A path whose ending says what will be written there.
pub fn path_ending(ending: &'static str) -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new().try_map(move |path| match path.extension() {
        Some(found) if found.eq_ignore_ascii_case(ending) => Ok(path),
        _ => Err(format!("must end in .{ending}, which is the format written")),
    })
}

/// One of the library's named choices, which the help then lists.
pub fn one_of<T>(names: impl IntoIterator<Item = &'static str>) -> impl TypedValueParser<Value = T>
where
    T: FromStr<Err = Error> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names).try_map(|name| parsed::<T>(&name))
}
