//! Frames that the user keeps: lent ones, and foreign ones.

use std::sync::mpsc;

use crossfence::{
    Device, FrameSlot, Layout, PlaneLayout, PublishOptions, Receiver, ReceiverOptions,
    ResourceDesc, Sender, TextureDesc,
};
use crossfence_testkit::{ForeignMemory, LONG, Parent, Peer};

use crate::support::*;

mod callbacks;
mod fences;
#[cfg(target_os = "linux")]
mod files;
mod fixed_rings;
mod layouts;
mod lent;
mod pools;

/// A receiver in another process, which checks every frame's pixels against its number.
pub struct Consumer(pub Peer);

impl Consumer {
    pub fn attach(name: &str) -> Self {
        Self::attach_as(Peer::spawn(consume), name)
    }

    /// `peer` runs [`consume`].
    pub fn attach_as(mut peer: Peer, name: &str) -> Self {
        peer.send(name).expect("attached");
        Self(peer)
    }

    /// Takes a frame and drops it. Gives its number and route, or the kind of the error.
    pub fn take(&mut self) -> String {
        self.0.send("take").receive()
    }

    /// As [`take`](Self::take), but it keeps the frame.
    pub fn hold(&mut self) -> String {
        self.0.send("hold").receive()
    }

    /// Checks the frames that it keeps once more, and drops them.
    pub fn release(&mut self) {
        self.0.send("release").expect("released");
    }

    /// Whether the frame that it kept last now shows the picture of `seed`.
    pub fn sees(&mut self, seed: u64) -> bool {
        self.0.send("sees").send(seed).receive()
    }

    /// Whether no frame waits for it.
    pub fn is_idle(&mut self) -> bool {
        self.0.send("poll").receive::<String>() == "Timeout"
    }

    /// The last frame's route, with the reasons against the better ones.
    pub fn route(&mut self) -> String {
        self.0.send("route").receive()
    }
}

pub fn consume(parent: &mut Parent) {
    let options = ReceiverOptions::new().max_frames(8);
    let name: String = parent.receive();
    let mut receiver = Receiver::with_options(&Device::cpu(), name, &options).unwrap();
    parent.send("attached");
    let mut held = Vec::new();
    loop {
        let order: String = parent.receive();
        let answer = match order.as_str() {
            "release" => {
                held.drain(..).for_each(|frame| _ = check(&frame));
                "released".into()
            }
            "sees" => {
                let texture = held.last().unwrap().texture();
                (texture.to_vec().unwrap() == picture(texture.desc(), parent.receive())).to_string()
            }
            "route" => receiver.memory_route().to_string(),
            _ => match receiver.next(if order == "poll" { POLL } else { FOREVER }) {
                Ok(frame) => {
                    let mut answer = format!("{} {}", check(&frame), frame.texture().route().taken);
                    if frame.missed() > 0 {
                        answer += &format!(", missed {}", frame.missed());
                    }
                    held.extend((order == "hold").then_some(frame));
                    answer
                }
                Err(error) => format!("{:?}", error.kind()),
            },
        };
        parent.send(answer);
    }
}

/// The layout of `desc` whose planes have these offsets and strides, and end with their last rows.
pub fn layout(desc: TextureDesc, planes: &[(u64, u64)]) -> Layout {
    let last = ResourceDesc::from(desc).planes().last().unwrap();
    let (offset, stride) = planes[planes.len() - 1];
    let size = offset + stride * u64::from(last.rows - 1) + last.row_bytes;
    let planes = planes.iter().map(|&(offset, stride)| PlaneLayout { offset, stride });
    Layout::new(desc, planes.collect(), size).unwrap()
}

/// The rows of the picture of `seed`, each with its offset in `layout`.
pub fn rows(desc: TextureDesc, layout: &Layout, seed: u64) -> Vec<(u64, Vec<u8>)> {
    let mut packed = picture(desc, seed).into_iter();
    let mut rows = Vec::new();
    for (plane, size) in layout.planes().iter().zip(ResourceDesc::from(desc).planes()) {
        for row in 0..u64::from(size.rows) {
            let bytes = packed.by_ref().take(size.row_bytes as usize).collect();
            rows.push((plane.offset + row * plane.stride, bytes));
        }
    }
    rows
}

/// One buffer of a producer's own, registered with a sender.
pub struct ForeignFrame {
    pub slot: FrameSlot,
    pub memory: ForeignMemory,
    pub layout: Layout,
}

impl ForeignFrame {
    pub fn register(sender: &mut Sender) -> Self {
        Self::with_layout(sender, Layout::packed(sender.desc()))
    }

    pub fn with_layout(sender: &mut Sender, layout: Layout) -> Self {
        let memory = ForeignMemory::new(layout.size());
        let slot = sender.register_shared_memory(memory.object(), &layout).unwrap();
        Self { slot, memory, layout }
    }

    pub fn draw(&self, seed: u64) {
        for (offset, row) in rows(self.slot.desc(), &self.layout, seed) {
            self.memory.write_at(offset, &row);
        }
    }

    /// Draws and publishes frame `number`.
    #[track_caller]
    pub fn publish(&self, sender: &mut Sender, number: u64) {
        assert!(self.slot.is_free(), "the buffer of frame {number} is not free");
        self.draw(number);
        assert_eq!(send(sender, &self.slot), number);
    }
}

#[track_caller]
pub fn send(sender: &mut Sender, slot: &FrameSlot) -> u64 {
    sender.publish(slot, &PublishOptions::new(), LONG).unwrap()
}

pub fn pool_of_three(sender: &mut Sender) -> [ForeignFrame; 3] {
    std::array::from_fn(|_| ForeignFrame::register(sender))
}

/// Publishes each frame from a buffer that is free at once, as a producer that cannot wait does.
#[track_caller]
pub fn produce(sender: &mut Sender, pool: &[ForeignFrame], numbers: impl IntoIterator<Item = u64>) {
    for number in numbers {
        let free = pool.iter().find(|frame| frame.slot.is_free());
        free.unwrap_or_else(|| panic!("the pool is empty at frame {number}"))
            .publish(sender, number);
    }
}

/// A channel that gets a message when `slot` is free.
pub fn when_free(slot: &FrameSlot) -> mpsc::Receiver<()> {
    let (tell, told) = mpsc::channel();
    slot.on_free(move || _ = tell.send(())).unwrap();
    told
}
