//! The receiving end of a stream.

use std::ffi::{c_char, c_void};
use std::mem::MaybeUninit;
use std::ptr;

use crossfence::{BufferDesc, Frame, Receiver, ReceiverOptions, ResourceDesc, Result, TextureDesc};

use crate::border::{destroy, duration, make, nanos, non_null, text};
use crate::constants::{
    ALPHA_MODES, COLOR_SPACES, ROUTES, xf_alpha_mode, xf_color_space, xf_route,
};
use crate::desc::{xf_desc, xf_route_choice};
use crate::device::xf_device;
use crate::error::{err, guard, xf_result};
use crate::resource::{Either, Owner, either, xf_resource};
use crate::versioned::{Output, Versioned, end_of, read_optional};

/// A flag of `xf_receiver_options`: the stream is of buffers, not of textures.
pub const XF_RECEIVER_BUFFERS: u32 = 1;
/// A flag of `xf_receiver_options`: when the sender ends or dies, wait for the next of that name.
pub const XF_RECEIVER_FOLLOW: u32 = 2;

/// The receiving end of a named stream.
pub struct xf_receiver(Either<Receiver<TextureDesc>, Receiver<BufferDesc>>);

/// A received frame. It is whole for the device's queue, and does not change.
pub struct xf_frame(xf_resource);

type AnyFrame = Either<Frame<TextureDesc>, Frame<BufferDesc>>;

/// How a stream is received.
#[repr(C)]
pub struct xf_receiver_options {
    struct_size: usize,
    /// Any of `XF_RECEIVER_*`.
    flags: u32,
    /// How many frames can be held at once, up to 13. Zero is 3.
    max_frames: u32,
    /// How long to wait for the name to appear. If it does not, the result is `XF_ERROR_NOT_FOUND`.
    wait_for_sender_ns: u64,
    /// Demands a route for memory.
    route: xf_route,
    /// Demands a route for synchronisation. On the native one a frame arrives while the sender's
    /// GPU is still drawing it, and this device's queue waits. On the mapped one it arrives finished.
    sync_route: xf_route,
}

// SAFETY: it is as the trait asks.
unsafe impl Versioned for xf_receiver_options {
    const FIRST_SIZE: usize = end_of!(sync_route);
}

impl xf_receiver_options {
    fn parse(&self) -> Result<ReceiverOptions> {
        let flags = self.flags;
        if flags & !(XF_RECEIVER_BUFFERS | XF_RECEIVER_FOLLOW) != 0 {
            return Err(err!(InvalidArgument, "{flags:#x} has a flag that is no XF_RECEIVER_*"));
        }
        let mut options = ReceiverOptions::new().follow(flags & XF_RECEIVER_FOLLOW != 0);
        if self.max_frames != 0 {
            options = options.max_frames(self.max_frames as usize);
        }
        if self.wait_for_sender_ns != 0 {
            options = options.wait_for_sender(duration(self.wait_for_sender_ns));
        }
        if let Some(route) = ROUTES.parse_optional(self.route)? {
            options = options.route(route);
        }
        if let Some(route) = ROUTES.parse_optional(self.sync_route)? {
            options = options.sync_route(route);
        }
        Ok(options)
    }
}

/// What travels with a frame.
#[repr(C)]
pub struct xf_frame_info {
    struct_size: usize,
    /// Its number in this run of the sender, counted from 1.
    number: u64,
    /// The frames that were published between the last one received, or attaching, and this one.
    missed: u64,
    /// The time that the sender gave it.
    timestamp_ns: u64,
    color_space: xf_color_space,
    alpha_mode: xf_alpha_mode,
    /// The bytes that the sender attached, which last as long as the frame. NULL if there are none.
    metadata: *const c_void,
    metadata_size: usize,
}

// SAFETY: it is as the trait asks.
unsafe impl Versioned for xf_frame_info {
    const FIRST_SIZE: usize = end_of!(metadata_size);
}

fn received(frame: Option<&xf_frame>) -> Result<&AnyFrame> {
    match &non_null(frame, "frame")?.0.owner {
        Owner::Frame(frame) => Ok(frame),
        _ => Err(err!(InvalidArgument, "`frame` is not from xf_receiver_next")),
    }
}

/// Attaches to a stream. `options` is optional. A stream of buffers gives `XF_ERROR_INVALID_HANDLE`
/// without `XF_RECEIVER_BUFFERS`, as one of textures does with it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_receiver_open(
    device: Option<&xf_device>,
    name: *const c_char,
    options: *const xf_receiver_options,
    receiver: Option<&mut MaybeUninit<*mut xf_receiver>>,
) -> xf_result {
    make(receiver, "receiver", || {
        let device = non_null(device, "device")?;
        // SAFETY: the header's contract.
        let (name, theirs) = unsafe { (text(name, "name")?, read_optional(options, "options")?) };
        let options = theirs.parse()?;
        Ok(xf_receiver(match theirs.flags & XF_RECEIVER_BUFFERS {
            0 => Either::Texture(Receiver::with_options(device, name, &options)?),
            _ => Either::Buffer(Receiver::open_buffers(device, name, &options)?),
        }))
    })
}

/// Fills the `desc` of the last frame, or before the first that at attaching, and the routes of
/// `memory` and `sync`, all optional. The memory's is the copied one if either side copies.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_receiver_describe(
    receiver: Option<&xf_receiver>,
    desc: *mut xf_desc,
    memory: *mut xf_route_choice,
    sync: *mut xf_route_choice,
) -> xf_result {
    guard(|| {
        let receiver = &non_null(receiver, "receiver")?.0;
        // SAFETY: the header's contract.
        let (desc, memory, sync) = unsafe {
            let desc = Output::optional(desc, "desc")?;
            (desc, Output::optional(memory, "memory")?, Output::optional(sync, "sync")?)
        };
        desc.fill(either!(receiver, it => ResourceDesc::from(it.desc())));
        memory.fill(either!(receiver, it => it.memory_route()));
        sync.fill(either!(receiver, it => it.sync_route()));
        Ok(())
    })
}

/// Waits for a frame that is newer than the last one. End it with `xf_frame_release`.
///
/// After the last frame of a sender that closed it gives `XF_ERROR_ENDED`, and after that of one
/// that died `XF_ERROR_ABANDONED`. While `max_frames` are held it gives `XF_ERROR_TOO_MANY_OBJECTS`.
#[unsafe(no_mangle)]
pub extern "C" fn xf_receiver_next(
    receiver: Option<&mut xf_receiver>,
    timeout_ns: u64,
    frame: Option<&mut MaybeUninit<*mut xf_frame>>,
) -> xf_result {
    make(frame, "frame", || {
        let frame = match &mut non_null(receiver, "receiver")?.0 {
            Either::Texture(receiver) => Either::Texture(receiver.next(duration(timeout_ns))?),
            Either::Buffer(receiver) => Either::Buffer(receiver.next(duration(timeout_ns))?),
        };
        Ok(xf_frame(xf_resource::new(Owner::Frame(frame))))
    })
}

/// Ends a receiver. Its frames go on working.
#[unsafe(no_mangle)]
pub extern "C" fn xf_receiver_destroy(receiver: Option<Box<xf_receiver>>) {
    destroy(receiver);
}

/// Lends the frame's texture or buffer, acquired for reading. NULL gives NULL.
#[unsafe(no_mangle)]
pub extern "C" fn xf_frame_resource(frame: Option<&xf_frame>) -> *const xf_resource {
    frame.map_or(ptr::null(), |frame| &frame.0)
}

/// Fills `info`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_frame_describe(
    frame: Option<&xf_frame>,
    info: *mut xf_frame_info,
) -> xf_result {
    guard(|| {
        // SAFETY: the header's contract.
        let (frame, output) = (received(frame)?, unsafe { Output::new(info, "info") }?);
        output.fill(either!(frame, it => xf_frame_info {
            struct_size: 0,
            number: it.number(),
            missed: it.missed(),
            timestamp_ns: nanos(it.timestamp()),
            color_space: COLOR_SPACES.code(it.color_space()),
            alpha_mode: ALPHA_MODES.code(it.alpha_mode()),
            metadata: if it.metadata().is_empty() { ptr::null() } else { it.metadata().as_ptr().cast() },
            metadata_size: it.metadata().len(),
        }));
        Ok(())
    })
}

/// Waits until the sender's GPU has finished the frame, as on the mapped sync route it has. If the
/// sender dies before that, the queue is released onto whatever was drawn, and this gives
/// `XF_ERROR_ABANDONED`.
#[unsafe(no_mangle)]
pub extern "C" fn xf_frame_wait_finished(frame: Option<&xf_frame>, timeout_ns: u64) -> xf_result {
    guard(|| either!(received(frame)?, it => it.wait_finished(duration(timeout_ns))))
}

/// Ends a frame. It goes back to the sender once the work submitted to the device's queue so far is
/// done, and this does not wait for that.
#[unsafe(no_mangle)]
pub extern "C" fn xf_frame_release(frame: Option<Box<xf_frame>>) {
    destroy(frame);
}
