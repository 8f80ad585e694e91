//! Files that are written to while they are open.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use masccd_cov::fits::{FitsFrame, FitsWriter, Format};
use masccd_cov::{Error, Estimator, FileFault};

use crate::cases::compact;
use crate::fits_support::*;
use crate::sampling::Draw;

fn two_frames(format: Format) -> [Vec<u8>; 2] {
    [0, 1].map(|number| {
        written(&FitsWriter::new().format(format), &compact(4, 600).draw(number)).unwrap()
    })
}

/// Some file systems keep their times in steps of a few milliseconds.
fn opened_later(path: &Path, bytes: &[u8]) -> FitsFrame {
    fs::write(path, bytes).unwrap();
    std::thread::sleep(std::time::Duration::from_millis(20));
    FitsFrame::open(path).unwrap()
}

#[cfg(unix)]
fn mode(path: &Path) -> u32 {
    std::os::unix::fs::MetadataExt::mode(&path.metadata().unwrap())
}

#[cfg(unix)]
fn set_mode(path: &Path, mode: u32) -> std::io::Result<()> {
    fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(mode))
}

#[test]
fn a_file_that_is_cut_or_written_over_gives_an_error() {
    let folder = tempfile::tempdir().unwrap();
    let (path, estimator) = (folder.path().join("frame"), Estimator::new(compact(4, 1).sensor()));
    for format in [Format::Float32, Format::Rice] {
        let [first, second] = two_frames(format);
        let second = &second[..second.len().min(first.len())];
        let in_place = || File::options().write(true).open(&path).unwrap();
        let keeping_the_time = || {
            let time = path.metadata().unwrap().modified().unwrap();
            in_place().write_all(second).unwrap();
            if cfg!(unix) {
                in_place().set_modified(time).unwrap();
            }
        };
        // As `cp -p` does from a file of the same time and other permissions.
        let with_other_permissions = || {
            keeping_the_time();
            #[cfg(unix)]
            set_mode(&path, mode(&path) ^ 0o004).unwrap();
        };
        let changes: [&dyn Fn(); 4] = [
            &|| in_place().set_len(9000).unwrap(),
            &|| in_place().write_all(second).unwrap(),
            &keeping_the_time,
            &with_other_permissions,
        ];
        for change in changes {
            let frame = opened_later(&path, &first);
            change();
            assert_refused(pixels(&frame), FileFault::Changed, None, "changed");
            assert_refused(estimator.estimate(&frame), FileFault::Changed, None, "changed");
        }
    }
}

#[cfg(unix)]
#[test]
fn a_file_that_is_moved_linked_protected_or_replaced_is_still_read() {
    let (folder, [first, second]) = (tempfile::tempdir().unwrap(), two_frames(Format::Rice));
    let [path, moved, link, other] =
        ["frame", "moved", "link", "other"].map(|name| folder.path().join(name));
    let changes: [&dyn Fn() -> std::io::Result<()>; 7] = [
        &|| fs::rename(&path, &moved),
        &|| fs::hard_link(&path, &link),
        &|| set_mode(&path, 0o604),
        // These leave no trace but the time of the last change of status.
        &|| set_mode(&path, mode(&path)),
        &|| fs::hard_link(&path, &other).and_then(|()| fs::remove_file(&other)),
        &|| fs::rename(&path, &moved).and_then(|()| fs::rename(&moved, &path)),
        &|| fs::write(&other, &second).and_then(|()| fs::rename(&other, &path)),
    ];
    for change in changes {
        let frame = opened_later(&path, &first);
        change().unwrap();
        assert_eq!(pixels(&frame).unwrap(), decoded(&first).unwrap());
    }
}

#[cfg(unix)]
#[test]
fn one_image_that_is_written_over_shows_after_a_harmless_change() {
    let (folder, [first, mut second]) = (tempfile::tempdir().unwrap(), two_frames(Format::Float32));
    let (path, last_image) = (folder.path().join("frame"), starts(&first)[4]);
    second[..last_image].copy_from_slice(&first[..last_image]);
    let frame = opened_later(&path, &first);
    let time = path.metadata().unwrap().modified().unwrap();
    set_mode(&path, mode(&path)).unwrap();
    assert_eq!(pixels(&frame).unwrap(), decoded(&first).unwrap());

    std::thread::sleep(std::time::Duration::from_millis(20));
    let mut file = File::options().write(true).open(&path).unwrap();
    file.write_all(&second).and_then(|()| file.set_modified(time)).unwrap();
    assert_refused(pixels(&frame), FileFault::Changed, None, "changed");
}

#[test]
fn a_file_that_is_copied_over_all_the_time_gives_one_frames_result_or_an_error() {
    let (folder, estimator) =
        (tempfile::tempdir().unwrap(), Estimator::new(compact(4, 1).sensor()));
    let path = folder.path().join("frame");
    for frames in [Format::Float32, Format::Rice].map(two_frames) {
        let sound = frames.each_ref().map(|file| estimator.estimate(&open(file).unwrap()).unwrap());
        let done = AtomicBool::new(false);
        let outcomes = std::thread::scope(|scope| {
            scope.spawn(|| {
                for file in frames.iter().cycle().take_while(|_| !done.load(Ordering::Relaxed)) {
                    fs::write(&path, file).unwrap();
                    std::thread::sleep(std::time::Duration::from_millis(5));
                }
            });
            let attempt = |_| {
                std::thread::sleep(std::time::Duration::from_millis(1));
                estimator.estimate(&FitsFrame::open(&path)?)
            };
            let outcomes: Vec<_> = (0..60).map(attempt).collect();
            done.store(true, Ordering::Relaxed);
            outcomes
        });
        for outcome in outcomes {
            match outcome {
                Ok(found) => assert!(sound.contains(&found)),
                Err(error) => assert!(matches!(error, Error::File { .. }), "{error}"),
            }
        }
    }
}
