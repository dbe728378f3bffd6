use std::time::{Duration, Instant};

/// How long a peer gets to answer when the caller gave no timeout.
pub(crate) const ANSWER_TIME: Duration = Duration::from_secs(5);

/// The moment a wait ends. A timeout too long for the clock never ends.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Deadline {
    /// For a poll, which reads no clock.
    Immediate,
    At(Instant),
    Never,
}

impl Deadline {
    #[inline]
    pub fn after(timeout: Duration) -> Self {
        match timeout {
            Duration::ZERO => Self::Immediate,
            Duration::MAX => Self::Never,
            _ => Instant::now().checked_add(timeout).map_or(Self::Never, Self::At),
        }
    }

    #[inline]
    pub fn remaining(self) -> Duration {
        match self {
            Self::Immediate => Duration::ZERO,
            Self::At(end) => end.saturating_duration_since(Instant::now()),
            Self::Never => Duration::MAX,
        }
    }

    #[inline]
    pub fn is_immediate(self) -> bool {
        matches!(self, Self::Immediate)
    }

    #[inline]
    pub fn has_passed(self) -> bool {
        self.remaining().is_zero()
    }

    /// This deadline, or `limit` from now if that is sooner.
    pub fn at_most(self, limit: Duration) -> Self {
        Self::after(self.remaining().min(limit))
    }
}
