//! Reads the manual's Markdown.

use std::fs;
use std::path::{Path, PathBuf};

use pulldown_cmark::{CodeBlockKind, Event, Options, Parser, Tag, TagEnd};

/// The repository's root.
pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).unwrap()
}

/// Every file below `folder`.
pub fn files_in(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            files.extend(files_in(&path));
        } else {
            files.push(path);
        }
    }
    files
}

/// A text file, with the same line ends however git checked it out.
pub fn read_text(path: &Path) -> String {
    fs::read_to_string(path).unwrap().replace("\r\n", "\n")
}

/// A fenced block of code.
pub struct Block {
    /// The anchor of the heading above it.
    pub section: String,
    pub language: String,
    pub text: String,
}

#[derive(Default)]
pub struct Page {
    pub path: PathBuf,
    pub anchors: Vec<String>,
    /// The targets of its links and images.
    pub links: Vec<String>,
    /// What it has between single backticks.
    pub code_spans: Vec<String>,
    pub blocks: Vec<Block>,
}

impl Page {
    /// The README, and every page under `docs`.
    pub fn all() -> Vec<Self> {
        let mut paths = files_in(&root().join("docs"));
        paths.retain(|path| path.extension().is_some_and(|it| it == "md"));
        paths.push(root().join("README.md"));
        paths.iter().map(Self::read).collect()
    }

    /// A relative `path` counts from the root.
    pub fn read(path: impl AsRef<Path>) -> Self {
        let mut page = Self { path: root().join(path), ..Self::default() };
        let markdown = read_text(&page.path);
        let mut text = String::new();
        let mut language = String::new();
        for event in Parser::new_ext(&markdown, Options::ENABLE_TABLES) {
            match event {
                Event::Text(more) => text.push_str(&more),
                Event::Code(code) => {
                    text.push_str(&code);
                    page.code_spans.push(code.into_string());
                }
                Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
                    page.links.push(dest_url.into_string());
                }
                Event::Start(Tag::Heading { .. }) => text.clear(),
                Event::End(TagEnd::Heading(_)) => page.anchors.push(anchor_of(&text)),
                Event::Start(Tag::CodeBlock(CodeBlockKind::Fenced(name))) => {
                    language = name.into_string();
                    text.clear();
                }
                Event::End(TagEnd::CodeBlock) => page.blocks.push(Block {
                    section: page.anchors.last().cloned().unwrap_or_default(),
                    language: std::mem::take(&mut language),
                    text: text.clone(),
                }),
                _ => {}
            }
        }
        page
    }

    pub fn blocks_in(&self, language: &str) -> impl Iterator<Item = &Block> {
        self.blocks.iter().filter(move |block| block.language == language)
    }
}

/// As GitHub makes it.
fn anchor_of(heading: &str) -> String {
    let is_kept = |c: &char| c.is_alphanumeric() || " -_".contains(*c);
    heading.to_lowercase().chars().filter(is_kept).collect::<String>().replace(' ', "-")
}
