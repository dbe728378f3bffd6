//! A stream of 4K frames from the first side to the second.

use anyhow::{Result, bail, ensure};
use crossfence::{
    Device, Frame, Mode, Receiver, ReceiverOptions, Route, SendFrame, Sender, SenderOptions,
};
use crossfence_testkit::LONG;

use super::FRAME_4K;
use crate::side::Side;

pub enum StreamEnd {
    Sending(Box<Sender>),
    Receiving(Box<Receiver>),
}

impl StreamEnd {
    /// Demands the sender's route and the receiver's.
    pub fn new(side: &mut Side, device: &Device, (from, to): (Route, Route)) -> Result<Self> {
        let name = side.name();
        if side.is_first() {
            let options = SenderOptions::new().mode(Mode::Lossless).route(from);
            let sender = Sender::with_options(device, name, FRAME_4K, &options)?;
            ensure!(sender.memory_route().taken == from, "it sends by {}", sender.memory_route());
            side.barrier();
            sender.wait_for_receivers(1, LONG)?;
            Ok(Self::Sending(sender.into()))
        } else {
            side.barrier();
            let receiver = Receiver::with_options(device, name, &ReceiverOptions::new().route(to))?;
            ensure!(receiver.memory_route().taken == to, "it came by {}", receiver.memory_route());
            Ok(Self::Receiving(receiver.into()))
        }
    }

    pub fn acquire(&mut self) -> Result<SendFrame> {
        let Self::Sending(sender) = self else { bail!("this is the receiving end") };
        Ok(sender.acquire(LONG)?)
    }

    pub fn next(&mut self) -> Result<Frame> {
        let Self::Receiving(receiver) = self else { bail!("this is the sending end") };
        Ok(receiver.next(LONG)?)
    }
}
