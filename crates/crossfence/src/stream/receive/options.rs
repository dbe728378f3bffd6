use std::time::Duration;

use crate::Route;

/// How a stream is received.
#[derive(Clone, Debug)]
#[must_use]
pub struct ReceiverOptions {
    pub(super) wait: Option<Duration>,
    pub(super) follow: bool,
    pub(super) max_frames: usize,
    pub(super) route: Option<Route>,
    pub(super) sync_route: Option<Route>,
}

impl Default for ReceiverOptions {
    fn default() -> Self {
        Self { wait: None, follow: false, max_frames: 3, route: None, sync_route: None }
    }
}

impl ReceiverOptions {
    /// The stream must exist, up to three frames are held, and the best routes are taken.
    pub fn new() -> Self {
        Self::default()
    }

    /// Waits up to `timeout` for the name to appear. If it does not, the error is `NotFound`.
    pub fn wait_for_sender(mut self, timeout: Duration) -> Self {
        self.wait = Some(timeout);
        self
    }

    /// When the sender ends or dies, waits for the next one of that name in place of failing.
    ///
    /// If a lossless sender cannot go on serving this receiver, one call still gives `Abandoned`.
    pub fn follow(mut self, follow: bool) -> Self {
        self.follow = follow;
        self
    }

    /// Sets how many frames can be held at once, from 1 to 13.
    pub fn max_frames(mut self, max_frames: usize) -> Self {
        self.max_frames = max_frames;
        self
    }

    /// Demands a route for memory.
    ///
    /// A sender whose frames come from a pool that cannot grow may still copy some, as when another
    /// receiver holds too many. Those are delivered, and their route says why. A demand for `mapped`
    /// also takes every copy that the sender makes of a foreign frame.
    pub fn route(mut self, route: Route) -> Self {
        self.route = Some(route);
        self
    }

    /// Demands a route for synchronisation.
    ///
    /// On `native`, a frame arrives while the sender's GPU is still drawing it, and this device's
    /// queue waits. On `mapped` it arrives finished, so a stopped sender cannot stall the queue.
    pub fn sync_route(mut self, route: Route) -> Self {
        self.sync_route = Some(route);
        self
    }
}
