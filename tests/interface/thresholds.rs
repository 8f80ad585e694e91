//! Every threshold says where it comes from.

use std::path::{Path, PathBuf};

/// The files that are, or lie in, a module `thresholds`.
fn files(folder: &Path, is_within: bool) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let is_within = is_within || path.file_stem().is_some_and(|stem| stem == "thresholds");
        if path.is_dir() {
            found.extend(files(&path, is_within));
        } else if is_within {
            found.push(path);
        }
    }
    found
}

#[test]
fn every_threshold_is_derived_simulated_or_chosen() {
    let files = files(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), false);
    assert!(files.len() >= 6, "{files:?}");
    for path in files {
        for item in syn::parse_file(&std::fs::read_to_string(&path).unwrap()).unwrap().items {
            let syn::Item::Const(syn::ItemConst { attrs, ident, .. }) = item else { continue };
            let comment = quote::quote!(#(#attrs)*).to_string();
            let has_origin =
                ["Derived:", "Simulated:", "Chosen:"].iter().any(|word| comment.contains(word));
            assert!(has_origin, "{ident} in {} does not say where it comes from", path.display());
        }
    }
}
