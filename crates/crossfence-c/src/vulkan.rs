//! The Vulkan device.

use std::ffi::{CStr, c_char, c_void};
use std::mem::{MaybeUninit, transmute};
use std::ptr::{self, NonNull};

use ash::vk::{self, Handle};
use crossfence::{Api, Result};
use crossfence_vulkan::{ExistingDevice, VulkanDevice, wanted_extensions};

use crate::border::{array, array_mut, give, make, non_null};
use crate::device::{AnyDevice, xf_device};
use crate::error::{err, guard, xf_result};
use crate::resource::{nth_plane, xf_resource};
use crate::versioned::{Output, Versioned, end_of, read};

pub struct VkInstance_T;
pub struct VkPhysicalDevice_T;
pub struct VkDevice_T;
pub struct VkQueue_T;

/// A function of any type, as `PFN_vkVoidFunction` is.
pub type xf_function = Option<unsafe extern "C" fn()>;

/// Room for this many names is always enough for `xf_vulkan_wanted_extensions`.
pub const XF_VULKAN_MAX_EXTENSIONS: u32 = 32;

/// A program's own device, and how it was made. Vulkan cannot be asked that afterwards.
#[repr(C)]
pub struct xf_vulkan_device_info {
    struct_size: usize,
    /// The program's `vkGetInstanceProcAddr`.
    get_instance_proc_addr: xf_function,
    instance: *mut VkInstance_T,
    physical_device: *mut VkPhysicalDevice_T,
    /// It must have the `timelineSemaphore` feature enabled.
    device: *mut VkDevice_T,
    /// The device extensions that were enabled.
    extensions: *const *const c_char,
    extension_count: u32,
    /// The instance's `apiVersion`: 1.1 or later.
    api_version: u32,
    /// The family, with graphics or compute, of the queue that uses the shared objects.
    queue_family: u32,
    /// That queue's index in its family.
    queue_index: u32,
}

// SAFETY: it is as the trait asks.
unsafe impl Versioned for xf_vulkan_device_info {
    const FIRST_SIZE: usize = end_of!(queue_index);
}

/// One plane of a texture: what a view of it, or a copy, needs.
#[repr(C)]
pub struct xf_vulkan_plane {
    struct_size: usize,
    /// The `VkImage` that holds it. Both planes of NV12 or P010 may have the same.
    image: u64,
    /// The `VkImageAspectFlags`: colour, or the plane's own in a multi-planar image.
    aspect: u32,
    /// The `VkFormat` of a view of it.
    format: u32,
    width: u32,
    height: u32,
}

// SAFETY: it is as the trait asks.
unsafe impl Versioned for xf_vulkan_plane {
    const FIRST_SIZE: usize = end_of!(height);
}

pub(crate) fn vulkan(device: Option<&xf_device>) -> Result<&VulkanDevice> {
    match non_null(device, "device")? {
        xf_device(AnyDevice::Vulkan(device)) => Ok(device),
        other => Err(other.is_not(Api::Vulkan)),
    }
}

fn handle<H: Handle, T>(raw: *mut T, what: &str) -> Result<H> {
    Ok(H::from_raw(non_null(NonNull::new(raw), what)?.as_ptr() as u64))
}

/// # Safety
///
/// The arguments are null, or `vkGetInstanceProcAddr` and an instance of its loader.
unsafe fn load_instance(loader: xf_function, instance: *mut VkInstance_T) -> Result<ash::Instance> {
    let loader = non_null(loader, "get_instance_proc_addr")?;
    // SAFETY: the caller's promise.
    unsafe {
        let get_instance_proc_addr =
            transmute::<unsafe extern "C" fn(), vk::PFN_vkGetInstanceProcAddr>(loader);
        let calls = ash::StaticFn { get_instance_proc_addr };
        Ok(ash::Instance::load(&calls, handle(instance, "instance")?))
    }
}

/// Names the device extensions that crossfence can use and the driver has. Enable them on a device
/// that is to be adopted: each one that is left out costs a route.
///
/// `names` has room for `XF_VULKAN_MAX_EXTENSIONS`. The strings last for ever.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_vulkan_wanted_extensions(
    get_instance_proc_addr: xf_function,
    instance: *mut VkInstance_T,
    physical_device: *mut VkPhysicalDevice_T,
    names: *mut *const c_char,
    count: Option<&mut MaybeUninit<u32>>,
) -> xf_result {
    give(count, "count", || {
        let physical_device = handle(physical_device, "physical_device")?;
        // SAFETY: the header's contract.
        let (names, wanted) = unsafe {
            (
                array_mut(names, XF_VULKAN_MAX_EXTENSIONS as usize, "names")?,
                wanted_extensions(
                    &load_instance(get_instance_proc_addr, instance)?,
                    physical_device,
                )?,
            )
        };
        for (place, name) in names.iter_mut().zip(&wanted) {
            place.write(name.as_ptr());
        }
        Ok(wanted.len().min(names.len()) as u32)
    })
}

/// Uses the program's own device and queue, which must outlive all that is made on `device`.
///
/// crossfence submits to the queue inside its calls, releasing a frame among them, and never from a
/// thread of its own. Where such a call could overlap a use of the queue by another thread, put
/// that use in `xf_vulkan_with_queue`. That lock is `device`'s own, so adopt a queue only once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_vulkan_adopt(
    info: *const xf_vulkan_device_info,
    device: Option<&mut MaybeUninit<*mut xf_device>>,
) -> xf_result {
    // SAFETY: the header's contract, which has all that `adopt` asks for.
    make(device, "device", || unsafe {
        let info = read(info, "info")?;
        let physical_device = handle(info.physical_device, "physical_device")?;
        let raw = handle(info.device, "info->device")?;
        let name = |&name: &*const c_char| {
            non_null((!name.is_null()).then(|| CStr::from_ptr(name)), "an extension's name")
        };
        let extensions = array(info.extensions, info.extension_count as usize, "extensions")?;
        let extensions = extensions.iter().map(name).collect::<Result<Vec<_>>>()?;
        let instance = load_instance(info.get_instance_proc_addr, info.instance)?;
        let families = instance.get_physical_device_queue_family_properties(physical_device);
        let (queue_family, queue_index) = (info.queue_family, info.queue_index);
        if families.get(queue_family as usize).is_none_or(|it| queue_index >= it.queue_count) {
            return Err(err!(InvalidArgument, "family {queue_family} has no queue {queue_index}"));
        }
        let device = ash::Device::load(instance.fp_v1_0(), raw);
        let existing = ExistingDevice::new(&instance, physical_device, &device, queue_family)
            .queue_index(queue_index)
            .api_version(info.api_version)
            .extensions(&extensions)
            .timeline_semaphore(true);
        Ok(xf_device(AnyDevice::Vulkan(VulkanDevice::adopt(&existing)?)))
    })
}

/// Describes a plane of a texture on `device`: 0, or for NV12 and P010 also 1.
///
/// The image lasts as long as `texture`. While that is acquired, the image belongs to the queue's
/// family and is in layout `GENERAL`; leave it so. Your work on it needs no semaphore, and no
/// barrier at either end.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_vulkan_get_plane(
    device: Option<&xf_device>,
    texture: Option<&xf_resource>,
    index: u32,
    plane: *mut xf_vulkan_plane,
) -> xf_result {
    guard(|| {
        let planes = vulkan(device)?.planes(non_null(texture, "texture")?.texture()?)?;
        let found = nth_plane(planes, index)?;
        // SAFETY: the header's contract.
        unsafe { Output::new(plane, "plane") }?.fill(xf_vulkan_plane {
            struct_size: 0,
            image: found.image.as_raw(),
            aspect: found.aspect.as_raw(),
            format: found.format.as_raw() as u32,
            width: found.extent.width,
            height: found.extent.height,
        });
        Ok(())
    })
}

/// Gives the `VkBuffer` of a buffer on `device`. It lasts as long as `buffer`.
#[unsafe(no_mangle)]
pub extern "C" fn xf_vulkan_get_buffer(
    device: Option<&xf_device>,
    buffer: Option<&xf_resource>,
    vk_buffer: Option<&mut MaybeUninit<u64>>,
) -> xf_result {
    give(vk_buffer, "vk_buffer", || {
        Ok(vulkan(device)?.buffer(non_null(buffer, "buffer")?.buffer()?)?.as_raw())
    })
}

/// Calls `work` with the device's queue and `user` (optional), while other threads' crossfence
/// calls keep off the queue. `work` must make no crossfence call.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_vulkan_with_queue(
    device: Option<&xf_device>,
    work: Option<unsafe extern "C" fn(queue: *mut VkQueue_T, user: *mut c_void)>,
    user: *mut c_void,
) -> xf_result {
    guard(|| {
        let (work, queue) = (non_null(work, "work")?, vulkan(device)?.lock_queue());
        // SAFETY: the header's contract.
        unsafe { work(ptr::with_exposed_provenance_mut(queue.as_raw() as usize), user) };
        Ok(())
    })
}

/// Call this before presenting what was drawn from a shared texture. Vulkan forbids a present
/// behind a wait that only the host will end, so this waits until the queue has no such wait.
#[unsafe(no_mangle)]
pub extern "C" fn xf_vulkan_before_present(device: Option<&xf_device>) -> xf_result {
    guard(|| vulkan(device).map(VulkanDevice::before_present))
}
