//! The thread that receives.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossfence::{Device, ErrorKind, Frame, Name, Receiver, ReceiverOptions, ResourceDesc, Result};
use winit::event_loop::EventLoopProxy;

use super::Args;
use crate::exit::{Outcome, Stop};
use crate::interrupt::{self, Interrupt};

/// The longest that a wait goes without looking for a request to stop.
const SLICE: Duration = Duration::from_millis(100);
/// The time over which the frame rate is taken.
const RATE_PERIOD: Duration = Duration::from_secs(1);

pub enum FeedEvent {
    Frame,
    Status(String),
    Stopped(Stop),
}

/// Dropping it ends the thread.
pub struct Feed {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

#[derive(Default)]
struct Shared {
    newest: Mutex<Option<Frame>>,
    is_closed: AtomicBool,
}

impl Shared {
    fn swap(&self, frame: Option<Frame>) -> Option<Frame> {
        std::mem::replace(&mut self.newest.lock().unwrap_or_else(PoisonError::into_inner), frame)
    }
}

impl Feed {
    pub fn start(device: &Device, args: &Args, window: EventLoopProxy<FeedEvent>) -> Result<Self> {
        // One being drawn, one waiting, and the next.
        let mut options = ReceiverOptions::new().max_frames(3);
        if let Some(route) = args.route {
            options = options.route(route);
        }
        let first = Receiver::with_options(device, &args.name, &options)?;
        let shared = Arc::<Shared>::default();
        let follower = Follower {
            device: device.clone(),
            name: args.name.clone(),
            options: options.wait_for_sender(SLICE),
            interrupt: Interrupt::default().on_signals()?,
            shared: shared.clone(),
            window,
        };
        let thread = interrupt::spawn(move || {
            let Err(stop) = follower.follow(first);
            follower.tell(FeedEvent::Stopped(stop));
        })?;
        Ok(Self { shared, thread: Some(thread) })
    }

    /// The newest frame, if it has not been taken.
    pub fn take(&self) -> Option<Frame> {
        self.shared.swap(None)
    }
}

impl Drop for Feed {
    fn drop(&mut self) {
        self.shared.is_closed.store(true, Ordering::Relaxed);
        _ = self.thread.take().map(JoinHandle::join);
    }
}

struct Follower {
    device: Device,
    name: Name,
    options: ReceiverOptions,
    interrupt: Interrupt,
    shared: Arc<Shared>,
    window: EventLoopProxy<FeedEvent>,
}

impl Follower {
    fn follow(&self, mut receiver: Receiver) -> Outcome<std::convert::Infallible> {
        loop {
            self.receive(receiver)?;
            self.tell(FeedEvent::Status("waiting for the sender".into()));
            receiver = loop {
                self.check()?;
                match Receiver::with_options(&self.device, &self.name, &self.options) {
                    Err(it) if matches!(it.kind(), ErrorKind::NotFound | ErrorKind::Timeout) => {}
                    attached => break attached?,
                }
            };
        }
    }

    /// Returns when the sender has gone.
    fn receive(&self, mut receiver: Receiver) -> Outcome {
        let (mut since, mut frames, mut rate) = (Instant::now(), 0u64, 0.0);
        let (mut route, mut status) = (receiver.memory_route().taken, String::new());
        loop {
            self.check()?;
            match receiver.next(SLICE) {
                Ok(frame) => {
                    frames = frames.saturating_add(frame.missed()).saturating_add(1);
                    route = receiver.memory_route().taken.max(frame.texture().route().taken);
                    if self.shared.swap(Some(frame)).is_none() {
                        self.tell(FeedEvent::Frame);
                    }
                }
                Err(error) => match error.kind() {
                    ErrorKind::Timeout => {}
                    ErrorKind::Ended | ErrorKind::Abandoned => return Ok(()),
                    _ => return Err(error.into()),
                },
            }
            if since.elapsed() >= RATE_PERIOD {
                rate = frames as f64 / since.elapsed().as_secs_f64();
                (since, frames) = (Instant::now(), 0);
            }
            let now = format!("{}, {rate:.0} fps, {route}", ResourceDesc::from(receiver.desc()));
            if now != status {
                status = now;
                self.tell(FeedEvent::Status(status.clone()));
            }
        }
    }

    fn check(&self) -> Outcome {
        match self.shared.is_closed.load(Ordering::Relaxed) {
            true => Err(Stop::Asked),
            false => self.interrupt.check(),
        }
    }

    fn tell(&self, event: FeedEvent) {
        // The window may have closed.
        _ = self.window.send_event(event);
    }
}
