use std::time::Duration;

use crossfence::{ErrorKind, Format, Sender, SenderOptions, TextureDesc};

use super::stamp::Stamp;
use super::{FOREVER, RoleRunner};
use crate::status::{Activity, Word};

const LONGEST_SIDE: u32 = 40;

impl RoleRunner {
    /// One run of the stream. Nobody else has the name, so it must be free.
    pub(super) fn send(&mut self) {
        let (status, desc) = (self.status.clone(), self.any_desc());
        let options = SenderOptions::new().mode(self.config.scenario.mode().unwrap());
        let create = || Sender::with_options(&self.device, &self.config.name, desc, &options);
        let mut sender = status.during(Activity::Create, create).unwrap();
        let run = crossfence::now().as_nanos() as u64;
        if let Err(error) = sender.wait_for_receivers(self.rng.usize(..3), Duration::from_millis(5))
        {
            assert_eq!(error.kind(), ErrorKind::Timeout, "{error}");
        }
        for number in 1..=self.iterations() {
            let stamp = Stamp { run, number, checkpoint: self.next_checkpoint() };
            let desc = match stamp.checkpoint {
                0 if self.rng.u8(..12) == 0 => self.any_desc(),
                0 => sender.desc(),
                // Unlike the size before it, so that the ring is this one frame.
                checkpoint => {
                    TextureDesc::new(LONGEST_SIDE + 1 + checkpoint as u32 % 2, 1, Format::Rgba8)
                }
            };
            if desc != sender.desc() {
                status.during(Activity::Resize, || sender.set_desc(desc)).unwrap();
            }
            let mut frame = status.during(Activity::Acquire, || sender.acquire(FOREVER)).unwrap();
            status.enter(Activity::Draw);
            frame.texture().write(&stamp.pixels(desc)).unwrap();
            self.sleep_sometimes(if self.config.is_victim { 8 } else { 3 });
            frame.set_metadata(&stamp.to_bytes()).unwrap();
            assert_eq!(status.during(Activity::Publish, || frame.publish()).unwrap(), number);
            status.count(Word::Progress);
            status.set(Word::CheckpointReached, stamp.checkpoint);
        }
        status.during(Activity::Close, || drop(sender));
    }

    fn any_desc(&mut self) -> TextureDesc {
        let format = self.rng.choice([Format::R8, Format::Rgba8, Format::Bgra8]).unwrap();
        TextureDesc::new(self.rng.u32(1..=LONGEST_SIDE), self.rng.u32(1..=LONGEST_SIDE), format)
    }
}
