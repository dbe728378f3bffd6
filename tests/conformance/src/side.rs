//! The devices under test, and what each must be able to do.

use std::str::FromStr;

use crossfence::{Device, Route};
use crossfence_testkit::{Parent, Peer, missing};

use crate::{opengl, vulkan};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Cpu,
    Lavapipe,
    SwiftShader,
    /// lavapipe, with what it lacks added by crossfence's layer.
    Layered,
    #[cfg(windows)]
    Direct3d(crossfence::Api),
    /// llvmpipe, which shares its driver with lavapipe.
    OpenGl,
    /// wgpu on lavapipe.
    #[cfg(feature = "wgpu")]
    Wgpu,
    /// The same over the layer.
    #[cfg(feature = "wgpu")]
    WgpuLayered,
    /// The same, used as on a back end that shares nothing.
    #[cfg(feature = "wgpu")]
    WgpuPortable,
}

impl Side {
    #[cfg(windows)]
    pub const D3D11: Self = Self::Direct3d(crossfence::Api::D3d11);

    const ALL: &[Self] = &[
        Self::Cpu,
        Self::Lavapipe,
        Self::SwiftShader,
        Self::Layered,
        Self::OpenGl,
        #[cfg(feature = "wgpu")]
        Self::Wgpu,
        #[cfg(feature = "wgpu")]
        Self::WgpuLayered,
        #[cfg(feature = "wgpu")]
        Self::WgpuPortable,
    ];

    /// A part of the Vulkan adapter's name.
    pub fn vulkan_adapter(self) -> Option<&'static str> {
        match self {
            Self::Cpu => None,
            #[cfg(windows)]
            Self::Direct3d(_) => None,
            Self::Lavapipe | Self::Layered | Self::OpenGl => Some("llvmpipe"),
            Self::SwiftShader => Some("SwiftShader"),
            #[cfg(feature = "wgpu")]
            Self::Wgpu | Self::WgpuLayered | Self::WgpuPortable => Some("llvmpipe"),
        }
    }

    pub fn open(self) -> Device {
        match self {
            Self::Cpu => Device::cpu(),
            #[cfg(windows)]
            Self::Direct3d(_) => crate::direct3d::open(self),
            Self::OpenGl => opengl::open().into(),
            #[cfg(feature = "wgpu")]
            Self::Wgpu | Self::WgpuLayered | Self::WgpuPortable => crate::wgpu::open(self).into(),
            _ => vulkan::open(self).into(),
        }
    }

    /// Starts a process whose first line names this side. Skips the test if its driver is missing.
    pub fn spawn(self, role: fn(&mut Parent)) -> Peer {
        #[cfg(windows)]
        if let Self::Direct3d(api) = self {
            return crate::direct3d::Stack::Sharing.spawn(api, role);
        }
        let lacks_opengl = self == Self::OpenGl && opengl::find().is_none();
        if lacks_opengl || self.vulkan_adapter().is_some() && vulkan::find(self).is_none() {
            missing(&format!("{self:?}"));
        }
        let mut peer = match self.beneath() {
            Some(Self::Layered) => vulkan::spawn_over_layer(role),
            _ => Peer::spawn(role),
        };
        peer.send(format_args!("{self:?}"));
        peer
    }

    /// Runs `role` in a process of its own, to its end.
    pub fn run(self, role: fn(&mut Parent)) {
        self.spawn(role).join();
    }

    /// The side whose driver shares for this one, if any does.
    pub fn beneath(self) -> Option<Self> {
        match self {
            #[cfg(feature = "wgpu")]
            Self::Wgpu => Some(Self::Lavapipe),
            #[cfg(feature = "wgpu")]
            Self::WgpuLayered => Some(Self::Layered),
            #[cfg(feature = "wgpu")]
            Self::WgpuPortable => None,
            side => Some(side),
        }
    }

    /// Whether it uses host memory in place.
    pub fn maps(self) -> bool {
        matches!(self.beneath(), Some(Self::Cpu | Self::Lavapipe | Self::Layered))
    }

    /// The side whose routes this one's buffers take. OpenGL maps buffers, but no textures.
    pub fn for_buffers(self) -> Self {
        if self == Self::OpenGl { Self::Lavapipe } else { self }
    }

    /// Whether it has shareable memory of its own.
    pub fn exports(self) -> bool {
        self.beneath()
            .is_some_and(|it| it == Self::Layered || (cfg!(target_os = "linux") && it != Self::Cpu))
    }

    /// Whether `other` imports that memory.
    pub fn is_native_with(self, other: Self) -> bool {
        self.exports() && other.exports() && self.vulkan_adapter() == other.vulkan_adapter()
    }

    /// The route of a stream to `other` when neither end demands one.
    pub fn usual_route_to(self, other: Self) -> Route {
        #[cfg(windows)]
        if let Some(expected) = crate::direct3d::usual_route(self, other) {
            assert_eq!(expected.on_windows, [expected.under_wine], "use `assert_usual_route`");
            return expected.under_wine;
        }
        match self.is_native_with(other) {
            true => Route::Native,
            false if !self.exports() && self.maps() && other.maps() => Route::Mapped,
            false => Route::Copied,
        }
    }

    /// As [`usual_route_to`](Self::usual_route_to), also for a pair whose route depends on the driver.
    #[track_caller]
    pub fn assert_usual_route(self, other: Self, found: Route) {
        #[cfg(windows)]
        if let Some(expected) = crate::direct3d::usual_route(self, other) {
            expected.assert(found);
            return;
        }
        assert_eq!(found, self.usual_route_to(other));
    }

    /// The route by which the queues of the two learn of each other's progress.
    pub fn sync_route_to(self, other: Self) -> Route {
        if self.beneath() == Some(Self::Layered) && other == Self::Layered {
            Route::Native
        } else {
            Route::Mapped
        }
    }

    /// Every route that the pair has.
    pub fn routes_to(self, other: Self) -> Vec<Route> {
        let has = |route: &Route| match route {
            Route::Native => self.is_native_with(other),
            Route::Mapped => self.maps() && other.maps(),
            _ => true,
        };
        Route::ALL.iter().copied().filter(has).collect()
    }
}

impl FromStr for Side {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let all = Self::ALL.to_vec();
        #[cfg(windows)]
        let all = [all, crate::direct3d::APIS.map(Self::Direct3d).to_vec()].concat();
        all.into_iter().find(|side| format!("{side:?}") == name).ok_or(name.into())
    }
}
