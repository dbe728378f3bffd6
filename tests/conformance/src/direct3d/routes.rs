//! The routes that each pair must take.
//!
//! Under Wine the drivers are known, and so is each route. On Windows a route depends on the
//! machine's drivers, and must be one of those that the two APIs allow.

use crossfence::{Api, Format, ResourceDesc, Route};
use crossfence_testkit::is_wine;

use super::{DESC, Stack};
use crate::side::Side;

/// What a route must be.
#[derive(Debug)]
pub struct Expected {
    pub under_wine: Route,
    pub on_windows: Vec<Route>,
}

impl Expected {
    /// The route of a stream's memory.
    pub fn memory(stack: Stack, from: Api, to: Api, desc: ResourceDesc) -> Self {
        let under_wine = stream_route(stack, from, to, desc);
        if always_shares(from, to, desc) {
            return Self { under_wine, on_windows: vec![Route::Native] };
        }
        let is_possible = |route: &Route| match route {
            Route::Native => can_share(from, to, desc),
            Route::Mapped => can_map(from) && can_map(to),
            _ => (from, to) != (Api::Cpu, Api::Cpu),
        };
        Self { under_wine, on_windows: Route::ALL.iter().copied().filter(is_possible).collect() }
    }

    /// The route of a fence from `from` to `to`.
    pub fn fence(stack: Stack, from: Api, to: Api) -> Self {
        let can_have_fences = |api| matches!(api, Api::Vulkan | Api::D3d11 | Api::D3d12);
        let mut on_windows = vec![Route::Mapped];
        if can_have_fences(from) && can_have_fences(to) {
            on_windows.push(Route::Native);
        }
        Self { under_wine: sync_route(stack, from, to), on_windows }
    }

    /// The route by which `api` uses memory that lies on the host.
    pub fn host_memory(api: Api) -> Self {
        let on_windows = match api {
            Api::Cpu => vec![Route::Mapped],
            _ if can_map(api) => vec![Route::Mapped, Route::Copied],
            _ => vec![Route::Copied],
        };
        Self { under_wine: host_route(api), on_windows }
    }

    /// A route that depends on no driver.
    pub fn always(route: Route) -> Self {
        Self { under_wine: route, on_windows: vec![route] }
    }

    pub fn allows(&self, route: Route) -> bool {
        if is_wine() { route == self.under_wine } else { self.on_windows.contains(&route) }
    }

    #[track_caller]
    pub fn assert(&self, route: Route) {
        assert!(self.allows(route), "the route is {route}: {self:?}");
    }
}

/// Whether every driver of Windows shares this between two devices on its default adapter.
pub fn always_shares(from: Api, to: Api, desc: ResourceDesc) -> bool {
    let is_10_or_11 = |api| matches!(api, Api::D3d10 | Api::D3d11);
    let is_rgba8 = matches!(desc, ResourceDesc::Texture(it) if it.format == Format::Rgba8);
    is_rgba8 && is_10_or_11(from) && is_10_or_11(to)
}

/// Whether some driver of Windows could, with a Direct3D 11 allocator for a Vulkan sender.
fn can_share(from: Api, to: Api, desc: ResourceDesc) -> bool {
    let is_buffer = matches!(desc, ResourceDesc::Buffer(_));
    let shares_buffers = |api| matches!(api, Api::Vulkan | Api::D3d12);
    match (from, to) {
        (Api::Cpu, _) | (_, Api::Cpu) => false,
        _ if is_buffer => shares_buffers(from) && shares_buffers(to),
        // Direct3D 9 and 10 have only KMT values, which 12 does not make and Vulkan does not take.
        (Api::D3d12, Api::D3d9 | Api::D3d10) | (Api::D3d9 | Api::D3d10, Api::Vulkan) => false,
        _ => true,
    }
}

/// Whether some driver of Windows uses host memory in place.
fn can_map(api: Api) -> bool {
    maps(api) || api == Api::D3d12
}

/// Whether it uses host memory in place under Wine.
fn maps(api: Api) -> bool {
    matches!(api, Api::Cpu | Api::Vulkan)
}

fn exports(stack: Stack, api: Api, desc: ResourceDesc) -> bool {
    stack == Stack::Sharing
        && match (api, desc) {
            (Api::Vulkan, _) | (Api::D3d10 | Api::D3d11, ResourceDesc::Texture(_)) => true,
            (Api::D3d9, ResourceDesc::Texture(it)) => {
                matches!(it.format, Format::Rgba8 | Format::Rgb10A2 | Format::Rgba16F)
            }
            _ => false,
        }
}

/// With a Direct3D 11 allocator for a Vulkan sender. DXVK's Direct3D 9 can open nothing unharmed.
pub fn is_native(stack: Stack, from: Api, to: Api, desc: ResourceDesc) -> bool {
    exports(stack, from, desc)
        && match to {
            Api::Vulkan => matches!(from, Api::Vulkan | Api::D3d11),
            Api::D3d10 | Api::D3d11 => matches!(desc, ResourceDesc::Texture(_)),
            _ => false,
        }
}

/// The route of memory that lies on the host.
fn host_route(api: Api) -> Route {
    if maps(api) { Route::Mapped } else { Route::Copied }
}

fn stream_route(stack: Stack, from: Api, to: Api, desc: ResourceDesc) -> Route {
    match (is_native(stack, from, to, desc), exports(stack, from, desc)) {
        (true, _) => Route::Native,
        (false, true) => Route::Copied,
        (false, false) => host_route(from).max(host_route(to)),
    }
}

/// The route of an RGBA8 stream with no allocator, if either side is Direct3D's.
pub fn usual_route(from: Side, to: Side) -> Option<Expected> {
    let route = |from, to| Expected::memory(Stack::Sharing, from, to, DESC.into());
    match (from, to) {
        (Side::Direct3d(from), Side::Direct3d(to)) => Some(route(from, to)),
        (Side::Direct3d(from), Side::Layered) => Some(route(from, Api::Vulkan)),
        (Side::Direct3d(_), _) | (_, Side::Direct3d(_)) => Some(Expected::always(Route::Copied)),
        _ => None,
    }
}

fn sync_route(stack: Stack, from: Api, to: Api) -> Route {
    let has_fences = |api| stack == Stack::Sharing && matches!(api, Api::Vulkan | Api::D3d11);
    if has_fences(from) && has_fences(to) { Route::Native } else { Route::Mapped }
}

/// DXVK over the layer is one more driver, so what is expected of Windows must allow what it does.
#[test]
fn the_routes_of_windows_include_those_of_dxvk() {
    let textures = crate::contents::small_textures().map(ResourceDesc::from);
    let descs: Vec<_> = textures.chain(crate::contents::buffers().map(Into::into)).collect();
    for from in super::APIS {
        for to in super::APIS {
            let memory = descs.iter().map(|&desc| Expected::memory(Stack::Sharing, from, to, desc));
            let others = [Expected::fence(Stack::Sharing, from, to), Expected::host_memory(to)];
            for it in memory.chain(others) {
                assert!(it.on_windows.contains(&it.under_wine), "{from} to {to}: {it:?}");
            }
        }
    }
}
