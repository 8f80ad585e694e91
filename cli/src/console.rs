//! Everything that the program prints, and its exit status.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use masccd_cov::Error;
use serde::Serialize;

use crate::failure::{Failure, Flags};
use crate::text;

/// Raised when a JSON field is removed or changes its meaning, but not when one is added.
const FORMAT_VERSION: u32 = 1;

const FAILED: u8 = 1;
const WRONG_CALL: u8 = 2;
const REJECTED: u8 = 3;

#[derive(Serialize)]
struct Versioned<'a, T> {
    format_version: u32,
    #[serde(flatten)]
    fields: &'a T,
}

#[derive(Serialize)]
struct FileError<'a> {
    file: &'a str,
    error: &'a str,
}

/// Standard output and standard error, for one call of the program.
#[derive(Default)]
pub struct Console {
    json: bool,
    flags: Flags,
    printed_a_report: bool,
    a_file_failed: bool,
    is_rejected: bool,
    outlives_the_pipe: bool,
}

impl Console {
    pub fn new(json: bool, command: &clap::Command) -> Self {
        Self { json, flags: Flags::of(command), ..Self::default() }
    }

    pub fn is_json(&self) -> bool {
        self.json
    }

    /// Lets the command go on past a closed pipe, since it has files to write.
    pub fn outlive_the_pipe(&mut self) {
        self.outlives_the_pipe = true;
    }

    /// Ends the command with status 3, unless a file fails.
    pub fn reject(&mut self) {
        self.is_rejected = true;
    }

    /// Says something on standard error that is no fault.
    pub fn note(&self, note: &str) {
        print_error_line(&format!("note: {}", text::one_line(note)));
    }

    /// Prints one result: a line of JSON, or a paragraph of text.
    pub fn report(&mut self, result: &(impl Serialize + Display)) -> Result<(), Failure> {
        if self.json {
            return self.print_json(result);
        }
        if std::mem::replace(&mut self.printed_a_report, true) {
            self.print_line("")?;
        }
        self.print(result)
    }

    /// Prints text on standard output.
    pub fn print(&self, text: &impl Display) -> Result<(), Failure> {
        self.print_line(&text::lines(&text.to_string()))
    }

    /// Reports that one file gave no result. The command may go on, and will end with status 1.
    pub fn file_failed(&mut self, path: &Path, error: &Error) -> Result<(), Failure> {
        self.file_refused(path, &self.explain(path, error))
    }

    /// Why a file gave no result, in words that follow its name.
    pub fn explain(&self, path: &Path, error: &Error) -> String {
        match error {
            Error::File { path: at, hdu, reason, .. } if at == path => {
                let hdu = hdu.map(|hdu| format!("HDU {hdu}: ")).unwrap_or_default();
                self.flags.with_flags(hdu + reason, error)
            }
            _ => self.flags.explain(error),
        }
    }

    /// As [`file_failed`](Self::file_failed), for a reason of the program's own.
    pub fn file_refused(&mut self, path: &Path, message: &str) -> Result<(), Failure> {
        self.a_file_failed = true;
        let file = text::file_name(path);
        complain(&format!("{file}: {message}"));
        if self.json { self.print_json(&FileError { file: &file, error: message }) } else { Ok(()) }
    }

    /// Says why the command stopped, if it did, and gives the exit status.
    pub fn finish(mut self, outcome: Result<(), Failure>) -> ExitCode {
        let so_far = match (self.a_file_failed, self.is_rejected) {
            (true, _) => FAILED.into(),
            (false, true) => REJECTED.into(),
            (false, false) => ExitCode::SUCCESS,
        };
        let (status, message) = match outcome {
            Ok(()) => return so_far,
            Err(Failure::Output(error)) if error.kind() == io::ErrorKind::BrokenPipe => {
                return so_far;
            }
            Err(Failure::Syntax(error)) => {
                print_error_line(&text::lines(&error.to_string()));
                return WRONG_CALL.into();
            }
            Err(Failure::WrongCall(error)) => (WRONG_CALL, self.flags.explain(&error)),
            Err(Failure::Library(error)) => (FAILED, self.flags.explain(&error)),
            Err(Failure::Refused { path, reason }) => {
                // Standard error has the reason, even if standard output is gone.
                let _ = self.file_refused(&path, &reason);
                return FAILED.into();
            }
            Err(Failure::Open(reason)) => (FAILED, reason),
            Err(Failure::Render(reason)) => (FAILED, format!("cannot make the output: {reason}")),
            Err(Failure::Threads(error)) => {
                (FAILED, format!("cannot start the threads: {error} (give fewer --threads)"))
            }
            Err(Failure::Output(error)) => {
                (FAILED, format!("cannot write to standard output: {error}"))
            }
        };
        complain(&message);
        status.into()
    }

    fn print_json(&self, fields: &impl Serialize) -> Result<(), Failure> {
        let line = serde_json::to_string(&Versioned { format_version: FORMAT_VERSION, fields })
            .map_err(|error| Failure::Output(error.into()))?;
        self.print_line(&text::json(&line))
    }

    fn print_line(&self, line: &str) -> Result<(), Failure> {
        let mut out = io::stdout().lock();
        match writeln!(out, "{line}").and_then(|()| out.flush()) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe && self.outlives_the_pipe => {
                Ok(())
            }
            printed => printed.map_err(Failure::Output),
        }
    }
}

fn complain(message: &str) {
    print_error_line(&format!("error: {}", text::one_line(message)));
}

fn print_error_line(line: &str) {
    // If standard error is gone, the exit status is all that is left to tell of the fault.
    let _ = writeln!(io::stderr(), "{line}");
}
