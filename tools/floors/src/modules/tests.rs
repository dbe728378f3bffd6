use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::*;

/// A small core whose imports all point down.
const CORE: &[(&str, &str)] = &[
    (
        "lib.rs",
        "mod types; mod sys; mod handle; mod stream; use std::sync::atomic;
         pub use types::Error; pub use handle::{Handle, Handle as Alias}; pub use stream::{Mode, Receiver, Sender};",
    ),
    ("types.rs", "pub struct Error; pub trait Completion {}"),
    ("sys/mod.rs", "mod linux; #[cfg(windows)] #[path = \"win32.rs\"] mod windows; pub struct Section;"),
    ("sys/linux.rs", "use crate::{Error, atomic}; use super::Section;"),
    ("sys/win32.rs", "use windows::core::Handle;"),
    (
        "handle.rs",
        "use crate::sys::Section; pub use crate::types::Completion; pub struct Handle;
         impl Section { pub fn export(&self) {} pub fn create() {} }
         #[macro_export] macro_rules! exported { () => {} }",
    ),
    ("stream/mod.rs", "mod protocol; mod receive; mod send; pub use protocol::Mode; pub use receive::*; pub use send::Sender;"),
    ("stream/protocol.rs", "pub enum Mode {}"),
    ("stream/receive.rs", "use super::protocol::Mode; pub struct Receiver;"),
    ("stream/send.rs", "use crate::{Handle, Mode}; pub struct Sender;"),
];

/// Loads the core with `code` added to `file`, on a line of its own.
fn load_with(file: &str, code: &str) -> anyhow::Result<Source> {
    let root = Path::new("src");
    let mut files: BTreeMap<PathBuf, String> =
        CORE.iter().map(|(file, text)| (root.join(file), text.to_string())).collect();
    *files.get_mut(&root.join(file)).unwrap() += &format!("\n{code}");
    Source::load(&root.join("lib.rs"), &|file| files.get(file).cloned())
}

fn faults_with(file: &str, code: &str) -> Vec<String> {
    check(&load_with(file, code).unwrap())
}

#[track_caller]
fn assert_fails(file: &str, code: &str, reason: &str) {
    let faults = faults_with(file, code);
    assert!(faults.iter().any(|fault| fault.contains(reason)), "{code} gives {faults:?}");
}

#[track_caller]
fn assert_passes(file: &str, code: &str) {
    assert_eq!(faults_with(file, code), [""; 0], "{code}");
}

const SYS_TO_HANDLE: &str = "`sys` must not import from `handle`";

#[test]
fn imports_that_point_down_pass() {
    assert_passes(
        "handle.rs",
        "use crate::{Error, sys, types::*}; fn f(it: sys::Section) { it.export() }",
    );
    assert_passes(
        "sys/linux.rs",
        "/// See [`crate::Handle`].\nfn f(handle: u8, stream: u8) { g!(handle, \"crate::Handle\") }",
    );
}

#[test]
fn a_fault_is_reported_once_with_its_file_and_line() {
    let faults = faults_with("types.rs", "use crate::Handle;\nfn f(_: Handle) {}");
    let file = Path::new("src").join("types.rs");
    let expected = format!(
        "{}:2: `types` must not import from `handle`, as `crate::Handle` does",
        file.display()
    );
    assert_eq!(faults, [expected]);
}

#[test]
fn each_form_of_import_fails() {
    for code in [
        "use crate::handle::Handle;",
        "use crate::handle;",
        "use crate::handle::{self as other};",
        "use crate::handle::*;",
        "use super::super::handle::Handle;",
        "fn f() { use crate::handle::Handle; }",
        "mod inner { use super::super::super::handle::Handle; }",
    ] {
        assert_fails("sys/linux.rs", code, SYS_TO_HANDLE);
    }
}

#[test]
fn an_import_through_the_root_fails() {
    for code in [
        "use crate::Handle;",
        "use crate::{Error as E, Alias};",
        "use crate::*;",
        "use crate as root; type T = root::Handle;",
    ] {
        assert_fails("sys/linux.rs", code, SYS_TO_HANDLE);
    }
}

#[test]
fn a_low_item_that_is_taken_from_a_higher_floor_fails() {
    assert_fails("sys/linux.rs", "use crate::handle::Completion;", SYS_TO_HANDLE);
}

#[test]
fn a_path_with_no_import_fails() {
    for code in [
        "impl crate::Handle {}",
        "impl Drop for crate::Handle { fn drop(&mut self) {} }",
        "struct S { it: Vec<crate::Handle> }",
        "fn f() { crate::Handle::open(); }",
    ] {
        assert_fails("sys/linux.rs", code, SYS_TO_HANDLE);
    }
}

#[test]
fn a_path_in_a_macro_fails() {
    for code in [
        "macro_rules! m { () => { $crate::handle::Handle } }",
        "macro_rules! m { () => { use $crate::{Error, Handle}; } }",
        "macro_rules! m { () => { use $crate::*; } }",
        "fn f() { assert!(crate::Handle::<u8>::open()); }",
        "fn f() { m!(S { a: 1, ..crate::Handle::new() }); }",
        "fn f() { m!(S { a: crate::Handle }); }",
        "fn f() { crate::exported!(); }",
    ] {
        assert_fails("sys/linux.rs", code, SYS_TO_HANDLE);
    }
    let error = load_with("lib.rs", "#[macro_use] mod gpu {}").err().unwrap();
    assert!(error.to_string().contains("macro_use"), "{error}");
}

#[test]
fn a_call_of_a_method_that_a_higher_floor_adds_fails() {
    for code in [
        "fn f(it: Section) { it.export() }",
        "fn f(all: Vec<Section>) { all.iter().for_each(Section::export) }",
        "fn f(it: Section) { assert!(it.export()) }",
    ] {
        assert_fails("sys/linux.rs", code, "which defines `export`");
    }
}

#[test]
fn a_function_of_the_same_name_below_does_not_excuse_such_a_call() {
    let namesakes = "struct Other; impl Other { fn export(&self) {} fn create() {} }";
    for (code, function) in [
        ("fn f(it: Section) { it.export() }", "export"),
        ("fn f() { Section::create() }", "create"),
        ("use super::Section as Memory; fn f() { Memory::create() }", "create"),
        ("fn f() { m!(Section::create()) }", "create"),
        ("impl Section { fn f() { Self::create() } }", "create"),
    ] {
        let reason = format!("which defines `{function}`");
        assert_fails("sys/linux.rs", &format!("{namesakes} {code}"), &reason);
    }
    let calls = "impl Other { fn f(it: Builder) { Self::create(); Other::create(); it.create() } }";
    assert_passes("sys/linux.rs", &format!("{namesakes} {calls}"));
}

#[test]
fn another_name_for_the_crate_is_followed() {
    assert_fails("sys/linux.rs", "extern crate self as root; use root::Handle;", SYS_TO_HANDLE);
    assert_passes("sys/linux.rs", "extern crate self as root; use root::types::Completion;");
    assert_fails("lib.rs", "extern crate self as root;", "only modules and imports");
}

#[test]
fn included_code_is_refused() {
    for code in
        ["include!(\"a.rs\");", "fn f() { std::include!(\"a.rs\") }", "m! { include!(\"a.rs\") }"]
    {
        let error = load_with("sys/linux.rs", code).err().unwrap();
        assert!(error.to_string().contains("include!"), "{error}");
    }
    assert_passes("sys/linux.rs", "const TEXT: &str = include_str!(\"a.txt\");");
}

#[test]
fn all_of_a_streams_code_is_in_one_of_its_parts() {
    assert_fails("stream/mod.rs", "type Hidden = Receiver;", "`stream` itself may hold only");
    assert_fails("stream/mod.rs", "mod util {}", "`stream::util` is in no part");
}

#[test]
fn code_for_every_system_is_read() {
    assert_fails("sys/win32.rs", "use crate::Handle;", SYS_TO_HANDLE);
    for condition in ["windows", "target_os = \"linux\"", "not(test)", "any(test, windows)"] {
        assert_fails(
            "sys/linux.rs",
            &format!("#[cfg({condition})] use crate::Handle;"),
            SYS_TO_HANDLE,
        );
    }
}

#[test]
fn code_for_tests_alone_is_left_out() {
    for code in [
        "#[cfg(test)] use crate::Handle;",
        "#[cfg(any(test, fuzzing))] use crate::Handle;",
        "#[cfg(all(test, windows))] mod tests { use crate::Handle; }",
        "#[cfg(test)] mod in_a_file_that_is_not_read;",
        "#[test] fn f() { crate::Handle::open(); }",
        "impl Section { #[cfg(test)] fn f(_: crate::Handle) {} }",
    ] {
        assert_passes("sys/linux.rs", code);
    }
    assert_passes("lib.rs", "#[cfg(test)] mod format_tests;");
}

#[test]
fn the_sides_of_a_stream_import_only_the_protocol() {
    for (part, code, other) in [
        ("send", "use super::receive::Receiver;", "receive"),
        ("send", "use crate::Receiver;", "receive"),
        ("send", "use super::*;", "receive"),
        ("receive", "use crate::stream::Sender;", "send"),
        ("protocol", "use crate::Sender;", "send"),
        ("protocol", "use super::Receiver;", "receive"),
    ] {
        let reason = format!("`stream::{part}` must not import from `stream::{other}`");
        assert_fails(&format!("stream/{part}.rs"), code, &reason);
    }
}

#[test]
fn the_root_holds_few_modules_all_of_them_known() {
    assert_fails("lib.rs", "mod util {}", "`util` is on no floor");
    assert_fails("lib.rs", "type Hidden = handle::Handle;", "only modules and imports");

    let modules = |count| (0..count).map(|index| format!("mod m{index} {{}}")).collect::<String>();
    assert_fails("lib.rs", &modules(11), "there are 15 top-level modules");
    assert!(faults_with("lib.rs", &modules(10)).iter().all(|fault| fault.contains("on no floor")));
}

#[test]
fn a_module_that_cannot_be_read_is_an_error() {
    assert!(load_with("sys/linux.rs", "mod missing;").is_err());
    assert!(load_with("sys/linux.rs", "fn (").is_err());
}
