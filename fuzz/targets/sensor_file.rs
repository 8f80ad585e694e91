//! Sensor files: whatever is read makes a sensor or an error, and comes back when it is written.

#![no_main]

use libfuzzer_sys::fuzz_target;
use masccd_cov::geometry::{Layers, SensorSettings};
use masccd_cov::sensor_file;
use masccd_cov_fuzz::{assert_finite, file_of, files, keywords, or_told, settings, sow, written};

fn seeds() -> Vec<Vec<u8>> {
    let own = [SensorSettings::default(), settings(), keywords()]
        .map(|settings| written(|path| sensor_file::write(path, &settings, false)));
    let dense = "format_version=0x1\r\ngain=[48,50.5,1e2]\rgain_keyword='A\\\"'\nexclude=0b1\n\
        hdus=[1,'SCI']\nsplit='2x2'\nmirror='all'\nflip=[1,2]\ninvert=[3]\n\
        gain_unit='electrons-per-adu'";
    let utf16 = |unit: fn(u16) -> [u8; 2]| dense.encode_utf16().flat_map(unit).collect();
    let typed = vec![dense.into(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)];
    [files("sensors", "toml"), own.into(), typed].concat()
}

fuzz_target!(init: sow(seeds()), |bytes: &[u8]| {
    let file = file_of(bytes);
    if let Some(settings) = or_told(sensor_file::read(&file)) {
        let layers = Layers::default().file("sensor.toml", settings.clone());
        if let Some((sensor, sources)) = or_told(layers.sensor(settings.amplifier_count().unwrap_or(3))) {
            assert_finite(&(sensor, sources.to_string()));
        }
        sensor_file::write(&file, &settings, true).unwrap();
        assert_eq!(sensor_file::read(&file).unwrap(), settings);
    }
});
