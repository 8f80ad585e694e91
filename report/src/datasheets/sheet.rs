//! Datasheets in the program's words, and what they decide together.

use std::fmt;

use masccd_cov::Measurement;
use masccd_cov::characterize::{Datasheet, Figure, Limit};

use super::table;
use crate::cells;
use crate::judged::{LABELS, Verdict};
use crate::shared_doubts::{self, Titled};
use crate::{advice, text};

pub struct Sheet {
    pub figures: Datasheet,
    pub verdict: Verdict,
}

impl Sheet {
    pub fn new(mut figures: Datasheet) -> Self {
        figures.warnings = advice::warnings(&figures.doubts);
        figures.calibration.warnings = advice::warnings(&figures.calibration.doubts);
        figures.open.iter_mut().for_each(|open| open.reason = advice::name_flags(&open.reason));
        Self { verdict: Verdict::of(&figures.doubts), figures }
    }

    pub fn title(&self) -> String {
        self.figures.setting.to_string()
    }

    pub fn noise(&self) -> Option<Measurement> {
        Measurement::new(self.figures.noise?.total, self.figures.noise_error?).ok()
    }

    /// The one number of a figure that tables show. For the gaps it is the worst.
    pub fn measurement(&self, figure: Figure) -> Option<Measurement> {
        match figure {
            Figure::Noise => self.noise(),
            Figure::SpuriousCharge => self.figures.spurious_charge,
            Figure::FullWell => self.figures.full_well,
            Figure::SerialCti => self.figures.serial_cti,
            Figure::StageLoss => self.worst_gap().map(|(_, loss)| loss),
            Figure::DarkRate => self.figures.dark_rate,
            Figure::ParallelCharge => self.figures.parallel_charge,
            Figure::Gain => self.figures.calibration.mean_gain(),
            _ => None,
        }
    }

    /// The gap that loses most, by the stage before it.
    pub fn worst_gap(&self) -> Option<(usize, Measurement)> {
        let gaps =
            (1..).zip(&self.figures.stage_loss).filter_map(|(stage, loss)| Some((stage, (*loss)?)));
        gaps.max_by(|a, b| a.1.value.total_cmp(&b.1.value))
    }
}

impl fmt::Display for Sheet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "sensor           {}\n{}",
            cells::geometry(&self.figures.calibration),
            self.figures
        )
    }
}

pub struct Decision {
    pub sheets: Vec<Sheet>,
    pub limits: Vec<Limit>,
}

impl Decision {
    pub fn best(&self) -> Option<&Sheet> {
        self.sheets.iter().find(|sheet| sheet.figures.best)
    }

    /// What is decided, in a sentence. With one setting and no limits there is nothing to decide.
    pub fn headline(&self) -> Option<String> {
        let (all, passed) =
            (self.sheets.len(), self.sheets.iter().filter(|sheet| sheet.figures.passes).count());
        Some(match (self.best(), self.limits.is_empty()) {
            (_, true) if all == 1 => return None,
            _ if all == 1 && passed == 1 => "The sensor passes.".into(),
            _ if all == 1 => "The sensor FAILS.".into(),
            _ if passed == 0 => format!("None of the {all} settings passes."),
            (Some(best), true) => format!(
                "The best setting is {}: the quietest of {all}, as no limits are given.",
                best.title()
            ),
            (Some(best), false) => format!(
                "The best setting is {}: the quietest of those that pass, {passed} of {all}.",
                best.title()
            ),
            (None, _) => format!(
                "{passed} of {all} settings pass, but none of those has a sound noise, so none is the best."
            ),
        })
    }

    pub fn limits_line(&self) -> Option<String> {
        let limits = Vec::from_iter(self.limits.iter().map(Limit::to_string));
        (!limits.is_empty()).then(|| format!("Limits: {}.", limits.join(", ")))
    }

    pub fn titled(&self) -> Vec<Titled<'_>> {
        self.sheets
            .iter()
            .map(|sheet| Titled { title: sheet.title(), verdict: &sheet.verdict })
            .collect()
    }

    /// Some lines of each sheet, each once and after the settings that have it.
    pub fn told_once(&self, lines: impl Fn(&Datasheet) -> Vec<String>) -> Vec<String> {
        shared_doubts::told_once(
            self.sheets.iter().map(|sheet| (sheet.title(), lines(&sheet.figures))),
        )
    }
}

pub fn open_figures(figures: &Datasheet) -> Vec<String> {
    figures.open.iter().map(ToString::to_string).collect()
}

/// For a terminal, where the last lines are those that are seen.
impl fmt::Display for Decision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let [only] = &self.sheets[..] {
            only.fmt(f)?;
        } else {
            let sensors = self.told_once(|figures| vec![cells::geometry(&figures.calibration)]);
            sensors.iter().try_for_each(|line| writeln!(f, "{}", text::one_line(line)))?;
            let tables =
                [table::of_darks_and_gains(self), table::of_gaps(self), table::of_the_trade(self)];
            for cells in tables
                .iter()
                .filter(|cells| cells[0].len() > self.sheets[0].figures.setting.cards().len())
            {
                write!(f, "\n{}\n", cells::aligned(cells))?;
            }
            let doubts = LABELS
                .map(|(severity, label)| (label, shared_doubts::lines(&self.titled(), severity)));
            let others = [
                ("limit", self.told_once(|figures| figures.reasons.clone())),
                ("open", self.told_once(open_figures)),
            ];
            let notes = [("note", self.told_once(|figures| figures.notes.clone()))];
            for (label, lines) in others.into_iter().chain(doubts).chain(notes) {
                lines
                    .iter()
                    .try_for_each(|line| write!(f, "\n{label}: {}", text::one_line(line)))?;
            }
        }
        let last = self.limits_line().into_iter().chain(self.headline());
        last.enumerate().try_for_each(|(at, line)| {
            write!(f, "{}{}", if at == 0 { "\n\n" } else { "\n" }, text::one_line(&line))
        })
    }
}
