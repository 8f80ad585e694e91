//! What ends a command early, and the library's errors in the words of the command line.

use std::io;

use masccd_cov::Error;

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
}

impl From<clap::Error> for Failure {
    fn from(error: clap::Error) -> Self {
        Self::Syntax(error)
    }
}

/// The flags of the command that was called, so that a message names only flags that it takes.
#[derive(Default)]
pub struct Flags(Vec<String>);

impl Flags {
    pub fn of(command: &clap::Command) -> Self {
        Self(command.get_arguments().filter_map(|arg| arg.get_long()).map(Into::into).collect())
    }

    /// The error's message, with the flags to change.
    pub fn explain(&self, error: &Error) -> String {
        let message = error.to_string();
        let suspects = match error {
            Error::Setting { setting, reason, .. } => {
                return self.flag(setting).map_or(message, |flag| format!("{flag}: {reason}"));
            }
            // A list that does not fit the images is named only in the message.
            Error::Shape(_) => ["gain", "stages", "exclude", "read_noise", "offset"]
                .into_iter()
                .filter(|list| message.contains(&list.replace('_', " ")))
                .collect(),
            Error::EmptyWindow(_) => {
                vec!["prescan", "active_columns", "spacing", "rows", "columns"]
            }
            Error::TooLittleData(_) => vec!["rows", "columns", "exclude", "saturation"],
            _ => Vec::new(),
        };
        let flags: Vec<_> = suspects.iter().filter_map(|setting| self.flag(setting)).collect();
        if flags.is_empty() { message } else { format!("{message} (see {})", flags.join(", ")) }
    }

    /// Flags are named after the library's builder methods.
    fn flag(&self, setting: &str) -> Option<String> {
        let name = setting.replace('_', "-");
        self.0.contains(&name).then(|| format!("--{name}"))
    }
}
