//! The routes that each pair must take under Wine.

use crossfence::{Api, Format, ResourceDesc, Route};

use super::{DESC, Stack};
use crate::side::Side;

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
pub fn host_route(api: Api) -> Route {
    if maps(api) { Route::Mapped } else { Route::Copied }
}

pub fn stream_route(stack: Stack, from: Api, to: Api, desc: ResourceDesc) -> Route {
    match (is_native(stack, from, to, desc), exports(stack, from, desc)) {
        (true, _) => Route::Native,
        (false, true) => Route::Copied,
        (false, false) => host_route(from).max(host_route(to)),
    }
}

/// The route of an RGBA8 stream with no allocator, if either side is Direct3D's.
pub fn usual_route(from: Side, to: Side) -> Option<Route> {
    let route = |from, to| stream_route(Stack::Sharing, from, to, DESC.into());
    match (from, to) {
        (Side::Direct3d(from), Side::Direct3d(to)) => Some(route(from, to)),
        (Side::Direct3d(from), Side::Layered) => Some(route(from, Api::Vulkan)),
        (Side::Direct3d(_), _) | (_, Side::Direct3d(_)) => Some(Route::Copied),
        _ => None,
    }
}

pub fn sync_route(stack: Stack, from: Api, to: Api) -> Route {
    let has_fences = |api| stack == Stack::Sharing && matches!(api, Api::Vulkan | Api::D3d11);
    if has_fences(from) && has_fences(to) { Route::Native } else { Route::Mapped }
}
