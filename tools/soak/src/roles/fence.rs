use crossfence::{CreateOptions, DeviceFence, ErrorKind, Handle, Route};

use super::{FOREVER, RoleRunner};
use crate::plan::Gpu;
use crate::status::{Activity, Word};

impl RoleRunner {
    /// Creates the fence, or joins a waiter that still holds it, and counts it up.
    pub(super) fn signal(&mut self) {
        let options = CreateOptions::same_adapter().name(&self.config.name);
        let created =
            self.status.during(Activity::Create, || DeviceFence::create(&self.device, &options));
        let fence = match created {
            Err(error) if error.kind() == ErrorKind::NameTaken => {
                self.try_open(|runner| DeviceFence::open(&runner.device, &runner.config.name))
            }
            created => Some(created.unwrap()).inspect(|fence| self.check_route(fence, true)),
        };
        let Some(fence) = fence else { return };
        self.status.enter(Activity::Signal);
        for _ in 0..self.iterations() {
            let (checkpoint, value) = (self.next_checkpoint(), fence.value() + 1);
            match self.rng.bool() {
                true => fence.signal(value).unwrap(),
                false => fence.queue_signal(value).and(self.device.finish(FOREVER)).unwrap(),
            }
            self.status.count(Word::Progress);
            self.status.set(Word::CheckpointReached, checkpoint);
            self.sleep_sometimes(2);
        }
        self.status.during(Activity::Close, || drop(fence));
    }

    /// Opens the fence, and waits for it on the CPU and on the device's queue.
    pub(super) fn wait(&mut self) {
        // Some victims could signal, so that their deaths are a signaller's.
        let may_signal = self.config.is_victim && self.rng.bool();
        let open = |runner: &Self| {
            let name = &runner.config.name;
            let handle = if may_signal { Handle::open(name) } else { Handle::open_read_only(name) };
            DeviceFence::import(&runner.device, &handle?)
        };
        let Some(fence) = self.try_open(open) else { return };
        // The auditor's fence has no timeline.
        self.check_route(&fence, fence.handle().unwrap().native_sync().is_some());
        self.status.enter(Activity::Wait);
        for _ in 0..self.iterations() {
            let value = fence.value() + self.rng.u64(1..=2);
            let waited = match self.rng.bool() {
                true => fence.wait(value, FOREVER).map(drop),
                false => fence.queue_wait(value).and_then(|()| self.device.finish(FOREVER)),
            };
            if let Err(error) = waited {
                self.owner_has_gone(error);
                break;
            }
            assert!(fence.value() >= value, "a wait ended before its value");
            self.status.count(Word::Progress);
        }
        self.status.during(Activity::Close, || drop(fence));
    }

    fn check_route(&self, fence: &DeviceFence, may_be_native: bool) {
        let is_native = may_be_native && self.config.gpu == Gpu::Layered;
        assert_eq!(fence.route().taken, if is_native { Route::Native } else { Route::Mapped });
    }
}
