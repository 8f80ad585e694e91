//! `noise-table`: bias, honesty and cost of each correction, on each kind of noise.

use std::fmt;

use clap::{Args, value_parser};
use serde::Serialize;

use crate::arguments::Stream;
use crate::console::Console;
use crate::failure::Failure;
use crate::noise_table::{Case, Score, cases};
use crate::progress;

#[derive(Args)]
pub struct Arguments {
    /// Frames for each case; those of 60 000 rows get a hundredth of them
    #[arg(long, value_name = "N", default_value_t = 400)]
    #[arg(value_parser = value_parser!(u32).range(1..=1_000_000))]
    frames: u32,

    /// Only this case, as the table names it; may be repeated [default: all]
    #[arg(long = "case", value_name = "NAME", value_parser = case_name)]
    chosen: Vec<String>,

    #[command(flatten)]
    stream: Stream,
}

fn case_name(text: &str) -> Result<String, String> {
    let names: Vec<_> = cases().into_iter().map(|case| case.name).collect();
    (names.iter().find(|name| *name == text).cloned())
        .ok_or_else(|| format!("must be one of {names:?}"))
}

#[derive(Serialize)]
struct Table {
    scores: Vec<Score>,
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(Score::HEADING)?;
        self.scores.iter().try_for_each(|score| write!(f, "\n{score}"))
    }
}

pub fn run(arguments: &Arguments, console: &mut Console) -> Result<(), Failure> {
    let Arguments { frames, chosen, stream } = arguments;
    let frames = |case: &Case| case.frames(*frames as usize);
    let cases: Vec<_> = (0u64..)
        .zip(cases().into_iter().map(|case| Case { continuous: stream.is_continuous(), ..case }))
        .filter(|(_, case)| chosen.is_empty() || chosen.contains(&case.name))
        .collect();
    let rows = cases.iter().map(|(_, case)| frames(case) as u64 * case.rows as u64).sum();
    let progress = progress::bar("{msg:36} {wide_bar} {percent} %, {eta} left");
    progress.set_length(rows);

    let mut scores = Vec::new();
    for (number, case) in &cases {
        progress.set_message(case.name.clone());
        // No two cases share a frame, so their lines are independent.
        scores.extend(Score::of(case, frames(case), number << 32, &progress)?);
    }
    drop(progress);
    console.report(&Table { scores })
}
