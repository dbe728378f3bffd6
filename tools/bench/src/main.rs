//! crossfence measured beside its peers. Run it with `cargo xtask bench`; `docs/performance.md`
//! gives the method.

#[cfg(target_os = "linux")]
mod bench;

#[cfg(target_os = "linux")]
fn main() -> anyhow::Result<()> {
    bench::run()
}

#[cfg(not(target_os = "linux"))]
fn main() -> Result<(), &'static str> {
    Err("the benchmark runs on Linux only")
}
