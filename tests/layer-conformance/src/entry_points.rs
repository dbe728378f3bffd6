//! Every call that takes a fence or a semaphore, with shared and plain ones side by side.

use std::rc::Rc;
use std::thread;

use ash::prelude::VkResult;
use ash::vk;

use crate::kit::{
    Gpu, Kind, LONG, Permanence, Place, SHORT, Side, Sync, replacing_the_driver, run, run_with,
};

const TIMEOUT: VkResult<()> = Err(vk::Result::TIMEOUT);
const ALL_COMMANDS: vk::PipelineStageFlags = vk::PipelineStageFlags::ALL_COMMANDS;

/// An object, and an import of it into another instance.
fn shared_pair(gpu: &Rc<Gpu>, other: &Rc<Gpu>, kind: Kind) -> (Sync, Sync) {
    let here = Sync::opaque(gpu, kind);
    let there = Sync::imported(other, kind, &here.export(), Permanence::Permanent);
    (here, there)
}

fn waiter(gpu: &Gpu, all: &[&Sync], wait_all: bool) -> impl Fn(u64) -> VkResult<()> + Send + use<> {
    let (device, is_fence) = (gpu.device.clone(), all[0].kind == Kind::Fence);
    let (fences, semaphores): (Vec<_>, Vec<_>) =
        all.iter().map(|it| (it.fence, it.semaphore)).unzip();
    move |timeout| unsafe {
        let values = vec![1; semaphores.len()];
        let flags = if wait_all { Default::default() } else { vk::SemaphoreWaitFlags::ANY };
        let info =
            vk::SemaphoreWaitInfo::default().semaphores(&semaphores).values(&values).flags(flags);
        match is_fence {
            true => device.wait_for_fences(&fences, wait_all, timeout),
            false => device.wait_semaphores(&info, timeout),
        }
    }
}

#[test]
fn a_queue_waits_for_a_value_that_another_process_signals_later() {
    run(|_| {
        for gpu in Gpu::each() {
            let (here, mut there) = Side::pair(&gpu, Place::OtherProcess);
            let (timeline, done) =
                (Sync::opaque(&gpu, Kind::Timeline), Sync::plain(&gpu, Kind::Fence));
            let id = there.import(Kind::Timeline, &timeline.export(), Permanence::Permanent);
            timeline.wait_before(&[], 5).unwrap();
            timeline.wait_before(&[], 3).unwrap();
            done.signal_after(&[], 0).unwrap();
            there.host_signal(id, 4);
            assert_eq!((done.host_wait(0, SHORT), timeline.value()), (TIMEOUT, 4));
            there.signal(id, 9);
            done.host_wait(0, LONG).unwrap();
            here.wait(&timeline, 9);
            there.clear();
        }
    });
}

#[test]
fn a_signal_stays_behind_the_work_before_it() {
    run(|_| {
        for gpu in Gpu::each() {
            let other = gpu.twin();
            for kind in [Kind::Fence, Kind::Timeline] {
                let (hold, (here, there)) =
                    (Sync::plain(&gpu, Kind::Timeline), shared_pair(&gpu, &other, kind));
                hold.wait_before(&[], 1).unwrap();
                here.signal_after(&[], 1).unwrap();
                assert_eq!((there.host_wait(1, SHORT), there.value()), (TIMEOUT, 0));
                hold.host_signal(1).unwrap();
                there.host_wait(1, LONG).unwrap();
                gpu.finish();
            }
        }
    });
}

#[test]
fn waits_for_any_and_all_mix_shared_and_plain_objects() {
    run(|_| {
        for gpu in Gpu::each() {
            let other = gpu.twin();
            for (kind, first) in
                [Kind::Fence, Kind::Timeline].into_iter().flat_map(|it| [(it, 0), (it, 2)])
            {
                let [(a, far_a), (b, far_b)] = [(); 2].map(|()| shared_pair(&gpu, &other, kind));
                let plain = Sync::plain(&gpu, kind);
                let [any, all] = [false, true].map(|all| waiter(&gpu, &[&a, &plain, &b], all));
                let [any_shared, all_shared] =
                    [false, true].map(|all| waiter(&gpu, &[&a, &b], all));
                assert_eq!([any(0), any(SHORT), all(SHORT), any_shared(SHORT)], [TIMEOUT; 4]);

                let mut signallers = [&far_a, &far_b, &plain];
                signallers.rotate_left(first);
                let any = thread::spawn(move || any(LONG));
                assert_eq!(all_shared(SHORT), TIMEOUT);
                signallers[0].signal_after(&[], 1).unwrap();
                any.join().unwrap().unwrap();
                signallers[1].signal_after(&[], 1).unwrap();
                any_shared(LONG).unwrap();
                assert_eq!(all(SHORT), TIMEOUT);
                signallers[2].signal_after(&[], 1).unwrap();
                assert_eq!([all_shared(LONG), all(LONG)], [Ok(()); 2]);
                gpu.finish();
                other.finish();
            }
        }
    });
}

#[test]
fn whoever_sees_later_work_done_sees_the_shared_signal() {
    run(|_| {
        for gpu in Gpu::each() {
            let (here, there) = shared_pair(&gpu, &gpu.twin(), Kind::Timeline);
            let (fence, timeline) =
                (Sync::plain(&gpu, Kind::Fence), Sync::plain(&gpu, Kind::Timeline));
            for value in 1..=300 {
                here.signal_after(&[], value).unwrap();
                match value % 4 {
                    0 => gpu.finish(),
                    1 => unsafe { gpu.device.device_wait_idle().unwrap() },
                    way => {
                        let later = if way == 2 { &fence } else { &timeline };
                        later.signal_after(&[], value).unwrap();
                        later.host_wait(value, LONG).unwrap();
                        later.reset();
                    }
                }
                assert_eq!(there.value(), value);
            }
            gpu.finish();
        }
    });
}

#[test]
fn one_call_carries_many_batches_of_every_kind() {
    run_with(replacing_the_driver, |_| {
        for gpu in Gpu::each() {
            let other = gpu.twin();
            let (timeline, far_timeline) = shared_pair(&gpu, &other, Kind::Timeline);
            let (fence, far_fence) = shared_pair(&gpu, &other, Kind::Fence);
            let (binary, plain) =
                (Sync::opaque(&gpu, Kind::Binary), Sync::plain(&gpu, Kind::Timeline));
            let (links, timelines) = ([binary.semaphore], [timeline.semaphore, plain.semaphore]);
            let waits = [binary.semaphore, timeline.semaphore];

            let mut values = vk::TimelineSemaphoreSubmitInfo::default()
                .wait_semaphore_values(&[0, 1])
                .signal_semaphore_values(&[2, 7]);
            let mut group = vk::DeviceGroupSubmitInfo::default()
                .wait_semaphore_device_indices(&[0, 0])
                .signal_semaphore_device_indices(&[0, 0]);

            let second = vk::SubmitInfo::default()
                .wait_semaphores(&waits)
                .wait_dst_stage_mask(&[ALL_COMMANDS; 2])
                .signal_semaphores(&timelines)
                .push_next(&mut values)
                .push_next(&mut group);
            let batches = [vk::SubmitInfo::default().signal_semaphores(&links), second];
            unsafe { gpu.device.queue_submit(gpu.queue, &batches, fence.fence).unwrap() };
            assert_eq!((far_fence.host_wait(0, SHORT), plain.value()), (TIMEOUT, 0));
            far_timeline.host_signal(1).unwrap();
            far_fence.host_wait(0, LONG).unwrap();
            assert_eq!((far_timeline.value(), plain.value()), (2, 7));
            gpu.finish();
            fence.reset();

            let at = |sync: &Sync, value| {
                let info =
                    vk::SemaphoreSubmitInfo::default().semaphore(sync.semaphore).value(value);
                info.stage_mask(vk::PipelineStageFlags2::ALL_COMMANDS)
            };
            let (waits, signals) =
                ([at(&binary, 0), at(&timeline, 3)], [at(&timeline, 4), at(&plain, 8)]);
            let batches = [
                vk::SubmitInfo2::default().signal_semaphore_infos(&waits[..1]),
                vk::SubmitInfo2::default()
                    .wait_semaphore_infos(&waits)
                    .signal_semaphore_infos(&signals),
            ];
            unsafe { gpu.device.queue_submit2(gpu.queue, &batches, fence.fence).unwrap() };
            assert_eq!((far_fence.host_wait(0, SHORT), plain.value()), (TIMEOUT, 7));
            far_timeline.host_signal(3).unwrap();
            far_fence.host_wait(0, LONG).unwrap();
            assert_eq!((far_timeline.value(), plain.value()), (4, 8));
            gpu.finish();
        }
    });
}

/// No driver of lane `linux` binds sparse memory.
#[cfg(windows)]
#[test]
fn sparse_binding_waits_and_signals() {
    run(|_| {
        for gpu in Gpu::each() {
            let other = gpu.twin();
            let (timeline, far_timeline) = shared_pair(&gpu, &other, Kind::Timeline);
            let (fence, far_fence) = shared_pair(&gpu, &other, Kind::Fence);
            let semaphores = [timeline.semaphore];
            let mut values = vk::TimelineSemaphoreSubmitInfo::default()
                .wait_semaphore_values(&[1])
                .signal_semaphore_values(&[2]);
            let batch = vk::BindSparseInfo::default()
                .wait_semaphores(&semaphores)
                .signal_semaphores(&semaphores)
                .push_next(&mut values);
            unsafe { gpu.device.queue_bind_sparse(gpu.queue, &[batch], fence.fence).unwrap() };
            assert_eq!(far_fence.host_wait(0, SHORT), TIMEOUT);
            far_timeline.host_signal(1).unwrap();
            far_fence.host_wait(0, LONG).unwrap();
            assert_eq!(far_timeline.value(), 2);
            timeline.signal_after(&[], 3).unwrap();
            far_timeline.host_wait(3, LONG).unwrap();
            gpu.finish();
        }
    });
}

#[test]
fn two_processes_take_turns_on_one_binary_semaphore() {
    run_with(replacing_the_driver, |_| {
        for gpu in Gpu::each() {
            let (here, mut there) = Side::pair(&gpu, Place::OtherProcess);
            let binary = Sync::opaque(&gpu, Kind::Binary);
            let id = there.import(Kind::Binary, &binary.export(), Permanence::Permanent);
            for round in 0..100 {
                here.signal(&binary, 2 * round);
                there.wait(id, 2 * round);
                there.signal(id, 2 * round + 1);
                here.wait(&binary, 2 * round + 1);
            }
            there.clear();
        }
    });
}
