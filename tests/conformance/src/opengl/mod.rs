//! What only OpenGL has.

#![allow(unsafe_code)]

#[cfg(target_os = "linux")]
mod drivers;
#[cfg(target_os = "linux")]
mod glx;
#[cfg(target_os = "linux")]
mod memory;
mod pictures;
mod state;
mod threads;

use std::sync::OnceLock;

use crossfence::{Adapter, CreateOptions, Desc, Device, Resource, Route, Sharing};
use crossfence_gl::{DeviceOptions, GlDevice};
use crossfence_test_gl_context as program;
use crossfence_testkit::Parent;

use crate::side::Side;
use crate::vulkan;

pub fn find() -> Option<&'static Adapter> {
    static ADAPTERS: OnceLock<Vec<Adapter>> = OnceLock::new();
    let adapters = ADAPTERS.get_or_init(|| GlDevice::adapters().unwrap_or_default());
    adapters.iter().find(|it| it.name.starts_with("llvmpipe"))
}

/// Options under which the Vulkan device that allocates is validated.
fn options() -> DeviceOptions {
    let options = DeviceOptions::new().adapter(find().unwrap());
    if Side::OpenGl.exports() { options.vulkan(&vulkan::open(Side::Lavapipe)) } else { options }
}

pub fn open() -> GlDevice {
    GlDevice::with_options(&options()).unwrap()
}

/// A headless device, for a role that the parent names the side of.
fn device(parent: &mut Parent) -> GlDevice {
    assert_eq!(parent.receive::<Side>(), Side::OpenGl);
    open()
}

/// The routes of an OpenGL texture.
fn routes() -> Vec<Route> {
    Side::OpenGl.routes_to(Side::OpenGl)
}

fn create<D: Desc>(device: &Device, desc: D, route: Route) -> Resource<D> {
    let sharing = if route == Route::Native { Sharing::SameAdapter } else { Sharing::AnyAdapter };
    Resource::create(device, desc, &CreateOptions::new(sharing).route(route)).unwrap()
}
