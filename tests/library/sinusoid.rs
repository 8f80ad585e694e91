use masccd_cov::{Sensor, model::PixelModel, simulate::Simulation};

use crate::sampling::Draw;

#[test]
fn sigma_with_a_sinusoid_is_the_covariance_of_simulated_products() {
    const ROWS: usize = 100_000;
    let sensor = Sensor::builder(4).spacing(2).active_columns(3).gain(1.0).build().unwrap();
    let noise = "sine:amplitude=2,frequency=0.07".parse().unwrap();
    let simulation = Simulation::new(&sensor, ROWS, 10).spurious_charge(0.1).read_noise(1.0);
    let pixels = simulation.offset(0.0).noise(noise).draw(1).to_array::<f64>().unwrap();
    // One packet of each row, since the rows have phases of their own.
    let reading = |stage: usize| {
        let values = pixels.slice(masccd_cov::ndarray::s![stage, .., 3 + 2 * stage]);
        &values - values.mean().unwrap()
    };
    let products: Vec<_> = (sensor.pairs().iter())
        .map(|pair| reading(pair.i().index()) * reading(pair.j().index()))
        .map(|product| &product - product.mean().unwrap())
        .collect();

    let model = PixelModel::new(&sensor, &[1.0], 0.1).unwrap();
    let sigma = model.sigma_with_sinusoid(&sensor, 2.0, 0.07).unwrap();
    for ((u, v), expected) in sigma.indexed_iter() {
        let samples = &products[u] * &products[v];
        let pull = (samples.mean().unwrap() - expected) / samples.std(1.0) * (ROWS as f64).sqrt();
        assert!(pull.abs() < 4.0, "({u}, {v}) is {pull} errors off");
    }
    assert_eq!(model.sigma_with_sinusoid(&sensor, 0.0, 0.07).unwrap(), model.sigma());
    assert!(model.sigma_with_sinusoid(&sensor, f64::NAN, 0.07).is_err());
    assert!(model.sigma_with_sinusoid(&Sensor::paper(), 2.0, 0.07).is_err());
}
