//! Between a pipeline's running time and the timestamps of frames.

use std::time::Duration;

use gst::ClockTime;
use gst::prelude::*;

/// How long a `latest` frame can wait for the source, and still be stamped with its arrival. It is
/// what a sink asks for by default, as its processing deadline.
pub const MAX_AGE: Duration = Duration::from_millis(20);

/// A running time and the timestamp that it stands for. Times keep their exact distances from these.
#[derive(Clone, Copy)]
struct Anchor {
    /// The element's, which changes with each pause and seek.
    base_time: Option<ClockTime>,
    running_time: Duration,
    timestamp: Duration,
}

#[derive(Default)]
pub struct Timeline {
    anchor: Option<Anchor>,
    /// The last frame's timestamp, and its running time.
    last: (Duration, Duration),
}

impl Timeline {
    /// The moment on crossfence's clock at which `running_time` is due.
    pub fn timestamp(&mut self, element: &gst::Element, running_time: ClockTime) -> Duration {
        let anchor = self.anchor(element, crossfence::now(), Duration::ZERO);
        (anchor.timestamp + running_time.into()).saturating_sub(anchor.running_time)
    }

    /// The running time of a received frame. The first is now, and the rest keep their distances.
    pub fn running_time(&mut self, element: &gst::Element, timestamp: Duration) -> ClockTime {
        if timestamp < self.last.0 {
            self.restart();
        }
        let anchor = self.anchor(element, timestamp, self.last.1);
        let running_time = anchor.running_time + timestamp.saturating_sub(anchor.timestamp);
        self.last = (timestamp, running_time);
        clock_time(running_time)
    }

    /// The running time at which a frame was handed over. An old one counts as [`MAX_AGE`] old, or a
    /// sink would drop as late what may be the sender's last picture.
    pub fn arrival(
        &mut self,
        element: &gst::Element,
        handed_over_at: Duration,
    ) -> Option<ClockTime> {
        let age = crossfence::now().saturating_sub(handed_over_at).min(MAX_AGE);
        let now = Duration::from(element.current_running_time()?);
        self.last.1 = now.saturating_sub(age).max(self.last.1).min(now);
        Some(clock_time(self.last.1))
    }

    /// The next timestamp has nothing to do with the earlier ones.
    pub fn restart(&mut self) {
        self.anchor = None;
    }

    fn anchor(&mut self, element: &gst::Element, timestamp: Duration, least: Duration) -> Anchor {
        let base_time = element.base_time();
        self.anchor.take_if(|it| it.base_time != base_time);
        *self.anchor.get_or_insert_with(|| {
            let now = Duration::from(element.current_running_time().unwrap_or_default());
            Anchor { base_time, running_time: now.max(least), timestamp }
        })
    }
}

/// A sender can give any timestamp, and GStreamer has no room for the very last.
pub fn clock_time(time: Duration) -> ClockTime {
    ClockTime::try_from(time).unwrap_or(ClockTime::MAX)
}
