//! Links, and the paths that pages and code name.

use std::fs;

use crate::page::{Page, files_in, root};

const SOURCE_FOLDERS: [&str; 4] = ["crates", "tests", "tools", "xtask"];

/// What is wrong with a link on `page`, if anything.
fn fault_of(page: &Page, link: &str) -> Option<&'static str> {
    let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
    let target = if file.is_empty() { page.path.clone() } else { page.path.with_file_name(file) };
    if !target.exists() {
        return Some("no such file");
    }
    if !anchor.is_empty() && !Page::read(target).anchors.iter().any(|it| it == anchor) {
        return Some("no such heading");
    }
    None
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let mut broken = Vec::new();
    for page in Page::all() {
        for link in page.links.iter().filter(|link| !link.starts_with("https://")) {
            if let Some(fault) = fault_of(&page, link) {
                broken.push(format!("{}: {link}: {fault}", page.path.display()));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn a_broken_link_is_noticed() {
    let page = Page::read("README.md");
    assert_eq!(fault_of(&page, "docs/limits.md#memory"), None);
    assert_eq!(fault_of(&page, "docs/limits.md#nothing"), Some("no such heading"));
    assert_eq!(fault_of(&page, "#nothing"), Some("no such heading"));
    assert_eq!(fault_of(&page, "limits.md"), Some("no such file"));
}

#[test]
fn the_readme_links_to_every_page() {
    let readme = Page::read("README.md");
    for page in Page::all().iter().filter(|page| page.path != readme.path) {
        let is_linked = readme.links.iter().any(|link| root().join(link) == page.path);
        assert!(is_linked, "the README does not link to {}", page.path.display());
    }
}

#[test]
fn the_source_paths_that_pages_name_exist() {
    let mut missing = Vec::new();
    for page in Page::all() {
        for span in &page.code_spans {
            let folder = span.split_once('/').map_or("", |(folder, _)| folder);
            if SOURCE_FOLDERS.contains(&folder) && !root().join(span).exists() {
                missing.push(format!("{}: {span}", page.path.display()));
            }
        }
    }
    assert!(missing.is_empty(), "{missing:#?}");
}

#[test]
fn the_pages_that_code_names_exist() {
    let is_in_path = |c: char| c.is_alphanumeric() || "/-_.".contains(c);
    let mut missing = Vec::new();
    for file in SOURCE_FOLDERS.iter().flat_map(|folder| files_in(&root().join(folder))) {
        let bytes = fs::read(&file).unwrap();
        for word in String::from_utf8_lossy(&bytes).split(|c| !is_in_path(c)) {
            let path = word.trim_end_matches('.');
            if path.starts_with("docs/") && path.ends_with(".md") && !root().join(path).exists() {
                missing.push(format!("{}: {path}", file.display()));
            }
        }
    }
    assert!(missing.is_empty(), "{missing:#?}");
}
