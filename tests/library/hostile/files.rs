//! Writing files, and reading them back. The parsers' own hostile inputs are in `fuzz/`.

use masccd_cov::fits::{CardValue, FitsOptions, FitsWriter, Format};
use masccd_cov::geometry::{Image, Layers};
use masccd_cov::{Frame, sensor_file};

use super::frames::{read, with_frame};
use super::settings::sensor_settings;
use super::trial::{Trial, trials};

fn card_value(t: &Trial) -> CardValue {
    match t.within(0..4) {
        0 => t.hostile_real().into(),
        1 => CardValue::Integer(t.pick(&[0, i128::MIN, i128::MAX, u64::MAX.into(), -(1 << 63)])),
        2 => t.text(&t.pick(&["'", "&", " ", "a/"]).repeat(t.within(0..150))).into(),
        _ => true.into(),
    }
}

#[test]
fn frames() {
    let folder = tempfile::tempdir().unwrap();
    trials(400, |t| {
        let (sensor, path) = (t.sensor(), folder.path().join(t.text("frame.fz")));
        let format = t.show("format", t.text(t.pick(Format::ALL).name()).parse::<Format>())?;
        let writer = FitsWriter::new().format(format).overwrite(!t.one_in(10)).sensor(&sensor);
        let name = t.text(&t.pick(&["V", "V.", "V H"]).repeat(t.within(1..25)));
        let carded = t.count("card", writer.clone().card(&name, card_value(t)));
        let writer = carded.clone().unwrap_or(writer);
        let write = |frame: &dyn Frame| writer.write(&path, frame).map(|()| frame.extent());
        let extent = t.judge("write", with_frame(t, &sensor, write))?;

        let frame = FitsOptions::new().open(&path).unwrap();
        assert_eq!(
            (frame.extent(), frame.sensor_builder().unwrap()),
            (extent, sensor.to_builder())
        );
        assert!(carded.is_none() || frame.keyword(&name).unwrap().text().is_ok());
        let options = FitsOptions::new().samples(t.whole(1..3)).skip_samples(t.whole(0..2));
        let frame = t.count("open", options.open_all(vec![&path; t.length(1)]))?;
        t.count("read", read(t, &frame));
        let card = frame.image_keyword(Image::from_index(t.whole(0..3)), &t.text("MASGAIN"));
        t.judge("number", card?.number());
        let layers = Layers::new(sensor_settings(t, extent.images));
        t.judge("layers", frame.layered_sensor(&layers)).map(drop)
    });
}

#[test]
fn sensor_files() {
    let folder = tempfile::tempdir().unwrap();
    trials(300, |t| {
        let (mut settings, path) =
            (sensor_settings(t, 4), folder.path().join(t.text("sensor.toml")));
        if t.one_in(20) {
            settings.prescan_keyword = Some("A".repeat(256 << 10));
        }
        t.judge("write", sensor_file::write(&path, &settings, !t.one_in(10)))?;
        assert_eq!(sensor_file::read(&path).unwrap(), settings);
        Some(())
    });
}
