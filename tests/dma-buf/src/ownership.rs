//! Software drivers ignore ownership, so these tests watch the barriers of an adopted device.

use std::ffi::{CStr, c_void};
use std::sync::{Mutex, OnceLock};

use ash::{ext, vk};
use crossfence::{
    Buffer, BufferDesc, CreateOptions, Device, ErrorKind, Format, Texture, TextureDesc,
};
use crossfence_vulkan::{ExistingDevice, VulkanDevice, wanted_extensions};

use crate::contents::{assert_filled, fill};
use crate::devices;
use crate::export::LINEAR;

static DRIVERS_BARRIER: OnceLock<vk::PFN_vkCmdPipelineBarrier> = OnceLock::new();
static TRANSFERS: Mutex<Vec<(u32, u32)>> = Mutex::new(Vec::new());

unsafe extern "system" fn note_barrier(
    commands: vk::CommandBuffer,
    before: vk::PipelineStageFlags,
    after: vk::PipelineStageFlags,
    flags: vk::DependencyFlags,
    memory_count: u32,
    memory: *const vk::MemoryBarrier<'_>,
    buffer_count: u32,
    buffers: *const vk::BufferMemoryBarrier<'_>,
    image_count: u32,
    images: *const vk::ImageMemoryBarrier<'_>,
) {
    // SAFETY: the arguments are those of `vkCmdPipelineBarrier`.
    unsafe {
        let of_buffers = (0..buffer_count as usize).map(|index| *buffers.add(index));
        let of_images = (0..image_count as usize).map(|index| *images.add(index));
        let all = (of_buffers.map(|it| (it.src_queue_family_index, it.dst_queue_family_index)))
            .chain(of_images.map(|it| (it.src_queue_family_index, it.dst_queue_family_index)));
        TRANSFERS.lock().unwrap().extend(all.filter(|(from, to)| from != to));
        #[rustfmt::skip]
        DRIVERS_BARRIER.get().unwrap()(
            commands, before, after, flags, memory_count, memory, buffer_count, buffers,
            image_count, images,
        );
    }
}

/// The same device through `calls`, as though it had been made without the extension `left_out`.
///
/// # Safety
///
/// `own` outlives the result, and is not used meanwhile.
pub unsafe fn adopt(own: &VulkanDevice, calls: &ash::Device, left_out: &CStr) -> VulkanDevice {
    let (instance, physical_device) = (own.instance(), own.physical_device());
    // SAFETY: crossfence made `own` with these extensions, and the caller answers for the rest.
    unsafe {
        let mut extensions = wanted_extensions(instance, physical_device).unwrap();
        extensions.retain(|it| *it != left_out);
        let existing = ExistingDevice::new(instance, physical_device, calls, own.queue_family())
            .api_version(vk::API_VERSION_1_2)
            .extensions(&extensions)
            .timeline_semaphore(true);
        VulkanDevice::adopt(&existing).unwrap()
    }
}

#[test]
fn a_dma_buf_is_taken_from_and_given_to_the_foreign_queue() {
    devices::require();
    let own = devices::vulkan();
    DRIVERS_BARRIER.set(own.raw().fp_v1_0().cmd_pipeline_barrier).unwrap();
    // SAFETY: each call is the driver's, or passes its arguments on to it; `own` is dropped last.
    let device = unsafe {
        let load = |name: &CStr| match name == c"vkCmdPipelineBarrier" {
            true => note_barrier as *const c_void,
            false => (own.instance().get_device_proc_addr(own.raw().handle(), name.as_ptr()))
                .map_or(std::ptr::null(), |call| call as *const c_void),
        };
        adopt(&own, &ash::Device::load_with(load, own.raw().handle()), c"")
    };
    let (ours, foreign) = (device.queue_family(), vk::QUEUE_FAMILY_FOREIGN_EXT);
    let assert_transfers = || {
        let noted = std::mem::take(&mut *TRANSFERS.lock().unwrap());
        assert_eq!(noted, [(foreign, ours), (ours, foreign)]);
    };
    let options = CreateOptions::same_adapter().dma_buf(&[LINEAR]);
    let texture = Texture::create(&device, TextureDesc::new(8, 8, Format::R8), &options).unwrap();
    fill(&texture, 1);
    assert_transfers();
    assert_filled(&Texture::import(&device, &texture.handle().unwrap()).unwrap(), 1);
    assert_transfers();
    let buffer = Buffer::create(&device, BufferDesc::new(8), &options).unwrap();
    fill(&buffer, 1);
    assert_transfers();
    assert_filled(&Buffer::import(&device, &buffer.handle().unwrap()).unwrap(), 1);
    assert_transfers();
}

#[test]
fn a_device_that_lacks_an_extension_names_it() {
    devices::require();
    let (own, desc) = (devices::vulkan(), TextureDesc::new(8, 8, Format::R8));
    let options = CreateOptions::same_adapter().dma_buf(&[LINEAR]);
    let handle = Texture::create(&own, desc, &options).unwrap().handle().unwrap();
    for extension in [
        ext::external_memory_dma_buf::NAME,
        ext::image_drm_format_modifier::NAME,
        ext::queue_family_foreign::NAME,
    ] {
        // SAFETY: `own` rests until the end of this round.
        let device = Device::from(unsafe { adopt(&own, own.raw(), extension) });
        assert_eq!(device.dma_buf_modifiers(desc), []);
        for refused in [Texture::create(&device, desc, &options), Texture::import(&device, &handle)]
        {
            let error = refused.unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Unsupported);
            assert!(error.to_string().contains(extension.to_str().unwrap()), "{error}");
        }
    }
}
