//! dma-bufs and sync files on a real kernel. Validation messages fail a test.

#![cfg(target_os = "linux")]
#![allow(unsafe_code)]

#[expect(dead_code, reason = "the large sizes are too slow under emulation")]
#[path = "../../conformance/src/contents.rs"]
mod contents;
mod devices;
mod export;
mod import;
mod kernel;
mod opengl;
mod ownership;
#[expect(dead_code, reason = "one profile is enough here")]
#[path = "../../conformance/src/opengl/program.rs"]
mod program;
mod streams;
mod sync_files;
