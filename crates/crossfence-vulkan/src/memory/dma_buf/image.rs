//! An image with a DRM format modifier: asking the driver about it, and creating it.

use std::sync::Arc;

use ash::vk;
use crossfence::{DrmModifier, PlaneLayout, ResourceDesc, Result, TextureDesc};

use super::HANDLES;
use crate::abilities::Direction;
use crate::context::{Context, Raw};
use crate::error::{During, err};
use crate::memory::object::{ObjectDesc, image_flags, image_usage, plane_formats};

const TILING: vk::ImageTiling = vk::ImageTiling::DRM_FORMAT_MODIFIER_EXT;

pub(super) const MEMORY_PLANES: [vk::ImageAspectFlags; 4] = [
    vk::ImageAspectFlags::MEMORY_PLANE_0_EXT,
    vk::ImageAspectFlags::MEMORY_PLANE_1_EXT,
    vk::ImageAspectFlags::MEMORY_PLANE_2_EXT,
    vk::ImageAspectFlags::MEMORY_PLANE_3_EXT,
];

pub(super) struct DrmImage {
    format: vk::Format,
    extent: vk::Extent3D,
    usage: vk::ImageUsageFlags,
    flags: vk::ImageCreateFlags,
    /// With a modifier, an image of mutable format must list them.
    view_formats: Vec<vk::Format>,
}

/// A modifier that the driver takes for one image.
#[derive(Clone, Copy)]
pub(super) struct Support {
    pub modifier: DrmModifier,
    pub planes: usize,
}

impl DrmImage {
    /// The texture as one image. `None` if Vulkan has no such image.
    pub fn whole(texture: &TextureDesc) -> Option<Self> {
        let mut image = Self::of(ObjectDesc::whole(&ResourceDesc::from(*texture)).ok()?)?;
        if texture.format.plane_count() > 1 {
            let planes = plane_formats(texture).into_iter().map(|(format, _)| format);
            image.view_formats = planes.chain([image.format]).collect();
        }
        Some(image)
    }

    /// One image for each plane, if there are several.
    pub fn split(texture: &TextureDesc) -> Option<Vec<Self>> {
        let planes = ObjectDesc::split(&ResourceDesc::from(*texture), TILING).ok()?;
        planes.into_iter().map(Self::of).collect::<Option<Vec<_>>>().filter(|it| it.len() > 1)
    }

    fn of(object_desc: ObjectDesc) -> Option<Self> {
        let ObjectDesc::Image { format, extent, usage, .. } = object_desc else { return None };
        let (usage, flags) = (image_usage(usage), image_flags(format));
        Some(Self { format, extent, usage, flags, view_formats: Vec::new() })
    }

    /// The same, with memory of its own for each plane.
    pub fn disjoint(mut self) -> Self {
        self.flags |= vk::ImageCreateFlags::DISJOINT;
        self
    }

    pub fn is_disjoint(&self) -> bool {
        self.flags.contains(vk::ImageCreateFlags::DISJOINT)
    }

    /// The caller has checked that the device has the extensions.
    pub fn supports(&self, context: &Context, direction: Direction) -> Vec<Support> {
        use {vk::FormatFeatureFlags as Feature, vk::ImageUsageFlags as Usage};
        let needed = [
            (self.usage.contains(Usage::SAMPLED), Feature::SAMPLED_IMAGE),
            (self.usage.contains(Usage::COLOR_ATTACHMENT), Feature::COLOR_ATTACHMENT),
            (self.usage.contains(Usage::STORAGE), Feature::STORAGE_IMAGE),
            (self.is_disjoint(), Feature::DISJOINT),
            (true, Feature::TRANSFER_SRC | Feature::TRANSFER_DST),
        ];
        let works = |it: &vk::DrmFormatModifierPropertiesEXT| {
            let features = it.drm_format_modifier_tiling_features;
            needed.iter().all(|&(is_needed, feature)| !is_needed || features.contains(feature))
                && (1..=MEMORY_PLANES.len()).contains(&(it.drm_format_modifier_plane_count as _))
                && self.is_shared_with(context, it.drm_format_modifier, direction)
        };
        let support = |it: vk::DrmFormatModifierPropertiesEXT| Support {
            modifier: DrmModifier(it.drm_format_modifier),
            planes: it.drm_format_modifier_plane_count as usize,
        };
        modifiers_of(context, self.format).into_iter().filter(works).map(support).collect()
    }

    fn is_shared_with(&self, context: &Context, modifier: u64, direction: Direction) -> bool {
        let mut external =
            vk::PhysicalDeviceExternalImageFormatInfo::default().handle_type(HANDLES);
        let mut tiling = vk::PhysicalDeviceImageDrmFormatModifierInfoEXT::default()
            .drm_format_modifier(modifier);
        let mut views = vk::ImageFormatListCreateInfo::default().view_formats(&self.view_formats);
        let info = vk::PhysicalDeviceImageFormatInfo2::default()
            .format(self.format)
            .ty(vk::ImageType::TYPE_2D)
            .tiling(TILING)
            .usage(self.usage)
            .flags(self.flags)
            .push_next(&mut external)
            .push_next(&mut tiling)
            .push_next(&mut views);
        let mut shared = vk::ExternalImageFormatProperties::default();
        let mut answer = vk::ImageFormatProperties2::default().push_next(&mut shared);
        let (instance, device) = (&context.instance, context.physical_device);
        // SAFETY: the structs are valid, and their extensions are enabled.
        let asked = unsafe {
            instance.get_physical_device_image_format_properties2(device, &info, &mut answer)
        };
        let most = answer.image_format_properties.max_extent;
        let features = shared.external_memory_properties.external_memory_features;
        // A disjoint image can have no dedicated allocation.
        let is_dedicated_only = features.contains(vk::ExternalMemoryFeatureFlags::DEDICATED_ONLY);
        asked.is_ok()
            && self.extent.width <= most.width
            && self.extent.height <= most.height
            && features.contains(direction.memory_feature())
            && !(is_dedicated_only && self.is_disjoint())
    }

    /// Creates it with what `modifiers` says. The caller has asked [`supports`](Self::supports).
    pub fn create(
        &self,
        context: &Arc<Context>,
        modifiers: &mut impl vk::ExtendsImageCreateInfo,
    ) -> Result<Raw<vk::Image>> {
        let mut external = vk::ExternalMemoryImageCreateInfo::default().handle_types(HANDLES);
        let mut views = vk::ImageFormatListCreateInfo::default().view_formats(&self.view_formats);
        let info = vk::ImageCreateInfo::default()
            .flags(self.flags)
            .image_type(vk::ImageType::TYPE_2D)
            .format(self.format)
            .extent(self.extent)
            .mip_levels(1)
            .array_layers(1)
            .samples(vk::SampleCountFlags::TYPE_1)
            .tiling(TILING)
            .usage(self.usage)
            .push_next(modifiers)
            .push_next(&mut external)
            .push_next(&mut views);
        // SAFETY: the driver supports this image, and must itself check an explicit layout.
        match unsafe { context.device.create_image(&info, None) } {
            Err(code @ vk::Result::ERROR_INVALID_DRM_FORMAT_MODIFIER_PLANE_LAYOUT_EXT) => {
                Err(err!(Unsupported, "the driver does not take these strides and offsets")
                    .with_call("vkCreateImage", code.as_raw()))
            }
            created => Ok(context.own(created.during("vkCreateImage")?)),
        }
    }
}

fn modifiers_of(context: &Context, format: vk::Format) -> Vec<vk::DrmFormatModifierPropertiesEXT> {
    let ask = |list: &mut vk::DrmFormatModifierPropertiesListEXT<'_>| {
        let mut answer = vk::FormatProperties2::default().push_next(list);
        let (instance, device) = (&context.instance, context.physical_device);
        // SAFETY: the list has room for its count, or no pointer, and its extension is enabled.
        unsafe { instance.get_physical_device_format_properties2(device, format, &mut answer) };
    };
    let mut list = vk::DrmFormatModifierPropertiesListEXT::default();
    ask(&mut list);
    let mut modifiers = vec![Default::default(); list.drm_format_modifier_count as usize];
    if !modifiers.is_empty() {
        let list = vk::DrmFormatModifierPropertiesListEXT::default();
        ask(&mut list.drm_format_modifier_properties(&mut modifiers));
    }
    modifiers
}

/// Where the driver has put each of the first `count` memory planes, and the bytes that it spans.
pub(super) fn planes_of(
    context: &Context,
    image: &Raw<vk::Image>,
    count: usize,
) -> Vec<(PlaneLayout, u64)> {
    let place = |&aspect| {
        let plane = vk::ImageSubresource::default().aspect_mask(aspect);
        // SAFETY: the image has a modifier with this many planes.
        let it = unsafe { context.device.get_image_subresource_layout(image.handle, plane) };
        (PlaneLayout { offset: it.offset, stride: it.row_pitch }, it.size)
    };
    MEMORY_PLANES.iter().take(count).map(place).collect()
}
