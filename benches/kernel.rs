//! The estimator on a laboratory frame in memory, beside a naive loop and beside only reading.

use std::hint::black_box;

use criterion::{
    BenchmarkId, Criterion, SamplingMode, Throughput, criterion_group, criterion_main,
};
use masccd_cov::simulate::Simulation;
use masccd_cov::{Correction, Estimator, Sensor};
use ndarray::{Array3, ArrayView2, Axis, s};
use rayon::prelude::*;

/// Each stage's overscan, in stage order.
fn overscans<'a>(sensor: &Sensor, frame: &'a Array3<f32>) -> Vec<ArrayView2<'a, f32>> {
    let amplifiers = sensor.amplifiers().iter();
    amplifiers.map(|a| frame.slice(s![a.image().index(), .., a.transfers()..])).collect()
}

/// The floor: every pixel is loaded once, and combined in a way that vectorises.
fn only_read(overscans: &[ArrayView2<f32>]) -> u32 {
    let of_image = |image: &ArrayView2<f32>| {
        let rows = image.axis_iter(Axis(0));
        rows.fold(0, |bits, row| row.fold(bits, |bits, pixel| bits ^ pixel.to_bits()))
    };
    overscans.par_iter().map(of_image).reduce(|| 0, |a, b| a ^ b)
}

/// The charge-phase covariances in e⁻², pair after pair: the means, then the products, in f64.
fn naive(sensor: &Sensor, overscans: &[ArrayView2<f32>]) -> Vec<f64> {
    let covariance = |(i, j): (usize, usize)| {
        let (x, y) = (overscans[i].slice(s![.., ..overscans[j].ncols()]), overscans[j]);
        let count = x.len() as f64;
        let [mean_x, mean_y] = [x, y].map(|p| p.fold(0.0, |sum, &p| sum + f64::from(p)) / count);
        let sum = ndarray::Zip::from(x)
            .and(y)
            .fold(0.0, |sum, &x, &y| sum + (f64::from(x) - mean_x) * (f64::from(y) - mean_y));
        sum / (count - 1.0) / (sensor.amplifiers()[i].gain() * sensor.amplifiers()[j].gain())
    };
    sensor.pairs().par_iter().map(|pair| covariance((pair.i().index(), pair.j().index()))).collect()
}

fn kernel(criterion: &mut Criterion) {
    let simulated = Simulation::laboratory().frame(1).unwrap();
    let (sensor, frame) = (simulated.sensor(), simulated.to_array::<f32>().unwrap());
    let overscans = overscans(sensor, &frame);
    let estimator = |correction| Estimator::new(sensor).correction(correction);

    // The peer must do the same job.
    let estimate = estimator(Correction::None).estimate(&frame).unwrap();
    for (pair, expected) in estimate.pairs.iter().zip(naive(sensor, &overscans)) {
        approx::assert_abs_diff_eq!(pair.covariance.unwrap(), expected, epsilon = 1e-5);
    }

    let mut group = criterion.benchmark_group("laboratory");
    let pixels: usize = overscans.iter().map(|overscan| overscan.len()).sum();
    group.throughput(Throughput::Elements(pixels as u64));
    group.sampling_mode(SamplingMode::Flat).sample_size(10);
    let mut thread_counts = vec![1, rayon::current_num_threads()];
    thread_counts.dedup();
    for threads in thread_counts {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let mut bench = |name: &str, work: &(dyn Fn() + Sync)| {
            let id = BenchmarkId::new(name, format!("threads={threads}"));
            group.bench_function(id, |bencher| bencher.iter(|| pool.install(work)));
        };
        bench("only read", &|| {
            black_box(only_read(black_box(&overscans)));
        });
        bench("naive", &|| drop(black_box(naive(sensor, black_box(&overscans)))));
        for correction in Correction::ALL {
            let estimator = estimator(correction.to_owned());
            bench(&format!("estimate, correction {correction}"), &|| {
                black_box(estimator.estimate(black_box(&frame)).unwrap());
            });
        }
        bench("simulate and estimate", &|| {
            black_box(estimator(Correction::None).estimate(&simulated).unwrap());
        });
    }
    group.finish();
}

criterion_group!(benches, kernel);
criterion_main!(benches);
