//! Making a dma-buf.

use std::sync::Arc;

use ash::vk;
use crossfence::{
    DrmModifier, HandleType, NativeMemory, OsObject, PlaneLayout, ResourceDesc, Result,
};

use super::image::{DrmImage, Support, planes_of};
use super::{HANDLES, check_device, linear_planes, no_agreement};
use crate::abilities::Direction;
use crate::context::{Context, Raw};
use crate::error::{During, err};
use crate::memory::object::{Object, ObjectDesc, Unbound};
use crate::memory::parts::{Origin, Parts};

/// One image or buffer, in a dma-buf of its own.
struct Exported {
    object: Object,
    memory: Raw<vk::DeviceMemory>,
    modifier: DrmModifier,
    planes: Vec<(OsObject, PlaneLayout)>,
}

pub(in crate::memory) fn create(
    context: &Arc<Context>,
    desc: &ResourceDesc,
    offered: &[DrmModifier],
) -> Result<(Parts, NativeMemory)> {
    check_device(context, desc)?;
    let (mut objects, mut memories, mut planes) = (Vec::new(), Vec::new(), Vec::new());
    let mut modifier = DrmModifier::LINEAR;
    for exported in export_all(context, desc, offered)? {
        objects.push(exported.object);
        memories.push(exported.memory);
        planes.extend(exported.planes);
        modifier = exported.modifier;
    }
    let parts = Parts::new(*desc, objects, memories, Origin::DmaBuf { is_new: true });
    Ok((parts, NativeMemory::dma_buf(modifier, planes)?))
}

fn export_all(
    context: &Arc<Context>,
    desc: &ResourceDesc,
    offered: &[DrmModifier],
) -> Result<Vec<Exported>> {
    const LINEAR: DrmModifier = DrmModifier::LINEAR;
    let none = || Err(no_agreement(context, desc, offered, Direction::Export));
    let ResourceDesc::Texture(texture) = desc else {
        if !offered.contains(&LINEAR) {
            return none();
        }
        let object_desc = ObjectDesc::whole(desc)?;
        object_desc.check_shared(context, HANDLES, Direction::Export)?;
        let place = PlaneLayout { offset: 0, stride: desc.packed_len() };
        return Ok(vec![export(context, object_desc.create(context, HANDLES)?, LINEAR, &[place])?]);
    };
    if let Some(image) = DrmImage::whole(texture) {
        let mut agreed = image.supports(context, Direction::Export);
        agreed.retain(|it| offered.contains(&it.modifier));
        if !agreed.is_empty() {
            return Ok(vec![export_image(context, &image, &agreed)?]);
        }
    }
    match linear_planes(context, texture, Direction::Export) {
        Some(images) if offered.contains(&LINEAR) => {
            let linear = [Support { modifier: LINEAR, planes: 1 }];
            images.iter().map(|image| export_image(context, image, &linear)).collect()
        }
        _ => none(),
    }
}

fn export_image(context: &Arc<Context>, image: &DrmImage, agreed: &[Support]) -> Result<Exported> {
    let codes: Vec<_> = agreed.iter().map(|it| it.modifier.0).collect();
    let mut list =
        vk::ImageDrmFormatModifierListCreateInfoEXT::default().drm_format_modifiers(&codes);
    let image = image.create(context, &mut list)?;
    let mut chosen = vk::ImageDrmFormatModifierPropertiesEXT::default();
    let calls = context.drm_modifier_calls()?;
    // SAFETY: the image was created with a modifier.
    unsafe { calls.get_image_drm_format_modifier_properties(image.handle, &mut chosen) }
        .during("vkGetImageDrmFormatModifierPropertiesEXT")?;
    let chosen = (agreed.iter().find(|it| it.modifier.0 == chosen.drm_format_modifier))
        .ok_or_else(|| err!(Other, "the driver chose a modifier that was not offered"))?;
    let places: Vec<_> =
        planes_of(context, &image, chosen.planes).into_iter().map(|(place, _)| place).collect();
    export(context, Unbound::new(context, Object::Image(image))?, chosen.modifier, &places)
}

fn export(
    context: &Arc<Context>,
    object: Unbound,
    modifier: DrmModifier,
    places: &[PlaneLayout],
) -> Result<Exported> {
    // Linear is what the CPU and other devices read, and they cannot reach all of a GPU's memory.
    let preferred = match modifier {
        DrmModifier::LINEAR => vk::MemoryPropertyFlags::HOST_VISIBLE,
        _ => vk::MemoryPropertyFlags::DEVICE_LOCAL,
    };
    let memory_type =
        context.memory_type(object.needs.memory_type_bits, Default::default(), preferred)?;
    let memory = object.allocate(object.needs.size, memory_type, true, |info| {
        let mut export = vk::ExportMemoryAllocateInfo::default().handle_types(HANDLES);
        context.allocate(&info.push_next(&mut export))
    })?;
    let object = object.bind(&memory, 0)?;
    let plane = |place: &PlaneLayout| {
        let dma_buf = context.os.export_memory(&memory, HandleType::DmaBuf)?.into_object();
        Ok((dma_buf.ok_or_else(|| err!(Other, "the driver exported no dma-buf"))?, *place))
    };
    let planes = places.iter().map(plane).collect::<Result<_>>()?;
    Ok(Exported { object, memory, modifier, planes })
}
