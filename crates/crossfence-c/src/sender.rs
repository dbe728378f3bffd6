//! The sending end of a stream.

use std::ffi::{c_char, c_void};
use std::mem::MaybeUninit;
use std::ptr;
use std::time::Duration;

use crossfence::{BufferDesc, ResourceDesc, Result, SendFrame, Sender, SenderOptions, TextureDesc};

use crate::border::{array, destroy, duration, give, give_optional, make, non_null, text};
use crate::constants::{
    ALPHA_MODES, COLOR_SPACES, HANDLE_TYPES, MODES, ROUTES, SHORTAGES, xf_alpha_mode,
    xf_color_space, xf_handle_type, xf_mode, xf_route, xf_shortage,
};
use crate::desc::{xf_desc, xf_route_choice};
use crate::device::xf_device;
use crate::error::{err, guard, xf_result};
use crate::options::xf_grant;
use crate::resource::{Either, Owner, either, xf_resource};
use crate::versioned::{Output, Versioned, end_of, read_optional};

/// The most metadata that one frame carries, in bytes.
pub const XF_MAX_METADATA_LEN: usize = 4096;
const _: () = assert!(XF_MAX_METADATA_LEN == crossfence::MAX_METADATA_LEN);

/// The sending end of a named stream of textures, or of buffers.
pub struct xf_sender(pub(crate) Either<Sender<TextureDesc>, Sender<BufferDesc>>);

/// A frame to draw into.
pub struct xf_send_frame(xf_resource);

type AnySendFrame = Either<SendFrame<TextureDesc>, SendFrame<BufferDesc>>;

/// How a stream is sent.
#[repr(C)]
pub struct xf_sender_options {
    struct_size: usize,
    mode: xf_mode,
    /// Demands a route for the sender's own memory.
    route: xf_route,
    /// Demands the native route with this type of handle. Without it, Direct3D 11 changes to KMT
    /// values while a receiver is attached that opens nothing else.
    handle_type: xf_handle_type,
    grant_count: u32,
    grants: *const xf_grant,
    /// Optional: a device on the same adapter that makes the frames. With one of Direct3D 11,
    /// Vulkan and OpenGL senders reach Direct3D receivers by the native route.
    allocator: *const xf_device,
    /// Makes exactly this many frames, from 2 to 64, at the start and at each change of size or
    /// format. With zero, the ring grows by the frames that receivers hold.
    fixed_frames: u32,
    /// It counts only with `fixed_frames`.
    shortage: xf_shortage,
}

// SAFETY: it is as the trait asks.
unsafe impl Versioned for xf_sender_options {
    const FIRST_SIZE: usize = end_of!(allocator);
}

impl xf_sender_options {
    /// # Safety
    ///
    /// As for [`read_optional`], and the struct's pointers are as it says.
    unsafe fn parse(options: *const Self) -> Result<SenderOptions> {
        // SAFETY: the caller's promise.
        let theirs = unsafe { read_optional(options, "options") }?;
        let mut options = SenderOptions::new().mode(MODES.parse(theirs.mode)?);
        if let Some(handle_type) = HANDLE_TYPES.parse_optional(theirs.handle_type)? {
            options = options.handle_type(handle_type);
        }
        if let Some(route) = ROUTES.parse_optional(theirs.route)? {
            options = options.route(route);
        }
        let shortage = SHORTAGES.parse(theirs.shortage)?;
        if theirs.fixed_frames != 0 {
            options = options.fixed_frames(theirs.fixed_frames as usize, shortage);
        }
        // SAFETY: the caller's promise.
        if let Some(allocator) = unsafe { theirs.allocator.as_ref() } {
            options = options.allocator(allocator);
        }
        // SAFETY: the caller's promise.
        let grants = unsafe { xf_grant::parse(theirs.grants, theirs.grant_count) }?;
        Ok(grants.into_iter().fold(options, SenderOptions::allow))
    }
}

fn not_acquired() -> crossfence::Error {
    err!(InvalidArgument, "`frame` is not from xf_sender_acquire")
}

fn send_frame(frame: Option<&mut xf_send_frame>) -> Result<&mut AnySendFrame> {
    match &mut non_null(frame, "frame")?.0.owner {
        Owner::SendFrame(frame) => Ok(frame),
        _ => Err(not_acquired()),
    }
}

/// Starts a stream. `options` is optional. It fails if the name is taken.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_sender_create(
    device: Option<&xf_device>,
    name: *const c_char,
    desc: *const xf_desc,
    options: *const xf_sender_options,
    sender: Option<&mut MaybeUninit<*mut xf_sender>>,
) -> xf_result {
    make(sender, "sender", || {
        let device = non_null(device, "device")?;
        // SAFETY: the header's contract.
        let (name, desc, options) = unsafe {
            (text(name, "name")?, xf_desc::parse(desc)?, xf_sender_options::parse(options)?)
        };
        Ok(xf_sender(match desc {
            ResourceDesc::Texture(desc) => {
                Either::Texture(Sender::with_options(device, name, desc, &options)?)
            }
            ResourceDesc::Buffer(desc) => {
                Either::Buffer(Sender::with_options(device, name, desc, &options)?)
            }
        }))
    })
}

/// Fills the `desc` of the next frame and the `memory` route of the sender's own, both optional.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_sender_describe(
    sender: Option<&xf_sender>,
    desc: *mut xf_desc,
    memory: *mut xf_route_choice,
) -> xf_result {
    guard(|| {
        let sender = &non_null(sender, "sender")?.0;
        // SAFETY: the header's contract.
        let (desc, memory) =
            unsafe { (Output::optional(desc, "desc")?, Output::optional(memory, "memory")?) };
        desc.fill(either!(sender, it => ResourceDesc::from(it.desc())));
        memory.fill(either!(sender, it => it.memory_route()));
        Ok(())
    })
}

/// Changes the size or format of the frames from now on, which fails while one is acquired. If it
/// fails, the stream goes on as it was. Slots of another size or format can no longer be published.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_sender_set_desc(
    sender: Option<&mut xf_sender>,
    desc: *const xf_desc,
) -> xf_result {
    // SAFETY: the header's contract.
    guard(|| match (&mut non_null(sender, "sender")?.0, unsafe { xf_desc::parse(desc) }?) {
        (Either::Texture(sender), ResourceDesc::Texture(desc)) => sender.set_desc(desc),
        (Either::Buffer(sender), ResourceDesc::Buffer(desc)) => sender.set_desc(desc),
        _ => Err(err!(InvalidArgument, "a stream cannot change between textures and buffers")),
    })
}

/// Gives the number of receivers that are attached.
#[unsafe(no_mangle)]
pub extern "C" fn xf_sender_count_receivers(
    sender: Option<&xf_sender>,
    count: Option<&mut MaybeUninit<u32>>,
) -> xf_result {
    give(
        count,
        "count",
        || Ok(either!(&non_null(sender, "sender")?.0, it => it.receivers()) as u32),
    )
}

/// Waits until at least `count` receivers are attached.
#[unsafe(no_mangle)]
pub extern "C" fn xf_sender_wait_for_receivers(
    sender: Option<&xf_sender>,
    count: u32,
    timeout_ns: u64,
) -> xf_result {
    guard(|| {
        let sender = &non_null(sender, "sender")?.0;
        either!(sender, it => it.wait_for_receivers(count as usize, duration(timeout_ns)))
    })
}

/// Takes a frame that no receiver is reading, which holds some earlier picture. End it with
/// `xf_send_frame_publish` or `xf_send_frame_discard`. Up to three can be acquired at once.
///
/// It waits only while three frames are unfinished on the GPU or, in lossless mode, not yet taken
/// by some receiver; or while a fixed ring has none free.
#[unsafe(no_mangle)]
pub extern "C" fn xf_sender_acquire(
    sender: Option<&mut xf_sender>,
    timeout_ns: u64,
    frame: Option<&mut MaybeUninit<*mut xf_send_frame>>,
) -> xf_result {
    make(frame, "frame", || {
        let frame = match &mut non_null(sender, "sender")?.0 {
            Either::Texture(sender) => Either::Texture(sender.acquire(duration(timeout_ns))?),
            Either::Buffer(sender) => Either::Buffer(sender.acquire(duration(timeout_ns))?),
        };
        Ok(xf_send_frame(xf_resource::new(Owner::SendFrame(frame))))
    })
}

/// Waits until the published frames are finished and, in lossless mode, taken by every receiver.
/// If a frame could not be sent after its publishing had returned, as when its fence was abandoned,
/// this gives the cause once, and the stream goes on.
#[unsafe(no_mangle)]
pub extern "C" fn xf_sender_flush(sender: Option<&xf_sender>, timeout_ns: u64) -> xf_result {
    guard(|| either!(&non_null(sender, "sender")?.0, it => it.flush(duration(timeout_ns))))
}

/// Ends a sender. The stream ends once its acquired frames have too: the name is then free, and
/// receivers get the frames still on their way, and after those `XF_ERROR_ENDED`. Ending the stream
/// waits up to 5 seconds for the GPU to finish those frames, and for lossless receivers to open them.
#[unsafe(no_mangle)]
pub extern "C" fn xf_sender_destroy(sender: Option<Box<xf_sender>>) {
    destroy(sender);
}

/// Lends the frame's texture or buffer, acquired for writing. NULL gives NULL.
#[unsafe(no_mangle)]
pub extern "C" fn xf_send_frame_resource(frame: Option<&xf_send_frame>) -> *const xf_resource {
    frame.map_or(ptr::null(), |frame| &frame.0)
}

/// Sets the frame's time. The default is `xf_now_ns()` at publishing.
#[unsafe(no_mangle)]
pub extern "C" fn xf_send_frame_set_timestamp(
    frame: Option<&mut xf_send_frame>,
    timestamp_ns: u64,
) -> xf_result {
    guard(|| {
        either!(send_frame(frame)?, it => it.set_timestamp(Duration::from_nanos(timestamp_ns)));
        Ok(())
    })
}

/// Says how the frame's values stand for colours. Nothing is converted.
#[unsafe(no_mangle)]
pub extern "C" fn xf_send_frame_set_color_space(
    frame: Option<&mut xf_send_frame>,
    color_space: xf_color_space,
) -> xf_result {
    guard(|| {
        either!(send_frame(frame)?, it => it.set_color_space(COLOR_SPACES.parse(color_space)?));
        Ok(())
    })
}

/// Says what the frame's alpha channel means. Nothing is converted.
#[unsafe(no_mangle)]
pub extern "C" fn xf_send_frame_set_alpha_mode(
    frame: Option<&mut xf_send_frame>,
    alpha_mode: xf_alpha_mode,
) -> xf_result {
    guard(|| {
        either!(send_frame(frame)?, it => it.set_alpha_mode(ALPHA_MODES.parse(alpha_mode)?));
        Ok(())
    })
}

/// Attaches a copy of up to `XF_MAX_METADATA_LEN` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_send_frame_set_metadata(
    frame: Option<&mut xf_send_frame>,
    bytes: *const c_void,
    size: usize,
) -> xf_result {
    guard(|| {
        // SAFETY: the header's contract.
        let bytes = unsafe { array(bytes.cast(), size, "bytes") }?;
        either!(send_frame(frame)?, it => it.set_metadata(bytes))
    })
}

/// Sends the frame once the work submitted to the device's queue so far is done, without waiting
/// for that, and gives its `number` (optional), counted from 1. It ends `frame`, also on failure.
#[unsafe(no_mangle)]
pub extern "C" fn xf_send_frame_publish(
    frame: Option<Box<xf_send_frame>>,
    number: Option<&mut MaybeUninit<u64>>,
) -> xf_result {
    guard(|| {
        let Owner::SendFrame(frame) = non_null(frame, "frame")?.0.owner else {
            return Err(not_acquired());
        };
        give_optional(number, either!(frame, it => it.publish())?);
        Ok(())
    })
}

/// Ends a frame without sending it.
#[unsafe(no_mangle)]
pub extern "C" fn xf_send_frame_discard(frame: Option<Box<xf_send_frame>>) {
    destroy(frame);
}
