//! `VK_KHR_win32_keyed_mutex`. No driver here has it, so a stand-in for `vkQueueSubmit` answers.

use std::ffi::{CStr, c_void};
use std::sync::{Mutex, OnceLock};
use std::time::Duration;

use ash::{khr, vk};
use crossfence::{CreateOptions, ErrorKind, Format, HandleType, Texture, TextureDesc};
use crossfence_testkit::{SHORT, is_wine, skip};
use crossfence_vulkan::{ExistingDevice, VulkanDevice, wanted_extensions};

use crate::contents::{assert_filled, fill};
use crate::side::Side;

static DRIVERS_SUBMIT: OnceLock<vk::PFN_vkQueueSubmit> = OnceLock::new();
/// The key at which the mutex is free, and the timeout of the last acquire.
static STATE: Mutex<(Option<u64>, u32)> = Mutex::new((Some(0), 0));

unsafe extern "system" fn submit(
    queue: vk::Queue,
    count: u32,
    batches: *const vk::SubmitInfo<'_>,
    fence: vk::Fence,
) -> vk::Result {
    assert_eq!(count, 1);
    // SAFETY: the arguments are those of `vkQueueSubmit`, and the struct is read as its type says.
    unsafe {
        let mut batch = *batches;
        let first = batch.p_next.cast::<vk::BaseInStructure<'_>>();
        if (*first).s_type == vk::StructureType::WIN32_KEYED_MUTEX_ACQUIRE_RELEASE_INFO_KHR {
            let keyed = &*first.cast::<vk::Win32KeyedMutexAcquireReleaseInfoKHR<'_>>();
            let (free_at, millis) = &mut *STATE.lock().unwrap();
            if keyed.acquire_count == 1 {
                *millis = *keyed.p_acquire_timeouts;
                if free_at.take_if(|key| *key == *keyed.p_acquire_keys).is_none() {
                    return vk::Result::TIMEOUT;
                }
            } else {
                assert_eq!(free_at.replace(*keyed.p_release_keys), None, "it was not held");
            }
            batch.p_next = keyed.p_next;
        }
        DRIVERS_SUBMIT.get().unwrap()(queue, 1, &batch, fence)
    }
}

/// The same device, with the stand-in.
///
/// # Safety
///
/// `own` outlives the result, and is not used meanwhile.
unsafe fn with_keyed_mutexes(own: &VulkanDevice) -> VulkanDevice {
    let (instance, physical_device) = (own.instance(), own.physical_device());
    DRIVERS_SUBMIT.set(own.raw().fp_v1_0().queue_submit).unwrap();
    // SAFETY: crossfence made `own` so, and the one extension that it lacks never reaches the driver.
    unsafe {
        let load = |name: &CStr| match name == c"vkQueueSubmit" {
            true => submit as *const c_void,
            false => (instance.get_device_proc_addr(own.raw().handle(), name.as_ptr()))
                .map_or(std::ptr::null(), |call| call as *const c_void),
        };
        let calls = ash::Device::load_with(load, own.raw().handle());
        let mut extensions = wanted_extensions(instance, physical_device).unwrap();
        extensions.push(khr::win32_keyed_mutex::NAME);
        let existing = ExistingDevice::new(instance, physical_device, &calls, own.queue_family())
            .api_version(vk::API_VERSION_1_2)
            .extensions(&extensions)
            .timeline_semaphore(true);
        VulkanDevice::adopt(&existing).unwrap()
    }
}

#[test]
fn only_an_acquire_gives_a_guard_and_each_guard_releases_once() {
    Side::Layered.run(|parent| {
        let own = super::device(parent);
        if !is_wine() && !own.abilities().memory_export.contains(&HandleType::D3d11Texture) {
            skip("the driver exports no Direct3D 11 texture");
        }
        // SAFETY: `own` is dropped last.
        let device = unsafe { with_keyed_mutexes(&own) };
        let options = CreateOptions::same_adapter().handle_type(HandleType::D3d11Texture);
        let exported =
            Texture::create(&device, TextureDesc::new(8, 8, Format::Rgba8), &options).unwrap();
        let texture = Texture::import(&device, &exported.handle().unwrap()).unwrap();
        let lock = |key, timeout| device.acquire_keyed_mutex(&texture, key, timeout);

        assert_eq!(lock(1, Duration::from_micros(1)).unwrap_err().kind(), ErrorKind::Timeout);
        assert_eq!(*STATE.lock().unwrap(), (Some(0), 1));

        let guard = lock(0, Duration::MAX).unwrap();
        assert_eq!(lock(0, SHORT).unwrap_err().kind(), ErrorKind::InvalidState);
        assert_eq!(*STATE.lock().unwrap(), (None, u32::MAX));
        fill(&texture, 1);
        guard.release(7).unwrap();

        let guard = lock(7, SHORT).unwrap();
        assert_filled(&texture, 1);
        drop(guard);
        assert_eq!(STATE.lock().unwrap().0, Some(7));
    });
}
