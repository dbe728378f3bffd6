//! A killed peer leaves no queue and no thread waiting, and the device usable.

use std::rc::Rc;
use std::thread;

use ash::vk;
use crossfence_testkit::Peer;

use crate::kit::{
    Gpu, Importer, Kind, LONG, Permanence, Place, SHORT, Sync, replacing_the_driver, run, run_with,
};

const LOST: Result<(), vk::Result> = Err(vk::Result::ERROR_DEVICE_LOST);

fn holder(gpu: &Rc<Gpu>, all: &[&Sync]) -> Peer {
    let mut importer = Importer::new(gpu, Place::OtherProcess);
    for sync in all {
        importer.import(sync.kind, &sync.export(), Permanence::Permanent);
    }
    importer.into_peer()
}

#[test]
fn a_waiting_queue_goes_on() {
    run(|_| {
        for gpu in Gpu::each() {
            let (timeline, done) =
                (Sync::opaque(&gpu, Kind::Timeline), Sync::plain(&gpu, Kind::Fence));
            let peer = holder(&gpu, &[&timeline]);
            timeline.wait_before(&[], 1).unwrap();
            done.signal_after(&[], 0).unwrap();
            assert_eq!(done.host_wait(0, SHORT), Err(vk::Result::TIMEOUT));
            peer.kill();
            done.host_wait(0, LONG).unwrap();
            timeline.wait_before(&[], 2).unwrap();
            gpu.finish();
            assert_eq!(timeline.value(), 0);
        }
    });
}

#[test]
fn a_wait_on_a_binary_semaphore_passes() {
    run_with(replacing_the_driver, |_| {
        for gpu in Gpu::each() {
            let binary = Sync::opaque(&gpu, Kind::Binary);
            let peer = holder(&gpu, &[&binary]);
            let killer = thread::spawn(|| peer.kill());
            binary.wait_before(&[], 0).unwrap();
            gpu.finish();
            killer.join().unwrap();
        }
    });
}

#[test]
fn a_host_wait_reports_the_loss() {
    run(|_| {
        for gpu in Gpu::each() {
            let [first, second] = [(); 2].map(|()| Sync::opaque(&gpu, Kind::Fence));
            let (timeline, unshared) =
                (Sync::opaque(&gpu, Kind::Timeline), Sync::opaque(&gpu, Kind::Fence));
            let peer = holder(&gpu, &[&first, &second, &timeline]);
            assert_eq!(first.host_wait(0, SHORT), Err(vk::Result::TIMEOUT));
            let killer = thread::spawn(|| peer.kill());
            assert_eq!([first.host_wait(0, u64::MAX), timeline.host_wait(1, u64::MAX)], [LOST; 2]);
            killer.join().unwrap();

            let wait = |other: &Sync, all, timeout| unsafe {
                gpu.device.wait_for_fences(&[first.fence, other.fence], all, timeout)
            };
            assert_eq!([wait(&second, false, LONG), wait(&unshared, true, LONG)], [LOST; 2]);
            assert_eq!(wait(&unshared, false, SHORT), Err(vk::Result::TIMEOUT));
            assert_eq!((first.host_wait(0, 0), first.value()), (Err(vk::Result::TIMEOUT), 0));
        }
    });
}

#[test]
fn the_survivor_still_waits_for_its_own_signal() {
    run(|_| {
        for gpu in Gpu::each() {
            for kind in [Kind::Fence, Kind::Timeline] {
                let (sync, hold) = (Sync::opaque(&gpu, kind), Sync::plain(&gpu, Kind::Timeline));
                holder(&gpu, &[&sync]).kill();
                assert_eq!(sync.host_wait(1, LONG), LOST);
                hold.wait_before(&[], 1).unwrap();
                sync.signal_after(&[], 1).unwrap();
                assert_eq!(sync.host_wait(1, SHORT), Err(vk::Result::TIMEOUT));
                hold.host_signal(1).unwrap();
                sync.host_wait(1, LONG).unwrap();
                gpu.finish();
            }
        }
    });
}

#[test]
fn a_peer_that_leaves_in_order_ends_no_wait() {
    run(|_| {
        for gpu in Gpu::each() {
            let timeline = Sync::opaque(&gpu, Kind::Timeline);
            let mut importer = Importer::new(&gpu, Place::OtherProcess);
            importer.import(Kind::Timeline, &timeline.export(), Permanence::Permanent);
            drop(importer);
            assert_eq!(timeline.host_wait(1, SHORT), Err(vk::Result::TIMEOUT));
        }
    });
}
