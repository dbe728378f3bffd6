//! Processes that fork, and go on without `exec`.

#![allow(unsafe_code)]

use std::io::{Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::thread;

use crossfence::ErrorKind::*;
use crossfence::{CreateOptions, Device, DeviceFence, Directory, Fence, Handle, KeyedMutex, Mode};
use crossfence_testkit::{LONG, Parent, SHORT, eventually, unique_name};
use rustix::process::{Pid, Signal, WaitOptions, kill_process, waitpid};

use super::Root;
use crate::handles::{assert_painted, painted};
use crate::support::*;

/// By which two processes take turns.
struct Link(UnixStream);

impl Link {
    fn tell(&self) {
        (&self.0).write_all(&[0]).unwrap();
    }

    #[track_caller]
    fn hear(&self) {
        (&self.0).read_exact(&mut [0]).expect("the other process gets here");
    }

    /// Tells, and keeps everything as it is until the test is done with this process.
    fn stay(&self) -> ! {
        self.tell();
        _ = (&self.0).read(&mut [0]);
        exit(0)
    }
}

/// A forked child, which is killed on drop.
struct Child {
    pid: Option<Pid>,
    link: Link,
}

/// Ends the process with no clean-up, as a child of Python's `multiprocessing` does.
fn exit(status: i32) -> ! {
    // SAFETY: it has no precondition.
    unsafe { libc::_exit(status) }
}

fn fork(body: impl FnOnce(&Link)) -> Child {
    let [ours, theirs] = <[_; 2]>::from(UnixStream::pair().unwrap()).map(|end| {
        end.set_read_timeout(Some(LONG)).unwrap();
        Link(end)
    });
    // SAFETY: the child uses only the allocator, which allows for forks, and the library.
    match unsafe { libc::fork() } {
        0 => {
            drop(ours);
            // SAFETY: it has no precondition. A child that hangs must not outlive the test.
            unsafe { libc::alarm(2 * LONG.as_secs() as u32) };
            exit(catch_unwind(AssertUnwindSafe(|| body(&theirs))).map_or(101, |()| 0))
        }
        pid => Child { pid: Some(Pid::from_raw(pid).unwrap()), link: ours },
    }
}

impl Child {
    #[track_caller]
    fn join(mut self) {
        let (_, status) = waitpid(self.pid.take(), WaitOptions::empty()).unwrap().unwrap();
        assert_eq!(status.exit_status(), Some(0), "{status:?}");
    }

    fn kill(&mut self) {
        if let Some(pid) = self.pid.take() {
            kill_process(pid, Signal::KILL).unwrap();
            waitpid(Some(pid), WaitOptions::empty()).unwrap();
        }
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        self.kill();
        _ = self.link.0.shutdown(Shutdown::Both);
    }
}

fn in_own_process(test: fn(&mut Parent)) {
    Root::new().spawn(test).join();
}

fn read_only(fence: &Fence) -> Fence {
    Fence::import(&fence.handle().unwrap().to_read_only().unwrap()).unwrap()
}

#[test]
fn parent_and_child_share_what_was_made_before_the_fork() {
    in_own_process(|_| {
        let fence = Fence::create(&named("fence")).unwrap();
        let texture = painted(&CreateOptions::any_adapter());
        let mutex = KeyedMutex::create(&CreateOptions::any_adapter()).unwrap();
        let (mut held, mut watch) = (mutex.acquire(0, POLL).ok(), fence.watch(3).ok());
        let child = fork(|_| {
            let own_watch = fence.watch(2).unwrap();
            drop((held.take(), watch.take()));
            fails(mutex.acquire(0, SHORT), Timeout);
            assert_painted(&texture.handle().unwrap());
            fence.signal(1).unwrap();
            let guard = mutex.acquire(1, FOREVER).unwrap();
            eventually("the child's watch ends", || own_watch.result().is_some());
            texture.write(&picture(SMALL, 9)).unwrap();
            guard.release(2).unwrap();
            fence.signal(3).unwrap();
        });
        fence.wait(1, FOREVER).unwrap();
        fence.signal(2).unwrap();
        held.unwrap().release(1).unwrap();
        let _guard = mutex.acquire(2, FOREVER).unwrap();
        assert_eq!(texture.to_vec().unwrap(), picture(SMALL, 9));
        child.join();
        eventually("the parent's watch ends", || watch.as_ref().unwrap().result().is_some());
    });
}

#[test]
fn parent_and_child_stream_to_each_other() {
    in_own_process(|_| {
        let mut down = sender("down", Mode::Lossless);
        let child = fork(|link| {
            let (mut up, mut down) = (sender("up", Mode::Lossless), receiver("down"));
            link.tell();
            for number in 1..=10 {
                assert_eq!(check(&down.next(FOREVER).unwrap()), number);
                publish(&mut up, [number]);
            }
        });
        child.link.hear();
        let mut up = receiver("up");
        for number in 1..=10 {
            publish(&mut down, [number]);
            assert_eq!(check(&up.next(FOREVER).unwrap()), number);
        }
        fails(up.next(FOREVER), Ended);
        child.join();
    });
}

#[test]
fn a_child_ends_nothing_of_its_parents_however_it_goes() {
    in_own_process(|_| {
        for ending in ["drop", "exit", "kill"] {
            let (fence, mutex) =
                (Fence::create(&named("fence")), KeyedMutex::create(&named("mutex")));
            let (fence, mutex) = (fence.unwrap(), mutex.unwrap());
            std::mem::forget(mutex.acquire(0, POLL).unwrap());
            let (mut sender, mut receiver) = (sender("stream", Mode::Latest), receiver("stream"));
            publish(&mut sender, [1]);
            let (frame, draft) = (receiver.next(LONG).unwrap(), sender.acquire(LONG).unwrap());

            let mut all = Some((fence, mutex, sender, receiver, frame, draft));
            let mut child = fork(|link| {
                all.as_ref().unwrap().0.signal(1).unwrap();
                match ending {
                    "drop" => drop(all.take()),
                    "exit" => {}
                    _ => link.stay(),
                }
            });
            if ending == "kill" {
                child.link.hear();
                child.kill();
            } else {
                child.join();
            }

            let (fence, mutex, mut sender, mut receiver, frame, draft) = all.unwrap();
            fails(fence.wait(2, SHORT), Timeout);
            assert_eq!(Fence::open("fence").unwrap().value(), 1);
            fails(KeyedMutex::open("mutex").unwrap().acquire(0, SHORT), Timeout);
            mutex.release(1).unwrap();
            drop(draft);
            publish(&mut sender, 2..=20);
            assert_eq!([&frame, &receiver.next(LONG).unwrap()].map(check), [1, 20], "{ending}");
            assert_eq!(check(&self::receiver("stream").next(LONG).unwrap()), 20);
        }
    });
}

#[test]
fn a_stream_refuses_to_be_used_by_a_child() {
    in_own_process(|_| {
        let (mut sender, mut receiver) = (sender("stream", Mode::Latest), receiver("stream"));
        publish(&mut sender, [1]);
        let lent = sender.lend(LONG).unwrap();
        let mut draft = sender.acquire(LONG).ok();
        fork(|_| {
            let larger = crossfence::TextureDesc::new(64, 64, SMALL.format);
            for result in [
                draft.as_mut().unwrap().set_metadata(b"text"),
                sender.publish(&lent, &Default::default(), LONG).map(drop),
                lent.wait_free(LONG),
                lent.on_free(|| {}),
                sender.wait_for_room(LONG),
                sender.register(&lent.texture().unwrap().handle().unwrap()).map(drop),
                draft.take().unwrap().publish().map(drop),
                sender.lend(LONG).map(drop),
                sender.acquire(LONG).map(drop),
                sender.set_desc(larger),
                sender.flush(LONG),
                sender.wait_for_receivers(1, LONG),
                receiver.next(LONG).map(drop),
            ] {
                fails(result, InvalidState).saying("fork");
            }
            assert_eq!(sender.receivers(), 0);
        })
        .join();
        assert_eq!(check(&receiver.next(LONG).unwrap()), 1);
    });
}

#[test]
fn a_living_child_hides_no_death_and_keeps_no_name() {
    in_own_process(|_| {
        let ours = sender("ours", Mode::Lossless);
        let mut doomed = fork(|link| {
            let unshared = Fence::create(&named("unshared")).unwrap();
            let _fence = Fence::create(&named("fence")).unwrap();
            let mutex = KeyedMutex::create(&named("mutex")).unwrap();
            let _held = mutex.acquire(0, POLL).unwrap();
            let _streams = (sender("theirs", Mode::Latest), receiver("ours"));
            link.tell();
            link.hear();
            let _survivor = fork(|_| {
                link.tell();
                fails(unshared.wait(1, FOREVER), Abandoned);
                link.stay();
            });
            loop {
                thread::park();
            }
        });
        doomed.link.hear();
        let (fence, mutex) = (Fence::open("fence").unwrap(), KeyedMutex::open("mutex").unwrap());
        let (reader, mut theirs) = (read_only(&fence), receiver("theirs"));
        doomed.link.tell();
        doomed.link.hear();
        doomed.kill();
        doomed.link.hear();

        fails(fence.wait(1, FOREVER), Abandoned);
        drop(fence);
        fails(reader.wait(1, FOREVER), Abandoned);
        fails(mutex.acquire(0, FOREVER), Abandoned);
        fails(theirs.next(FOREVER), Abandoned);
        eventually("the receiver is gone", || ours.receivers() == 0);
        for name in ["unshared", "fence", "theirs"] {
            fails(Handle::open(name), NotFound);
            Fence::create(&named(name)).unwrap();
        }
    });
}

#[test]
fn a_child_that_has_signalled_counts_until_it_dies() {
    in_own_process(|_| {
        let mut fence = Fence::create(&named("fence")).ok();
        let mutex = KeyedMutex::create(&CreateOptions::any_adapter()).unwrap();
        let opened = Fence::create(&named("opened")).unwrap();
        let reader = read_only(fence.as_ref().unwrap());
        let mut child = fork(|link| {
            fence.as_ref().unwrap().signal(1).unwrap();
            let _held = (mutex.acquire(0, POLL).unwrap(), Fence::open("opened").unwrap());
            link.stay();
        });
        child.link.hear();
        fence.take();
        fails(Handle::open("fence"), NotFound);
        fails(reader.wait(2, SHORT), Timeout);
        fails(mutex.acquire(0, SHORT), Timeout);
        child.kill();
        fails(reader.wait(2, FOREVER), Abandoned);
        fails(mutex.acquire(0, FOREVER), Abandoned);
        fails(opened.wait(1, FOREVER), Abandoned);
    });
}

#[test]
fn a_fork_among_busy_threads_leaves_the_child_working_and_holding_nothing() {
    in_own_process(|_| {
        let (device, texture) = (Device::cpu(), painted(&named("texture")));
        let fence = DeviceFence::create(&device, &named("fence")).unwrap();
        let mutex = KeyedMutex::create(&CreateOptions::any_adapter()).unwrap();
        let jobs: [&(dyn Fn() + Sync); 5] = [
            &|| texture.write(&picture(SMALL, 1)).unwrap(),
            &|| drop((fence.watch(u64::MAX).unwrap(), fence.signal(0), device.finish(LONG))),
            &|| _ = fails(mutex.acquire(1, POLL), Timeout),
            &|| drop(Fence::open("fence").unwrap()),
            &|| {
                let name = unique_name("stream");
                let (mut sender, mut receiver) = (sender(&name, Mode::Latest), receiver(&name));
                publish(&mut sender, [1]);
                check(&receiver.next(LONG).unwrap());
            },
        ];
        let (is_done, rounds) = (&AtomicBool::new(false), jobs.map(|_| AtomicU32::new(0)));
        let work = |link: &Link| {
            link.hear();
            jobs.iter().for_each(|job| job());
            link.stay();
        };
        let children = thread::scope(|scope| {
            for (job, rounds) in jobs.iter().zip(&rounds) {
                scope.spawn(move || {
                    while !is_done.load(SeqCst) {
                        job();
                        rounds.fetch_add(1, SeqCst);
                    }
                });
            }
            let fork_when_busy = |()| {
                rounds.iter().for_each(|it| it.store(0, SeqCst));
                eventually("all go on", || rounds.iter().all(|it| it.load(SeqCst) > 0));
                fork(work)
            };
            let children = catch_unwind(AssertUnwindSafe(|| [(); 30].map(fork_when_busy)));
            is_done.store(true, SeqCst);
            children.unwrap()
        });
        for child in &children {
            child.link.tell();
            child.link.hear();
        }

        drop((fence, texture));
        assert_eq!(Directory::local().list().unwrap(), []);
    });
}
