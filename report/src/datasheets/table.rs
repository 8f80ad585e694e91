//! Datasheets as tables, for a terminal or the page.

use masccd_cov::calibrate::FrameUse;
use masccd_cov::characterize::Figure;

use super::sheet::{Decision, Sheet};
use crate::cells::{self, Cells, Column, optional};
use crate::plot::PER_TRANSFER;

pub fn full_well(sheet: &Sheet) -> String {
    match (sheet.figures.full_well, sheet.figures.full_well_at_least) {
        (Some(well), _) => format!("{:.0} ± {:.0}", well.value, well.standard_error),
        (None, least) => optional(least.map(|least| format!("≥ {least:.0}"))),
    }
}

fn worst_gap(sheet: &Sheet) -> String {
    optional(sheet.worst_gap().map(|(stage, loss)| format!("{loss} at {stage}→{}", stage + 1)))
}

/// It is empty where nothing is decided.
pub fn outcome(sheet: &Sheet, decision: &Decision) -> String {
    match (sheet.figures.best && decision.sheets.len() > 1, sheet.figures.passes) {
        (true, _) => "BEST".into(),
        _ if decision.limits.is_empty() => String::new(),
        (_, true) => "passes".into(),
        (_, false) => "fails".into(),
    }
}

fn with_settings(sheets: &[Sheet], columns: impl IntoIterator<Item = Column>) -> Cells {
    cells::table(
        Column::of_settings(sheets, |sheet| &sheet.figures.setting).into_iter().chain(columns),
    )
}

/// The figures that the clocks trade against each other.
pub fn of_the_trade(decision: &Decision) -> Cells {
    let sheets = &decision.sheets;
    let columns = [
        Column::new("decision", sheets, |sheet| outcome(sheet, decision)),
        Column::new("noise (e⁻)", sheets, |sheet| optional(sheet.noise())),
        Column::new(&format!("spurious ({PER_TRANSFER})"), sheets, |sheet| {
            optional(sheet.figures.spurious_charge)
        }),
        Column::new("full well (e⁻)", sheets, full_well),
        Column::new("serial CTI", sheets, |sheet| optional(sheet.figures.serial_cti)),
        Column::new("worst loss in a gap", sheets, worst_gap),
        Column::new("verdict", sheets, |sheet| cells::verdict(&sheet.verdict)),
    ];
    with_settings(sheets, columns)
}

pub fn of_darks_and_gains(Decision { sheets, .. }: &Decision) -> Cells {
    let read =
        |sheet: &Sheet| optional(sheet.figures.noise.map(|noise| format!("{:.3}", noise.read)));
    let columns = [
        Column::new("frames", sheets, |sheet| sheet.figures.files.len().to_string()),
        Column::new("mean gain (ADU/e⁻)", sheets, |sheet| {
            cells::gain(&sheet.figures.calibration, sheet.figures.gain_error)
        }),
        Column::new("read noise (e⁻)", sheets, read),
        Column::new("dark rate (e⁻/pixel/day)", sheets, |sheet| {
            optional(sheet.figures.dark_rate)
        }),
        Column::new("parallel charge (e⁻/pixel)", sheets, |sheet| {
            optional(sheet.figures.parallel_charge)
        }),
    ];
    with_settings(sheets, columns)
}

/// One column for each gap.
pub fn of_gaps(Decision { sheets, .. }: &Decision) -> Cells {
    const UNIT: f64 = 1e-4;
    let largest_error = |sheet: &Sheet| {
        let errors = sheet.figures.stage_loss.iter().flatten().map(|loss| loss.standard_error);
        optional(errors.reduce(f64::max).map(|error| format!("each ± {:.2}", error / UNIT)))
    };
    let of_gap = |gap: usize| {
        let loss = |sheet: &Sheet| sheet.figures.stage_loss.get(gap).copied().flatten();
        let heading = format!("{}→{}", gap + 1, gap + 2);
        Column::new(&heading, sheets, |sheet| {
            optional(loss(sheet).map(|loss| format!("{:.2}", loss.value / UNIT)))
        })
    };
    let gaps = sheets.iter().map(|sheet| sheet.figures.stage_loss.len()).max().unwrap_or(0);
    let first = Column::new("loss by gap (10⁻⁴)", sheets, largest_error);
    with_settings(sheets, std::iter::once(first).chain((0..gaps).map(of_gap)))
}

/// One setting's figures, each on a row.
pub fn of_one(sheet: &Sheet) -> Cells {
    let rows = [
        (Figure::Noise, "noise of the stacked image", "e⁻ rms"),
        (Figure::SpuriousCharge, "spurious charge", PER_TRANSFER),
        (Figure::FullWell, "full well", "e⁻"),
        (Figure::SerialCti, "serial CTI", "per transfer"),
        (Figure::StageLoss, "worst loss in a gap", "of a packet"),
        (Figure::DarkRate, "dark rate", "e⁻/pixel/day"),
        (Figure::ParallelCharge, "parallel charge", "e⁻/pixel"),
        (Figure::Gain, "mean gain", "ADU/e⁻"),
    ];
    cells::table([
        Column::new("figure", &rows, |&(_, name, _)| name.into()),
        Column::new("value", &rows, |&(figure, ..)| value(sheet, figure)),
        Column::new("unit", &rows, |&(.., unit)| unit.into()),
    ])
}

fn value(sheet: &Sheet, figure: Figure) -> String {
    let text = match (figure, sheet.measurement(figure)) {
        (Figure::FullWell, _) => full_well(sheet),
        (Figure::StageLoss, _) => worst_gap(sheet),
        (Figure::Gain, Some(gain)) if gain.standard_error == 0.0 => {
            format!("{:.4}, as given", gain.value)
        }
        (_, found) => optional(found),
    };
    match (text.is_empty(), sheet.figures.is_sound_in(figure)) {
        (true, _) => "open".into(),
        (false, true) => text,
        (false, false) => text + ", SUSPECT",
    }
}

/// Each image's gain, in the order of the stages, and the loss on the way to it.
pub fn of_stages(sheet: &Sheet) -> Cells {
    let calibration = &sheet.figures.calibration;
    let mut images = Vec::from_iter(calibration.stages.iter().flatten().copied().zip(0..));
    images.sort_unstable();
    let gain = |&(_, image): &(usize, usize)| {
        optional(calibration.gain.as_ref().and_then(|gains| gains[image]))
    };
    let loss = |&(stage, _): &(usize, usize)| {
        optional(stage.checked_sub(2).and_then(|gap| sheet.figures.stage_loss[gap]))
    };
    cells::table([
        Column::new("stage", &images, |(stage, _)| stage.to_string()),
        Column::new("image", &images, |(_, image)| (image + 1).to_string()),
        Column::new("gain (ADU/e⁻)", &images, gain),
        Column::new("loss since the stage before", &images, loss),
    ])
}

/// What each file was taken for.
pub fn of_files(sheet: &Sheet) -> Cells {
    let (figures, files) = (&sheet.figures, &sheet.figures.calibration.files);
    let seconds = |file: &FrameUse| {
        optional(
            figures
                .darks
                .iter()
                .find(|dark| dark.names.contains(&file.name))
                .map(|dark| dark.seconds),
        )
    };
    let remark = |file: &FrameUse| {
        let of_flat = figures
            .flats
            .iter()
            .find(|flat| flat.name == file.name)
            .and_then(|flat| flat.remark.clone());
        Vec::from_iter(file.remark.clone().into_iter().chain(of_flat)).join("; ")
    };
    cells::table([
        Column::new("file", files, |file| file.name.clone()),
        Column::new("taken for", files, |file| file.kind.to_string()),
        Column::new("level (ADU)", files, |file| format!("{:.1}", file.level)),
        Column::new("dark for (s)", files, seconds),
        Column::new("remark", files, remark),
    ])
}
