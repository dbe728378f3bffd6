//! Measures a sender's frame rate.

use std::collections::VecDeque;
use std::time::Duration;

/// The frames that the rate is measured over.
const WINDOW: usize = 32;

pub(super) struct RateMeter {
    times: VecDeque<Duration>,
}

impl RateMeter {
    pub fn new() -> Self {
        Self { times: VecDeque::with_capacity(WINDOW) }
    }

    #[inline]
    pub fn record(&mut self, time: Duration) {
        if self.times.len() == WINDOW {
            self.times.pop_front();
        }
        self.times.push_back(time);
    }

    /// The time between frames, or zero before the second.
    pub fn interval(&self) -> Duration {
        match (self.times.front(), self.times.back(), self.times.len() as u32) {
            (Some(&first), Some(&last), count @ 2..) => {
                let mean = last.saturating_sub(first) / (count - 1);
                // The longer a sender is silent, the lower its rate.
                mean.max(crate::now().saturating_sub(last) / 2)
            }
            _ => Duration::ZERO,
        }
    }
}
