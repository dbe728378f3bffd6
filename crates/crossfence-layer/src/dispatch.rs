//! How the loader reaches the layer's functions, and how they find their instance or device.

use std::collections::BTreeMap;
use std::ffi::{CStr, c_char, c_void};
use std::mem::transmute;
use std::sync::{Arc, PoisonError, RwLock};

use ash::prelude::VkResult;
use ash::vk;

use crate::device::{self, Device};
use crate::instance::{self, Instance};
use crate::loader::{self, Link, Negotiation};
use crate::{capabilities, chain, fence, memory, queue, semaphore, swapchain, sys};

/// The layer's state for instances or devices, found from them or from any dispatchable child.
pub struct Registry<T>(RwLock<BTreeMap<usize, Arc<T>>>);

impl<T> Registry<T> {
    pub const fn new() -> Self {
        Self(RwLock::new(BTreeMap::new()))
    }

    pub unsafe fn insert(&self, handle: impl vk::Handle, state: T) {
        // SAFETY: the caller passes a live dispatchable handle.
        let key = unsafe { dispatch_key(handle) };
        self.0.write().unwrap_or_else(PoisonError::into_inner).insert(key, Arc::new(state));
    }

    pub unsafe fn get(&self, handle: impl vk::Handle) -> VkResult<Arc<T>> {
        // SAFETY: the caller passes a live dispatchable handle, or null.
        let key = unsafe { dispatch_key(handle) };
        let states = self.0.read().unwrap_or_else(PoisonError::into_inner);
        states.get(&key).cloned().ok_or(vk::Result::ERROR_UNKNOWN)
    }

    pub unsafe fn remove(&self, handle: impl vk::Handle) -> Option<Arc<T>> {
        // SAFETY: the caller passes a live dispatchable handle, or null.
        let key = unsafe { dispatch_key(handle) };
        self.0.write().unwrap_or_else(PoisonError::into_inner).remove(&key)
    }
}

unsafe fn dispatch_key(handle: impl vk::Handle) -> usize {
    // SAFETY: a dispatchable object starts with the loader's table, which it shares with its parent.
    unsafe { (handle.as_raw() as usize as *const usize).as_ref().copied().unwrap_or(0) }
}

/// Takes this layer's link from a creation call's chain, and leaves the next layer's in its place.
pub unsafe fn take_link(chain: *const c_void, s_type: vk::StructureType) -> VkResult<Link> {
    // SAFETY: structures of this type are the loader's, which has each layer advance the link.
    unsafe {
        let info = (chain::nodes(chain).filter(|&node| (*node).s_type == s_type))
            .map(|node| node.cast::<loader::CreateInfo>().cast_mut())
            .find(|&info| (*info).function == loader::LINK_INFO && !(*info).link.is_null())
            .ok_or(vk::Result::ERROR_INITIALIZATION_FAILED)?;
        let link = *(*info).link;
        (*info).link = link.next;
        Ok(link)
    }
}

/// Gives a function that was found by name its own type, `F`.
pub unsafe fn typed<F: Copy>(function: vk::PFN_vkVoidFunction) -> Option<F> {
    // SAFETY: the caller names the type of the function that it asked for.
    function.map(|function| unsafe { std::mem::transmute_copy(&function) })
}

/// Finds the layer's function for a name, and has the compiler check each one's signature.
macro_rules! functions {
    ($name:expr, { $($($vulkan:literal)|+ => $function:path as $type:ident,)+ }) => {
        match $name.to_str() {
            $(Ok($($vulkan)|+) => {
                let function: vk::$type = $function;
                // SAFETY: whoever asks for a function by name casts it back to this type.
                Some(unsafe { transmute::<vk::$type, unsafe extern "system" fn()>(function) })
            })+
            _ => None,
        }
    };
}
pub(crate) use functions;

#[unsafe(export_name = "vkNegotiateLoaderLayerInterfaceVersion")]
unsafe extern "system" fn negotiate(negotiation: *mut Negotiation) -> vk::Result {
    // SAFETY: the loader passes its structure.
    match unsafe { negotiation.as_mut() } {
        Some(it) if it.version >= loader::INTERFACE_VERSION => {
            // The loader unloads layers with their instance, and crossfence's thread outlives that.
            crossfence::internal::util::stay_loaded();
            it.version = loader::INTERFACE_VERSION;
            it.get_instance_proc_addr = Some(get_instance_proc_addr);
            it.get_device_proc_addr = Some(get_device_proc_addr);
            it.get_physical_device_proc_addr = None;
            vk::Result::SUCCESS
        }
        _ => vk::Result::ERROR_INITIALIZATION_FAILED,
    }
}

unsafe extern "system" fn get_instance_proc_addr(
    instance: vk::Instance,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: the name is a string, and the instance is live or null.
    let (name, state) = unsafe { (CStr::from_ptr(name), Instance::ALL.get(instance)) };
    instance_function(name).or_else(|| {
        // SAFETY: the arguments are the caller's.
        let below = unsafe { (state.ok()?.get_proc_addr)(instance, name.as_ptr()) };
        let ours = capability_function(name).or(device_function(name)).or(sync_function(name));
        (sys::extension_function(name).map(|(_, function)| function))
            .or(below.map(|below| ours.or(memory_function(name)).unwrap_or(below)))
    })
}

unsafe extern "system" fn get_device_proc_addr(
    device: vk::Device,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: the name is a string, and the device is live.
    let (name, state) = unsafe { (CStr::from_ptr(name), Device::ALL.get(device).ok()?) };
    let added = state.added;
    (sys::extension_function(name).filter(|&(extension, _)| added.serves(extension)))
        .map(|(_, function)| function)
        .or_else(|| {
            let below = state.driver_function(name)?;
            // A device that uses none of the layer's extensions calls its driver directly.
            let ours = (device_function(name))
                .or(sync_function(name).filter(|_| added.has_sync()))
                .or(memory_function(name).filter(|_| added.memory != 0));
            ours.or(Some(below))
        })
}

fn instance_function(name: &CStr) -> vk::PFN_vkVoidFunction {
    functions!(name, {
        "vkGetInstanceProcAddr" => get_instance_proc_addr as PFN_vkGetInstanceProcAddr,
        "vkCreateInstance" => instance::create as PFN_vkCreateInstance,
        "vkDestroyInstance" => instance::destroy as PFN_vkDestroyInstance,
        "vkCreateDevice" => device::create as PFN_vkCreateDevice,
    })
}

fn capability_function(name: &CStr) -> vk::PFN_vkVoidFunction {
    functions!(name, {
        "vkEnumerateDeviceExtensionProperties"
            => capabilities::extensions as PFN_vkEnumerateDeviceExtensionProperties,
        "vkGetPhysicalDeviceExternalFenceProperties"
        | "vkGetPhysicalDeviceExternalFencePropertiesKHR"
            => capabilities::fence as PFN_vkGetPhysicalDeviceExternalFenceProperties,
        "vkGetPhysicalDeviceExternalSemaphoreProperties"
        | "vkGetPhysicalDeviceExternalSemaphorePropertiesKHR"
            => capabilities::semaphore as PFN_vkGetPhysicalDeviceExternalSemaphoreProperties,
        "vkGetPhysicalDeviceExternalBufferProperties"
        | "vkGetPhysicalDeviceExternalBufferPropertiesKHR"
            => capabilities::buffer as PFN_vkGetPhysicalDeviceExternalBufferProperties,
        "vkGetPhysicalDeviceImageFormatProperties2" | "vkGetPhysicalDeviceImageFormatProperties2KHR"
            => capabilities::image as PFN_vkGetPhysicalDeviceImageFormatProperties2,
    })
}

fn device_function(name: &CStr) -> vk::PFN_vkVoidFunction {
    functions!(name, {
        "vkGetDeviceProcAddr" => get_device_proc_addr as PFN_vkGetDeviceProcAddr,
        "vkDestroyDevice" => device::destroy as PFN_vkDestroyDevice,
    })
}

fn sync_function(name: &CStr) -> vk::PFN_vkVoidFunction {
    functions!(name, {
        "vkCreateFence" => fence::create as PFN_vkCreateFence,
        "vkDestroyFence" => fence::destroy as PFN_vkDestroyFence,
        "vkResetFences" => fence::reset as PFN_vkResetFences,
        "vkGetFenceStatus" => fence::status as PFN_vkGetFenceStatus,
        "vkWaitForFences" => fence::wait as PFN_vkWaitForFences,
        "vkCreateSemaphore" => semaphore::create as PFN_vkCreateSemaphore,
        "vkDestroySemaphore" => semaphore::destroy as PFN_vkDestroySemaphore,
        "vkGetSemaphoreCounterValue" | "vkGetSemaphoreCounterValueKHR"
            => semaphore::value as PFN_vkGetSemaphoreCounterValue,
        "vkSignalSemaphore" | "vkSignalSemaphoreKHR" => semaphore::signal as PFN_vkSignalSemaphore,
        "vkWaitSemaphores" | "vkWaitSemaphoresKHR" => semaphore::wait as PFN_vkWaitSemaphores,
        "vkQueueSubmit" => queue::submit as PFN_vkQueueSubmit,
        "vkQueueSubmit2" | "vkQueueSubmit2KHR" => queue::submit2 as PFN_vkQueueSubmit2,
        "vkQueueBindSparse" => queue::bind_sparse as PFN_vkQueueBindSparse,
        "vkQueueWaitIdle" => queue::wait_idle as PFN_vkQueueWaitIdle,
        "vkDeviceWaitIdle" => device::wait_idle as PFN_vkDeviceWaitIdle,
        "vkAcquireNextImageKHR" => swapchain::acquire as PFN_vkAcquireNextImageKHR,
        "vkAcquireNextImage2KHR" => swapchain::acquire2 as PFN_vkAcquireNextImage2KHR,
        "vkQueuePresentKHR" => swapchain::present as PFN_vkQueuePresentKHR,
    })
}

fn memory_function(name: &CStr) -> vk::PFN_vkVoidFunction {
    functions!(name, {
        "vkAllocateMemory" => memory::allocate as PFN_vkAllocateMemory,
        "vkFreeMemory" => memory::free as PFN_vkFreeMemory,
        "vkCreateBuffer" => memory::create_buffer as PFN_vkCreateBuffer,
        "vkCreateImage" => memory::create_image as PFN_vkCreateImage,
        "vkGetDeviceBufferMemoryRequirements" | "vkGetDeviceBufferMemoryRequirementsKHR"
            => memory::buffer_requirements as PFN_vkGetDeviceBufferMemoryRequirements,
        "vkGetDeviceImageMemoryRequirements" | "vkGetDeviceImageMemoryRequirementsKHR"
            => memory::image_requirements as PFN_vkGetDeviceImageMemoryRequirements,
    })
}
