//! Takes the receivers that connect to a stream's pipe.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use super::Channel;
use super::channel::pipe_name;
use crate::Result;
use crate::ipc::Acceptor;
use crate::sys::Security;
use crate::sys::lock::lock;
use crate::sys::windows::descriptor::Descriptor;
use crate::sys::windows::pipe::{CLIENT, Pipe};
use crate::sys::windows::pool::Timer;
use crate::sys::windows::random;

const RETRY_INTERVAL: Duration = Duration::from_millis(20);
/// Clients that have not said hello. Past this the oldest is closed.
const MAX_SILENT: usize = 256;

/// Answers until it is dropped.
pub(super) struct AcceptLoop {
    pub id: u128,
    /// Who may connect. What each may do is decided then, by `rights`.
    pipe_descriptor: Descriptor,
    rights: Descriptor,
    accept: Acceptor,
    /// The instance for the next client.
    next: Mutex<Option<Pipe>>,
    retry: Mutex<Option<Timer>>,
    silent: Mutex<VecDeque<Weak<Mutex<Option<Pipe>>>>>,
}

impl AcceptLoop {
    pub fn start(security: &Security, accept: Acceptor) -> Result<Arc<Self>> {
        let is_private = security.grants.is_empty() && security.os.descriptor.is_none();
        let pipe_descriptor =
            if is_private { Descriptor::private()? } else { Descriptor::public(CLIENT)? };

        let accept_loop = Arc::new(Self {
            id: random(),
            pipe_descriptor,
            rights: Descriptor::of(security)?,
            accept,
            next: Mutex::default(),
            retry: Mutex::default(),
            silent: Mutex::default(),
        });
        accept_loop.renew()?;
        Ok(accept_loop)
    }

    /// Puts a new instance in place, and gives the one from before. There is no moment without
    /// one, in which the pipe's name would be free for another to take.
    fn renew(self: &Arc<Self>) -> Result<Option<Pipe>> {
        let mut next = lock(&self.next);
        let pipe = Pipe::create(&pipe_name(self.id), &self.pipe_descriptor)?;
        let weak = Arc::downgrade(self);
        pipe.when_connected(move || weak.upgrade().map_or((), |it| it.take_client()))?;
        Ok(next.replace(pipe))
    }

    fn limit_silent(&self, newest: &Arc<Mutex<Option<Pipe>>>) {
        let mut silent = lock(&self.silent);
        silent.retain(|it| it.strong_count() > 0);
        silent.push_back(Arc::downgrade(newest));
        if silent.len() > MAX_SILENT
            && let Some(oldest) = silent.pop_front().and_then(|it| it.upgrade())
        {
            *lock(&oldest) = None;
        }
    }

    fn take_client(self: &Arc<Self>) {
        let weak = Arc::downgrade(self);
        let Ok(Some(pipe)) = self.renew() else {
            let again = Arc::new(move || weak.upgrade().map_or((), |it| it.take_client()));
            let mut retry = lock(&self.retry);
            *retry = retry.take().or_else(|| Timer::every(RETRY_INTERVAL, again).ok());
            return;
        };
        *lock(&self.retry) = None;
        // The pipe belongs to the operation that waits for the client's hello.
        let waiting = Arc::new(Mutex::new(None));
        self.limit_silent(&waiting);
        let mut place = lock(&waiting);
        let handed = waiting.clone();
        let begun = place.insert(pipe).when_readable(move || {
            let Some((accept_loop, pipe)) = weak.upgrade().zip(lock(&handed).take()) else {
                return;
            };
            match Channel::accept(pipe, &accept_loop.rights) {
                Ok((channel, access)) => (accept_loop.accept)(channel, access),
                Err(error) => tracing::debug!(%error, "an opener got no answer"),
            }
        });
        if let Err(error) = begun {
            tracing::debug!(%error, "an opener got no answer");
        }
    }
}
