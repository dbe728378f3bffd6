//! Names, attributes, access masks, the lives of NT handles and KMT values, and Direct3D's types.

use std::ffi::c_void;

use ash::{khr, vk};
use crossfence_testkit::{Peer, unique_name};
use windows::Win32::Foundation::{GetHandleInformation, HANDLE, HANDLE_FLAG_INHERIT};
use windows::Win32::Security::Authorization::{
    ConvertStringSecurityDescriptorToSecurityDescriptorW, SDDL_REVISION_1,
};
use windows::Win32::Security::{PSECURITY_DESCRIPTOR, SECURITY_ATTRIBUTES};
use windows::core::{HSTRING, w};

use Permanence::Permanent;

use crate::kit::os::{self, Exporter, Handle};
use crate::kit::{Gpu, Kind, LONG, Memory, Permanence, Resource, SHORT, Sync, run};

const BAD_HANDLE: Result<(), vk::Result> = Err(vk::Result::ERROR_INVALID_EXTERNAL_HANDLE);

fn flags(handle: &Handle) -> Option<u32> {
    let mut flags = 0;
    unsafe { GetHandleInformation(HANDLE(handle.value as _), &mut flags) }.ok().map(|()| flags)
}

fn named(name: &HSTRING) -> Exporter {
    let mut exporter = Exporter::new(os::NAMED);
    exporter.name = Some(name.clone());
    exporter
}

fn secured(descriptor: *mut c_void, is_inheritable: bool) -> Option<SECURITY_ATTRIBUTES> {
    Some(SECURITY_ATTRIBUTES {
        nLength: size_of::<SECURITY_ATTRIBUTES>() as u32,
        lpSecurityDescriptor: descriptor,
        bInheritHandle: is_inheritable.into(),
    })
}

#[test]
fn an_nt_handle_stays_the_callers_and_keeps_its_payload() {
    run(|_| {
        for gpu in Gpu::each() {
            let exporter = Some(Exporter::new(os::OPAQUE));
            let fence = Sync::create(&gpu, Kind::Fence, exporter, 1).unwrap();
            let handle = os::export_sync(&fence, os::OPAQUE).unwrap();
            drop(fence);
            for _ in 0..2 {
                assert_eq!(Sync::imported(&gpu, Kind::Fence, &handle, Permanent).value(), 1);
                assert_eq!(flags(&handle), Some(0));
            }
        }
    });
}

#[test]
fn a_kmt_value_is_no_handle_and_goes_with_the_last_object() {
    run(|_| {
        for gpu in Gpu::each() {
            let (first, target) =
                (Sync::exportable(&gpu, Kind::Fence, os::KMT), Sync::plain(&gpu, Kind::Fence));
            let value = first.export();
            assert_ne!(value.value & 0xC000_0000, 0);
            assert_eq!(flags(&value), None);
            assert_eq!(
                target.import(&Handle::bare(os::OPAQUE, value.value), Permanent),
                BAD_HANDLE
            );
            let nt = Sync::opaque(&gpu, Kind::Fence).export();
            assert_eq!(target.import(&Handle::bare(os::KMT, nt.value), Permanent), BAD_HANDLE);

            let second = Sync::imported(&gpu, Kind::Fence, &value, Permanent);
            drop(first);
            drop(Sync::imported(&gpu, Kind::Fence, &value, Permanent));
            drop(second);
            assert_eq!(target.import(&value, Permanent), BAD_HANDLE);
        }
    });
}

#[test]
fn a_name_has_one_object_and_goes_with_its_last_holder() {
    run(|_| {
        for gpu in Gpu::each() {
            let text = unique_name("Name");
            let name = HSTRING::from(&text);
            let (by_name, target) =
                (Handle::named(os::NAMED, &name), Sync::plain(&gpu, Kind::Timeline));
            let first = Sync::create(&gpu, Kind::Timeline, Some(named(&name)), 5).unwrap();

            let taken = Some(vk::Result::ERROR_INITIALIZATION_FAILED);
            for kind in Kind::ALL {
                assert_eq!(Sync::create(&gpu, kind, Some(named(&name)), 0).err(), taken);
            }
            let buffer = Resource::new(&gpu, false, os::NAMED.bit);
            assert_eq!(Memory::create(&buffer, named(&name), false).err(), taken);

            let nt = os::export_sync(&first, os::OPAQUE).unwrap();
            let mut both = Handle::named(os::NAMED, &name);
            both.value = nt.value;
            let lower = Handle::named(os::NAMED, &text.to_lowercase().into());
            for wrong in [both, lower, Handle::named(os::KMT, &name)] {
                assert_eq!(target.import(&wrong, Permanent), BAD_HANDLE);
            }

            let local = Handle::named(os::NAMED, &format!(r"Local\{text}").into());
            let second = Sync::imported(&gpu, Kind::Timeline, &local, Permanent);
            drop((first, nt));
            assert_eq!(Sync::imported(&gpu, Kind::Timeline, &by_name, Permanent).value(), 5);
            drop(second);
            assert_eq!(target.import(&by_name, Permanent), BAD_HANDLE);
            Memory::create(&buffer, named(&name), false).unwrap();
        }
    });
}

#[test]
fn a_child_inherits_a_handle_that_was_made_inheritable() {
    run(|_| {
        for gpu in Gpu::each() {
            let mut exporter = Exporter::new(os::OPAQUE);
            exporter.security = secured(std::ptr::null_mut(), true);
            let fence = Sync::create(&gpu, Kind::Fence, Some(exporter), 0).unwrap();
            let handle = os::export_sync(&fence, os::OPAQUE).unwrap();
            assert_eq!(flags(&handle), Some(HANDLE_FLAG_INHERIT.0));
            let mut child = Peer::spawn(|parent| {
                let (gpu, handle) = (Gpu::first(), Handle::bare(os::OPAQUE, parent.receive()));
                let fence = Sync::imported(&gpu, Kind::Fence, &handle, Permanent);
                fence.signal_after(&[], 0).unwrap();
                gpu.finish();
            });
            child.send(handle.value);
            fence.host_wait(0, LONG).unwrap();
            child.join();
        }
    });
}

#[test]
fn a_mask_or_descriptor_without_write_access_only_waits() {
    run(|_| {
        for gpu in Gpu::each() {
            const GENERIC_READ: u32 = 0x8000_0000;
            let mut masked = Exporter::new(os::OPAQUE);
            masked.access = GENERIC_READ;

            let (readers, mut descriptor) = (w!("D:(A;;GR;;;WD)"), PSECURITY_DESCRIPTOR::default());
            unsafe {
                ConvertStringSecurityDescriptorToSecurityDescriptorW(
                    readers,
                    SDDL_REVISION_1,
                    &mut descriptor,
                    None,
                )
                .unwrap();
            }
            let mut described = Exporter::new(os::NAMED);
            described.security = secured(descriptor.0, false);

            for exporter in [masked, described] {
                let owner = Sync::create(&gpu, Kind::Timeline, Some(exporter), 0).unwrap();
                let reader = Sync::imported(&gpu, Kind::Timeline, &owner.export(), Permanent);
                let refused = Err(vk::Result::ERROR_VALIDATION_FAILED_EXT);
                assert_eq!([reader.host_signal(9), reader.signal_after(&[], 9)], [refused; 2]);
                reader.wait_before(&[], 1).unwrap();
                owner.host_signal(1).unwrap();
                gpu.finish();
                assert_eq!(reader.value(), 1);
            }
        }
    });
}

#[test]
fn a_binary_semaphore_on_a_direct3d_fence_takes_values() {
    run(|_| {
        for gpu in Gpu::each() {
            let timeline = Sync::exportable(&gpu.twin(), Kind::Timeline, os::DIRECT3D);
            let binary = Sync::imported(&gpu, Kind::Binary, &timeline.export(), Permanent);
            let semaphores = [binary.semaphore];
            let mut values = vk::D3D12FenceSubmitInfoKHR::default()
                .wait_semaphore_values(&[4])
                .signal_semaphore_values(&[10]);
            let batch = vk::SubmitInfo::default()
                .wait_semaphores(&semaphores)
                .wait_dst_stage_mask(&[vk::PipelineStageFlags::ALL_COMMANDS])
                .signal_semaphores(&semaphores)
                .push_next(&mut values);
            unsafe { gpu.device.queue_submit(gpu.queue, &[batch], vk::Fence::null()).unwrap() };
            timeline.host_signal(3).unwrap();
            assert_eq!(timeline.host_wait(4, SHORT), Err(vk::Result::TIMEOUT));
            timeline.host_signal(4).unwrap();
            gpu.finish();
            assert_eq!(timeline.value(), 10);
        }
    });
}

#[test]
fn a_direct3d_texture_tells_its_memory_types() {
    run(|_| {
        for gpu in Gpu::each() {
            let functions = khr::external_memory_win32::Device::new(&gpu.instance, &gpu.device);
            for via in [os::DIRECT3D, os::TEXTURE_KMT] {
                let image = Resource::new(&gpu, true, via.bit);
                let memory = Memory::exportable(&image, via, true);
                let (handle, mut answer) =
                    (memory.export(), vk::MemoryWin32HandlePropertiesKHR::default());
                let handle_type = vk::ExternalMemoryHandleTypeFlags::from_raw(via.bit);
                let mut ask = |value| unsafe {
                    functions.get_memory_win32_handle_properties(handle_type, value, &mut answer)
                };
                assert_eq!([ask(0xFF_FFF0), ask(handle.value)], [BAD_HANDLE, Ok(())]);
                assert_ne!(answer.memory_type_bits & 1 << image.allocation().memory_type_index, 0);
            }
        }
    });
}
