//! What the GStreamer plugin needs.

use crate::setup::Needs;

/// No lane has GStreamer's libraries for Windows, so the builds for Windows leave it out.
pub const CRATE: &str = "crossfence-gst";

/// The name of that crate's library.
pub const LIBRARY: &str = "gstcrossfence";

pub fn needs_to_build() -> Needs<'static> {
    Needs::packages(&["libgstreamer-plugins-base1.0-dev"])
}

pub fn needs() -> Needs<'static> {
    // The good plugins have RTP and the containers.
    let to_test = ["gstreamer1.0-plugins-base", "gstreamer1.0-plugins-good", "gstreamer1.0-tools"];
    needs_to_build().and(Needs::packages(&to_test))
}
