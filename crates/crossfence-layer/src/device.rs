use std::collections::HashMap;
use std::ffi::{CStr, c_void};
use std::ptr;
use std::sync::{Arc, Mutex};

use ash::prelude::VkResult;
use ash::vk::{self, TaggedStructure};
use ash::{ext, khr};

use crate::chain::{self, Chain};
use crate::code;
use crate::dispatch::{Registry, take_link, typed};
use crate::host_wait::Progress;
use crate::instance::Instance;
use crate::memory::SharedMemory;
use crate::objects::Objects;
use crate::payload::Payload;
use crate::queue::Queues;
use crate::support::HandleTypes;
use crate::swapchain::PresentFences;

pub struct Device {
    pub driver: Arc<ash::Device>,
    /// The handle types that the layer serves, of the extensions that the program enabled.
    pub added: HandleTypes,
    pub fences: Objects<vk::Fence>,
    pub semaphores: Objects<vk::Semaphore>,
    pub memories: Mutex<HashMap<vk::DeviceMemory, Arc<SharedMemory>>>,
    pub queues: Queues,
    pub progress: Arc<Progress>,
    pub present_fences: PresentFences,
    pub swapchain: khr::swapchain::DeviceFn,
    pub host_memory: ext::external_memory_host::DeviceFn,
    pub driver_has_direct3d_fences: bool,
    get_proc_addr: vk::PFN_vkGetDeviceProcAddr,
}

static DEVICES: Registry<Device> = Registry::new();

impl Device {
    pub const ALL: &Registry<Self> = &DEVICES;

    unsafe fn new(
        handle: vk::Device,
        get_proc_addr: vk::PFN_vkGetDeviceProcAddr,
        added: HandleTypes,
    ) -> Self {
        // An enabled extension's function works on every version of Vulkan, so it goes first.
        let load = |name: &CStr| {
            let suffixed = [name.to_bytes(), b"KHR\0"].concat();
            // SAFETY: the device is live, and both names are strings.
            let [extension, core] = [suffixed.as_ptr().cast(), name.as_ptr()]
                .map(|name| unsafe { get_proc_addr(handle, name) });
            extension.or(core).map_or(ptr::null(), |function| function as *const c_void)
        };
        Self {
            // SAFETY: `load` gives the device's functions.
            driver: Arc::new(unsafe { ash::Device::load_with(load, handle) }),
            added,
            fences: Objects::default(),
            semaphores: Objects::default(),
            memories: Mutex::default(),
            queues: Queues::default(),
            progress: Arc::default(),
            present_fences: PresentFences::default(),
            swapchain: khr::swapchain::DeviceFn::load(load),
            host_memory: ext::external_memory_host::DeviceFn::load(load),
            driver_has_direct3d_fences: !load(c"vkImportSemaphoreWin32HandleKHR").is_null(),
            get_proc_addr,
        }
    }

    pub fn driver_function(&self, name: &CStr) -> vk::PFN_vkVoidFunction {
        // SAFETY: the device is live for as long as it can be looked up.
        unsafe { (self.get_proc_addr)(self.driver.handle(), name.as_ptr()) }
    }

    /// The driver's own function of a sharing extension, which it may not have.
    pub unsafe fn driver_extension<F: Copy>(&self, name: &CStr, lack: vk::Result) -> VkResult<F> {
        // SAFETY: the caller names the function's type.
        unsafe { typed(self.driver_function(name)).ok_or(lack) }
    }

    pub fn serves_semaphore(
        &self,
        semaphore: vk::Semaphore,
        handle_type: vk::ExternalSemaphoreHandleTypeFlags,
    ) -> bool {
        handle_type.as_raw() & self.added.semaphore(self.semaphores.get(semaphore).is_timeline) != 0
    }

    /// As [`Objects::import`].
    pub fn import_fence(
        &self,
        fence: vk::Fence,
        is_temporary: bool,
        open: Option<impl FnOnce() -> VkResult<Arc<Payload>>>,
        pass_down: impl FnOnce() -> VkResult<()>,
    ) -> VkResult<()> {
        let is_the_drivers = open.is_none();
        self.fences.import(fence, is_temporary, open, pass_down)?;
        if is_the_drivers {
            self.mark_due(fence);
        }
        Ok(())
    }

    /// Notes that the driver will signal a fence without any queue's help.
    pub fn mark_due(&self, fence: vk::Fence) {
        self.fences.set_due(fence, Arc::new(true.into()));
        self.progress.announce();
    }

    /// Ends a call through which the program may have learnt that work is done. It may then expect
    /// every signal that was queued before that work, here or in a process that it tells.
    pub fn after_observing(&self, result: VkResult<()>) -> VkResult<()> {
        self.queues.deliver_finished();
        result.and_then(|()| self.progress.check_not_lost())
    }
}

/// A timeline semaphore of the layer's own, at 0.
pub fn create_timeline(driver: &ash::Device) -> VkResult<vk::Semaphore> {
    let mut kind =
        vk::SemaphoreTypeCreateInfo::default().semaphore_type(vk::SemaphoreType::TIMELINE);
    let info = vk::SemaphoreCreateInfo::default().push_next(&mut kind);
    // SAFETY: the layer enables timeline semaphores on every device whose signals it shares.
    unsafe { driver.create_semaphore(&info, None) }
}

pub unsafe extern "system" fn create(
    physical: vk::PhysicalDevice,
    info: *const vk::DeviceCreateInfo<'_>,
    allocator: *const vk::AllocationCallbacks<'_>,
    device: *mut vk::Device,
) -> vk::Result {
    const FAILED: vk::Result = vk::Result::ERROR_INITIALIZATION_FAILED;

    // SAFETY: the arguments are valid, and the changed chain and names outlive the call.
    code(|| unsafe {
        let mut info = *info;
        let link = take_link(info.p_next, vk::StructureType::LOADER_DEVICE_CREATE_INFO)?;
        let (instance, support) = Instance::of(physical)?;
        let create = (link.get_instance_proc_addr)(instance.handle, c"vkCreateDevice".as_ptr());
        let create: vk::PFN_vkCreateDevice = typed(create).ok_or(FAILED)?;
        let get_proc_addr = link.get_device_proc_addr.ok_or(FAILED)?;

        let names = chain::array(info.pp_enabled_extension_names, info.enabled_extension_count);
        let mut names: Vec<_> = names.iter().map(|&name| CStr::from_ptr(name)).collect();
        let added = support.added.of_extensions(|name| names.contains(&name));
        names.retain(|name| support.driver_has(name) || !added.serves(name));
        for (name, is_needed) in [
            (khr::timeline_semaphore::NAME, added.has_sync()),
            (ext::external_memory_host::NAME, added.memory != 0),
        ] {
            if is_needed && !names.contains(&name) {
                names.push(name);
            }
        }
        let names: Vec<_> = names.into_iter().map(CStr::as_ptr).collect();
        let chain = added.has_sync().then(|| with_timelines(info.p_next)).transpose()?;
        info.p_next = chain.as_ref().map_or(info.p_next, Chain::head);
        create(physical, &info.enabled_extension_names(&names), allocator, device).result()?;
        Device::ALL.insert(*device, Device::new(*device, get_proc_addr, added));
        Ok(())
    })
}

/// A device's features, with timeline semaphores on. Vulkan allows only one structure in the chain
/// to set that feature.
unsafe fn with_timelines(features: *const c_void) -> VkResult<Chain> {
    type Core<'a> = vk::PhysicalDeviceVulkan12Features<'a>;
    type Extension<'a> = vk::PhysicalDeviceTimelineSemaphoreFeatures<'a>;

    // SAFETY: the caller passes a valid chain.
    let (core, mut chain) = unsafe {
        let replaced = [Core::STRUCTURE_TYPE, Extension::STRUCTURE_TYPE];
        (chain::find::<Core>(features), Chain::without(features, &replaced)?)
    };
    match core {
        Some(core) => chain.push(core.timeline_semaphore(true)),
        None => chain.push(Extension::default().timeline_semaphore(true)),
    }
    Ok(chain)
}

pub unsafe extern "system" fn destroy(
    handle: vk::Device,
    allocator: *const vk::AllocationCallbacks<'_>,
) {
    // SAFETY: the arguments are valid, so no other thread uses the device or its queues.
    unsafe {
        let Some(device) = Device::ALL.remove(handle) else { return };
        device.queues.close(&device.driver);
        device.present_fences.finish();
        (device.driver.fp_v1_0().destroy_device)(handle, allocator);
    }
}

pub unsafe extern "system" fn wait_idle(handle: vk::Device) -> vk::Result {
    // SAFETY: the argument is valid.
    code(|| unsafe {
        let device = Device::ALL.get(handle)?;
        device.after_observing(device.driver.device_wait_idle())
    })
}
