//! What the core does to a backend where the CPU device cannot show it.

use std::sync::{Arc, Mutex, OnceLock};
use std::thread;

use crossfence::ErrorKind::*;
use crossfence::internal::backend::{Allocation, CheckedMemory, Completion, HostCopy, Timeline};
use crossfence::{
    CreateOptions, Device, DeviceFence, Error, Fence, Mode, Receiver, ReceiverOptions, Result,
    Route, Sender, SenderOptions, Texture,
};
use crossfence_testkit::{LONG, Peer, SHORT, eventually, unique_name};

use crate::handles::{assert_painted, painted};
use crate::stand_in::StandIn;
use crate::support::*;

struct Unwritable(Box<dyn Allocation>);

impl Allocation for Unwritable {
    fn write(&self, _: &[u8]) -> Result<()> {
        Err(Error::new(OutOfMemory, "no staging memory"))
    }

    fn read(&self, packed: &mut [u8]) -> Result<()> {
        self.0.read(packed)
    }

    fn host_copy(&self, memory: CheckedMemory<'_>) -> Result<Box<dyn HostCopy>> {
        self.0.host_copy(memory)
    }
}

/// The host fence's value at each raise of the timeline.
#[derive(Default)]
struct Raises(OnceLock<Fence>, Mutex<Vec<u64>>);

impl Timeline for Raises {
    fn raise(&self, _: u64) -> Result<()> {
        self.1.lock().unwrap().extend(self.0.get().map(Fence::value));
        Ok(())
    }
}

#[test]
fn a_write_that_fails_on_the_copied_route_leaves_the_shared_contents() {
    let handle = painted(&CreateOptions::any_adapter()).handle().unwrap();
    let device = StandIn { wrap: |it| Box::new(Unwritable(it)), ..StandIn::default() }.device();
    let texture = Texture::import(&device, &handle).unwrap();
    assert_eq!(texture.route().taken, Route::Copied);
    fails(texture.write(&picture(SMALL, 2)), OutOfMemory);
    assert_painted(&handle);
}

#[test]
fn dropping_a_waiting_device_does_not_overtake_the_signaller() {
    let raises = Arc::<Raises>::default();
    let device = StandIn { timeline: Some(raises.clone()), ..StandIn::default() }.device();
    let fence = DeviceFence::create(&device, &CreateOptions::same_adapter()).unwrap();
    let signaller = raises.0.get_or_init(|| Fence::clone(&fence));
    fence.queue_wait(1).unwrap();
    thread::scope(|scope| {
        scope.spawn(|| drop((fence, device)));
        thread::sleep(SHORT);
        signaller.signal(1).unwrap();
    });
    assert_eq!(*raises.1.lock().unwrap(), [1]);
}

type Pending = Arc<Mutex<Vec<(Arc<dyn Completion>, u64)>>>;

fn lose(pending: &Pending) {
    let lost = || Err(Error::new(DeviceLost, "the device was lost"));
    let pending = std::mem::take(&mut *pending.lock().unwrap());
    pending.into_iter().for_each(|(then, token)| then.complete(token, lost()));
}

/// A device whose queued work never ends, until it is [lost](lose).
fn doomed_device() -> (Device, Pending) {
    let pending = Pending::default();
    let queue = pending.clone();
    (StandIn::submitting(move |work| queue.lock().unwrap().extend(work.then)), pending)
}

#[test]
fn a_clone_of_a_device_fence_knows_what_the_other_has_queued() {
    let (device, _pending) = doomed_device();
    let fence = DeviceFence::create(&device, &CreateOptions::any_adapter()).unwrap();
    let clone = fence.clone();
    fence.queue_signal(2).unwrap();
    fails(clone.signal(3), InvalidState).saying("on the queue");
}

#[test]
fn a_signal_on_a_lost_device_abandons_its_waiters_while_the_process_lives() {
    let name = unique_name("lost");
    let mut peer = Peer::spawn(|parent| {
        let (device, pending) = doomed_device();
        let options = CreateOptions::any_adapter().name(parent.receive::<String>());
        let fence = DeviceFence::create(&device, &options).unwrap();
        parent.send("ready").expect("signal");
        fence.queue_signal(1).unwrap();
        lose(&pending);
        parent.stay();
    });
    peer.send(&name).expect("ready");
    let fence = Fence::open(&name).unwrap();
    let watch = fence.watch(1).unwrap();
    peer.send("signal");
    eventually("the watch ends", || watch.result().is_some());
    assert_eq!(watch.result().unwrap().unwrap_err().kind(), Abandoned);
    assert_eq!(fence.wait(1, SHORT).unwrap_err().kind(), Abandoned);
    peer.kill();
}

#[test]
fn a_sender_that_drops_a_receiver_wakes_both_sides() {
    let name = unique_name("lost");
    let mut sender = Peer::spawn(|parent| {
        let ((device, pending), name) = (doomed_device(), parent.receive::<String>());
        let options = SenderOptions::new().mode(Mode::Lossless);
        let mut sender = Sender::with_options(&device, name, SMALL, &options).unwrap();
        parent.send("started");
        sender.wait_for_receivers(1, LONG).unwrap();
        publish(&mut sender, 1..=3);
        fails(sender.acquire(POLL), Timeout).saying("receiver");
        thread::scope(|scope| {
            scope.spawn(|| {
                parent.send("waiting").expect("lose");
                lose(&pending);
            });
            fails(sender.acquire(FOREVER), DeviceLost);
        });
        parent.send("woken").stay();
    });
    sender.send(&name).expect("started");
    let mut receiver = Peer::spawn(|parent| {
        // Following must not hide that a lossless stream has lost frames.
        let (name, options) = (parent.receive::<String>(), ReceiverOptions::new().follow(true));
        let mut receiver = Receiver::with_options(&Device::cpu(), name, &options).unwrap();
        parent.send("waiting");
        fails(receiver.next(FOREVER), Abandoned).saying("could not go on");
        // Its end would wake the sender too.
        parent.send("woken").stay();
    });
    let_fall_asleep(receiver.send(&name));
    let_fall_asleep(&mut sender);
    sender.send("lose").expect("woken");
    receiver.expect("woken");
}

/// A device that completes its work only at its next call, or at its end.
struct Lazy(Mutex<Option<(Arc<dyn Completion>, u64)>>);

impl Lazy {
    fn device() -> Device {
        let lazy = Arc::new(Self(Mutex::default()));
        let submitter = lazy.clone();
        StandIn {
            submit: Box::new(move |work| {
                submitter.put_off(work.then);
                Ok(())
            }),
            run_deferred_releases: Box::new(move || lazy.put_off(None)),
            ..StandIn::default()
        }
        .device()
    }

    fn put_off(&self, then: Option<(Arc<dyn Completion>, u64)>) {
        let due = std::mem::replace(&mut *self.0.lock().unwrap(), then);
        due.into_iter().for_each(|(then, token)| then.complete(token, Ok(())));
    }
}

impl Drop for Lazy {
    fn drop(&mut self) {
        self.put_off(None);
    }
}

#[test]
fn an_unfinished_frame_can_be_the_last_owner_of_its_stream_and_device() {
    Peer::spawn(|_| {
        let name = unique_name("lazy");
        let frame = Sender::new(&Lazy::device(), &name, SMALL).unwrap().acquire(LONG).unwrap();
        assert_eq!(frame.publish().unwrap(), 1);
        Sender::new(&Device::cpu(), name, SMALL).expect("the name is free");
    })
    .join();
}

#[test]
fn a_release_that_was_put_off_does_not_hide_the_senders_death() {
    let name = unique_name("lazy");
    let mut peer = Peer::spawn(|parent| {
        let mut sender = sender(&parent.receive::<String>(), Mode::Latest);
        publish(&mut sender, [1]);
        parent.send("published").stay();
    });
    peer.send(&name).expect("published");
    let options = ReceiverOptions::new().max_frames(1);
    let mut receiver = Receiver::with_options(&Lazy::device(), name, &options).unwrap();
    drop(receiver.next(LONG).unwrap());
    peer.kill();
    fails(receiver.next(LONG), Abandoned);
}
