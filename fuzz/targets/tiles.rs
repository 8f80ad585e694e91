//! The tile decoders: any table and heap, under the sound header that the first byte chooses.

#![no_main]

use std::sync::LazyLock;

use libfuzzer_sys::fuzz_target;
use masccd_cov::fits::{FitsFrame, FitsOptions};
use masccd_cov_fuzz::fits::{BLOCK, CARD, card, read_twice, sound_files};
use masccd_cov_fuzz::{file_of, or_told, sow};

/// The last extension of a sound file, if that is tiled.
struct Form {
    /// An empty primary HDU, and the extension's header.
    headers: Vec<u8>,
    /// Where the size of the heap is stated.
    pcount: usize,
    table_bytes: usize,
    data: Vec<u8>,
}

static FORMS: LazyLock<Vec<Form>> =
    LazyLock::new(|| sound_files().iter().filter_map(|file| Form::of(file)).collect());

impl Form {
    fn of(file: &[u8]) -> Option<Self> {
        let last = file.chunks(BLOCK).rposition(|block| block.starts_with(b"XTENSION"))?;
        let hdu = &file[last * BLOCK..];
        let find = |name: &str| {
            let start = format!("{name:8}");
            Some(CARD * hdu.chunks(CARD).position(|card| card.starts_with(start.as_bytes()))?)
        };
        let count = |name| str::from_utf8(&hdu[find(name)?..][10..30]).ok()?.trim().parse().ok();
        find("ZIMAGE")?;
        let (header, data) = hdu.split_at((find("END")? + CARD).next_multiple_of(BLOCK));
        let (row_bytes, rows, heap): (usize, usize, usize) =
            (count("NAXIS1")?, count("NAXIS2")?, count("PCOUNT")?);
        let mut headers = [card("SIMPLE", "T"), card("BITPIX", "8"), card("NAXIS", "0")].concat();
        headers.extend(b"END");
        headers.resize(BLOCK, b' ');
        headers.extend(header);
        let (pcount, table_bytes) = (BLOCK + find("PCOUNT")?, row_bytes * rows);
        Some(Self { headers, pcount, table_bytes, data: data[..table_bytes + heap].to_vec() })
    }

    fn around(&self, data: &[u8]) -> Vec<u8> {
        let mut file = [&self.headers, data].concat();
        let heap = data.len().saturating_sub(self.table_bytes);
        file[self.pcount..][..CARD].copy_from_slice(&card("PCOUNT", &heap.to_string()));
        file.resize((self.headers.len() + self.table_bytes + heap).next_multiple_of(BLOCK), 0);
        file
    }
}

fn seeds() -> impl Iterator<Item = Vec<u8>> {
    (0u8..).zip(&*FORMS).map(|(choice, form)| {
        FitsFrame::open(file_of(&form.around(&form.data))).expect("the headers are sound");
        [&[choice], &form.data[..]].concat()
    })
}

fuzz_target!(init: sow(seeds()), |bytes: &[u8]| {
    if let Some((&choice, data)) = bytes.split_first() {
        let file = file_of(&FORMS[usize::from(choice) % FORMS.len()].around(data));
        // With two files there are two images, which can be measured.
        let twin = file_of(&std::fs::read(&file).unwrap());
        or_told(FitsOptions::new().open_all([&file, &twin])).iter().for_each(read_twice);
    }
});
