//! The manual's `pool` program. It uses memfds, which only Linux has.

#[cfg(target_os = "linux")]
include!("../../programs/pool.rs");

#[cfg(not(target_os = "linux"))]
fn main() {
    panic!("this program needs Linux");
}
