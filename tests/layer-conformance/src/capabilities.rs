//! What the layer says that it can do, and on which devices it does.

use std::{ptr, slice};

use ash::{khr, vk};

use crate::kit::{
    Gpu, Kind, Permanence, Place, Setup, Side, Sync, os, replacing_the_driver, run, run_with,
};

fn assert_shares_everything(gpu: &Gpu) {
    let (instance, physical) = (&gpu.instance, gpu.physical);
    let listed = unsafe { instance.enumerate_device_extension_properties(physical).unwrap() };
    for &name in os::EXTENSIONS {
        let count = listed.iter().filter(|it| it.extension_name_as_c_str() == Ok(name)).count();
        assert_eq!(count, 1, "{name:?}");
    }
    let check = |bit: u32, features: u32, wanted: u32, compatible: u32, again: u32| {
        assert_eq!((features & wanted, compatible & bit, again & bit), (wanted, bit, bit));
    };
    for via in os::sync_vias(Kind::Fence) {
        let info = vk::PhysicalDeviceExternalFenceInfo::default()
            .handle_type(vk::ExternalFenceHandleTypeFlags::from_raw(via.bit));
        let mut it = vk::ExternalFenceProperties::default();
        unsafe { instance.get_physical_device_external_fence_properties(physical, &info, &mut it) };
        let (compatible, again) =
            (it.compatible_handle_types, it.export_from_imported_handle_types);
        check(via.bit, it.external_fence_features.as_raw(), 3, compatible.as_raw(), again.as_raw());
    }
    for kind in [Kind::Binary, Kind::Timeline] {
        for via in os::sync_vias(kind) {
            let mut kind = kind.semaphore_type();
            let info = vk::PhysicalDeviceExternalSemaphoreInfo::default()
                .handle_type(vk::ExternalSemaphoreHandleTypeFlags::from_raw(via.bit))
                .push_next(&mut kind);
            let mut it = vk::ExternalSemaphoreProperties::default();
            unsafe {
                instance.get_physical_device_external_semaphore_properties(physical, &info, &mut it)
            };
            let (compatible, again) =
                (it.compatible_handle_types, it.export_from_imported_handle_types);
            check(
                via.bit,
                it.external_semaphore_features.as_raw(),
                3,
                compatible.as_raw(),
                again.as_raw(),
            );
        }
    }
    let check_memory = |bit, it: vk::ExternalMemoryProperties| {
        let (compatible, again) =
            (it.compatible_handle_types, it.export_from_imported_handle_types);
        check(bit, it.external_memory_features.as_raw(), 6, compatible.as_raw(), again.as_raw());
    };
    for via in os::memory_vias(false) {
        let info = vk::PhysicalDeviceExternalBufferInfo::default()
            .usage(vk::BufferUsageFlags::TRANSFER_DST)
            .handle_type(vk::ExternalMemoryHandleTypeFlags::from_raw(via.bit));
        let mut it = vk::ExternalBufferProperties::default();
        unsafe {
            instance.get_physical_device_external_buffer_properties(physical, &info, &mut it)
        };
        check_memory(via.bit, it.external_memory_properties);
    }
    for via in os::memory_vias(true) {
        let mut external = vk::PhysicalDeviceExternalImageFormatInfo::default()
            .handle_type(vk::ExternalMemoryHandleTypeFlags::from_raw(via.bit));
        let info = vk::PhysicalDeviceImageFormatInfo2::default()
            .format(vk::Format::R8G8B8A8_UNORM)
            .ty(vk::ImageType::TYPE_2D)
            .usage(vk::ImageUsageFlags::SAMPLED)
            .push_next(&mut external);
        let mut it = vk::ExternalImageFormatProperties::default();
        let mut answer = vk::ImageFormatProperties2::default().push_next(&mut it);
        unsafe {
            instance
                .get_physical_device_image_format_properties2(physical, &info, &mut answer)
                .unwrap()
        };
        check_memory(via.bit, it.external_memory_properties);
    }
}

#[test]
fn info() {
    run(|_| Gpu::each().for_each(|gpu| assert_shares_everything(&gpu)));
    run_with(replacing_the_driver, |_| Gpu::each().for_each(|gpu| assert_shares_everything(&gpu)));
}

#[test]
fn a_short_array_gets_part_of_the_extensions() {
    run(|_| {
        for gpu in Gpu::each() {
            let (mut count, mut some) = (2, [vk::ExtensionProperties::default(); 3]);
            let enumerate = gpu.instance.fp_v1_0().enumerate_device_extension_properties;
            let result =
                unsafe { enumerate(gpu.physical, ptr::null(), &mut count, some.as_mut_ptr()) };
            assert_eq!((result, count), (vk::Result::INCOMPLETE, 2));
            assert_eq!(some.map(|it| it.spec_version != 0), [true, true, false]);
        }
    });
}

fn assert_binary_payloads_pass(driver: &str, setup: Setup) {
    let gpu = Gpu::open_with(driver, setup);
    let (here, mut there) = Side::pair(&gpu, Place::OtherInstance);
    for (value, kind) in [(1, Kind::Fence), (3, Kind::Binary)] {
        let sync = Sync::opaque(&gpu, kind);
        let id = there.import(kind, &sync.export(), Permanence::Permanent);
        here.signal(&sync, value);
        there.wait(id, value);
        gpu.finish();
        sync.reset();
        there.signal(id, value + 1);
        here.wait(&sync, value + 1);
        there.clear();
    }
}

#[test]
fn old_devices_without_timelines_share() {
    run_with(replacing_the_driver, |_| {
        let promoted =
            [khr::external_fence::NAME, khr::external_semaphore::NAME, khr::external_memory::NAME];
        for driver in os::DRIVERS {
            for version in [vk::API_VERSION_1_0, vk::API_VERSION_1_1, vk::API_VERSION_1_2] {
                let features = Some(ptr::null());
                let setup =
                    Setup { version, device_extensions: &promoted, features, ..Setup::default() };
                assert_binary_payloads_pass(driver, setup);
            }
        }
    });
}

/// Statics lie in memory that cannot be written, so changing one even for a moment is a crash.
#[test]
fn features_that_turn_timelines_off_are_not_altered() {
    struct Shared<T>(T);
    unsafe impl<T> std::marker::Sync for Shared<T> {}

    static CORE: Shared<vk::PhysicalDeviceVulkan12Features> =
        Shared(vk::PhysicalDeviceVulkan12Features {
            s_type: vk::StructureType::PHYSICAL_DEVICE_VULKAN_1_2_FEATURES,
            ..unsafe { std::mem::zeroed() }
        });
    static FIRST: Shared<vk::PhysicalDeviceVulkan13Features> =
        Shared(vk::PhysicalDeviceVulkan13Features {
            s_type: vk::StructureType::PHYSICAL_DEVICE_VULKAN_1_3_FEATURES,
            p_next: (&raw const CORE).cast_mut().cast(),
            synchronization2: vk::TRUE,
            ..unsafe { std::mem::zeroed() }
        });

    run(|_| {
        let setup = Setup { features: Some((&raw const FIRST).cast()), ..Setup::default() };
        for driver in os::DRIVERS {
            assert_binary_payloads_pass(driver, setup);
            // Validation objects to this unless the first structure reached the driver whole.
            let gpu = Gpu::open_with(driver, setup);
            let (fence, batch) = (Sync::opaque(&gpu, Kind::Fence), vk::SubmitInfo2::default());
            unsafe {
                gpu.device.queue_submit2(gpu.queue, slice::from_ref(&batch), fence.fence).unwrap()
            };
            gpu.finish();
            assert_eq!(fence.value(), 1);
        }
    });
}
