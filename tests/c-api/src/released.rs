//! What a release has declared stays declared.

pub const HEADER: &str = include_str!("../../../crates/crossfence-c/include/crossfence.h");

/// One declaration a line. A struct has no end, since fields may be added there.
const RELEASED: &str = include_str!("../released.txt");

#[test]
fn the_header_has_every_released_declaration() {
    let code = HEADER.lines().filter(|line| !line.trim_start().starts_with("//"));
    let header = Vec::from_iter(code.flat_map(str::split_whitespace)).join(" ");
    let is_lost = |line: &&str| !header.contains(&format!(" {line} "));
    assert_eq!(Vec::from_iter(RELEASED.lines().filter(is_lost)), [""; 0]);
}
