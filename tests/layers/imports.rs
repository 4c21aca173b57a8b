//! Which of a crate's modules name which.

use std::{
    fs,
    path::{Path, PathBuf},
};

use syn::{ItemMod, ItemUse, UseTree, visit::Visit};

/// Both are paths from the crate's root.
pub struct Import {
    pub from: Vec<String>,
    pub to: Vec<String>,
}

/// The paths in one file, as they are written.
#[derive(Default)]
struct Paths(Vec<Vec<String>>);

impl Paths {
    fn add_tree(&mut self, mut path: Vec<String>, tree: &UseTree) {
        match tree {
            UseTree::Path(step) => {
                path.push(step.ident.to_string());
                return self.add_tree(path, &step.tree);
            }
            UseTree::Group(group) => {
                return (group.items.iter()).for_each(|item| self.add_tree(path.clone(), item));
            }
            UseTree::Name(name) => path.push(name.ident.to_string()),
            UseTree::Rename(rename) => path.push(rename.ident.to_string()),
            UseTree::Glob(_) => {}
        }
        self.0.push(path);
    }
}

impl Visit<'_> for Paths {
    fn visit_item_use(&mut self, item: &ItemUse) {
        self.add_tree(Vec::new(), &item.tree);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.0.push(
            path.segments
                .iter()
                .map(|part| part.ident.to_string())
                .collect(),
        );
        syn::visit::visit_path(self, path);
    }

    /// A module inside a file holds its tests, which may use anything.
    fn visit_item_mod(&mut self, _: &ItemMod) {}
}

fn paths_in(file: &Path) -> Vec<Vec<String>> {
    let mut paths = Paths::default();
    paths.visit_file(&syn::parse_file(&fs::read_to_string(file).unwrap()).unwrap());
    paths.0
}

/// All but those of tests.
pub fn source_files(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let files = entries.flat_map(|path| match path.file_name().unwrap().to_str().unwrap() {
        "tests" | "tests.rs" | "fake.rs" => Vec::new(),
        name if name.ends_with(".rs") => vec![path],
        _ if path.is_dir() => source_files(&path),
        _ => Vec::new(),
    });
    files.collect()
}

/// A name that the root re-exports counts as its module's.
pub fn imports_under(src: &Path) -> Vec<Import> {
    let mut exports = paths_in(&src.join("lib.rs"));
    exports
        .iter_mut()
        .for_each(|path| path.retain(|part| part != "crate"));
    let mut imports = Vec::new();
    for file in source_files(src) {
        let name = file.strip_prefix(src).unwrap().with_extension("");
        let mut from: Vec<String> = name
            .iter()
            .map(|part| part.to_str().unwrap().into())
            .collect();
        from.retain(|part| !["mod", "lib", "main"].contains(&&**part));
        for path in paths_in(&file) {
            let ups = path.iter().take_while(|part| *part == "super").count();
            let mut to = match &*path[0] {
                "crate" => path[1..].to_vec(),
                "super" => [&from[..from.len() - ups], &path[ups..]].concat(),
                _ => continue,
            };
            if let Some(export) = exports.iter().find(|export| export.last() == to.first()) {
                to = export.clone();
            }
            imports.push(Import {
                from: from.clone(),
                to,
            });
        }
    }
    imports
}
