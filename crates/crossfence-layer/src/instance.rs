use std::collections::HashMap;
use std::ffi::CStr;
use std::sync::{Arc, Mutex};

use ash::prelude::VkResult;
use ash::{khr, vk};

use crate::dispatch::{Registry, take_link, typed};
use crate::support::Support;
use crate::{chain, code, lock};

pub struct Instance {
    pub handle: vk::Instance,
    pub get_proc_addr: vk::PFN_vkGetInstanceProcAddr,
    pub driver: ash::InstanceFnV1_0,
    /// Each query is `None` unless the program may call it. It then cannot share that kind of
    /// object.
    pub fence_query: Option<vk::PFN_vkGetPhysicalDeviceExternalFenceProperties>,
    pub semaphore_query: Option<vk::PFN_vkGetPhysicalDeviceExternalSemaphoreProperties>,
    pub buffer_query: Option<vk::PFN_vkGetPhysicalDeviceExternalBufferProperties>,
    pub image_query: Option<vk::PFN_vkGetPhysicalDeviceImageFormatProperties2>,
    support: Mutex<HashMap<vk::PhysicalDevice, Arc<Support>>>,
}

static INSTANCES: Registry<Instance> = Registry::new();

impl Instance {
    pub const ALL: &Registry<Self> = &INSTANCES;

    /// A physical device's instance, and what the layer adds to it.
    pub unsafe fn of(physical: vk::PhysicalDevice) -> VkResult<(Arc<Self>, Arc<Support>)> {
        // SAFETY: the caller passes a live physical device.
        let instance = unsafe { Self::ALL.get(physical)? };
        let known = lock(&instance.support).get(&physical).cloned();
        let support = match known {
            Some(support) => support,
            // SAFETY: as above.
            None => Arc::new(unsafe { Support::query(&instance, physical)? }),
        };
        lock(&instance.support).insert(physical, support.clone());
        Ok((instance, support))
    }
}

pub unsafe extern "system" fn create(
    info: *const vk::InstanceCreateInfo<'_>,
    allocator: *const vk::AllocationCallbacks<'_>,
    instance: *mut vk::Instance,
) -> vk::Result {
    // SAFETY: the arguments are valid, and each function is given the type that goes with its name.
    code(|| unsafe {
        let link = take_link((*info).p_next, vk::StructureType::LOADER_INSTANCE_CREATE_INFO)?;
        let get_proc_addr = link.get_instance_proc_addr;
        let create = get_proc_addr(vk::Instance::null(), c"vkCreateInstance".as_ptr());
        let create: vk::PFN_vkCreateInstance =
            typed(create).ok_or(vk::Result::ERROR_INITIALIZATION_FAILED)?;
        create(info, allocator, instance).result()?;

        let (info, handle) = (&*info, *instance);
        let enabled = chain::array(info.pp_enabled_extension_names, info.enabled_extension_count);
        let version = info.p_application_info.as_ref().map_or(0, |it| it.api_version);
        let promoted = |extension: &CStr, name: &str| {
            let suffix = match enabled.iter().any(|&it| CStr::from_ptr(it) == extension) {
                true => "KHR",
                false if version >= vk::API_VERSION_1_1 => "",
                false => return None,
            };
            get_proc_addr(handle, format!("vkGetPhysicalDevice{name}{suffix}\0").as_ptr().cast())
        };
        let fence = promoted(khr::external_fence_capabilities::NAME, "ExternalFenceProperties");
        let semaphore =
            promoted(khr::external_semaphore_capabilities::NAME, "ExternalSemaphoreProperties");
        let buffer = promoted(khr::external_memory_capabilities::NAME, "ExternalBufferProperties");
        let image = promoted(khr::get_physical_device_properties2::NAME, "ImageFormatProperties2");
        let state = Instance {
            handle,
            get_proc_addr,
            driver: ash::InstanceFnV1_0::load(|name| {
                get_proc_addr(handle, name.as_ptr()).map_or(std::ptr::null(), |it| it as _)
            }),
            fence_query: typed(fence),
            semaphore_query: typed(semaphore),
            buffer_query: typed(buffer),
            image_query: typed(image),
            support: Mutex::default(),
        };
        Instance::ALL.insert(handle, state);
        Ok(())
    })
}

pub unsafe extern "system" fn destroy(
    instance: vk::Instance,
    allocator: *const vk::AllocationCallbacks<'_>,
) {
    // SAFETY: the arguments are valid.
    unsafe {
        if let Some(state) = Instance::ALL.remove(instance) {
            (state.driver.destroy_instance)(instance, allocator);
        }
    }
}
