use std::time::Duration;

use crossfence::{ErrorKind, Format, Sender, SenderOptions, TextureDesc};

use super::stamp::Stamp;
use super::{FOREVER, Stage};
use crate::slate::{Activity, Word};

const LONGEST_SIDE: u32 = 40;

impl Stage {
    /// One run of the stream. Nobody else has the name, so it must be free.
    pub(super) fn send(&mut self) {
        let (slate, desc) = (self.slate.clone(), self.any_desc());
        let options = SenderOptions::new().mode(self.part.scene.mode().unwrap());
        let create = || Sender::with_options(&self.device, &self.part.name, desc, &options);
        let mut sender = slate.during(Activity::Create, create).unwrap();
        let run = crossfence::now().as_nanos() as u64;
        if let Err(error) = sender.wait_for_receivers(self.rng.usize(..3), Duration::from_millis(5))
        {
            assert_eq!(error.kind(), ErrorKind::Timeout, "{error}");
        }
        for number in 1..=self.span() {
            let stamp = Stamp { run, number, rest: self.next_rest() };
            let desc = match stamp.rest {
                0 if self.rng.u8(..12) == 0 => self.any_desc(),
                0 => sender.desc(),
                // Unlike the size before it, so that the ring is this one frame.
                rest => TextureDesc::new(LONGEST_SIDE + 1 + rest as u32 % 2, 1, Format::Rgba8),
            };
            if desc != sender.desc() {
                slate.during(Activity::Resize, || sender.set_desc(desc)).unwrap();
            }
            let mut frame = slate.during(Activity::Acquire, || sender.acquire(FOREVER)).unwrap();
            slate.enter(Activity::Draw);
            frame.texture().write(&stamp.pixels(desc)).unwrap();
            self.dawdle(if self.part.is_victim { 8 } else { 3 });
            frame.set_metadata(&stamp.to_bytes()).unwrap();
            assert_eq!(slate.during(Activity::Publish, || frame.publish()).unwrap(), number);
            slate.count(Word::Progress);
            slate.set(Word::Rested, stamp.rest);
        }
        slate.during(Activity::Close, || drop(sender));
    }

    fn any_desc(&mut self) -> TextureDesc {
        let format = self.rng.choice([Format::R8, Format::Rgba8, Format::Bgra8]).unwrap();
        TextureDesc::new(self.rng.u32(1..=LONGEST_SIDE), self.rng.u32(1..=LONGEST_SIDE), format)
    }
}
