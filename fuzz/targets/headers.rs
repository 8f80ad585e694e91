//! Whole FITS files: opening, cards, the sensor, and then the pixels.

#![no_main]

use std::io::Read;

use bzip2::{Compression, read::BzEncoder};
use libfuzzer_sys::{fuzz_mutator, fuzz_target, fuzzer_mutate};
use masccd_cov::Frame;
use masccd_cov::fits::{FitsFrame, FitsOptions};
use masccd_cov::geometry::{Image, Layers};
use masccd_cov_fuzz::fits::{CARD, arrangement, card, read_twice, sound_files};
use masccd_cov_fuzz::{assert_finite, file_of, files, keywords, or_told, sow};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const NAMES: &str = "SIMPLE XTENSION BITPIX NAXIS NAXIS1 NAXIS2 NAXIS3 NAXIS4 PCOUNT GCOUNT GROUPS \
    NEXTEND BSCALE BZERO BLANK NSAMP NDCM NCOL TFIELDS TTYPE1 TTYPE2 TFORM1 TFORM2 THEAP ZIMAGE \
    ZCMPTYPE ZBITPIX ZNAXIS ZNAXIS1 ZNAXIS2 ZNAXIS3 ZTILE1 ZTILE2 ZTILE3 ZNAME1 ZVAL1 ZNAME2 ZVAL2 \
    ZQUANTIZ ZDITHER0 ZSCALE ZZERO ZBLANK MASFORMT MASNAMPS MASSPACE MASPRESC MASACTIV MASSATUR \
    MASSTAGE MASGAIN MASEXCL EXTNAME ZSIMPLE DATASUM NPIX NROW NDCMS CCDSUM NBINCOL BUNIT";

const VALUES: &str = "0 1 2 3 4 8 16 32 64 -1 -32 -64 999 65536 8388608 2147483647 -2147483648 \
    4294967296 9223372036854775807 -9223372036854775808 18446744073709551615 0.5 1E308 -1D308 \
    1E-320 NAN T F '' 'IMAGE' 'BINTABLE' 'RICE_1' 'GZIP_1' 'GZIP_2' 'HCOMPRESS_1' 'PLIO_1' \
    'NOCOMPRESS' 'NONE' 'NO_DITHER' 'SUBTRACTIVE_DITHER_2' '1PB' '1PI' '1PJ' '1PK' '1PE' '1QB' \
    '1QD' '1D' '1K' '2E' '0B' 'COMPRESSED_DATA' 'GZIP_COMPRESSED_DATA' 'UNCOMPRESSED_DATA' \
    'ZSCALE' 'ZZERO' 'ZBLANK' 'BYTEPIX' 'BLOCKSIZE' 'SCALE' 'SMOOTH' 'SCI' 'VAR' 'electron' '3x1'";

fn seeds() -> Vec<Vec<u8>> {
    let bzipped = |file: &Vec<u8>| {
        let mut packed = Vec::new();
        BzEncoder::new(&file[..], Compression::fast()).read_to_end(&mut packed).unwrap();
        packed
    };
    let (plain, gzipped) = (sound_files(), files("tests/fixtures", "gz"));
    let packed = gzipped.into_iter().step_by(9).chain(plain.iter().step_by(9).map(bzipped));
    packed.chain(plain.iter().cloned()).collect()
}

fuzz_target!(init: sow(seeds()), |bytes: &[u8]| open(bytes));

fn open(bytes: &[u8]) {
    // The last bytes are padding in a sound file, so they are free to choose the options.
    let [last, arranged, split] =
        [0, 1, 2].map(|back| bytes.iter().rev().nth(back).copied().unwrap_or(0));
    let options = match usize::from(last) {
        choice @ 0..128 => FitsOptions::new().skip_samples(choice % 4),
        choice => FitsOptions::new().skip_samples(choice % 4).samples(choice / 4 % 32),
    };
    let file = file_of(bytes);
    or_told(FitsFrame::probe(&file));
    let Some(frame) = or_told(options.arrangement(arrangement(arranged, split)).open(&file)) else {
        return;
    };
    let last = Image::from_index(frame.extent().images - 1);
    for name in ["OBJECT", "BZERO", "hierarch eso det  saturation", "END", ""] {
        for card in [frame.keyword(name), frame.image_keyword(last, name)].into_iter().flatten() {
            or_told(card.text());
            assert_finite(&(or_told(card.number()), or_told(card.count())));
        }
    }
    assert_finite(&or_told(frame.sensor_builder().and_then(|builder| builder.build())));
    for layers in [Layers::default(), Layers::new(keywords())] {
        if let Some((sensor, sources)) = or_told(frame.layered_sensor(&layers)) {
            assert_finite(&(sensor, sources.to_string()));
            frame.gain_warnings(&sources);
        }
    }
    read_twice(&frame);
}

// Changes of single bytes seldom make another valid card, and most others shift all that follow.
fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed.into());
    let cards = data[..size].as_chunks_mut::<CARD>().0;
    let used = |at: &usize| cards[*at].contains(&b'=') || cards[*at].starts_with(b"END ");
    let places: Vec<_> = (0..cards.len().saturating_sub(1)).filter(used).collect();
    let Some(&at) = places.choose(&mut rng).filter(|_| rng.random_ratio(7, 8)) else {
        return fuzzer_mutate(data, size, max_size);
    };
    let [name, value] = [NAMES, VALUES]
        .map(|words| *Vec::from_iter(words.split_whitespace()).choose(&mut rng).unwrap());
    let small = rng.random_range(0..80).to_string();
    let new = card(name, if rng.random_ratio(1, 4) { &small } else { value });
    if cards[at].starts_with(b"END ") {
        cards[at + 1] = cards[at];
        cards[at].copy_from_slice(&new);
        return size;
    }
    match rng.random_range(0..6) {
        0 => cards[at].copy_from_slice(&new),
        1 => cards[at] = cards[*places.choose(&mut rng).unwrap()],
        2 => {
            let length = fuzzer_mutate(&mut cards[at], CARD, CARD);
            cards[at][length..].fill(b' ');
        }
        _ => cards[at][8..].copy_from_slice(&new[8..]),
    }
    size
});
