//! Bad handles and broken rules get an error, change nothing and leak nothing.

use ash::vk;
use crossfence_testkit::open_handles;

use crate::kit::os::{self, Exporter, Handle};
use crate::kit::{Gpu, Kind, Memory, Permanence, Resource, Sync, replacing_the_driver, run_with};

const BAD_HANDLE: vk::Result = vk::Result::ERROR_INVALID_EXTERNAL_HANDLE;

#[test]
fn junk_handles_are_refused() {
    run_with(replacing_the_driver, |_| {
        for gpu in Gpu::each() {
            let buffer = Resource::new(&gpu, false, os::OPAQUE.bit);
            let memory = Memory::exportable(&buffer, os::OPAQUE, false);
            let (junk, memory_handle) = (Handle::junk(), memory.export());
            let exporter = || Some(Exporter::new(os::OPAQUE));
            let syncs = Kind::ALL.map(|kind| Sync::create(&gpu, kind, exporter(), 1).unwrap());
            let fence_handle = syncs[0].export();
            // Windows keeps a handle to its directory of names from the first look-up on.
            _ = syncs[0].import(junk.last().unwrap(), Permanence::Permanent);
            let before = open_handles();
            for sync in &syncs {
                for handle in junk.iter().chain([&memory_handle]) {
                    assert_eq!(sync.import(handle, Permanence::Permanent), Err(BAD_HANDLE));
                }
                assert!(sync.kind == Kind::Binary || sync.value() == 1, "the payload has changed");
            }
            for handle in junk.iter().chain([&fence_handle]) {
                assert_eq!(Memory::import(&buffer, handle, false).err(), Some(BAD_HANDLE));
            }
            let too_large = buffer.allocation().allocation_size(1 << 20);
            assert_eq!(os::import_memory(&gpu, too_large, &memory_handle), Err(BAD_HANDLE));
            assert_eq!(open_handles(), before);
        }
    });
}

#[test]
fn calls_that_vulkan_forbids_fail() {
    run_with(replacing_the_driver, |_| {
        for gpu in Gpu::each() {
            for kind in Kind::ALL {
                let undeclared = os::export_sync(&Sync::plain(&gpu, kind), os::OPAQUE);
                assert_eq!(undeclared.err(), Some(vk::Result::ERROR_VALIDATION_FAILED_EXT));
            }
            let timeline = Sync::opaque(&gpu, Kind::Timeline);
            assert_eq!(timeline.import(&timeline.export(), Permanence::Temporary), Err(BAD_HANDLE));
            timeline.host_signal(5).unwrap();
            timeline.host_signal(4).unwrap();
            assert_eq!(timeline.value(), 5);
        }
    });
}

#[test]
fn a_wait_unsignals_a_binary_semaphore_and_one_without_a_signal_fails() {
    let impatient = |command: &mut _| {
        replacing_the_driver(command);
        command.env("CROSSFENCE_LAYER_BINARY_WAIT_MS", "10");
    };
    run_with(impatient, |_| {
        for gpu in Gpu::each() {
            let here = Sync::opaque(&gpu, Kind::Binary);
            let there =
                Sync::imported(&gpu.twin(), Kind::Binary, &here.export(), Permanence::Permanent);
            let failed = Err(vk::Result::ERROR_INITIALIZATION_FAILED);
            assert_eq!(there.wait_before(&[], 0), failed);
            // The second signal is misuse too, and is absorbed.
            (0..2).for_each(|_| here.signal_after(&[], 0).unwrap());
            gpu.finish();
            there.wait_before(&[], 0).unwrap();
            assert_eq!([here.wait_before(&[], 0), there.wait_before(&[], 0)], [failed; 2]);
            there.gpu.finish();
        }
    });
}

#[test]
fn ten_thousand_cycles_leave_no_handle_open() {
    run_with(replacing_the_driver, |_| {
        let gpu = Gpu::first();
        let buffer = Resource::new(&gpu, false, os::OPAQUE.bit);
        let cycle = |number: usize| match Kind::ALL.get(number % 4) {
            Some(&kind) => {
                let (vias, permanences) = (os::sync_vias(kind), kind.permanences());
                let sync = Sync::exportable(&gpu, kind, vias[number / 8 % vias.len()]);
                let permanence = permanences[number / 4 % permanences.len()];
                let import = Sync::imported(&gpu, kind, &sync.export(), permanence);
                if number % 100 < 4 {
                    sync.signal_after(&[], 1).unwrap();
                    import.wait_before(&[], 1).unwrap();
                    gpu.finish();
                }
            }
            None => {
                let memory = Memory::exportable(&buffer, os::OPAQUE, false);
                Memory::import(&buffer, &memory.export(), false).unwrap();
            }
        };
        // The first wait that sleeps, and on Windows the first name, open handles for good.
        assert_eq!(
            Sync::opaque(&gpu, Kind::Fence).host_wait(0, 100_000_000),
            Err(vk::Result::TIMEOUT)
        );
        (0..200).for_each(cycle);
        let before = open_handles();
        (0..10_000).for_each(cycle);
        crossfence_testkit::eventually("every handle is closed", || open_handles() <= before);
    });
}
