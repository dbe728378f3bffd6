//! The `native` route by dma-buf, which crosses drivers: the layout is spelled out, not implied.
//!
//! NV12 and P010 are one image where the driver and the size allow. Otherwise each plane is an
//! image, but only if they are linear: a tiled plane need not lie as an image of its own would.

use ash::{ext, vk};
use crossfence::{DrmModifier, HandleType, ResourceDesc, Result, TextureDesc};

use super::object::{HandleFlags, ObjectDesc, check_size};
use crate::abilities::Direction;
use crate::context::Context;
use crate::error::{err, not_enabled};

mod export;
mod image;
mod import;

pub(super) use export::create;
use image::DrmImage;
pub(super) use import::import;

const HANDLES: HandleFlags = HandleFlags::DMA_BUF_EXT;

fn check_device(context: &Context, desc: &ResourceDesc) -> Result<()> {
    context.os.memory_flags(HandleType::DmaBuf)?;
    // Only a transfer to this family makes a driver leave the contents as other drivers expect
    // them.
    if context.foreign_family != vk::QUEUE_FAMILY_FOREIGN_EXT {
        return Err(not_enabled(ext::queue_family_foreign::NAME));
    }
    if matches!(desc, ResourceDesc::Texture(_)) {
        context.drm_modifier_calls()?;
    }
    check_size(context, desc)
}

/// The modifiers with which the driver shares `desc`. There is at least one.
pub(crate) fn modifiers(
    context: &Context,
    desc: &ResourceDesc,
    direction: Direction,
) -> Result<Vec<DrmModifier>> {
    check_device(context, desc)?;
    let ResourceDesc::Texture(texture) = desc else {
        ObjectDesc::whole(desc)?.check_shared(context, HANDLES, direction)?;
        return Ok(vec![DrmModifier::LINEAR]);
    };
    let whole = DrmImage::whole(texture).map(|image| image.supports(context, direction));
    let mut modifiers: Vec<_> = whole.iter().flatten().map(|it| it.modifier).collect();
    if !modifiers.contains(&DrmModifier::LINEAR)
        && linear_planes(context, texture, direction).is_some()
    {
        modifiers.push(DrmModifier::LINEAR);
    }
    if modifiers.is_empty() {
        let verb = direction.verb();
        return Err(err!(Unsupported, "the driver cannot {verb} {desc} as a dma-buf"));
    }
    Ok(modifiers)
}

/// An image for each of several planes, if the driver shares them all as linear.
fn linear_planes(
    context: &Context,
    texture: &TextureDesc,
    direction: Direction,
) -> Option<Vec<DrmImage>> {
    let is_linear = |image: &DrmImage| {
        image.supports(context, direction).iter().any(|it| it.modifier == DrmModifier::LINEAR)
    };
    DrmImage::split(texture).filter(|images| images.iter().all(is_linear))
}

/// The error for a driver that takes none of `wanted`.
fn no_agreement(
    context: &Context,
    desc: &ResourceDesc,
    wanted: &[DrmModifier],
    direction: Direction,
) -> crossfence::Error {
    let verb = direction.verb();
    modifiers(context, desc, direction).map_or_else(
        |error| error,
        |taken| {
            err!(
                Unsupported,
                "the driver can {verb} {desc} with modifiers {taken:?}, not {wanted:?}"
            )
        },
    )
}
