//! A running stream: its name, its waits, and the device's part in publishing.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::memory::FrameMemory;
use super::publication::Labels;
use super::ring::{DeviceCopy, Purpose, SlotRef};
use super::server;
use super::shared::{SenderShared, StateGuard};
use super::state::{State, ended};
use super::subscriber::Subscriber;
use super::watcher;
use super::write_fences::WriteFences;
use crate::backend::Submission;
use crate::gpu::Handover;
use crate::ipc::names::{self, NameGuard};
use crate::ipc::spin::Spinner;
use crate::stream::protocol::mailbox::{ENDED, FAILED, QUEUE_LEN};
use crate::sys::Security;
use crate::sys::lock::lock;
use crate::types::deadline::{ANSWER_TIME, Deadline};
use crate::types::error::err;
use crate::{Access, Description, DeviceFence, Error, ErrorKind, Mode, Name, Result};

/// What a sender shares with its acquired frames. The stream ends with it.
pub(super) struct Stream {
    name: Option<NameGuard>,
    shared: Arc<SenderShared>,
    /// Counts finished frames, where the driver can share that.
    fence: Option<DeviceFence>,
    /// Held while publishing, so that frames reach the queue in the order of their numbers.
    publishing: Mutex<()>,
}

/// A frame to publish.
pub(super) struct Outgoing<'a> {
    pub slot: &'a SlotRef,
    /// How the user had the slot.
    pub purpose: Purpose,
    /// Whether the user's work on it may still be on the device's queue.
    pub is_on_queue: bool,
    pub labels: Labels,
    pub fences: Option<WriteFences>,
}

/// A frame that has its number, and so has left the user's hands.
pub(super) struct Numbered {
    pub number: u64,
    /// An error if it is already known that the frame cannot be sent.
    pub outcome: Result<()>,
}

impl Stream {
    /// Takes the name, and from then on attaches receivers.
    pub fn start(
        name: &Name,
        security: &Security,
        description: &Description,
        shared: Arc<SenderShared>,
        fence: Option<DeviceFence>,
    ) -> Result<Arc<Self>> {
        let weak = Arc::downgrade(&shared);
        let accept = Arc::new(move |channel, access| {
            let Some(shared) = weak.upgrade() else { return };
            if let Err(error) = server::accept(&shared, channel, access) {
                tracing::debug!(%error, "a receiver could not be greeted");
            }
        });
        let name = Some(names::listen(name, security, description, accept)?);
        Ok(Arc::new(Self { name, shared, fence, publishing: Mutex::new(()) }))
    }

    #[inline]
    pub fn shared(&self) -> &Arc<SenderShared> {
        &self.shared
    }

    /// Changes what a listing says of the stream.
    pub fn describe(&self, description: &Description) -> Result<()> {
        self.name.iter().try_for_each(|name| name.describe(description))
    }

    // Waits.

    /// Waits until `is_ready` holds. `late` is the message of the timeout.
    pub fn wait(
        &self,
        deadline: Deadline,
        is_ready: impl Fn(&State) -> bool,
        late: &'static str,
    ) -> Result<()> {
        let has_ended = |state: &State| state.check_failure().is_err() || is_ready(state);
        if !self.shared.wait(deadline, has_ended) {
            return Err(Error::new(ErrorKind::Timeout, late));
        }
        self.shared.lock().check_failure()
    }

    /// Waits until one more frame would not put the sender too far ahead of anyone.
    pub fn wait_for_room(&self, spinner: &Spinner, deadline: Deadline) -> Result<()> {
        if self.shared.lock().acquired() == QUEUE_LEN {
            return Err(err!(
                TooManyObjects,
                "{QUEUE_LEN} frames are acquired; publish or drop one"
            ));
        }
        self.wait_for_subscribers(spinner, deadline, State::is_behind)?;
        let has_room = |state: &State| state.in_flight() < QUEUE_LEN;
        self.wait(deadline, has_room, "the GPU is still on earlier frames, or their fences pend")
    }

    pub fn wait_until_handed_over(&self, deadline: Deadline) -> Result<()> {
        let late = "the GPU has not finished the published frames, or their fences pend";
        self.wait(deadline, |state| state.in_flight() == 0, late)
    }

    /// In `lossless` mode, waits until no receiver is behind.
    pub fn wait_for_subscribers(
        &self,
        spinner: &Spinner,
        deadline: Deadline,
        is_behind: impl Fn(&State, &Subscriber) -> bool,
    ) -> Result<()> {
        if self.shared.mode != Mode::Lossless {
            return Ok(());
        }
        let first_behind = || {
            let mut state = self.shared.lock();
            state.settle();
            let mut behind = state.subscribers().attached().filter(|it| is_behind(&state, it));
            behind.next().map(|subscriber| subscriber.mailbox().clone())
        };
        while let Some(mailbox) = first_behind() {
            let has_moved_on =
                || first_behind().is_none_or(|now| !Arc::ptr_eq(&now, &mailbox)).then_some(());
            let moved =
                spinner.wait(&mailbox.sender_notifier, deadline, has_moved_on, |_| Ok(()))?;
            if moved.is_none() || (deadline.has_passed() && first_behind().is_some()) {
                return Err(err!(
                    Timeout,
                    "a receiver of the lossless stream is not taking frames"
                ));
            }
        }
        Ok(())
    }

    // Publishing.

    /// Numbers a frame, and gives the device its part. After an error, the user still has the frame.
    ///
    /// It waits for the frame's fences only where the device must copy the frame.
    pub fn publish(&self, mut frame: Outgoing<'_>, deadline: Deadline) -> Result<Numbered> {
        if let Some(fences) = &mut frame.fences {
            watcher::start(&self.shared, &mut self.shared.lock())?;
            fences.watch(&watcher::waker(&self.shared))?;
        }
        let _in_order = lock(&self.publishing);
        let (mut state, needs_copy) = loop {
            let mut state = self.shared.lock();
            state.check_failure()?;
            let is_complete = !frame.is_on_queue && frame.fences.is_none();
            let needs_copy = state.decide_device_copy(frame.slot, is_complete);
            match frame.fences.take_if(|_| needs_copy) {
                Some(fences) => {
                    drop(state);
                    fences.wait(deadline)?;
                }
                None => break (state, needs_copy),
            }
        };
        let Outgoing { slot, purpose, is_on_queue, labels, fences } = frame;
        let is_on_device = is_on_queue || needs_copy;
        let number = state.enqueue((slot.id, purpose), labels, is_on_device, fences);
        if is_on_device {
            let copy = if needs_copy {
                let copy = self.prepare_copy(state, slot);
                // Without a copy, the receivers that need none still get their frame.
                self.shared.lock().set_copy(number, copy.clone().map(|copy| copy.target));
                copy.ok()
            } else {
                drop(state);
                None
            };
            self.submit(slot, purpose, number, copy);
            state = self.shared.lock();
        }
        let outcome = state.hand_over_complete_frames().check_skipped(|it| it == number);
        Ok(Numbered { number, outcome })
    }

    /// Finds or prepares a copy of `slot` by the device, and pins its target.
    fn prepare_copy(&self, mut state: StateGuard<'_>, slot: &SlotRef) -> Result<DeviceCopy> {
        if let Some(copy) = state.ring_mut().take_device_copy(slot.id) {
            return Ok(copy);
        }
        let desc = slot.memory.desc();
        let spare = state.ring_mut().take_copy_target(desc);
        drop(state);

        let target = match &spare {
            Some(spare) => Ok(spare.memory.clone()),
            None => FrameMemory::for_copies(desc),
        };
        let prepared = target.and_then(|target| {
            let commands = slot.memory.resource()?.host_copy(target.copy_target()?)?;
            Ok((target, commands))
        });

        let mut state = self.shared.lock();
        let ring = state.ring_mut();
        let copy = prepared.and_then(|(memory, commands)| {
            let target = spare.as_ref().map(|it| it.id).or_else(|| ring.add_copy(memory));
            Ok(DeviceCopy { target: target.ok_or_else(ended)?, commands })
        });
        match (&copy, &spare) {
            (Ok(copy), _) => ring.keep_device_copy(slot.id, copy.clone()),
            (Err(_), Some(spare)) => ring.unpin(spare.id),
            (Err(_), None) => {}
        }
        copy
    }

    /// Has the device finish the user's work, copy the frame if need be, and report back.
    fn submit(&self, slot: &SlotRef, purpose: Purpose, number: u64, copy: Option<DeviceCopy>) {
        let timeline = self.fence.as_ref().and_then(|fence| fence.timeline());
        let handover = Handover {
            copy: copy.as_ref().map(|copy| &copy.commands),
            signal: timeline.map(|timeline| (timeline, number)),
            then: Some((self.shared.clone(), number)),
        };
        // Outside: whether the device takes work from this thread. Inside: whether it has failed.
        let submitted = slot.memory.resource().and_then(|resource| match purpose {
            Purpose::Acquire => Ok(resource.release(handover)),
            Purpose::Lend if copy.is_some() => {
                resource.acquire(Access::Read, false, None)?;
                Ok(resource.release(handover))
            }
            // A peer may still be writing, so the memory must not change hands.
            Purpose::Lend => {
                let Handover { signal, then, .. } = handover;
                let submission = Submission { signal, then, ..Submission::default() };
                resource.device.backend().submit(submission).map(Ok)
            }
        });
        match submitted {
            Err(error) => self.shared.lock().cancel_on_device(number, error),
            Ok(Err(error)) => self.shared.lock().complete_on_device(number, Err(error)),
            Ok(Ok(())) if timeline.is_some() => {
                self.shared.lock().offer_early(number, &slot.memory);
            }
            Ok(Ok(())) => {}
        }
    }

    /// Puts a copy in the place of the newest frame, and of the offers that receivers have not taken.
    pub fn reclaim(&self, deadline: Deadline) -> Result<()> {
        let _in_order = lock(&self.publishing);
        self.wait_until_handed_over(deadline)?;
        let late = "the newest frame is still being copied";
        loop {
            self.wait(deadline, |state| !state.is_copying_newest(), late)?;
            let mut state = self.shared.lock();
            if state.is_copying_newest() {
                continue;
            }
            let Some((number, source)) = state.newest_to_reclaim() else {
                state.release_newest_original();
                return Ok(());
            };
            if source.memory.is_copied_by_device() {
                self.copy_newest_on_device(state, number, &source)?;
            } else {
                let job = state.begin_copy_of_newest(number, source);
                state.try_copy(job).1?;
            }
        }
    }

    fn copy_newest_on_device(
        &self,
        mut state: StateGuard<'_>,
        number: u64,
        source: &SlotRef,
    ) -> Result<()> {
        state.ring_mut().pin(source.id);
        let copied = self.prepare_copy(state, source).and_then(|copy| {
            let finished = source.memory.resource().and_then(|resource| {
                resource.acquire(Access::Read, false, None)?;
                resource.release(Handover { copy: Some(&copy.commands), ..Handover::default() })?;
                // Neither slot may be reused before the GPU is done with it.
                resource.device.drain(Duration::MAX)
            });
            if finished.is_err() {
                self.shared.lock().ring_mut().unpin(copy.target);
            }
            finished.map(|()| copy.target)
        });
        let mut state = self.shared.lock();
        state.ring_mut().unpin(source.id);
        copied.map(|target| state.set_copy(number, Ok(target)))
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        if !self.shared.process.is_current() {
            return;
        }
        let deadline = Deadline::after(ANSWER_TIME);
        let handed_over = self.wait_until_handed_over(deadline);
        // A frame whose KMT value dies with us is lost unless its receiver has opened that.
        _ = self.wait_for_subscribers(&Spinner::default(), deadline, |_, it| it.has_unopened());
        self.name = None;
        // Closed here, so that the device's objects are not destroyed on another thread.
        self.shared.lock().close(if handed_over.is_ok() { ENDED } else { FAILED });
    }
}
