//! Compiles the benchmark's shaders to SPIR-V.

#[cfg(feature = "peers")]
fn main() -> Result<(), Box<dyn std::error::Error>> {
    use naga::valid::{ValidationFlags, Validator};

    let module = naga::front::wgsl::parse_str(include_str!("src/gpu/shaders.wgsl"))?;
    let info = Validator::new(ValidationFlags::all(), Default::default()).validate(&module)?;
    let flags = naga::back::spv::WriterFlags::empty();
    let options = naga::back::spv::Options { flags, ..Default::default() };
    let words = naga::back::spv::write_vec(&module, &info, &options, None)?;
    println!("cargo::rerun-if-changed=build.rs");
    Ok(std::fs::write(std::env::var("OUT_DIR")? + "/shaders.rs", format!("{words:?}"))?)
}

#[cfg(not(feature = "peers"))]
fn main() {}
