//! iceoryx2's publish-subscribe, with the settings and the order of calls of its own benchmark.

#![allow(unsafe_code)]

use anyhow::{Context, Result, ensure};
use iceoryx2::port::publisher::Publisher;
use iceoryx2::port::subscriber::Subscriber;
use iceoryx2::prelude::{LogLevel, Node, NodeBuilder, ipc, set_log_level};
use iceoryx2::sample_mut::SampleMut;

use super::{Link, is_stamped};
use crate::side::Side;

/// As a 64x64 RGBA8 frame.
const PAYLOAD_LEN: usize = 64 * 64 * 4;

/// `ipc::Service` is the kind that is not thread-safe, and the faster one.
pub struct Iceoryx {
    loaned: Option<SampleMut<ipc::Service, [u8], ()>>,
    publisher: Publisher<ipc::Service, [u8], ()>,
    subscriber: Subscriber<ipc::Service, [u8], ()>,
    _node: Node<ipc::Service>,
}

impl Iceoryx {
    pub fn new(side: &mut Side) -> Result<Self> {
        set_log_level(LogLevel::Error);
        let node = NodeBuilder::new().create::<ipc::Service>()?;
        let service = |name: &str| {
            let builder = node.service_builder(&name.try_into()?).publish_subscribe::<[u8]>();
            let builder = builder.max_publishers(1).max_subscribers(1).history_size(0);
            anyhow::Ok(builder.subscriber_max_buffer_size(1).enable_safe_overflow(true))
        };
        let (own, other) = side.names();
        let own = service(&own)?.create()?;
        let publisher = own.publisher_builder().initial_max_slice_len(PAYLOAD_LEN).create()?;
        side.barrier();
        let subscriber = service(&other)?.open()?.subscriber_builder().create()?;
        side.barrier();
        Ok(Self { loaned: None, publisher, subscriber, _node: node })
    }
}

impl Link for Iceoryx {
    #[inline]
    fn prepare(&mut self, number: u64) -> Result<()> {
        // SAFETY: the payload is bytes of shared memory, which starts as zeros.
        let mut sample = unsafe { self.publisher.loan_slice_uninit(PAYLOAD_LEN)?.assume_init() };
        if is_stamped(number) {
            sample.payload_mut()[..8].copy_from_slice(&number.to_le_bytes());
        }
        self.loaned = Some(sample);
        Ok(())
    }

    #[inline]
    fn send(&mut self, _: u64) -> Result<()> {
        let receivers = self.loaned.take().context("no sample is loaned")?.send()?;
        ensure!(receivers == 1, "a sample went to {receivers} subscribers");
        Ok(())
    }

    #[inline]
    fn receive(&mut self, number: u64) -> Result<u64> {
        loop {
            match self.subscriber.receive()? {
                Some(sample) if is_stamped(number) => {
                    return Ok(u64::from_le_bytes(sample.payload()[..8].try_into()?));
                }
                Some(_) => return Ok(number),
                None => {}
            }
        }
    }
}
