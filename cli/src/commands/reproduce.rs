//! `reproduce`: the paper's figures, each with its numbers.

use std::fmt;
use std::path::PathBuf;

use clap::{Args, value_parser};
use serde::Serialize;

use crate::arguments::values;
use crate::console::Console;
use crate::failure::Failure;
use crate::output::{self, Outputs};
use crate::reproduce::{FIGURES, Figure, Study};
use crate::text;

#[derive(Args)]
pub struct Arguments {
    /// The folder to write into; it is made if need be
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    /// Only these figures, from 1 to 7 [default: all]
    #[arg(long, value_name = "N,N,...", value_delimiter = ',')]
    #[arg(value_parser = value_parser!(u8).range(1..=FIGURES.len() as i64))]
    figures: Vec<u8>,

    /// Few and short frames: a check that takes seconds, not the paper's settings
    #[arg(long)]
    quick: bool,

    /// Seed of the simulations
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = values::whole::<u32>)]
    seed: u32,

    /// Replace figures and tables that exist
    #[arg(long)]
    force: bool,
}

#[derive(Serialize)]
struct Report {
    figure: u8,
    files: Vec<String>,
    findings: Vec<String>,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Figure {}: {}", self.figure, text::one_line(&self.files.join(", ")))?;
        self.findings.iter().try_for_each(|finding| write!(f, "\n  {finding}"))
    }
}

pub fn run(arguments: &Arguments, console: &mut Console) -> Result<(), Failure> {
    let Arguments { ref out, ref figures, quick, seed, force } = *arguments;
    let chosen = (1..).zip(&FIGURES).filter(|(n, _)| figures.is_empty() || figures.contains(n));
    let paths = |number: u8, figure: &Figure| -> Vec<_> {
        let path = |ending| out.join(format!("{number}-{}{ending}", figure.name));
        figure.endings.iter().map(path).collect()
    };
    let outputs = Outputs { inputs: &[], force };
    std::fs::create_dir_all(out).map_err(output::cannot_write(out))?;
    for (number, figure) in chosen.clone() {
        outputs.check(&paths(number, figure))?;
    }

    for (number, figure) in chosen {
        let drawn = (figure.draw)(&Study::new(number, figure.name, seed, quick))?;
        let written: Vec<_> = paths(number, figure).into_iter().zip(drawn.contents).collect();
        outputs.write(&written)?;
        let files = written.iter().map(|(path, _)| text::file_name(path)).collect();
        console.report(&Report { figure: number, files, findings: drawn.findings })?;
    }
    Ok(())
}
