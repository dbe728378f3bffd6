//! GStreamer's words for formats, colours and layouts, and crossfence's.

use crossfence::{
    AlphaMode, ColorSpace, Error, ErrorKind, Format, Layout, PlaneLayout, Result, TextureDesc,
};
use gst_video::{
    VideoCapsBuilder, VideoColorMatrix as Matrix, VideoColorPrimaries as Primaries,
    VideoColorRange as Range, VideoColorimetry, VideoFormat, VideoFormatInfo, VideoInfo, VideoMeta,
    VideoTransferFunction as Transfer,
};

/// Our format, GStreamer's, and GStreamer's for when the fourth byte is no alpha.
const FORMATS: &[(Format, VideoFormat, Option<VideoFormat>)] = &[
    (Format::Rgba8, VideoFormat::Rgba, Some(VideoFormat::Rgbx)),
    (Format::Bgra8, VideoFormat::Bgra, Some(VideoFormat::Bgrx)),
    (Format::Rgb10A2, VideoFormat::Rgb10a2Le, None),
    (Format::Nv12, VideoFormat::Nv12, None),
    (Format::P010, VideoFormat::P01010le, None),
    (Format::R8, VideoFormat::Gray8, None),
];

/// The matrix is for YCbCr only.
const COLORS: &[(ColorSpace, Matrix, Transfer, Primaries)] = &[
    (ColorSpace::Bt709, Matrix::Bt709, Transfer::Bt709, Primaries::Bt709),
    (ColorSpace::Bt601, Matrix::Bt601, Transfer::Bt601, Primaries::Smpte170m),
    (ColorSpace::Srgb, Matrix::Bt709, Transfer::Srgb, Primaries::Bt709),
    (ColorSpace::LinearSrgb, Matrix::Bt709, Transfer::Gamma10, Primaries::Bt709),
    (ColorSpace::DisplayP3, Matrix::Bt709, Transfer::Srgb, Primaries::Smpteeg432),
    (ColorSpace::Bt2020Pq, Matrix::Bt2020, Transfer::Smpte2084, Primaries::Bt2020),
    (ColorSpace::Bt2020Hlg, Matrix::Bt2020, Transfer::AribStdB67, Primaries::Bt2020),
];

/// All that the elements can carry, best first.
pub fn caps() -> gst::Caps {
    let formats = FORMATS.iter().flat_map(|&(_, format, opaque)| [Some(format), opaque]).flatten();
    let sides = || 1..=TextureDesc::MAX_SIDE as i32;
    let any_size = || VideoCapsBuilder::new().width_range(sides()).height_range(sides());
    formats.map(|format| any_size().format(format).build()).collect()
}

/// What crossfence knows of a frame that GStreamer keeps in caps.
#[derive(Clone, Copy, PartialEq)]
pub struct FrameFormat {
    pub desc: TextureDesc,
    pub color_space: ColorSpace,
    pub alpha_mode: AlphaMode,
}

impl FrameFormat {
    pub fn of(info: &VideoInfo) -> Option<Self> {
        let format = info.format();
        let row = FORMATS.iter().find(|row| row.1 == format || row.2 == Some(format))?;
        Some(Self {
            desc: TextureDesc::new(info.width(), info.height(), row.0),
            color_space: color_space(info),
            alpha_mode: if info.has_alpha() { AlphaMode::Straight } else { AlphaMode::Opaque },
        })
    }

    /// The caps that can carry it, best first. They leave the frame rate open.
    pub fn caps(&self) -> Result<gst::Caps> {
        let TextureDesc { width, height, format, .. } = self.desc;
        let plain = match format {
            Format::Rgba8Srgb => Format::Rgba8,
            Format::Bgra8Srgb => Format::Bgra8,
            other => other,
        };
        let &(_, with_alpha, opaque) =
            FORMATS.iter().find(|row| row.0 == plain).ok_or_else(|| {
                Error::new(ErrorKind::Unsupported, format!("GStreamer has no format for {format}"))
            })?;
        let formats = match self.alpha_mode {
            AlphaMode::Opaque => [opaque, Some(with_alpha)],
            _ => [Some(with_alpha), opaque],
        };
        let structure = |format| {
            let caps =
                VideoCapsBuilder::new().format(format).width(width as i32).height(height as i32);
            let colorimetry = colorimetry(self.color_space, format).map(|it| it.to_string());
            caps.field("interlace-mode", "progressive")
                .field_if_some("colorimetry", colorimetry)
                .build()
        };
        Ok(formats.into_iter().flatten().map(structure).collect())
    }

    /// The bits of a pixel's last byte that `info` promises as alpha, if here they have no meaning.
    pub fn missing_alpha(&self, info: &VideoInfo) -> Option<u8> {
        match (self.alpha_mode, info.format()) {
            (AlphaMode::Opaque, VideoFormat::Rgba | VideoFormat::Bgra) => Some(0xff),
            (AlphaMode::Opaque, VideoFormat::Rgb10a2Le) => Some(0xc0),
            _ => None,
        }
    }
}

fn colorimetry(color_space: ColorSpace, format: VideoFormat) -> Option<VideoColorimetry> {
    let &(_, matrix, transfer, primaries) = COLORS.iter().find(|row| row.0 == color_space)?;
    let format = VideoFormatInfo::from_format(format);
    let range = if format.is_yuv() { Range::Range16_235 } else { Range::Range0_255 };
    let matrix = if format.is_rgb() { Matrix::Rgb } else { matrix };
    Some(VideoColorimetry::new(range, matrix, transfer, primaries))
}

fn color_space(info: &VideoInfo) -> ColorSpace {
    let given = info.colorimetry();
    let is_same = |it: &ColorSpace| colorimetry(*it, info.format()).is_some_and(|it| it == given);
    let is_limited = info.is_yuv() && given.range() == Range::Range16_235;
    // Video often has another curve or other primaries, and the matrix matters most.
    let by_matrix = match given.matrix() {
        Matrix::Bt601 if is_limited => ColorSpace::Bt601,
        Matrix::Bt709 if is_limited => ColorSpace::Bt709,
        _ => ColorSpace::Unspecified,
    };
    COLORS.iter().map(|row| row.0).find(is_same).unwrap_or(by_matrix)
}

/// Where the rows of `desc` lie in `len` bytes: as `meta` says, or else as GStreamer packs them.
pub fn layout(
    desc: TextureDesc,
    info: &VideoInfo,
    meta: Option<&VideoMeta>,
    len: usize,
) -> Result<Layout> {
    let (offsets, strides) =
        meta.map_or((info.offset(), info.stride()), |meta| (meta.offset(), meta.stride()));
    let plane = |(&offset, &stride): (&usize, &i32)| PlaneLayout {
        offset: offset as u64,
        stride: stride.try_into().unwrap_or(0),
    };
    Layout::new(desc, offsets.iter().zip(strides).map(plane).collect(), len as u64)
}
