use std::fmt;
use std::thread;
use std::time::Duration;

use super::frame::Frame;
use super::options::ReceiverOptions;
use super::session::Session;
use crate::stream::protocol::mailbox::check_max_frames;
use crate::types::deadline::{ANSWER_TIME, Deadline};
use crate::types::error::err;
use crate::{
    BufferDesc, Desc, Device, ErrorKind, Mode, Name, Result, RouteChoice, TextureDesc, ToName,
};

/// A sender that is found gets this long to answer, however little of the caller's time is left.
const LEAST_ANSWER_TIME: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(50);

/// The receiving end of a named stream.
///
/// In `latest` mode it first gets the newest frame from before it attached, unless its route needs
/// a copy by the sender's GPU: that is made when a frame is published.
///
/// ```no_run
/// use std::time::Duration;
/// use crossfence::{Device, ErrorKind, Receiver};
///
/// let mut receiver = Receiver::open(&Device::cpu(), "camera")?;
/// loop {
///     match receiver.next(Duration::from_secs(1)) {
///         Ok(frame) => println!("frame {}, after {} missed", frame.number(), frame.missed()),
///         Err(error) if error.kind() == ErrorKind::Timeout => continue,
///         Err(error) if error.kind() == ErrorKind::Ended => break,
///         Err(error) => return Err(error), // `Abandoned`, if the sender died
///     }
/// }
/// # Ok::<(), crossfence::Error>(())
/// ```
pub struct Receiver<D = TextureDesc> {
    session: Session,
    name: Name,
    desc: D,
    options: ReceiverOptions,
    device: Device,
}

impl Receiver<TextureDesc> {
    /// Attaches to a stream of textures.
    pub fn open(device: &Device, name: impl ToName) -> Result<Self> {
        Self::with_options(device, name, &ReceiverOptions::new())
    }

    /// Attaches to a stream of textures, with options.
    pub fn with_options(
        device: &Device,
        name: impl ToName,
        options: &ReceiverOptions,
    ) -> Result<Self> {
        Self::attach(device, name.to_name()?, options)
    }
}

impl Receiver<BufferDesc> {
    /// Attaches to a stream of buffers.
    pub fn open_buffers(
        device: &Device,
        name: impl ToName,
        options: &ReceiverOptions,
    ) -> Result<Self> {
        Self::attach(device, name.to_name()?, options)
    }
}

impl<D: Desc> Receiver<D> {
    fn attach(device: &Device, name: Name, options: &ReceiverOptions) -> Result<Self> {
        check_max_frames(options.max_frames)?;
        let answer_time = if options.wait.is_some() { LEAST_ANSWER_TIME } else { ANSWER_TIME };
        let deadline = Deadline::after(options.wait.unwrap_or_default());
        let (session, desc) = find_sender(device, &name, options, deadline, answer_time)?;
        Ok(Self { session, name, desc, options: options.clone(), device: device.clone() })
    }

    /// Waits for a frame that is newer than the last one.
    ///
    /// It gives `Ended` after the last frame of a sender that closed, and `Abandoned` after the
    /// last frame of one that died. A timeout of zero polls.
    pub fn next(&mut self, timeout: Duration) -> Result<Frame<D>> {
        let deadline = Deadline::after(timeout);
        match self.options.follow {
            true => self.next_of_any_sender(deadline),
            false => self.session.next(deadline, &mut self.desc),
        }
    }

    #[inline(never)]
    fn next_of_any_sender(&mut self, deadline: Deadline) -> Result<Frame<D>> {
        let mut is_last_try = false;
        loop {
            match self.session.next(deadline, &mut self.desc) {
                Err(error) if is_gone(error.kind()) && !self.session.must_tell_of_failure() => {
                    if is_last_try {
                        return Err(err!(Timeout, "no frame came in time: {error}"));
                    }
                    is_last_try = deadline.has_passed();
                    self.follow(deadline)?
                }
                result => return result,
            }
        }
    }

    fn follow(&mut self, deadline: Deadline) -> Result<()> {
        let found =
            find_sender(&self.device, &self.name, &self.options, deadline, LEAST_ANSWER_TIME);
        (self.session, self.desc) = found.map_err(|error| match error.kind() {
            ErrorKind::NotFound => err!(Timeout, "the sender has gone, and no other came in time"),
            _ => error,
        })?;
        Ok(())
    }

    /// The stream's name.
    pub fn name(&self) -> &Name {
        &self.name
    }

    /// The size and format of the last frame, or before the first those at attaching.
    pub fn desc(&self) -> D {
        self.desc
    }

    /// Whether frames may be skipped.
    pub fn mode(&self) -> Mode {
        self.session.mode()
    }

    /// The route of the last frame's memory, or before the first the one expected. It is `copied`
    /// if either side copies.
    pub fn memory_route(&self) -> &RouteChoice {
        self.session.memory_route()
    }

    /// The route by which this side learns that a frame is finished.
    pub fn sync_route(&self) -> &RouteChoice {
        self.session.sync_route()
    }
}

fn is_gone(kind: ErrorKind) -> bool {
    matches!(kind, ErrorKind::NotFound | ErrorKind::Ended | ErrorKind::Abandoned)
}

fn find_sender<D: Desc>(
    device: &Device,
    name: &Name,
    options: &ReceiverOptions,
    deadline: Deadline,
    answer_time: Duration,
) -> Result<(Session, D)> {
    let mut pause = Duration::from_millis(1);
    loop {
        match Session::attach(device, name, options, deadline.remaining().max(answer_time)) {
            Err(error) if is_gone(error.kind()) && !deadline.has_passed() => {
                thread::sleep(pause.min(deadline.remaining()));
                pause = LONGEST_PAUSE.min(pause * 2);
            }
            Err(error) if is_gone(error.kind()) => {
                return Err(err!(NotFound, "no stream is named {name:?}"));
            }
            attached => return attached,
        }
    }
}

impl<D: Desc> fmt::Debug for Receiver<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver")
            .field("name", &self.name)
            .field("desc", &self.desc.into())
            .finish_non_exhaustive()
    }
}
