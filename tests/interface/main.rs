//! The public interface, read from the sources, against its list in `public.txt`.

mod listing;
mod thresholds;
mod tokens;

use std::path::Path;

#[test]
fn the_public_interface_is_the_listed_one() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let (found, list) =
        (listing::of(&root.join("src/lib.rs")), root.join("tests/interface/public.txt"));
    if std::env::var_os("MASCCD_COV_BLESS").is_some_and(|bless| bless == "1") {
        std::fs::write(&list, found.iter().map(|line| format!("{line}\n")).collect::<String>())
            .unwrap();
    }
    let listed = std::fs::read_to_string(&list).unwrap().lines().map(String::from).collect();
    let gone =
        std::collections::BTreeSet::difference(&listed, &found).map(|line| format!("- {line}\n"));
    let changes: String =
        gone.chain(found.difference(&listed).map(|line| format!("+ {line}\n"))).collect();
    assert!(
        changes.is_empty(),
        "the public interface has changed:\n{changes}\
         A line that is lost breaks users' programs. To accept additions, run with MASCCD_COV_BLESS=1."
    );
}
