//! Amplifiers that share an image, are stored backwards, or lie among other HDUs.

use masccd_cov::frame::Arranged;
use masccd_cov::geometry::{Arrangement, Image, Selection, Split};
use masccd_cov::{Correction, Error, Estimator, Frame};
use ndarray::{Array3, Axis, s};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::cases::compact;
use crate::sampling::{Draw, seed};

/// How amplifiers are stored. The lists count from 1.
struct Mosaic {
    across: usize,
    down: usize,
    mirror: Vec<usize>,
    flip: Vec<usize>,
    invert: Vec<usize>,
}

impl Mosaic {
    fn random(rng: &mut impl RngExt, images: usize, (across, down): (usize, usize)) -> Self {
        let mut some = || (1..=images * across * down).filter(|_| rng.random()).collect();
        Self { across, down, mirror: some(), flip: some(), invert: some() }
    }

    fn arrangement(&self) -> Arrangement {
        let split = Arrangement::new().split(Split::new(self.across, self.down).unwrap());
        let [mirror, flip, invert] =
            [&self.mirror, &self.flip, &self.invert].map(|list| Selection::Only(list.clone()));
        split.mirror(mirror).flip(flip).invert(invert)
    }

    /// The stored images of these amplifiers, pixel by pixel.
    fn store(&self, amplifiers: &Array3<f64>) -> Array3<f64> {
        let (count, rows, columns) = amplifiers.dim();
        let shape = (count / self.across / self.down, rows * self.down, columns * self.across);
        Array3::from_shape_fn(shape, |(image, y, x)| {
            let index = (image * self.down + y / rows) * self.across + x / columns;
            let place = |list: &[usize], at: usize, length: usize| match list.contains(&(index + 1))
            {
                true => length - 1 - at % length,
                false => at % length,
            };
            let pixel =
                amplifiers[[index, place(&self.flip, y, rows), place(&self.mirror, x, columns)]];
            if self.invert.contains(&(index + 1)) { -pixel } else { pixel }
        })
    }
}

/// Every image, read in four rectangles that meet at a random pixel.
fn in_pieces(frame: &dyn Frame, rng: &mut impl RngExt) -> Array3<f64> {
    let extent = frame.extent();
    let mut all = Array3::zeros((extent.images, extent.rows, extent.columns));
    for (index, mut image) in all.outer_iter_mut().enumerate() {
        let (y, x) = (rng.random_range(0..=extent.rows), rng.random_range(0..=extent.columns));
        for rows in [0..y, y..extent.rows] {
            for columns in [0..x, x..extent.columns] {
                let mut piece = image.slice(s![rows.clone(), columns.clone()]).to_owned();
                let out = piece.as_slice_mut().unwrap();
                frame.read(Image::from_index(index), rows.clone(), columns.clone(), out).unwrap();
                image.slice_mut(s![rows.clone(), columns]).assign(&piece);
            }
        }
    }
    all
}

#[test]
fn an_arranged_array_gives_the_amplifiers_and_their_estimate() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed(0));
    let frame = compact(6, 40).spurious_charge(1e-2).draw(0);
    let amplifiers = frame.to_array::<f64>().unwrap();
    for split in [(1, 1), (6, 1), (1, 6), (3, 2), (2, 3), (3, 1), (1, 2)] {
        let mosaic = Mosaic::random(&mut rng, 6 / split.0 / split.1, split);
        let arranged = Arranged::new(mosaic.store(&amplifiers), &mosaic.arrangement()).unwrap();
        assert_eq!(in_pieces(&arranged, &mut rng), amplifiers, "{split:?}");
        for correction in [Correction::Auto, Correction::None] {
            let estimator = Estimator::new(frame.sensor()).correction(correction).rows(3..);
            assert_eq!(
                estimator.estimate(&arranged).unwrap(),
                estimator.estimate(&amplifiers).unwrap()
            );
        }
    }
    let mut backwards = amplifiers.clone();
    backwards.invert_axis(Axis(2));
    let all = Arranged::new(&backwards, &Arrangement::new().mirror(Selection::All)).unwrap();
    assert_eq!(in_pieces(&all, &mut rng), amplifiers);
}

#[test]
fn an_arrangement_that_does_not_fit_names_its_setting() {
    let (pixels, plain) = (Array3::<u8>::zeros((2, 9, 10)), Arrangement::new);
    let split = |text: &str| plain().split(text.parse().unwrap());
    for (arrangement, setting) in [
        (split("3x1"), "split"),
        (split("1X2"), "split"),
        (split("2x1").mirror([5]), "mirror"),
        (plain().flip([0]), "flip"),
        (plain().invert([3]), "invert"),
        (plain().hdus([1, 2, 1]), "hdus"),
        (plain().hdus(["-1"]), "hdus"),
    ] {
        let error = Arranged::new(&pixels, &arrangement).unwrap_err();
        assert_eq!(error.setting_name(), Some(setting), "{error}");
    }
    for text in ["", "4", "0x1", "4x", "-1x1", "9x9", "2x2x2", "99999999999x99999999999"] {
        assert!(matches!(text.parse::<Split>(), Err(Error::Setting { .. })), "{text}");
    }
}

#[cfg(feature = "fits")]
mod files {
    use masccd_cov::FileFault::{Malformed, Unsupported};
    use masccd_cov::fits::{FitsFrame, FitsOptions, FitsWriter, Format};
    use masccd_cov::geometry::{Hdu, Layers, SensorSettings};

    use super::*;
    use crate::fits_support::*;

    fn arranged(arrangement: Arrangement, file: &[u8]) -> masccd_cov::Result<FitsFrame> {
        open_with(&FitsOptions::new().arrangement(arrangement), file)
    }

    #[test]
    fn every_form_of_file_is_split_mirrored_flipped_and_inverted() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed(0));
        for Form { name, .. } in forms().filter(|form| !form.name.starts_with("skipper")) {
            let stored = decoded(&fixture(name)).unwrap();
            let (images, rows, columns) = stored.dim();
            let least_factor =
                |length: usize| (2..=length).find(|&by| length.is_multiple_of(by)).unwrap();
            let splits = [(least_factor(columns), 1), (1, least_factor(rows)), (1, 1)];
            for split in splits.into_iter().filter(|(a, b)| images * a * b <= 64) {
                let mosaic = Mosaic::random(&mut rng, images, split);
                let frame = arranged(mosaic.arrangement(), &fixture(name)).unwrap();
                let again = mosaic.store(&in_pieces(&frame, &mut rng));
                assert_eq!(checksum(&again), checksum(&stored), "{name}, {split:?}");
            }
        }
    }

    #[test]
    fn two_files_of_quadrants_give_the_estimate_of_their_amplifiers() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed(0));
        let frame = compact(8, 50).spurious_charge(1e-2).draw(0);
        let (amplifiers, folder) =
            (frame.to_array::<f64>().unwrap().round(), tempfile::tempdir().unwrap());
        let (mosaic, estimator) =
            (Mosaic::random(&mut rng, 2, (2, 2)), Estimator::new(frame.sensor()));
        let (stored, paths) =
            (mosaic.store(&amplifiers), ["a", "b"].map(|name| folder.path().join(name)));
        for (index, format) in [Format::Rice, Format::Int32].into_iter().enumerate() {
            let image = stored.slice(s![index..=index, .., ..]);
            FitsWriter::new().format(format).write(&paths[index], &image).unwrap();
        }
        let read = FitsOptions::new().arrangement(mosaic.arrangement()).open_all(&paths).unwrap();
        assert_eq!(estimator.estimate(&read).unwrap(), estimator.estimate(&amplifiers).unwrap());
    }

    /// The first sample of each pixel is far off, as it is on real devices.
    #[test]
    fn a_mirrored_raw_frame_loses_its_first_samples_and_not_its_last() {
        let level = Array3::from_shape_fn((2, 4, 20), |at| pattern("level", at));
        let raw = Array3::from_shape_fn((2, 4, 60), |(image, row, stored)| {
            level[[image, row, stored / 3]] + [500.0, 1.0, -1.0][stored % 3]
        });
        let mosaic = Mosaic { across: 2, down: 1, mirror: vec![2], flip: vec![], invert: vec![1] };
        let options = FitsOptions::new().arrangement(mosaic.arrangement()).skip_samples(1);
        let file = |samples: usize, columns: usize| {
            let writer = FitsWriter::new().card("NSAMP", samples).unwrap().card("NCOL", columns);
            written(&writer.unwrap(), &mosaic.store(&raw)).unwrap()
        };
        // NCOL may count one amplifier's pixels, or the whole image's.
        for columns in [20, 40] {
            assert_eq!(pixels(&open_with(&options, &file(3, columns)).unwrap()).unwrap(), level);
        }
        assert_refused(open_with(&options, &file(2, 60)), Malformed, Some(1), "raw or averaged");
    }

    /// Two amplifiers, each followed by its variance, and then a preview.
    fn from_a_pipeline() -> (Array3<f64>, Vec<u8>) {
        let planes = Array3::from_shape_fn((4, 5, 30), |at| pattern("level", at));
        let preview = written(&FitsWriter::new(), &Array3::<f32>::zeros((1, 2, 2))).unwrap();
        let mut file = written(&FitsWriter::new(), &planes).unwrap();
        for (hdu, name) in (1..).zip(["SCI", "VAR", "Sci", "amp2_dq"]) {
            file = edited(&file, hdu, &[&format!("EXTNAME = '{name}'")]);
        }
        (planes, [&file, &preview[BLOCK..]].concat())
    }

    #[test]
    fn hdus_are_chosen_by_number_or_name_in_the_order_given() {
        let (planes, file) = from_a_pipeline();
        // What is not chosen need not be readable.
        let file = edited(&file, 5, &["XTENSION= 'ODD'"]);
        let hdus = |list: &str| Arrangement::new().hdus(list.split(',').map(Hdu::from));
        for (list, indices) in
            [("sci", &[0, 2][..]), ("3,1", &[2, 0]), ("VAR,SCI,4", &[1, 0, 2, 3])]
        {
            let frame = arranged(hdus(list), &file).unwrap();
            assert_eq!(pixels(&frame).unwrap(), planes.select(Axis(0), indices), "{list}");
            assert_eq!(frame.keyword("EXTNAME").unwrap().hdu(), indices[0] + 1);
            assert!(frame.warnings().is_empty());
        }
        for (list, cause) in
            [("0,1", "no image in HDU 0"), ("RAW", "1 SCI, 2 VAR"), ("SCI,3", "twice")]
        {
            assert_refused(arranged(hdus(list), &file), Unsupported, None, cause);
        }
    }

    #[test]
    fn without_an_arrangement_the_message_names_the_setting() {
        let (_, file) = from_a_pipeline();
        assert_eq!(open(&file).unwrap_err().setting_name(), Some("hdus"));
        let frame = open(&file[..starts(&file)[5]]).unwrap();
        assert!(
            matches!(frame.warnings(), [only] if only.contains("2 VAR, 4 amp2_dq") && only.contains("`hdus` 1,3"))
        );

        let mut settings = SensorSettings::default();
        (settings.spacing, settings.active_columns, settings.gain) =
            (Some(1), Some(5), Some(vec![1.0]));
        let one = arranged(Arrangement::new().hdus([1]), &file).unwrap();
        let refusal = |settings: &SensorSettings| {
            one.layered_sensor(&Layers::new(settings.clone())).unwrap_err()
        };
        assert!(refusal(&settings).to_string().contains("`split`"));
        // A sensor file's mirror must not be lost on a frame that was opened without it.
        settings.mirror = Some(Selection::All);
        assert_eq!(refusal(&settings).setting_name(), Some("arrangement"));
    }
}
