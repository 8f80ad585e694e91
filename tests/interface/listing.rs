//! A line for each public item. No line names a private file, so items may move between them.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use quote::quote;
use syn::{Fields, ImplItem, Item, ItemImpl, Type, UseTree, Visibility};

use crate::tokens::line;

/// The macros that declare public items. They are listed whole.
const DECLARING: [&str; 4] = ["card_value_from", "choices", "counted_from_one", "frame_behind"];

#[derive(Default)]
struct Crate {
    lines: BTreeSet<String>,
    /// The names that some public module exports.
    exported: BTreeSet<String>,
    files: Vec<Vec<Item>>,
}

pub fn of(lib: &Path) -> BTreeSet<String> {
    let mut all = Crate::default();
    all.read(lib, Some("crate".into()));
    let files = std::mem::take(&mut all.files);
    let hidden_traits: BTreeSet<_> = (files.iter().flatten())
        .filter(|item| matches!(item, Item::Trait(_)))
        .filter_map(|item| named(item).filter(|(_, public)| !public))
        .map(|(name, _)| name)
        .collect();
    for items in &files {
        let own: BTreeMap<_, _> = items.iter().filter_map(named).collect();
        for item in items {
            all.list(item, &own, &hidden_traits);
        }
    }
    all.lines
}

fn is_public(visibility: &Visibility) -> bool {
    matches!(visibility, Visibility::Public(_))
}

/// An item's name, and whether it is `pub`.
fn named(item: &Item) -> Option<(String, bool)> {
    let (name, visibility) = match item {
        Item::Const(item) => (&item.ident, &item.vis),
        Item::Enum(item) => (&item.ident, &item.vis),
        Item::Fn(item) => (&item.sig.ident, &item.vis),
        Item::Static(item) => (&item.ident, &item.vis),
        Item::Struct(item) => (&item.ident, &item.vis),
        Item::Trait(item) => (&item.ident, &item.vis),
        Item::Type(item) => (&item.ident, &item.vis),
        _ => return None,
    };
    Some((name.to_string(), is_public(visibility)))
}

fn leaves(tree: &UseTree) -> Vec<String> {
    match tree {
        UseTree::Path(path) => leaves(&path.tree),
        UseTree::Name(leaf) => vec![leaf.ident.to_string()],
        UseTree::Group(group) => group.items.iter().flat_map(leaves).collect(),
        UseTree::Rename(_) | UseTree::Glob(_) => panic!("export each item by its own name"),
    }
}

fn last_name(path: &syn::Path) -> String {
    path.segments.last().unwrap().ident.to_string()
}

impl Crate {
    /// `module` is the file's path for users, if they can name it.
    fn read(&mut self, file: &Path, module: Option<String>) {
        let items = syn::parse_file(&std::fs::read_to_string(file).unwrap()).unwrap().items;
        for item in &items {
            let names = match item {
                Item::Mod(inner) if inner.content.is_none() => {
                    let (attributes, place) =
                        (&inner.attrs, file.with_file_name(inner.ident.to_string()));
                    // What the API docs hide is no promise.
                    let is_hidden = quote!(#(#attributes)*).to_string().contains("doc (hidden)");
                    let path = module.as_ref().filter(|_| is_public(&inner.vis) && !is_hidden);
                    let path = path.map(|path| format!("{path}::{}", inner.ident));
                    if let Some(path) = &path {
                        self.lines.insert(
                            format!("{path} = mod {}", line(quote!(#(#attributes)*))).trim().into(),
                        );
                    }
                    let inner = if place.is_dir() {
                        place.join("mod.rs")
                    } else {
                        place.with_extension("rs")
                    };
                    self.read(&inner, path);
                    continue;
                }
                Item::Use(item) if is_public(&item.vis) => leaves(&item.tree),
                _ => named(item)
                    .filter(|(_, public)| *public)
                    .map(|(name, _)| name)
                    .into_iter()
                    .collect(),
            };
            if let Some(module) = &module {
                self.lines.extend(names.iter().map(|name| format!("{module}::{name}")));
                self.exported.extend(names);
            }
        }
        self.files.push(items);
    }

    /// `own` tells of the names that the item's file declares whether they are `pub`.
    fn list(
        &mut self,
        item: &Item,
        own: &BTreeMap<String, bool>,
        hidden_traits: &BTreeSet<String>,
    ) {
        let exported =
            |name: &String| self.exported.contains(name) && own.get(name) != Some(&false);
        let lines = match (item, named(item)) {
            (Item::Impl(block), _) => {
                let of_type =
                    matches!(&*block.self_ty, Type::Path(ty) if exported(&last_name(&ty.path)));
                let of_trait = block.trait_.as_ref().map(|(_, path, _)| last_name(path));
                let is_private = matches!(&*block.self_ty, Type::Path(ty) if own.get(&last_name(&ty.path)) == Some(&false));
                match of_trait {
                    _ if is_private => Vec::new(),
                    None if of_type => members(block),
                    Some(name) if exported(&name) || of_type && !hidden_traits.contains(&name) => {
                        let (path, ty, attributes) =
                            (&block.trait_.as_ref().unwrap().1, &block.self_ty, &block.attrs);
                        let generics = &block.generics;
                        vec![format!(
                            "{}: {}",
                            line(ty),
                            line(quote!(#(#attributes)* impl #generics #path))
                        )]
                    }
                    _ => Vec::new(),
                }
            }
            (Item::Macro(item), _) => {
                let name = item
                    .ident
                    .as_ref()
                    .map_or_else(|| last_name(&item.mac.path), ToString::to_string);
                Vec::from_iter(DECLARING.contains(&name.as_str()).then(|| line(item)))
            }
            (_, Some((name, true))) if exported(&name) => {
                declaration(item).into_iter().map(|part| format!("{name}: {part}")).collect()
            }
            _ => Vec::new(),
        };
        self.lines.extend(lines);
    }
}

fn declaration(item: &Item) -> Vec<String> {
    match item {
        Item::Struct(item) => {
            let (attributes, generics) = (&item.attrs, &item.generics);
            let closed =
                if item.fields.iter().all(|field| is_public(&field.vis)) { "" } else { " { .. }" };
            let fields = item.fields.iter().filter(|field| is_public(&field.vis)).map(line);
            fields.chain([line(quote!(#(#attributes)* struct #generics)) + closed]).collect()
        }
        Item::Enum(item) => {
            let (attributes, generics) = (&item.attrs, &item.generics);
            let mut lines = vec![line(quote!(#(#attributes)* enum #generics))];
            for variant in &item.variants {
                let Fields::Named(fields) = &variant.fields else {
                    lines.push(line(variant));
                    continue;
                };
                let (attributes, name) = (&variant.attrs, &variant.ident);
                lines.push(line(quote!(#(#attributes)* #name {})));
                lines.extend(fields.named.iter().map(|field| format!("{name}.{}", line(field))));
            }
            lines
        }
        Item::Trait(item) => {
            let (generics, bounds) = (&item.generics, &item.supertraits);
            item.items.iter().map(line).chain([line(quote!(trait #generics: #bounds))]).collect()
        }
        _ => vec![line(item)],
    }
}

fn members(block: &ItemImpl) -> Vec<String> {
    let public = block.items.iter().filter(|member| match member {
        ImplItem::Const(member) => is_public(&member.vis),
        ImplItem::Fn(member) => is_public(&member.vis),
        _ => false,
    });
    let attributes = &block.attrs;
    public
        .map(|member| {
            format!("{}: {}", line(&block.self_ty), line(quote!(#(#attributes)* #member)))
        })
        .collect()
}
