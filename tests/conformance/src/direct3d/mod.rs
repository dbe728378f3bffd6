//! The Direct3D devices, on each of the stacks that Wine can give them.

#![allow(unsafe_code)]

mod adapters;
pub mod d3d12;
mod dying_exporter;
mod fences;
mod keyed_mutexes;
mod legacy;
mod ordering;
mod pairs;
mod plain;
pub mod routes;
mod scenarios;
mod spout;
mod stand_in;
mod streams;
mod textures;

use std::fmt::Debug;

use crossfence::{Api, Device, Error, ErrorKind, Format, Result, TextureDesc};
use crossfence_d3d::{D3d9Device, D3d10Device, D3d11Device, D3d12Device};
use crossfence_testkit::{Parent, Peer, require_wine};
use crossfence_vulkan::VulkanDevice;
pub use routes::usual_route;

use crate::side::Side;

pub const APIS: [Api; 6] = [Api::Cpu, Api::Vulkan, Api::D3d9, Api::D3d10, Api::D3d11, Api::D3d12];
const DESC: TextureDesc = TextureDesc::new(333, 77, Format::Rgba8);

/// What a process has for Direct3D. On Windows, each is Windows' own.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stack {
    /// DXVK over crossfence's layer, where sharing works.
    Sharing,
    /// DXVK on Wine's Vulkan, where it is missing or crashes.
    DxvkAlone,
    /// Wine's own, where it is missing.
    Wine,
}

impl Stack {
    /// Starts a process for a device of `api`, whose first line names the side.
    pub fn spawn(self, api: Api, role: fn(&mut Parent)) -> Peer {
        // DXVK has no Direct3D 12, and Wine's does not run on DXVK's DXGI.
        let stack = if api == Api::D3d12 { Self::Wine } else { self };
        let configure = |command: &mut std::process::Command| {
            if stack == Self::Sharing {
                crossfence_layer_rig::over_layer(command);
            }
            if stack != Self::Wine {
                crossfence_layer_rig::on_dxvk(command);
            }
        };
        let mut peer = Peer::spawn_with(configure, role);
        peer.send(format_args!("{:?}", side_of(api)));
        peer
    }

    /// Runs `role` in a process of its own, to its end.
    fn run(self, api: Api, role: fn(&mut Parent)) {
        self.spawn(api, role).join();
    }
}

/// Skips a test of what Wine's Direct3D or DXVK gets wrong.
#[track_caller]
fn require_wines_faults() {
    require_wine("it tests a fault of Wine's Direct3D or of DXVK");
}

/// A Vulkan device on the adapter of a Direct3D device. Under Wine there is only one adapter.
fn vulkan_beside(device: &Device) -> Option<Device> {
    if crossfence_testkit::is_wine() {
        return Some(Side::Lavapipe.open());
    }
    let adapters = VulkanDevice::adapters().unwrap_or_default();
    let adapter = adapters.iter().find(|it| it.is_same(device.adapter()))?;
    Some(crate::vulkan::open_on(adapter, Side::Lavapipe).into())
}

fn side_of(api: Api) -> Side {
    match api {
        Api::Cpu => Side::Cpu,
        Api::Vulkan => Side::Lavapipe,
        _ => Side::Direct3d(api),
    }
}

pub fn open(side: Side) -> Device {
    crossfence_layer_rig::load_dxvk_if_asked();
    match side {
        Side::Direct3d(Api::D3d9) => D3d9Device::new().unwrap().into(),
        Side::Direct3d(Api::D3d10) => D3d10Device::new().unwrap().into(),
        Side::Direct3d(Api::D3d11) => D3d11Device::new().unwrap().into(),
        Side::Direct3d(_) => D3d12Device::new().unwrap().into(),
        other => other.open(),
    }
}

/// The device of the side that the parent names first.
fn device(parent: &mut Parent) -> Device {
    open(parent.receive())
}

/// Begins a role that makes its devices itself.
fn enter(parent: &mut Parent) {
    parent.receive::<Side>();
    crossfence_layer_rig::load_dxvk_if_asked();
}

fn d3d11(parent: &mut Parent) -> D3d11Device {
    enter(parent);
    D3d11Device::new().unwrap()
}

/// Passes one line on.
fn relay(from: &mut Peer, to: &mut Peer) {
    to.send(from.receive::<String>());
}

#[track_caller]
fn assert_fails<T: Debug>(result: Result<T>, kind: ErrorKind, words: &str) -> Error {
    let error = result.unwrap_err();
    assert_eq!(error.kind(), kind, "{error}");
    assert!(error.to_string().contains(words), "{words:?} is not in: {error}");
    error
}
