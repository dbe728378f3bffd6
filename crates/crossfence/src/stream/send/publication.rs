//! A published frame, from its numbering until a newer one replaces it.

use std::time::Duration;

use super::ring::{Ring, SlotId};
use super::write_fences::WriteFences;
use crate::stream::protocol::frame_info::{FrameInfo, nanos};
use crate::stream::protocol::message::{SlotUsage, host_copy_route};
use crate::types::route::Rejection;
use crate::{AlphaMode, ColorSpace, Error, Result, Route, RouteChoice};

/// What the user says about a frame.
#[derive(Default)]
pub(super) struct Labels {
    pub timestamp: Option<Duration>,
    pub color_space: ColorSpace,
    pub alpha_mode: AlphaMode,
    pub metadata: Vec<u8>,
}

/// It holds one pin of each of its slots.
pub(super) struct Publication {
    pub info: FrameInfo,
    pub metadata: Vec<u8>,
    /// The ring's epoch at publishing.
    pub epoch: u64,
    /// The slot that the frame was drawn in, unless that had to go back to its owner.
    pub original: Option<SlotId>,
    pub copy: CopyState,
    /// Why only the copy is left, once `original` is `None`.
    pub copy_cause: CopyCause,
}

/// Why a receiver gets a copy of a frame.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum CopyCause {
    /// The sender's driver made the frame, and the receiver does not import it.
    NotImported,
    /// The frame is a driver's foreign memory that the receiver does not import.
    ForeignNotImported,
    /// The frame is a driver's foreign memory that the receiver has yet to try.
    NotYetTried,
    /// The frame is foreign host memory that the receiver cannot be given.
    NotShared,
    /// The frame's pool was running out.
    Shortage,
    /// The frame's owner asked to have it back.
    Reclaimed,
}

impl CopyCause {
    pub fn usage(self) -> SlotUsage {
        match self {
            Self::NotImported => SlotUsage::Frames,
            Self::ForeignNotImported | Self::NotShared => SlotUsage::ForeignCopies,
            Self::NotYetTried | Self::Shortage | Self::Reclaimed => SlotUsage::TemporaryCopies,
        }
    }

    pub fn route(self) -> RouteChoice {
        let reason = match self {
            Self::NotImported | Self::ForeignNotImported => return host_copy_route(),
            Self::NotYetTried => "this receiver has yet to try importing such frames",
            Self::NotShared => {
                "the frame lies in another library's memory, which this receiver cannot be given"
            }
            Self::Shortage => "receivers hold too many frames of a pool that cannot grow",
            Self::Reclaimed => "the frame's owner has taken its memory back",
        };
        let reject = |route| Rejection { route, reason: reason.into() };
        let rejected = vec![reject(Route::Native), reject(Route::Mapped)];
        RouteChoice { taken: Route::Copied, rejected }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum CopyState {
    NotMade,
    /// The CPU is making it, outside the lock.
    Running,
    Made(SlotId),
    Failed,
}

impl Publication {
    /// Numbers the frame in `slot`, and pins that.
    #[inline]
    pub fn new(ring: &mut Ring, slot: SlotId, number: u64, labels: Labels, now: Duration) -> Self {
        ring.pin(slot);
        let info = FrameInfo {
            number,
            timestamp_ns: nanos(labels.timestamp.unwrap_or(now)),
            color_space: labels.color_space,
            alpha_mode: labels.alpha_mode,
            metadata_len: labels.metadata.len() as u16,
            ..FrameInfo::default()
        };
        Self {
            info,
            metadata: labels.metadata,
            epoch: ring.epoch(),
            original: Some(slot),
            copy: CopyState::NotMade,
            copy_cause: CopyCause::NotShared,
        }
    }

    #[inline]
    pub fn copy_slot(&self) -> Option<SlotId> {
        match self.copy {
            CopyState::Made(slot) => Some(slot),
            _ => None,
        }
    }

    /// Lets the original go, so that receivers get only the copy.
    #[inline]
    pub fn release_original(&mut self, ring: &mut Ring, cause: CopyCause) {
        if let Some(original) = self.original.take() {
            ring.unpin(original);
            self.copy_cause = cause;
        }
    }

    /// Lets its slots go, and gives its metadata's buffer for reuse.
    #[inline]
    pub fn release(self, ring: &mut Ring) -> Vec<u8> {
        if let Some(original) = self.original {
            ring.unpin(original);
        }
        if let Some(copy) = self.copy_slot() {
            ring.unpin(copy);
        }
        self.metadata
    }
}

/// A frame that is published and not yet handed over.
pub(super) struct InFlight {
    pub frame: Publication,
    /// Whether the sender's device has yet to finish with it.
    pub is_on_device: bool,
    pub fences: Option<WriteFences>,
    /// Why it cannot be sent at all.
    pub failure: Option<Error>,
    /// Why its copy could not be made.
    pub copy_failure: Option<Error>,
}

impl InFlight {
    pub fn new(frame: Publication, is_on_device: bool, fences: Option<WriteFences>) -> Self {
        Self { frame, is_on_device, fences, failure: None, copy_failure: None }
    }

    /// Whether it can be sent, once that is known.
    pub fn outcome(&self) -> Option<Result<()>> {
        if self.is_on_device || self.frame.copy == CopyState::Running {
            return None;
        }
        match (&self.failure, &self.fences) {
            (Some(failure), _) => Some(Err(failure.clone())),
            (None, Some(fences)) => fences.outcome(),
            (None, None) => Some(Ok(())),
        }
    }
}
