//! The GStreamer elements `crossfencesink` and `crossfencesrc`. `docs/gstreamer.md` is the manual.
//!
//! GStreamer loads the shared library as a plugin. A Rust program can link this crate instead, and
//! call [`plugin_register_static`].

use std::sync::LazyLock;
use std::time::Duration;

use crossfence::{Error, ErrorKind};
use gst::glib;
use gst::prelude::*;

mod attach;
mod buffers;
mod fd_planes;
mod held_buffer;
mod memory_watch;
mod pool;
mod pool_size;
mod preroll;
mod sink;
mod sink_stream;
mod source;
mod timeline;
mod upstream_frames;
mod video;

/// The longest that one wait lasts. An element looks for a flush or a change of state in between.
const POLL_INTERVAL: Duration = Duration::from_millis(20);

static LOG: LazyLock<gst::DebugCategory> = LazyLock::new(|| {
    gst::DebugCategory::new("crossfence", gst::DebugColorFlags::empty(), Some("crossfence streams"))
});

fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    let (plugin, rank) = (Some(plugin), gst::Rank::NONE);
    gst::Element::register(plugin, "crossfencesink", rank, sink::Element::static_type())?;
    gst::Element::register(plugin, "crossfencesrc", rank, source::Element::static_type())
}

/// Registers the two elements with this process's GStreamer, which must be initialised.
///
/// No type of the `gstreamer` crate is involved, so the program can use any version of that.
pub fn plugin_register_static() -> crossfence::Result<()> {
    entry::plugin_register_static().map_err(|error| Error::new(ErrorKind::Other, error.to_string()))
}

#[allow(unsafe_code, reason = "the macro writes the functions that GStreamer looks for")]
mod entry {
    use super::register;

    // GStreamer knows only a few licences by name, and this is its name for one of ours.
    gst::plugin_define!(
        crossfence,
        env!("CARGO_PKG_DESCRIPTION"),
        register,
        env!("CARGO_PKG_VERSION"),
        "MIT/X11",
        env!("CARGO_PKG_NAME"),
        "crossfence",
        "Unknown package origin"
    );
}

/// Puts `error` on the bus.
fn report(element: &impl IsA<gst::Element>, error: &Error) -> gst::FlowError {
    let code = match error.kind() {
        ErrorKind::InvalidArgument | ErrorKind::InvalidHandle => gst::ResourceError::Settings,
        ErrorKind::NameTaken => gst::ResourceError::Busy,
        ErrorKind::AccessDenied => gst::ResourceError::NotAuthorized,
        ErrorKind::Abandoned => gst::ResourceError::Read,
        ErrorKind::OutOfMemory | ErrorKind::TooManyObjects => gst::ResourceError::NoSpaceLeft,
        _ => gst::ResourceError::Failed,
    };
    gst::element_error!(element, code, ("{error}"));
    gst::FlowError::Error
}

fn stream_name_property() -> glib::ParamSpec {
    glib::ParamSpecString::builder("stream-name")
        .nick("Stream name")
        .blurb(r"The stream's name. Global\ before it stands for the whole machine")
        .mutable_ready()
        .build()
}

fn checked_name(name: Option<&str>) -> Result<crossfence::Name, gst::ErrorMessage> {
    let settings = gst::ResourceError::Settings;
    let name = name.ok_or_else(|| gst::error_msg!(settings, ("set the property stream-name")))?;
    crossfence::Name::new(name).map_err(|error| gst::error_msg!(settings, ("{error}")))
}

fn pad_template(name: &str, direction: gst::PadDirection) -> Vec<gst::PadTemplate> {
    let template = gst::PadTemplate::new(name, direction, gst::PadPresence::Always, &video::caps());
    template.into_iter().collect()
}
