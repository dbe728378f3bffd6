//! Runs the example `vulkan_to_gl`, which makes its context with EGL.

#[cfg(target_os = "linux")]
#[macro_use]
extern crate crossfence_harness;

#[cfg(target_os = "linux")]
#[path = "../examples/vulkan_to_gl.rs"]
#[expect(dead_code, reason = "its `main` only prints")]
mod example;

#[cfg(target_os = "linux")]
#[test]
fn the_example_carries_its_colour() {
    if crossfence_gl::GlDevice::adapters().is_err() {
        crossfence_testkit::missing("an OpenGL driver");
    }
    if crossfence_vulkan::VulkanDevice::adapters().is_err() {
        crossfence_testkit::missing("a Vulkan driver");
    }
    // The example takes the first Vulkan adapter, which need not be OpenGL's.
    let (pixel, route) = example::run().unwrap();
    assert_eq!(pixel, [255, 51, 0, 255], "by {route}");
}

#[cfg(target_os = "linux")]
fn main() -> std::process::ExitCode {
    crossfence_harness::run()
}

#[cfg(not(target_os = "linux"))]
fn main() {}
