//! The program `masccd-cov`. It arranges calls to the library, and holds no mathematics.

mod arguments;
mod commands;
mod console;
mod failure;
mod input;
mod noise_table;
mod output;
mod preset;
mod progress;
mod reproduce;
mod spreadsheet;
mod verbose;

use std::num::NonZeroUsize;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser};
use masccd_cov_report::{advice, cells, judged, plot, shared_doubts, text};

use crate::arguments::{lists, values};
use crate::commands::Command;
use crate::console::Console;
use crate::failure::Failure;

/// Measures the spurious charge of a MAS-CCD from the covariance of its amplifiers
/// (arXiv:2604.13220).
#[derive(Parser)]
#[command(name = "masccd-cov", bin_name = "masccd-cov", version)]
#[command(after_help = "Exit status: 0 when every file gave a result, 1 when any did not, \
                        2 for a wrong call, 3 when no setting keeps the limits of characterize.")]
struct Program {
    #[command(subcommand)]
    command: Command,

    /// Print one JSON object a line, and nothing else, on standard output
    #[arg(long, global = true, help_heading = "Every command")]
    json: bool,

    /// Threads to use; any number gives the same digits [default: all cores]
    #[arg(long, global = true, help_heading = "Every command", value_name = "N")]
    #[arg(value_parser = values::threads)]
    threads: Option<NonZeroUsize>,

    /// Tell each decision with its figures on standard error: what was filtered, left out or explained
    #[arg(short, long, global = true, help_heading = "Every command")]
    verbose: bool,
}

fn main() -> ExitCode {
    // Once it has freed a large block, glibc keeps the memory of smaller ones, where it would
    // otherwise return it to the system and fault it in again for every block of rows.
    drop(std::hint::black_box(Vec::<u8>::with_capacity(6 << 20)));
    let mut console = Console::default();
    let outcome = run(&mut console);
    console.finish(outcome)
}

fn run(console: &mut Console) -> Result<(), Failure> {
    let mut definition = values::allow_minus_signs(Program::command());
    let words = lists::tidy(&definition, std::env::args_os().collect())?;
    let matches = match definition.try_get_matches_from_mut(words) {
        Ok(matches) => matches,
        Err(help) if !help.use_stderr() => return console.print(&help),
        Err(error) => return Err(error.into()),
    };
    let program = Program::from_arg_matches(&matches)?;
    let called = matches.subcommand_name().and_then(|name| definition.find_subcommand(name));
    *console = Console::new(program.json, called.unwrap_or(&definition));
    if program.verbose {
        verbose::start();
    }

    rayon::ThreadPoolBuilder::new()
        .num_threads(program.threads.map_or(0, NonZeroUsize::get))
        .build_global()
        .map_err(Failure::Threads)?;
    program.command.run(console)
}
