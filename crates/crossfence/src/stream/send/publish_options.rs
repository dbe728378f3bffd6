use std::time::Duration;

use crate::{AlphaMode, ColorSpace, Fence, Handle};

/// What goes with a frame that [`Sender::publish`](crate::Sender::publish) sends.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct PublishOptions<'a> {
    pub(super) timestamp: Option<Duration>,
    pub(super) color_space: ColorSpace,
    pub(super) alpha_mode: AlphaMode,
    pub(super) metadata: &'a [u8],
    pub(super) fence: Option<(&'a Fence, u64)>,
    pub(super) sync_file: Option<&'a Handle>,
}

impl<'a> PublishOptions<'a> {
    /// A frame that is complete, with no labels and no metadata.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the frame's time. The default is [`now`](crate::now) at publishing.
    pub fn timestamp(mut self, timestamp: Duration) -> Self {
        self.timestamp = Some(timestamp);
        self
    }

    /// Says how the frame's values stand for colours.
    pub fn color_space(mut self, color_space: ColorSpace) -> Self {
        self.color_space = color_space;
        self
    }

    /// Says what the frame's alpha channel means.
    pub fn alpha_mode(mut self, alpha_mode: AlphaMode) -> Self {
        self.alpha_mode = alpha_mode;
        self
    }

    /// Attaches up to [`MAX_METADATA_LEN`](crate::MAX_METADATA_LEN) bytes of the user's own.
    pub fn metadata(mut self, metadata: &'a [u8]) -> Self {
        self.metadata = metadata;
        self
    }

    /// Holds the frame back, and all later ones, until `fence` reaches `value`.
    ///
    /// If the fence is abandoned, the frame is not sent. `publish` fails if it learns that in time,
    /// and otherwise the next [`flush`](crate::Sender::flush).
    pub fn after(mut self, fence: &'a Fence, value: u64) -> Self {
        self.fence = Some((fence, value));
        self
    }

    /// As [`after`](Self::after), for the Linux sync file in a handle.
    pub fn after_sync_file(mut self, sync_file: &'a Handle) -> Self {
        self.sync_file = Some(sync_file);
        self
    }
}
