//! The floor for `speed.py`: a process that reads a frame's overscan on all cores, and no more.
//!
//! `floor FILE` goes through the library's reader. `floor FILE OFFSET...`,
//! with the byte at which each image's data start, takes a plain float32 file straight from its map.

use std::error::Error;

use masccd_cov::Frame;
use masccd_cov::covariance::BLOCK_ROWS;
use masccd_cov::fits::FitsFrame;
use rayon::prelude::*;

const RUN: usize = 16;

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let path = arguments.next().ok_or("usage: floor FILE [OFFSET...]")?;
    let offsets: Vec<usize> = arguments.map(|offset| offset.parse()).collect::<Result<_, _>>()?;
    let frame = FitsFrame::open(&path)?;
    let (sensor, extent) = (frame.sensor_builder()?.build()?, frame.extent());
    #[expect(unsafe_code, reason = "the benchmark made this file, and nothing changes it")]
    let bytes = unsafe { memmap2::Mmap::map(&std::fs::File::open(&path)?)? };

    let block = |first: usize| -> masccd_cov::Result<u64> {
        let (mut bits, mut pixels) = (0, vec![0.0; RUN * extent.columns]);
        let rows = first..extent.rows.min(first + BLOCK_ROWS);
        for amplifier in sensor.amplifiers() {
            let columns = amplifier.overscan(extent.columns);
            if let Some(offset) = offsets.get(amplifier.image().index()) {
                for row in rows.clone() {
                    let row = &bytes[offset + 4 * row * extent.columns..]
                        [4 * columns.start..4 * columns.end];
                    bits ^= u64::from(
                        row.as_chunks()
                            .0
                            .iter()
                            .fold(0, |bits, &pixel| bits ^ u32::from_ne_bytes(pixel)),
                    );
                }
                continue;
            }
            for first in rows.clone().step_by(RUN) {
                let run = first..rows.end.min(first + RUN);
                let pixels = &mut pixels[..run.len() * columns.len()];
                frame.read(amplifier.image(), run, columns.clone(), pixels)?;
                bits ^= pixels[0].to_bits();
            }
        }
        Ok(bits)
    };
    let blocks = (0..extent.rows).into_par_iter().step_by(BLOCK_ROWS);
    println!("{:x}", blocks.map(block).try_reduce(|| 0, |a, b| Ok(a ^ b))?);
    Ok(())
}
