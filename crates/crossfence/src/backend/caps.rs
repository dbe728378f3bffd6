use crate::types::HandleType;

/// The ways in which devices differ that the core must allow for. They never change for one device.
#[derive(Clone, Copy, Debug)]
pub struct Caps {
    /// The handle types, best first, among which a stream may choose to suit its receivers. With
    /// none, it keeps to what [`create_native`](super::Backend::create_native) gives unasked.
    pub stream_handle_types: &'static [HandleType],
    /// The handle types that it imports from another adapter, if their memory was created for any.
    pub cross_adapter_handle_types: &'static [HandleType],
    /// Whether memory imported by a KMT value outlives its exporter. If not, a receiver takes a copy
    /// instead, as its frames must outlive their sender.
    pub keeps_kmt_imports_alive: bool,
    /// Whether host memory that is only read should still be mapped writable, as drivers require.
    pub prefers_writable_mappings: bool,
    /// Whether the queue may wait for a signal that no queue has been given yet. If not, it
    /// is given no wait: those block the calling thread, and streams hand over finished frames.
    pub can_wait_before_signal: bool,
}

impl Default for Caps {
    fn default() -> Self {
        Self {
            stream_handle_types: &[],
            cross_adapter_handle_types: &[],
            keeps_kmt_imports_alive: false,
            prefers_writable_mappings: true,
            can_wait_before_signal: true,
        }
    }
}
