//! An acquisition loop that measures the charge while the sensor is read, and stops at a wanted precision.
//!
//! One thread takes packets from the controller, and never waits for the analysis. Another puts them together as
//! rows, and feeds those. A packet may end anywhere, and may be lost.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread;
use std::time::Duration;

use masccd_cov::covariance::BLOCK_ROWS;
use masccd_cov::ndarray::{Array3, ArrayView3};
use masccd_cov::simulate::Simulation;
use masccd_cov::{Estimate, Estimator, Sensor};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// The standard error to reach, in e⁻ per pixel per transfer.
const PRECISION: f64 = 8e-6;
const AMPLIFIERS: usize = 16;
const COLUMNS: usize = 900;
/// The queue must hold what arrives while a block of rows is measured. This is about 700 rows.
const QUEUED_PACKETS: usize = 2048;

/// Samples as the controller sends them: every amplifier's reading of one column, then those of the next.
struct Packet {
    /// How many samples the controller has sent before these.
    first_sample: usize,
    samples: Vec<i32>,
}

fn main() -> Result<()> {
    let sensor = Sensor::laboratory();
    let controller = Controller::new(&sensor)?;
    let (queue, packets) = sync_channel(QUEUED_PACKETS);
    let should_stop = AtomicBool::new(false);
    // Without a pool of its own, the library would use rayon's global one, on every core.
    let analysis = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;

    let estimate = thread::scope(|scope| {
        scope.spawn(|| acquire(controller, queue, &should_stop));
        let estimate = analysis.install(|| analyse(&sensor, packets));
        should_stop.store(true, Ordering::Relaxed);
        estimate
    })?;

    println!("\n{estimate}");
    let charge = estimate.spurious_charge;
    assert!(charge.standard_error <= PRECISION && charge.pull(TRUE_CHARGE).abs() < 4.0);
    Ok(())
}

/// If the queue is full, the packet is dropped. The next one's count then shows the gap.
fn acquire(controller: Controller, queue: SyncSender<Packet>, should_stop: &AtomicBool) {
    for packet in controller.take_while(|_| !should_stop.load(Ordering::Relaxed)) {
        let _ = queue.try_send(packet);
    }
}

/// Feeds rows until the precision is reached, or the readout ends.
fn analyse(sensor: &Sensor, packets: Receiver<Packet>) -> Result<Estimate> {
    let mut feed = Estimator::new(sensor).feed(COLUMNS)?;
    let (mut row, mut next_sample) = (Vec::with_capacity(COLUMNS * AMPLIFIERS), 0);
    for Packet { first_sample, samples } in packets {
        // Lost samples become NaN. To skip them would move all later ones to other columns and amplifiers.
        let lost = first_sample.checked_sub(next_sample).ok_or("a packet is out of order")?;
        next_sample = first_sample + samples.len();
        for sample in std::iter::repeat_n(f64::NAN, lost).chain(samples.into_iter().map(f64::from))
        {
            row.push(sample);
            if row.len() < COLUMNS * AMPLIFIERS {
                continue;
            }
            let interleaved = ArrayView3::from_shape((1, COLUMNS, AMPLIFIERS), &row)?;
            feed.push(&interleaved.permuted_axes([2, 0, 1]))?;
            row.clear();

            // A look costs least at the end of a block.
            if feed.rows().is_multiple_of(BLOCK_ROWS) {
                let estimate = feed.estimate()?;
                println!("{:4} rows: {}", feed.rows(), estimate.spurious_charge);
                // Stop on the error alone: a rule that looks at the value would bias it.
                if estimate.spurious_charge.standard_error <= PRECISION {
                    return Ok(estimate);
                }
            }
        }
    }
    Ok(feed.estimate()?)
}

// All that follows stands in for the hardware.

const TRUE_CHARGE: f64 = 1e-4;
const MOST_ROWS: usize = 1536;
/// Its link loses one packet of so many.
const PACKETS_PER_LOSS: usize = 400;
const TIME_PER_PACKET: Duration = Duration::from_micros(300);

struct Controller {
    samples: Vec<i32>,
    sent: usize,
    packets: usize,
}

impl Controller {
    fn new(sensor: &Sensor) -> Result<Self> {
        let simulation = Simulation::new(sensor, MOST_ROWS, COLUMNS).spurious_charge(TRUE_CHARGE);
        let pixels: Array3<i32> = simulation.frame(1)?.to_array()?;
        let samples = pixels.permuted_axes([1, 2, 0]).iter().copied().collect();
        Ok(Self { samples, sent: 0, packets: 0 })
    }
}

impl Iterator for Controller {
    type Item = Packet;

    fn next(&mut self) -> Option<Packet> {
        loop {
            thread::sleep(TIME_PER_PACKET);
            let (first_sample, length) = (self.sent, 3000 + self.packets * 7919 % 4001);
            let samples = self.samples.get(first_sample..first_sample + length)?.to_vec();
            (self.sent, self.packets) = (first_sample + length, self.packets + 1);
            if !self.packets.is_multiple_of(PACKETS_PER_LOSS) {
                return Some(Packet { first_sample, samples });
            }
        }
    }
}
