//! Compiles the suite's C code, since the virtual machine has no compiler.

fn main() {
    let source = "src/front_ends/camera.c";
    let include = "../../crates/crossfence-c/include";
    println!("cargo::rerun-if-changed={source}");
    println!("cargo::rerun-if-changed={include}");
    if std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "linux") {
        let mut build = cc::Build::new();
        build.file(source).include(include).std("c99").flag("-pedantic");
        build.warnings_into_errors(true).compile("camera");
    }
}
