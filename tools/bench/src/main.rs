//! crossfence measured beside its peers. Run it with `cargo xtask bench`; `docs/internals/performance.md`
//! gives the method.

#[cfg(target_os = "linux")]
mod cases;
#[cfg(target_os = "linux")]
mod command_line;
#[cfg(target_os = "linux")]
mod figures;
#[cfg(target_os = "linux")]
mod gpu;
#[cfg(target_os = "linux")]
mod links;
#[cfg(target_os = "linux")]
mod meter;
#[cfg(target_os = "linux")]
mod one_way;
#[cfg(target_os = "linux")]
mod paced;
#[cfg(target_os = "linux")]
mod ping_pong;
#[cfg(target_os = "linux")]
mod report;
#[cfg(target_os = "linux")]
mod row;
#[cfg(target_os = "linux")]
mod side;

#[cfg(target_os = "linux")]
fn main() -> anyhow::Result<()> {
    command_line::run()
}

#[cfg(not(target_os = "linux"))]
fn main() -> Result<(), &'static str> {
    Err("the benchmark runs on Linux only")
}
