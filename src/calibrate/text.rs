//! A calibration as a physicist reads it.

use std::fmt::{self, Display, Formatter};

use super::calibration::{Calibration, Open};
use super::files::FrameUse;
use crate::doubt::Warnings;
use crate::geometry::comma_separated;

impl Display for Open {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "the frames do not tell {}: {}", self.settings.join(", "), self.reason)
    }
}

impl Display for Calibration {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { given, frames, rows, pairs_of_flats, .. } = self;
        write!(f, "frames           {frames}, with {rows} rows; pairs of flats: {pairs_of_flats}")?;
        let number = |value: Option<usize>| value.map(|value| value.to_string());
        for (name, value, is_given) in [
            ("spacing", number(self.spacing), given.spacing.is_some()),
            ("stages", self.stages.as_deref().map(comma_separated), given.stages.is_some()),
            ("prescan", number(self.prescan), given.prescan.is_some()),
            ("active columns", number(self.active_columns), given.active_columns.is_some()),
        ] {
            let source = if is_given { ", as given" } else { "" };
            write!(f, "\n{name:<17}{}{source}", value.as_deref().unwrap_or("open"))?;
        }
        for (name, images) in
            [("mirror", &self.mirror), ("invert", &self.invert), ("exclude", &self.exclude)]
        {
            if !images.is_empty() {
                write!(f, "\n{name:<17}{}", comma_separated(images))?;
            }
        }
        for (way, gain) in
            [("the third cumulant", self.third_cumulant), ("photon transfer", self.photon_transfer)]
        {
            gain.iter()
                .try_for_each(|gain| write!(f, "\nmean gain        {gain} ADU/e⁻, by {way}"))?;
        }
        match &self.gain {
            None => write!(f, "\ngain             open")?,
            Some(gains) => {
                write!(f, "\n\nimage  gain/(ADU/e⁻)")?;
                for (image, gain) in (1..).zip(gains) {
                    match gain {
                        Some(gain) if given.gain.is_some() => {
                            write!(f, "\n{image:>5}  {}, as given", gain.value)
                        }
                        Some(gain) => write!(f, "\n{image:>5}  {gain}"),
                        None => write!(f, "\n{image:>5}  left out"),
                    }?;
                }
            }
        }
        self.write_files(f)?;
        if self.open.len() + self.warnings.len() + self.notes.len() > 0 {
            writeln!(f)?;
        }
        self.open.iter().try_for_each(|open| write!(f, "\nopen: {open}"))?;
        Warnings { words: &self.warnings, doubts: &self.doubts }.fmt(f)?;
        self.notes.iter().try_for_each(|note| write!(f, "\nnote: {note}"))
    }
}

impl Calibration {
    /// Long lists keep only the frames that have a remark.
    fn write_files(&self, f: &mut Formatter<'_>) -> fmt::Result {
        const MOST_LISTED: usize = 40;
        let is_listed = |one: &&FrameUse| self.files.len() <= MOST_LISTED || one.remark.is_some();
        let listed = Vec::from_iter(self.files.iter().filter(is_listed));
        if !listed.is_empty() {
            write!(f, "\n\ntaken for  level/ADU  noise/ADU  frame")?;
        }
        for FrameUse { name, kind, level, noise, paired_with, remark, .. } in listed {
            write!(f, "\n{kind:<9}  {level:>9.1}  {noise:>9.2}  {name}")?;
            paired_with.iter().try_for_each(|partner| write!(f, ", with {partner}"))?;
            remark.iter().try_for_each(|remark| write!(f, ": {remark}"))?;
        }
        Ok(())
    }
}
