//! A sender of this library, in the test's own process, and the frames that it publishes in turn.

use std::sync::mpsc;

use crossfence::{
    Format, FrameSlot, Layout, Mode, PlaneLayout, PublishOptions, Route, Sender, SenderOptions,
    TextureDesc,
};
use crossfence_testkit::{ForeignMemory, LONG, noise};

use crate::link::Stream;

/// How many frames a pool has.
pub const COUNT: usize = 3;

/// A frame is more than a pipe holds, so a receiver whose output is not read stalls on its first.
const DESC: TextureDesc = TextureDesc::new(640, 512, Format::Rgba8);
const ROW: u64 = 640 * 4;
pub const FRAME: usize = ROW as usize * 512;

/// Release 1 maps only memory whose size is a multiple of this.
const GRANULE: u64 = 64 << 10;

/// Whose memory the frames are.
#[derive(Clone, Copy, Debug)]
pub enum Supply {
    Lent,
    Registered(Placement),
}

/// Where a registered frame lies in its memory, which ends with the last row's padding.
#[derive(Clone, Copy, Debug)]
pub struct Placement {
    offset: u64,
    stride: u64,
}

impl Placement {
    pub const ALL: [Self; 4] = [
        // Whole granules.
        Self { offset: 0, stride: ROW },
        Self { offset: GRANULE / 2, stride: ROW + 64 },
        // Not so.
        Self { offset: 0, stride: ROW + 64 },
        Self { offset: 100, stride: ROW },
    ];

    fn size(self) -> u64 {
        self.offset + self.stride * u64::from(DESC.height)
    }

    /// Whether an earlier release's receiver reads the owner's memory, and not a copy.
    pub fn is_read_in_place(self) -> bool {
        self.size().is_multiple_of(GRANULE)
    }
}

impl Supply {
    pub fn all() -> impl Iterator<Item = Self> {
        [Self::Lent].into_iter().chain(Placement::ALL.map(Self::Registered))
    }
}

pub struct Pool {
    pub sender: Sender,
    pub frames: [PoolFrame; COUNT],
}

impl Pool {
    /// Starts the sender of `stream`, and checks its route.
    pub fn new(stream: &Stream, mode: Mode, supply: Supply) -> Self {
        let options = SenderOptions::new().mode(mode);
        let device = stream.link.sending_device();
        let mut sender = Sender::with_options(&device, &stream.name, DESC, &options).unwrap();
        assert_eq!(sender.memory_route().taken.to_string(), stream.link.offered);
        let frames = std::array::from_fn(|_| PoolFrame::new(&mut sender, supply));
        Self { sender, frames }
    }

    /// Publishes [`picture`] `number` in the frame whose turn it is, and gives that frame.
    #[track_caller]
    pub fn publish(&mut self, number: usize) -> &PoolFrame {
        let frame = &self.frames[number % COUNT];
        frame.write(&picture(number));
        self.sender.publish(&frame.slot, &PublishOptions::new(), LONG).unwrap();
        frame
    }
}

pub struct PoolFrame {
    pub slot: FrameSlot,
    registered: Option<(ForeignMemory, Placement)>,
}

impl PoolFrame {
    fn new(sender: &mut Sender, supply: Supply) -> Self {
        let Supply::Registered(placement) = supply else {
            return Self { slot: sender.lend(LONG).unwrap(), registered: None };
        };
        let memory = ForeignMemory::new(placement.size());
        let plane = PlaneLayout { offset: placement.offset, stride: placement.stride };
        let layout = Layout::new(DESC, vec![plane], placement.size()).unwrap();
        let slot = sender.register_shared_memory(memory.object(), &layout).unwrap();
        assert_eq!(slot.route().taken, Route::Mapped);
        Self { slot, registered: Some((memory, placement)) }
    }

    pub fn write(&self, pixels: &[u8]) {
        let Some((memory, placement)) = &self.registered else {
            return self.slot.texture().unwrap().write(pixels).unwrap();
        };
        let mut padded = vec![0; (placement.size() - placement.offset) as usize];
        let rows = pixels.chunks(ROW as usize);
        for (into, row) in padded.chunks_mut(placement.stride as usize).zip(rows) {
            into[..row.len()].copy_from_slice(row);
        }
        memory.write_at(placement.offset, &padded);
    }

    /// A channel that gets a message from the frame's `on_free`.
    pub fn watch_free(&self) -> mpsc::Receiver<()> {
        let (report, reports) = mpsc::channel();
        self.slot.on_free(move || _ = report.send(())).unwrap();
        reports
    }

    /// Waits for the frame's `on_free`.
    #[track_caller]
    pub fn wait_until_back(&self) {
        self.watch_free().recv_timeout(LONG).expect("the frame comes back");
        assert!(self.slot.is_free());
    }
}

/// The pixels of frame `number`.
pub fn picture(number: usize) -> Vec<u8> {
    noise(FRAME, number as u64)
}

/// What a receiver writes for these frames.
pub fn pictures(numbers: impl IntoIterator<Item = usize>) -> Vec<u8> {
    numbers.into_iter().map(picture).collect::<Vec<_>>().concat()
}
