//! GStreamer's shmsink and unixfdsink, between an appsrc and an appsink. The libraries are loaded
//! at run time, since unixfdsink is newer than the system that builds this.

#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_char, c_int, c_uint, c_void};
use std::ptr::{null, null_mut};
use std::sync::LazyLock;

use anyhow::{Context, Result, ensure};
use libloading::Library;

use super::{FRAME_4K, FRAME_4K_LEN, Link, Reads, stamp};
use crate::side::Side;

type Object = *mut c_void;

const STATE_NULL: c_int = 1;
const STATE_PLAYING: c_int = 4;
const MAP_READ: c_int = 1;
const MAP_WRITE: c_int = 2;
/// The frames in flight, as in a crossfence stream with one receiver.
const POOL: usize = 4;

/// Each gives the C function of its name.
macro_rules! functions {
    ($($name:ident($($argument:ty),*) $(-> $result:ty)?;)*) => {$(
        fn $name() -> Result<unsafe extern "C" fn($($argument),*) $(-> $result)?> {
            static FUNCTION: LazyLock<Option<unsafe extern "C" fn($($argument),*) $(-> $result)?>> =
                // SAFETY: the types are those of GStreamer's headers.
                LazyLock::new(|| unsafe { Some(*LIBRARY.as_ref()?.get(stringify!($name).as_bytes()).ok()?) });
            FUNCTION.context(concat!("libgstapp-1.0 is missing, or lacks ", stringify!($name)))
        }
    )*};
}

functions! {
    gst_app_sink_pull_sample(Object) -> Object;
    gst_app_src_push_buffer(Object, Object) -> c_int;
    gst_bin_get_by_name(Object, *const c_char) -> Object;
    gst_buffer_map(Object, *mut MapInfo, c_int) -> c_int;
    gst_buffer_pool_acquire_buffer(Object, *mut Object, Object) -> c_int;
    gst_buffer_pool_config_set_allocator(Object, Object, *const c_void);
    gst_buffer_pool_config_set_params(Object, Object, c_uint, c_uint, c_uint);
    gst_buffer_pool_get_config(Object) -> Object;
    gst_buffer_pool_new() -> Object;
    gst_buffer_pool_set_active(Object, c_int) -> c_int;
    gst_buffer_pool_set_config(Object, Object) -> c_int;
    gst_buffer_unmap(Object, *mut MapInfo);
    gst_caps_from_string(*const c_char) -> Object;
    gst_element_get_static_pad(Object, *const c_char) -> Object;
    gst_element_set_state(Object, c_int) -> c_int;
    gst_init(Object, Object);
    gst_memory_is_type(Object, *const c_char) -> c_int;
    gst_mini_object_unref(Object);
    gst_pad_query(Object, Object) -> c_int;
    gst_parse_launch(*const c_char, *mut Object) -> Object;
    gst_query_new_allocation(Object, c_int) -> Object;
    gst_query_parse_nth_allocation_param(Object, c_uint, *mut Object, Object);
    gst_sample_get_buffer(Object) -> Object;
    gst_version_string() -> *const c_char;
}

// SAFETY: loading it has no preconditions. It brings the core library with it.
static LIBRARY: LazyLock<Option<Library>> =
    LazyLock::new(|| unsafe { Library::new("libgstapp-1.0.so.0") }.ok());

#[repr(C)]
struct MapInfo {
    memory: Object,
    flags: c_int,
    data: *mut u8,
    size: usize,
    rest: [usize; 9],
}

#[derive(Clone, Copy, PartialEq)]
pub enum Sink {
    /// With buffers from the sink's own allocator, so that it copies nothing.
    Unixfd,
    /// Likewise.
    Shm,
    /// With buffers in ordinary memory.
    ShmCopying,
}

pub struct Gstreamer {
    pipeline: Object,
    app: Object,
    /// Null on the receiving side.
    pool: Object,
    sink: Sink,
    reads: Reads,
}

pub fn version() -> Result<String> {
    // SAFETY: it gives a C string.
    unsafe {
        let version = gst_version_string()?();
        Ok(CStr::from_ptr(version).to_string_lossy().into_owned())
    }
}

impl Gstreamer {
    pub fn new(side: &mut Side, sink: Sink, reads: Reads) -> Result<Self> {
        let socket = format!("socket-path={}", std::env::temp_dir().join(side.name()).display());
        let (width, height) = (FRAME_4K.width, FRAME_4K.height);
        let caps = format!("video/x-raw,format=RGBA,width={width},height={height},framerate=0/1");
        let (kind, area) = match sink {
            Sink::Unixfd => ("unixfd", String::new()),
            _ => ("shm", format!("shm-size={}", (POOL + 1) * FRAME_4K_LEN)),
        };
        let untimed = "sync=false async=false enable-last-sample=false";
        let mut this =
            Self { pipeline: null_mut(), app: null_mut(), pool: null_mut(), sink, reads };
        if side.is_first() {
            this.start(format!(
                "appsrc name=app format=time emit-signals=false max-bytes=0 caps={caps} \
                 ! {kind}sink name=sink {socket} {area} wait-for-connection=true {untimed}"
            ))?;
            this.make_pool(&CString::new(caps)?)?;
            side.barrier();
        } else {
            side.barrier();
            this.start(format!("{kind}src {socket} ! appsink name=app {untimed}"))?;
        }
        Ok(this)
    }

    fn start(&mut self, description: String) -> Result<()> {
        let (text, mut error) = (CString::new(description.as_str())?, null_mut());
        // SAFETY: the pipeline is checked before it is used.
        unsafe {
            gst_init()?(null_mut(), null_mut());
            let pipeline = gst_parse_launch()?(text.as_ptr(), &mut error);
            ensure!(
                error.is_null(),
                "GStreamer cannot make `{description}`; that takes version 1.26"
            );
            (self.pipeline, self.app) = (pipeline, by_name(pipeline, c"app")?);
        }
        self.set_state(STATE_PLAYING)
    }

    fn set_state(&self, state: c_int) -> Result<()> {
        // SAFETY: the pipeline is made.
        let change = unsafe { gst_element_set_state()?(self.pipeline, state) };
        ensure!(change != 0, "the pipeline cannot change its state");
        Ok(())
    }

    /// Asks the sink for its allocator, as a source element would.
    fn make_pool(&mut self, caps: &CStr) -> Result<()> {
        let (mut allocator, len, count) = (null_mut(), FRAME_4K_LEN as c_uint, POOL as c_uint);
        // SAFETY: the pipeline has a sink, and the objects are never released.
        unsafe {
            let caps = gst_caps_from_string()?(caps.as_ptr());
            if self.sink != Sink::ShmCopying {
                let sink = by_name(self.pipeline, c"sink")?;
                let pad = gst_element_get_static_pad()?(sink, c"sink".as_ptr());
                let query = gst_query_new_allocation()?(caps, 1);
                gst_pad_query()?(pad, query);
                gst_query_parse_nth_allocation_param()?(query, 0, &mut allocator, null_mut());
                ensure!(!allocator.is_null(), "the sink offers no allocator");
            }
            self.pool = gst_buffer_pool_new()?();
            let config = gst_buffer_pool_get_config()?(self.pool);
            gst_buffer_pool_config_set_params()?(config, caps, len, count, count);
            if !allocator.is_null() {
                gst_buffer_pool_config_set_allocator()?(config, allocator, null());
            }
            let is_ready = gst_buffer_pool_set_config()?(self.pool, config) != 0
                && gst_buffer_pool_set_active()?(self.pool, 1) != 0;
            ensure!(is_ready, "the pool does not start");
        }
        Ok(())
    }
}

impl Link for Gstreamer {
    fn send(&mut self, number: u64) -> Result<()> {
        let mut buffer = null_mut();
        // SAFETY: the buffer is ours until it is pushed.
        unsafe {
            let flow = gst_buffer_pool_acquire_buffer()?(self.pool, &mut buffer, null_mut());
            ensure!(flow == 0, "the pool gives no buffer");
            let info = mapped(buffer, MAP_WRITE, |bytes| stamp(&mut *bytes, number))?.1;
            let is_plain = gst_memory_is_type()?(info.memory, c"SystemMemory".as_ptr());
            ensure!((is_plain != 0) == (self.sink == Sink::ShmCopying), "wrong kind of memory");
            let flow = gst_app_src_push_buffer()?(self.app, buffer);
            ensure!(flow == 0, "appsrc takes no buffer");
        }
        Ok(())
    }

    fn receive(&mut self, _: u64) -> Result<u64> {
        // SAFETY: the sample keeps its buffer.
        unsafe {
            let sample = gst_app_sink_pull_sample()?(self.app);
            ensure!(!sample.is_null(), "the pipeline has stopped");
            let buffer = gst_sample_get_buffer()?(sample);
            let number = mapped(buffer, MAP_READ, |bytes| self.reads.number(&*bytes))?.0;
            gst_mini_object_unref()?(sample);
            Ok(number)
        }
    }
}

/// Removes the socket and the shared memory.
impl Drop for Gstreamer {
    fn drop(&mut self) {
        if !self.pipeline.is_null() {
            _ = self.set_state(STATE_NULL);
        }
    }
}

/// # Safety
///
/// `pipeline` is one.
unsafe fn by_name(pipeline: Object, name: &CStr) -> Result<Object> {
    // SAFETY: the caller's promise.
    Ok(unsafe { gst_bin_get_by_name()?(pipeline, name.as_ptr()) })
}

/// # Safety
///
/// `buffer` is one.
unsafe fn mapped<T>(
    buffer: Object,
    mode: c_int,
    action: impl FnOnce(*mut [u8]) -> T,
) -> Result<(T, MapInfo)> {
    // SAFETY: the caller's promise; zeros are a valid `MapInfo`.
    unsafe {
        let mut info: MapInfo = std::mem::zeroed();
        let is_mapped = gst_buffer_map()?(buffer, &mut info, mode) != 0;
        ensure!(is_mapped && info.size == FRAME_4K_LEN, "a buffer maps to {} bytes", info.size);
        let result = action(std::ptr::slice_from_raw_parts_mut(info.data, info.size));
        gst_buffer_unmap()?(buffer, &mut info);
        Ok((result, info))
    }
}
