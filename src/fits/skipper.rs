//! Raw Skipper frames, which hold each pixel's samples side by side.

use std::ops::Range;

use super::fault::{Outcome, fault};
use super::header::Value;
use super::limits::MAX_SAMPLES;
use crate::frame::{Intake, Overflow, RUN_ROWS};
use crate::geometry::SEVERAL_IN_ONE;

/// A width that would leave fewer columns than this is not taken for that of a raw frame.
const FEWEST_COLUMNS: usize = 16;

pub(super) fn could_be_raw(width: usize, samples: usize) -> bool {
    width.is_multiple_of(samples) && width / samples >= FEWEST_COLUMNS
}

/// The samples of each pixel, and what to tell the user about it. `widths` are the stored columns of
/// one amplifier and of the whole image: NCOL may count the pixels of either.
pub(super) fn samples(
    widths: [usize; 2],
    given: Option<usize>,
    card: impl Fn(&str) -> Option<Value>,
) -> Outcome<(usize, Option<String>)> {
    let width = widths[0];
    let (samples, note) = match given {
        Some(samples) if width.is_multiple_of(samples) => (samples, None),
        Some(samples) => {
            return Err(fault!(
                Malformed,
                "its {width} columns are not a multiple of the {samples} samples given: set samples to what the file holds"
            ).mended_by("samples"));
        }
        None => from_cards(widths, card).map_err(|fault| fault.mended_by("samples"))?,
    };
    if samples > MAX_SAMPLES {
        return Err(fault!(
            TooLarge,
            "{samples} samples a pixel are past the limit of {MAX_SAMPLES}"
        ));
    }
    Ok((samples, note))
}

fn from_cards(
    widths @ [width, _]: [usize; 2],
    card: impl Fn(&str) -> Option<Value>,
) -> Outcome<(usize, Option<String>)> {
    let columns = card("NCOL").and_then(|card| card.count().ok());
    let fits = |samples: usize| {
        let stored = columns.and_then(|columns| columns.checked_mul(samples));
        width.is_multiple_of(samples) && stored.is_some_and(|stored| widths.contains(&stored))
    };
    let (name, samples) = match stated_samples(&card) {
        Ok(Some((name, samples))) if samples > 1 => (name, samples),
        Err(fault) if !fits(1) => return Err(fault),
        _ => return Ok((1, None)),
    };
    let holds_several = columns.is_some_and(|one| one < width && width.is_multiple_of(one));
    let split = if holds_several { format!("; {SEVERAL_IN_ONE}") } else { String::new() };
    match (fits(samples), fits(1)) {
        (true, false) => Ok((samples, None)),
        (false, averaged) if averaged || !could_be_raw(width, samples) => {
            let note = format!(
                "{name} is {samples}, but the {width} columns are not NCOL × {name}: read as already averaged"
            );
            Ok((1, Some(note)))
        }
        _ => Err(fault!(
            Malformed,
            "{name} is {samples} and NCOL is {}, so the {width} columns may be raw or averaged: \
             set samples to {samples} if raw, or to 1 if averaged{split}",
            match (columns, card("NCOL")) {
                (Some(columns), _) => columns.to_string(),
                (None, Some(_)) => "not a number".to_owned(),
                (None, None) => "missing".to_owned(),
            }
        )),
    }
}

pub(super) fn stated_samples(
    card: impl Fn(&str) -> Option<Value>,
) -> Outcome<Option<(&'static str, usize)>> {
    let stated = |name| card(name).map(|card| card.count().map(|n| (name, n))).transpose();
    match (stated("NSAMP")?, stated("NDCM")?) {
        (Some((_, a)), Some((_, b))) if a != b => {
            Err(fault!(Malformed, "NSAMP is {a} but NDCM is {b}: set samples to the right one"))
        }
        (nsamp, ndcm) => Ok(nsamp.or(ndcm)),
    }
}

/// Whether the samples of an image of these stored columns and rows overflow the converter, which
/// their means would hide. It looks at the ends of a few early rows.
pub(super) fn overflow(
    [width, height]: [usize; 2],
    read: impl Fn(Range<usize>, Range<usize>, &mut [f64]) -> Outcome<()>,
) -> Outcome<Option<Overflow>> {
    const MOST_COLUMNS: usize = 2048;
    let (rows, columns) = (height.min(RUN_ROWS), width.div_ceil(4).min(MOST_COLUMNS));
    let (mut samples, top) = (vec![0.0; rows * columns], (height - rows) / 8);
    read(top..top + rows, width - columns..width, &mut samples)?;
    let mut intake = Intake {
        out: &mut vec![0.0; samples.len()],
        out_stride: columns,
        rows,
        columns,
        per_adu: 1.0,
        saturation: f64::INFINITY,
        is_last: true,
        found: Default::default(),
    };
    intake.take(&samples, columns, |sample| sample);
    Ok(intake.overflow())
}

/// Fills `out` with each pixel's mean over its samples from `skipped` on. A pixel with a sample
/// that is not a measurement is none either: it would be noisier than the rest.
pub(super) fn average(
    (samples, skipped): (usize, usize),
    rows: Range<usize>,
    columns: Range<usize>,
    out: &mut [f64],
    read: impl Fn(Range<usize>, Range<usize>, &mut [f64]) -> Outcome<()>,
) -> Outcome<()> {
    // Whole rows at a time if they fit the buffer, and pieces of one row if not.
    let width = columns.len().min(MAX_SAMPLES / samples);
    let height = (MAX_SAMPLES / samples / columns.len()).clamp(1, rows.len());
    let mut buffer = vec![0.0; height * width * samples];
    let mut out = out.iter_mut();
    for top in rows.clone().step_by(height) {
        for left in columns.clone().step_by(width) {
            let rows = top..rows.end.min(top + height);
            let stored = left * samples..columns.end.min(left + width) * samples;
            let buffer = &mut buffer[..rows.len() * stored.len()];
            read(rows, stored, buffer)?;
            for (pixel, out) in buffer.chunks_exact(samples).zip(&mut out) {
                *out = pixel[skipped..].iter().sum::<f64>() / (samples - skipped) as f64;
            }
        }
    }
    Ok(())
}
