//! What ends a command early, and the library's errors in the words of the command line.

use std::fmt::Display;
use std::io;
use std::path::PathBuf;

use masccd_cov::Error;
use masccd_cov_report::CannotDraw;

use crate::advice::name_flags;

/// Why a command stopped. A fault of one file is none of these: the other files go on.
#[derive(Debug)]
pub enum Failure {
    /// The arguments could not be parsed.
    Syntax(clap::Error),
    /// A value is wrong whatever the file.
    WrongCall(Error),
    /// The call was right, but the work failed.
    Library(Error),
    /// The threads could not be started.
    Threads(rayon::ThreadPoolBuildError),
    /// Standard output could not be written.
    Output(io::Error),
    /// A file may not or could not be written.
    Refused { path: PathBuf, reason: String },
    /// The frames do not tell every setting.
    Open(String),
    /// A picture or a table could not be made.
    Render(String),
}

impl Failure {
    pub fn render(error: impl Display) -> Self {
        Self::Render(error.to_string())
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Library(error)
    }
}

impl From<CannotDraw> for Failure {
    fn from(CannotDraw(reason): CannotDraw) -> Self {
        Self::Render(reason)
    }
}

impl From<clap::Error> for Failure {
    fn from(error: clap::Error) -> Self {
        Self::Syntax(error)
    }
}

/// The flags of the command that was called, so that a message names only flags that it takes.
#[derive(Default)]
pub struct Flags(Vec<clap::Arg>);

impl Flags {
    pub fn of(command: &clap::Command) -> Self {
        Self(command.get_arguments().cloned().collect())
    }

    /// The error's message, with the flags to change.
    pub fn explain(&self, error: &Error) -> String {
        self.with_flags(error.to_string(), error)
    }

    /// A message about the error, with the flags to change.
    pub fn with_flags(&self, message: String, error: &Error) -> String {
        let message = name_flags(&message);
        let suspects = match error {
            Error::Setting { setting, reason, .. } => {
                let under = |flag| {
                    format!("{flag}: {}{}", name_flags(reason), self.finder(setting, reason))
                };
                return self.flag(setting).map_or(message, under);
            }
            Error::Shape { setting: Some("amplifiers"), .. } => vec!["files_per_readout"],
            Error::EmptyWindow { .. } => {
                vec![
                    "prescan",
                    "active_columns",
                    "spacing",
                    "rows",
                    "dark_rows",
                    "columns",
                    "overscan_columns",
                ]
            }
            Error::TooLittleData { .. } => vec!["rows", "columns", "exclude", "saturation"],
            _ => Vec::from_iter(error.setting_name()),
        };
        let flags: Vec<_> = suspects.iter().filter_map(|setting| self.flag(setting)).collect();
        if flags.is_empty() { message } else { format!("{message} (see {})", flags.join(", ")) }
    }

    /// What would find a missing setting, for a command that reads frames.
    fn finder(&self, setting: &str, reason: &str) -> &'static str {
        let is_sought = ["spacing", "active_columns", "gain"].contains(&setting);
        match (self.flag("calibrate"), self.flag("sensor")) {
            _ if !(is_sought && reason.starts_with("is missing")) => "",
            (Some(_), _) => " (--calibrate finds it from the frames)",
            (None, Some(_)) => " (the command calibrate finds it from the frames, for --sensor)",
            (None, None) => "",
        }
    }

    /// Flags, or their aliases, are named after the library's builder methods.
    fn flag(&self, setting: &str) -> Option<String> {
        let name = setting.replace('_', "-");
        let is_named = |arg: &&clap::Arg| {
            arg.get_long() == Some(&name)
                || arg.get_all_aliases().is_some_and(|all| all.contains(&&*name))
        };
        self.0.iter().find(is_named)?.get_long().map(|long| format!("--{long}"))
    }
}
