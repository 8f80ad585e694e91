//! Declarations as one line of text.

use proc_macro2::{Delimiter, Group, TokenStream, TokenTree};
use quote::ToTokens;

/// The attributes that a user's program can tell.
const VISIBLE: [&str; 5] = ["cfg", "cfg_attr", "derive", "non_exhaustive", "default"];

/// Without docs, lints or the bodies of functions.
pub fn line(declaration: impl ToTokens) -> String {
    let mut text = strip(declaration.into_token_stream()).to_string();
    let tight =
        [" ::", ":: ", " <", "< ", " >", " ,", " :", "& ", " (", "# ", " !", " ?", "$ ", " ;"];
    for loose in tight {
        text = text.replace(loose, loose.trim());
    }
    text.replace("->(", "-> (").replace("(mut self", "(self").replace(",)", ")")
}

fn strip(tokens: TokenStream) -> TokenStream {
    let (mut kept, mut in_signature) = (Vec::new(), false);
    for token in tokens {
        let TokenTree::Group(group) = &token else {
            let text = token.to_string();
            in_signature = text == "fn" || in_signature && text != ";";
            kept.push(token);
            continue;
        };
        let name = group.stream().into_iter().next().map(|first| first.to_string());
        let attribute = kept.last().is_some_and(|last: &TokenTree| last.to_string() == "#");
        if attribute && !name.is_some_and(|name| VISIBLE.contains(&name.as_str())) {
            kept.pop();
        } else if in_signature && group.delimiter() == Delimiter::Brace {
            in_signature = false;
        } else {
            kept.push(Group::new(group.delimiter(), strip(group.stream())).into());
        }
    }
    kept.into_iter().collect()
}
