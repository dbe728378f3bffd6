use super::cells::Details;
use crate::Result;
use crate::ipc::wire::wire_enum;
use crate::types::error::err;

/// The most metadata that one frame carries, in bytes.
pub const MAX_METADATA_LEN: usize = 4096;

pub(crate) fn check_metadata(metadata: &[u8]) -> Result<()> {
    let len = metadata.len();
    if len > MAX_METADATA_LEN {
        return Err(err!(InvalidArgument, "{len} bytes of metadata are over {MAX_METADATA_LEN}"));
    }
    Ok(())
}

/// How a frame's values stand for colours. It is a label: nothing is converted.
///
/// RGB has full range, and YCbCr limited. The matrix is that of BT.601 or BT.2020 where the name
/// says so, and otherwise that of BT.709.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ColorSpace {
    /// The sender does not say, or names one that this version does not know.
    #[default]
    Unspecified,
    /// sRGB primaries and curve.
    Srgb,
    /// sRGB primaries, linear, perhaps beyond 0 to 1 (scRGB).
    LinearSrgb,
    /// Display P3 primaries with the sRGB curve.
    DisplayP3,
    /// BT.601, as in SD video.
    Bt601,
    /// BT.709, as in HD video.
    Bt709,
    /// BT.2020 primaries with the PQ curve (HDR10).
    Bt2020Pq,
    /// BT.2020 primaries with the HLG curve.
    Bt2020Hlg,
}
wire_enum!(ColorSpace, "colour space", {
    Unspecified = 0, Srgb = 1, LinearSrgb = 2, DisplayP3 = 3, Bt601 = 4, Bt709 = 5, Bt2020Pq = 6,
    Bt2020Hlg = 7,
});

/// What a frame's alpha channel means.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum AlphaMode {
    /// Coverage, with colours that are not multiplied by it.
    #[default]
    Straight,
    /// Coverage, with colours that are multiplied by it.
    Premultiplied,
    /// Nothing: ignore it.
    Opaque,
}
wire_enum!(AlphaMode, "alpha mode", { Straight = 0, Premultiplied = 1, Opaque = 2 });

/// What travels with a frame, beside its contents and metadata.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct FrameInfo {
    /// From 1.
    pub number: u64,
    /// The id under which the frame's memory was introduced.
    pub slot_id: u64,
    pub timestamp_ns: u64,
    pub handed_over_ns: u64,
    /// Whether the GPU may still be drawing it, until the stream's fence reaches `number`.
    pub is_early: bool,
    /// Whether its owner may be waiting for it. The receiver then gives it back as soon as it is
    /// dropped, and notifies the sender.
    pub is_awaited: bool,
    pub color_space: ColorSpace,
    pub alpha_mode: AlphaMode,
    pub metadata_len: u16,
}

impl FrameInfo {
    #[inline]
    pub fn to_words(self) -> Details {
        let [low, high] = self.metadata_len.to_le_bytes();
        let (color, alpha) = (self.color_space.code(), self.alpha_mode.code());
        let small = [low, high, color, alpha, self.is_early.into(), self.is_awaited.into(), 0, 0];
        [
            self.number,
            self.slot_id,
            self.timestamp_ns,
            self.handed_over_ns,
            u64::from_le_bytes(small),
        ]
    }

    #[inline]
    pub fn from_words(words: Details) -> Self {
        let [number, slot_id, timestamp_ns, handed_over_ns, small] = words;
        let [low, high, color, alpha, is_early, flags, ..] = small.to_le_bytes();
        Self {
            number,
            slot_id,
            timestamp_ns,
            handed_over_ns,
            is_early: is_early != 0,
            is_awaited: flags & 1 != 0,
            color_space: ColorSpace::from_code(color).unwrap_or_default(),
            alpha_mode: AlphaMode::from_code(alpha).unwrap_or_default(),
            metadata_len: u16::from_le_bytes([low, high]),
        }
    }
}

#[inline]
pub(crate) fn nanos(time: std::time::Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(u64::MAX)
}
