//! A physical device's answers, with the layer's extensions and handle types added.

use std::ffi::{CStr, c_char};

use ash::vk::{self, TaggedStructure};

use crate::chain::{self, Chain};
use crate::instance::Instance;
use crate::internal::NAME;
use crate::memory::{DIRECT3D_TYPES, HOST_POINTER};
use crate::sys::{EXTENSIONS, KMT_TYPES};
use crate::{code, semaphore};

pub unsafe extern "system" fn extensions(
    physical: vk::PhysicalDevice,
    layer: *const c_char,
    count: *mut u32,
    properties: *mut vk::ExtensionProperties,
) -> vk::Result {
    // SAFETY: the arguments are valid, so `properties` has room for `count` entries.
    code(|| unsafe {
        let (instance, support) = Instance::of(physical)?;
        let layer_name = if layer.is_null() { c"" } else { CStr::from_ptr(layer) };
        let mut list = match layer_name.to_str() {
            Ok("") => support.driver_extensions.clone(),
            Ok(NAME) => Vec::new(),
            _ => {
                let enumerate = instance.driver.enumerate_device_extension_properties;
                return enumerate(physical, layer, count, properties).result();
            }
        };
        for name in EXTENSIONS.all().into_iter().filter(|name| support.added.serves(name)) {
            if list.iter().all(|listed| listed.extension_name_as_c_str() != Ok(name)) {
                list.extend(
                    vk::ExtensionProperties::default().spec_version(1).extension_name(name),
                );
            }
        }
        let mut given = list.len();
        if !properties.is_null() {
            given = given.min(*count as usize);
            properties.copy_from_nonoverlapping(list.as_ptr(), given);
        }
        *count = given as u32;
        if given < list.len() { Err(vk::Result::INCOMPLETE) } else { Ok(()) }
    })
}

pub unsafe extern "system" fn fence(
    physical: vk::PhysicalDevice,
    info: *const vk::PhysicalDeviceExternalFenceInfo<'_>,
    answer: *mut vk::ExternalFenceProperties<'_>,
) {
    use vk::ExternalFenceFeatureFlags as Features;

    // SAFETY: the arguments are valid.
    unsafe {
        let Ok((instance, support)) = Instance::of(physical) else { return };
        let added = vk::ExternalFenceHandleTypeFlags::from_raw(support.added.fence);
        if added.intersects((*info).handle_type) {
            let alike = vk::ExternalFenceHandleTypeFlags::from_raw(compatible_types(
                (*info).handle_type.as_raw(),
            ));
            (*answer).export_from_imported_handle_types = added & alike;
            (*answer).compatible_handle_types = added & alike;
            (*answer).external_fence_features = Features::EXPORTABLE | Features::IMPORTABLE;
        } else if let Some(query) = instance.fence_query {
            query(physical, info, answer);
            (*answer).export_from_imported_handle_types &= !added;
            (*answer).compatible_handle_types &= !added;
        }
    }
}

pub unsafe extern "system" fn semaphore(
    physical: vk::PhysicalDevice,
    info: *const vk::PhysicalDeviceExternalSemaphoreInfo<'_>,
    answer: *mut vk::ExternalSemaphoreProperties<'_>,
) {
    use vk::ExternalSemaphoreFeatureFlags as Features;

    // SAFETY: the arguments are valid.
    unsafe {
        let Ok((instance, support)) = Instance::of(physical) else { return };
        let added = support.added.semaphore(semaphore::initial_value((*info).p_next).is_some());
        let added = vk::ExternalSemaphoreHandleTypeFlags::from_raw(added);
        if added.intersects((*info).handle_type) {
            let alike = vk::ExternalSemaphoreHandleTypeFlags::from_raw(compatible_types(
                (*info).handle_type.as_raw(),
            ));
            (*answer).export_from_imported_handle_types = added & alike;
            (*answer).compatible_handle_types = added & alike;
            (*answer).external_semaphore_features = Features::EXPORTABLE | Features::IMPORTABLE;
        } else if let Some(query) = instance.semaphore_query {
            query(physical, info, answer);
            (*answer).export_from_imported_handle_types &= !added;
            (*answer).compatible_handle_types &= !added;
        }
    }
}

pub unsafe extern "system" fn buffer(
    physical: vk::PhysicalDevice,
    info: *const vk::PhysicalDeviceExternalBufferInfo<'_>,
    answer: *mut vk::ExternalBufferProperties<'_>,
) {
    // SAFETY: the arguments are valid.
    unsafe {
        let Ok((instance, support)) = Instance::of(physical) else { return };
        let (asked, added) = ((*info).handle_type, support.added.memory);
        if asked.as_raw() & added == 0 {
            return instance.buffer_query.map_or((), |query| query(physical, info, answer));
        }
        let is_sparse = (*info).flags.contains(vk::BufferCreateFlags::SPARSE_BINDING);
        (*answer).external_memory_properties = match is_sparse || DIRECT3D_TYPES.contains(asked) {
            true => vk::ExternalMemoryProperties::default().compatible_handle_types(asked),
            false => memory_properties(asked, added & !DIRECT3D_TYPES.as_raw()),
        };
    }
}

pub unsafe extern "system" fn image(
    physical: vk::PhysicalDevice,
    info: *const vk::PhysicalDeviceImageFormatInfo2<'_>,
    answer: *mut vk::ImageFormatProperties2<'_>,
) -> vk::Result {
    type External<'a> = vk::PhysicalDeviceExternalImageFormatInfo<'a>;

    // SAFETY: the arguments are valid, and the changed chain outlives the call.
    code(|| unsafe {
        let (instance, support) = Instance::of(physical)?;
        let query = instance.image_query.ok_or(vk::Result::ERROR_UNKNOWN)?;
        let asked = chain::find::<External>((*info).p_next).map(|it| it.handle_type);
        let Some(asked) = asked.filter(|asked| asked.as_raw() & support.added.memory != 0) else {
            return query(physical, info, answer).result();
        };
        let mut chain = Chain::without((*info).p_next, &[External::STRUCTURE_TYPE])?;
        chain.push(External::default().handle_type(HOST_POINTER));
        let info = vk::PhysicalDeviceImageFormatInfo2 { p_next: chain.head(), ..*info };
        // Only the result counts: Wine clears the features of every handle type.
        query(physical, &info, answer).result()?;
        if let Some(it) = chain::find_output::<vk::ExternalImageFormatProperties>((*answer).p_next)
        {
            it.external_memory_properties = memory_properties(asked, support.added.memory);
        }
        Ok(())
    })
}

/// The handle types that are compatible with this one. KMT types go only with each other, since an
/// object with a name cannot have a KMT value.
fn compatible_types(handle_type: u32) -> u32 {
    match handle_type & KMT_TYPES {
        0 => !KMT_TYPES,
        _ => KMT_TYPES,
    }
}

fn memory_properties(
    asked: vk::ExternalMemoryHandleTypeFlags,
    compatible: u32,
) -> vk::ExternalMemoryProperties {
    use vk::ExternalMemoryFeatureFlags as Features;

    let mut features = Features::EXPORTABLE | Features::IMPORTABLE;
    if DIRECT3D_TYPES.contains(asked) {
        features |= Features::DEDICATED_ONLY;
    }
    let compatible =
        vk::ExternalMemoryHandleTypeFlags::from_raw(compatible & compatible_types(asked.as_raw()));
    vk::ExternalMemoryProperties::default()
        .external_memory_features(features)
        .export_from_imported_handle_types(compatible)
        .compatible_handle_types(compatible)
}
