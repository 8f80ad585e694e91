//! Following and cancelling long calls.

use std::error::Error as _;
use std::fmt::Debug;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use masccd_cov::calibrate::Calibrator;
use masccd_cov::campaign::{Campaign, Readout};
use masccd_cov::discover::Finder;
use masccd_cov::frame::{Extent, Progress, Watch};
use masccd_cov::geometry::Image;
use masccd_cov::simulate::Simulation;
use masccd_cov::stack::Stacker;
use masccd_cov::{Error, Estimator, Frame, Result, Sensor};
use ndarray::Array3;

use crate::sampling::Draw;
use crate::scene::mirror;

const ROWS: usize = 600;

fn sensor() -> Sensor {
    Sensor::builder(4).spacing(9).prescan(7).active_columns(100).gain(50.0).build().unwrap()
}

fn dark(seed: u64) -> Array3<f32> {
    let darks = Simulation::new(&sensor(), ROWS, 220).read_noise(1.0).dark_current(2.0);
    darks.spurious_charge(2e-3).draw(seed).to_array().unwrap()
}

/// The purpose and the total of each pass, which must count up from 0 to that total.
fn passes(call: impl FnOnce(&Watch)) -> Vec<(&'static str, usize)> {
    let told = Arc::new(Mutex::new(Vec::<Progress>::new()));
    let list = told.clone();
    call(&Watch::new(move |_, progress| list.lock().unwrap().push(progress)));
    let told = told.lock().unwrap();
    let pass = |steps: &[Progress]| {
        let (first, last) = (steps[0], steps[steps.len() - 1]);
        assert_eq!((first.done, last.done), (0, first.total), "{steps:?}");
        assert!(
            steps.iter().all(|step| (step.purpose, step.total) == (first.purpose, first.total))
        );
        (first.purpose, first.total)
    };
    told.chunk_by(|a, b| a.done < b.done).map(pass).collect()
}

#[test]
fn each_pass_over_a_frame_counts_its_rows_and_changes_no_result() {
    let (pixels, estimator) = (dark(0), Estimator::new(&sensor()).rows(10..).dark_rows(..300));
    let told = passes(|watch| {
        let watched = estimator.estimate(&watch.frame(&pixels)).unwrap();
        assert_eq!(watched, estimator.estimate(&pixels).unwrap());
    });
    assert_eq!(told, [("rows of the overscan", ROWS - 10), ("rows of other columns", 300)]);

    let stacker = Stacker::new(&sensor());
    let told = passes(|watch| {
        let watched = stacker.stack(&watch.frame(&pixels)).unwrap();
        assert_eq!(watched.report, stacker.stack(&pixels).unwrap().report);
    });
    assert_eq!(told, [("rows of the overscan", ROWS), ("rows stacked", ROWS)]);

    let told = passes(|watch| drop(estimator.region().lag_scan(&watch.frame(&pixels), 2)));
    assert_eq!(told, [("rows of covariances", ROWS - 10)]);
}

#[test]
fn a_pass_over_many_frames_counts_its_jobs_and_not_their_rows() {
    let frames = [dark(0), dark(1), dark(2)];
    let mut calibration = None;
    let of_calibrator = passes(|watch| {
        let watched = frames.each_ref().map(|frame| watch.frame(frame));
        calibration = Calibrator::new().calibrate(&watched).ok();
    });
    assert!(of_calibrator.len() > 2 && of_calibrator.iter().all(|&(_, total)| total <= 3));
    let told = passes(|watch| drop(calibration.unwrap().estimate(&watch.frame(&frames[0]))));
    assert_eq!(told, [("rows of the overscan", ROWS)]);

    let of_campaign = passes(|watch| {
        let readouts = frames.iter().map(|frame| Readout::of_frame("dark", frame));
        let campaign = Campaign::new(readouts).calibrate(true).watch(watch);
        assert_eq!(campaign.roster().unwrap().combine().unwrap().len(), 1);
    });
    assert_eq!(of_campaign, [&[("headers", 3)], &of_calibrator[..], &[("readouts", 3)]].concat());
}

/// A frame that calls `after` with the number of each read.
struct Spied<'a> {
    pixels: &'a Array3<f32>,
    reads: &'a AtomicUsize,
    after: &'a (dyn Fn(usize) -> Result<()> + Sync),
}

impl Frame for Spied<'_> {
    fn extent(&self) -> Extent {
        self.pixels.extent()
    }

    fn read(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        out: &mut [f64],
    ) -> Result<()> {
        self.pixels.read(image, rows, columns, out)?;
        (self.after)(self.reads.fetch_add(1, Ordering::Relaxed) + 1)
    }
}

/// Cancels a call at reads all through it. No step may swallow that, and give a result that lacks a check.
fn cancel_everywhere<T: PartialEq + Debug>(
    frames: &[Array3<f32>],
    call: impl Fn(&Watch, &[Spied<'_>]) -> Result<T>,
) {
    const PLACES: usize = 25;
    let run = |last_read: usize| {
        let (watch, reads) = (Watch::default(), AtomicUsize::new(0));
        let after = |read: usize| {
            if read == last_read {
                watch.cancel();
            }
            Ok(())
        };
        let spied = |pixels| Spied { pixels, reads: &reads, after: &after };
        let outcome = call(&watch, &Vec::from_iter(frames.iter().map(spied)));
        (outcome, reads.into_inner())
    };
    let (whole, all_reads) = run(0);
    let whole = whole.unwrap();
    let spread = (0..PLACES).map(|place| 1 + place * all_reads / PLACES);
    for last_read in spread.chain(all_reads.saturating_sub(8)..all_reads) {
        let (outcome, reads) = run(last_read);
        // Each other thread may finish the read that it has begun.
        assert!(reads < last_read + rayon::current_num_threads(), "{reads} after {last_read}");
        match outcome {
            Err(Error::Cancelled) => (),
            Ok(result) => assert!(result == whole && reads == all_reads, "at read {last_read}"),
            Err(other) => panic!("at read {last_read} of {all_reads}: {other}"),
        }
    }
}

#[test]
fn a_cancelled_call_reads_no_more_and_gives_no_part_of_a_result() {
    let (sound, mut misplaced) = (dark(0), dark(1));
    mirror(&mut misplaced, 2);
    let estimator = Estimator::new(&sensor()).dark_current(true);
    for pixels in [&sound, &misplaced] {
        let one = std::slice::from_ref(pixels);
        cancel_everywhere(one, |watch, it| estimator.estimate(&watch.frame(&it[0])));
        cancel_everywhere(one, |watch, it| {
            Ok(Stacker::new(&sensor()).stack(&watch.frame(&it[0]))?.report)
        });
    }
    let frames = [sound, dark(2)];
    cancel_everywhere(&frames[..1], |watch, it| Finder::new().discover(&watch.frame(&it[0])));
    cancel_everywhere(&frames, |watch, it| {
        Calibrator::new().calibrate(&Vec::from_iter(it.iter().map(|one| watch.frame(one))))
    });
    cancel_everywhere(&frames, |watch, it| {
        let readouts = it.iter().map(|one| Readout::of_frame("dark", one).card("EXPTIME", 10.0));
        let campaign = Campaign::new(readouts).calibrate(true).watch(watch);
        campaign.roster()?.characterize(&[])
    });
}

#[test]
fn a_source_of_ones_own_gets_its_error_back() {
    let after = |_| Err(Error::from_source(std::io::Error::from(std::io::ErrorKind::TimedOut)));
    let frame = Spied { pixels: &dark(0), reads: &AtomicUsize::new(0), after: &after };
    let error = Estimator::new(&sensor()).estimate(&frame).unwrap_err();
    let cause = error.source().unwrap().downcast_ref::<std::io::Error>().unwrap();
    assert_eq!(
        (cause.kind(), error.to_string()),
        (std::io::ErrorKind::TimedOut, cause.to_string())
    );
}

#[cfg(feature = "fits")]
#[test]
fn a_cancelled_writer_leaves_no_file() {
    use masccd_cov::{fits::FitsWriter, stack_file::StackWriter};

    let (folder, pixels) = (tempfile::tempdir().unwrap(), dark(0));
    let path = folder.path().join("out.fits");
    let after_one_step = || {
        Watch::new(|watch, progress| {
            if progress.done > 0 {
                watch.cancel();
            }
        })
    };
    let raw = FitsWriter::new().write(&path, &after_one_step().frame(&pixels));
    let stacked = StackWriter::new(&sensor()).write_frame(&path, &after_one_step().frame(&pixels));
    assert!(matches!((raw, stacked), (Err(Error::Cancelled), Err(Error::Cancelled))));
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}
