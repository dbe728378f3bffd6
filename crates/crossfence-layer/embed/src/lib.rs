//! **Not public API.** The macro with which the `crossfence` command carries `crossfence-layer`'s
//! library.

use std::path::{self, Path, PathBuf};
use std::{env, fs};

use proc_macro::TokenStream;

/// The layer's shared library, as a `&'static [u8]`.
///
/// Cargo builds the library with the Rust crate, but installs only programs. This takes the file
/// from beside the crate that the compiler was given, so the caller must depend on
/// `crossfence-layer` directly. It is empty where no library is built, as under `cargo check`.
/// A real build that finds none gets a warning, and no error: static targets have no shared libraries.
#[doc(hidden)]
#[proc_macro]
pub fn library_bytes(_: TokenStream) -> TokenStream {
    let code = match built_library().as_deref().and_then(Path::to_str) {
        Some(path) => format!("::core::include_bytes!({path:?}).as_slice()"),
        None if is_linking() => MISSING.to_owned(),
        None => "b\"\".as_slice()".to_owned(),
    };
    code.parse().unwrap_or_default()
}

/// A stable macro can warn only through a deprecation.
const MISSING: &str = r#"{
    #[deprecated = "the Vulkan layer's shared library was not found, so `crossfence layer run` will fail"]
    const LIBRARY: &[u8] = b"";
    LIBRARY
}"#;

fn is_linking() -> bool {
    compiler_arguments().any(|argument| {
        argument
            .strip_prefix("--emit=")
            .is_some_and(|kinds| kinds.split(',').any(|it| it == "link"))
    })
}

fn built_library() -> Option<PathBuf> {
    let rlib = compiler_arguments().find_map(|argument| {
        let path = argument.strip_prefix("crossfence_layer=")?;
        path::absolute(path).ok().filter(|_| path.ends_with(".rlib"))
    })?;
    let stem = rlib.file_stem()?.to_str()?.strip_prefix("lib")?;
    [format!("lib{stem}.so"), format!("{stem}.dll")]
        .into_iter()
        .map(|name| rlib.with_file_name(name))
        .find(|library| library.exists())
}

/// A macro runs inside the compiler. Cargo moves arguments that are too long into an `@file`.
fn compiler_arguments() -> impl Iterator<Item = String> {
    env::args_os().filter_map(|argument| argument.into_string().ok()).flat_map(|argument| {
        match argument.strip_prefix('@').and_then(|file| fs::read_to_string(file).ok()) {
            Some(file) => file.lines().map(str::to_owned).collect(),
            None => vec![argument],
        }
    })
}
