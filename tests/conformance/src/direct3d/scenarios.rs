//! The scenarios of every device, for each version as sender and as receiver.

use crossfence::Api;

use crate::side::Side;

fn side(api: Api) -> Side {
    if api == Api::Vulkan { Side::Layered } else { Side::Direct3d(api) }
}

macro_rules! pairs {
    ($($name:ident: $from:ident => $to:ident),+ $(,)?) => {$(
        mod $name {
            crate::scenarios::tests!(super::side(super::Api::$from), super::side(super::Api::$to);
                lent_and_foreign_frames,
                held_frames_stay_whole,
                killed_sender,
                killed_receiver,
                killed_signaller
            );
        }
    )+};
}

pairs! {
    d3d11_to_d3d11: D3d11 => D3d11,
    d3d11_to_vulkan: D3d11 => Vulkan,
    vulkan_to_d3d11: Vulkan => D3d11,
    d3d11_to_d3d10: D3d11 => D3d10,
    d3d9_to_d3d10: D3d9 => D3d10,
    d3d10_to_d3d12: D3d10 => D3d12,
    d3d12_to_d3d9: D3d12 => D3d9,
}
