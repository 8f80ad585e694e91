//! Every card that a stacked file takes from its readout is true of it.

use masccd_cov::fits::{FitsFrame, FitsOptions, FitsWriter};
use masccd_cov::geometry::{Arrangement, Layers, SensorSettings, Split};
use masccd_cov::ndarray::{Array3, Axis, concatenate, s};
use masccd_cov::simulate::Simulation;
use masccd_cov::stack::{StackReport, Stacker};
use masccd_cov::stack_file::StackWriter;

use crate::fits_stack::sensor;
use crate::fits_support::{BLOCK, edited, open, open_with, written};
use crate::sampling::Draw;

const ROWS: usize = 70;
const COLUMNS: usize = 160;
/// The image, and the extension, that holds stage 1.
const FIRST_STAGE: usize = 3;

fn pixels() -> Array3<f32> {
    Simulation::new(&sensor(), ROWS, COLUMNS).draw(1).to_array().unwrap()
}

fn readout(primary: &[&str], own: impl Fn(usize) -> Vec<String>) -> Vec<u8> {
    let bytes = edited(&written(&FitsWriter::new(), &pixels()).unwrap(), 0, primary);
    (1..=3).fold(bytes, |bytes, hdu| {
        edited(&bytes, hdu, &Vec::from_iter(own(hdu).iter().map(String::as_str)))
    })
}

/// An HDU of floats with these cards after its first, which is `SIMPLE` or `XTENSION`.
fn hdu(first: &str, pixels: &Array3<f32>, cards: &[&str]) -> Vec<u8> {
    let axes = [pixels.dim().2, pixels.dim().1, pixels.dim().0];
    let mut lines = vec![first.to_owned(), "BITPIX  = -32".into(), "NAXIS   = 3".into()];
    lines.extend((1..).zip(axes).map(|(axis, length)| format!("NAXIS{axis}  = {length}")));
    lines.extend(["PCOUNT  = 0", "GCOUNT  = 1"].iter().chain(cards).map(|&card| card.to_owned()));
    let mut bytes = Vec::from_iter(lines.iter().flat_map(|line| format!("{line:80}").into_bytes()));
    bytes.extend(b"END");
    bytes.resize(bytes.len().next_multiple_of(BLOCK), b' ');
    bytes.extend(pixels.iter().flat_map(|pixel| pixel.to_be_bytes()));
    bytes.resize(bytes.len().next_multiple_of(BLOCK), 0);
    bytes
}

struct Written {
    cards: Vec<String>,
    report: StackReport,
}

impl Written {
    fn of(frame: &FitsFrame) -> Self {
        Self::by(&StackWriter::new(&sensor()), frame)
    }

    fn by(writer: &StackWriter, frame: &FitsFrame) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("out.fits");
        let report = writer.write(&path, frame).unwrap();
        let bytes = std::fs::read(path).unwrap();
        let cards =
            bytes.chunks(80).map(|card| String::from_utf8_lossy(card).trim_end().to_owned());
        Self { cards: cards.take_while(|card| card != "END").collect(), report }
    }

    /// Those that came from the readout.
    fn carried(&self) -> Vec<&str> {
        let after_ours = self.cards.iter().skip_while(|card| !card.starts_with("LONGSTRN")).skip(1);
        after_ours.map(String::as_str).take_while(|card| !card.starts_with("DATASEC")).collect()
    }

    fn has(&self, start: &str) -> bool {
        self.cards.iter().any(|card| card.starts_with(start))
    }

    fn says(&self, words: &str) -> bool {
        self.report.notes.iter().any(|note| note.contains("WCS") && note.contains(words))
    }
}

#[test]
fn gains_noises_and_levels_go_under_any_name() {
    let stale = [
        "EGAIN   = 0.5",
        "GAINA   = '0.5'",
        "GAIN_1  = 0.5",
        "HIERARCH ESO DET OUT1 CONAD = 0.5",
        "HIERARCH ESO DET OUT1 RON = 4.0",
        "READNOIS= 4.0",
        "SATLEVEL= 65535",
        "MAXLIN  = 60000",
        "BIASLVL = 1000",
        "PEDESTAL= -100",
        "OFFSET  = 20",
        "MAGZPT  = 25.1",
        "K2      = 0.5 / [e-/ADU]",
        "LEVEL   = 31.0 / median in counts",
        "MYSCALE = 50.0",
        "DATAUNIT= 'ADU'",
        "MAXADU  = 65535",
        "E_PER_DN= 0.5",
        "SATLIMIT= 60000",
        "OVSCMEAN= 2000.0",
        "SKY     = 2300.0",
        "K3      = 0.5 / e-/ADU at 3 V",
        "DATE    = '2020-01-02T03:04:05'",
    ];
    let kept = [
        "DATE-OBS= '2020-01-02T03:00:00'",
        "IMAGETYP= 'BIAS' / the noise is all that it holds",
        "GAINMODE= 'high'",
        "EXPTIME = 30.0 / exposure time, high gain mode",
        "TIMEUNIT= 's'",
        "VDD     = -21.0 / [V] for the least noise",
        "VBIAS   = 70",
        "SUBBIAS = 70 / [V]",
        "RAOFFSET= 3.5",
        "FRAMENUM= 7 / frame count",
        "PS1     = 12.0",
        "STRONG  = 1",
    ];
    let frame = open(&readout(&[&stale[..], &kept].concat(), |_| Vec::new())).unwrap();
    let mut given = SensorSettings::default();
    (given.spacing, given.active_columns) = (Some(5), Some(44));
    given.gain_keyword = Some("hierarch myscale".into());
    let (sensor, sources) = frame.layered_sensor(&Layers::new(given)).unwrap();
    assert_eq!(Written::by(&StackWriter::new(&sensor).sources(&sources), &frame).carried(), kept);
}

const SKY: [&str; 9] = [
    "CTYPE1  = 'RA---TAN-SIP'",
    "CRVAL1  = 150.0",
    "CD1_1   = -1.0E-4",
    "A_ORDER = 2",
    "A_2_0   = 1.0E-5",
    "BP_0_2  = 1.0E-5",
    "LONPOLE = 180.0",
    "WCSNAMEA= 'focal'",
    "PV2_1A  = 0.0",
];

fn origin(hdu: usize) -> Vec<String> {
    vec![format!("CRPIX1  = {hdu}.5"), format!("LTV1    = {hdu}")]
}

#[test]
fn the_coordinates_are_stage_ones() {
    let written = Written::of(&open(&readout(&SKY, origin)).unwrap());
    let own = origin(FIRST_STAGE);
    assert_eq!(written.carried(), [&SKY[..], &[&own[0], &own[1]]].concat());
    assert!(!written.says(""));

    // What is done to the other images does not move stage 1's pixels.
    let others = FitsOptions::new().arrangement(Arrangement::new().flip([1]).mirror([2]));
    assert!(Written::of(&open_with(&others, &readout(&SKY, origin)).unwrap()).has(&own[0]));
}

#[test]
fn coordinates_that_cannot_be_kept_go_whole_with_a_note() {
    let moved = |arrangement| {
        open_with(&FitsOptions::new().arrangement(arrangement), &readout(&SKY, origin)).unwrap()
    };
    let with = |more: &[&str]| open(&readout(&[&SKY[..], more].concat(), origin)).unwrap();
    let of_another = |hdu| if hdu == FIRST_STAGE { Vec::new() } else { origin(hdu) };
    for (frame, cause) in [
        (moved(Arrangement::new().mirror([FIRST_STAGE])), "mirrored"),
        (moved(Arrangement::new().flip([FIRST_STAGE])), "flipped"),
        (with(&["CPDIS1  = 'Lookup'", "DP1     = 'NAXES: 2'"]), "tables"),
        (with(&["CD1_3   = 0.1"]), "plane of the cube"),
        (open(&readout(&[], of_another)).unwrap(), "another amplifier's"),
    ] {
        let written = Written::of(&frame);
        assert_eq!(written.carried(), [""; 0], "{cause}");
        assert!(written.says(cause), "{}", written.report);
    }
}

#[test]
fn a_cube_loses_its_third_axis() {
    let third =
        ["WCSAXES = 3", "CTYPE3  = 'AMP'", "CRPIX3  = 1.0", "CD3_3   = 1.0", "CD1_3   = 0.0"];
    let cube = hdu("SIMPLE  = T", &pixels(), &[&third[..], &SKY].concat());
    assert_eq!(Written::of(&open(&cube).unwrap()).carried(), SKY);
}

#[test]
fn an_amplifier_in_the_primary_hdu_keeps_its_own_cards() {
    let image = |at: usize| pixels().slice(s![at..=at, .., ..]).to_owned();
    let extension = "XTENSION= 'IMAGE'";
    let file = [
        hdu("SIMPLE  = T", &image(0), &["OBJECT  = 'M31'", "AMPNAME = 'A'", "CRPIX1  = 1.0"]),
        hdu(extension, &image(1), &["AMPNAME = 'B'"]),
        hdu(extension, &image(2), &["AMPNAME = 'C'"]),
    ];
    let written = Written::of(&open(&file.concat()).unwrap());
    assert_eq!(written.carried(), ["OBJECT  = 'M31'"]);
    assert!(written.says("another amplifier's"));
}

#[test]
fn datasec_leaves_out_the_parallel_overscan() {
    let bytes = readout(&[], |hdu| vec![format!("DATASEC = '[1:40,{hdu}:60]'")]);
    assert!(Written::of(&open(&bytes).unwrap()).has("DATASEC = '[5:44,3:60]'"));
    let flipped = FitsOptions::new().arrangement(Arrangement::new().flip([1, 2, 3]));
    assert!(Written::of(&open_with(&flipped, &bytes).unwrap()).has("DATASEC = '[5:44,11:68]'"));

    let pixels = pixels();
    let images = Vec::from_iter(pixels.axis_chunks_iter(Axis(0), 1));
    let tall =
        hdu("SIMPLE  = T", &concatenate(Axis(1), &images).unwrap(), &["DATASEC = '[1:40,1:200]'"]);
    let split = FitsOptions::new().arrangement(Arrangement::new().split(Split::new(1, 3).unwrap()));
    assert!(Written::of(&open_with(&split, &tall).unwrap()).has("DATASEC = '[5:44,1:60]'"));
}

#[test]
fn each_images_saturate_card_is_heeded_unless_a_level_is_given() {
    let mut pixels = pixels();
    // Two packets, of 1000 and 2000 e⁻, in the stages 2, 3 and 1.
    for (image, (gain, delay)) in [(48.0, 5), (50.0, 10), (52.0, 0)].into_iter().enumerate() {
        pixels[[image, 10, 20 + delay]] += 1000.0 * gain;
        pixels[[image, 30, 20 + delay]] += 2000.0 * gain;
    }
    let bytes = written(&FitsWriter::new(), &pixels).unwrap();
    let bytes = edited(&edited(&bytes, 0, &["SATURATE= 1.0E5"]), 2, &["SATURATE= 60000"]);
    let frame = open(&bytes).unwrap();

    let stacked = Stacker::new(&sensor()).stack(&frame).unwrap();
    assert!(stacked.mask[[30, 20]] && stacked.report.masked == 1);
    let (found, error) = (stacked.image[[10, 20]], stacked.uncertainty[[10, 20]]);
    assert!((found - 1000.0).abs() < 5.0 * error && error > 1.15 * stacked.uncertainty[[11, 20]]);
    let warning = "4 readings are saturated (past the SATURATE card in image 1,2,3)";
    assert!(stacked.report.warnings.last().unwrap().contains(warning), "{}", stacked.report);
    assert!(Written::of(&frame).has("STKNMASK=                    1"));

    let given = sensor().to_builder().saturation(1e6).build().unwrap();
    assert_eq!(Stacker::new(&given).stack(&frame).unwrap().report.masked, 0);
    let signed = written(&FitsWriter::new(), &(&pixels - 70_000.0)).unwrap();
    let signed = open(&edited(&signed, 0, &["SATURATE= 30000"])).unwrap();
    let stacked = Stacker::new(&sensor()).stack(&signed).unwrap();
    assert!(stacked.mask[[30, 20]] && stacked.report.masked == 1);
    // The offset is 20,000 ADU.
    let too_low = open(&edited(&bytes, 0, &["SATURATE= 4095"])).unwrap();
    let report = Stacker::new(&sensor()).stack(&too_low).unwrap().report;
    assert!(report.masked == 0 && report.to_string().contains("image 1,3 is not above the offset"));
    assert!(!report.is_sound());
}
