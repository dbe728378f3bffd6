//! Frames that the program keeps: lent by a sender, or registered with one.

use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::ptr;

use crossfence::{
    Buffer, BufferDesc, FrameSlot, Layout, PlaneLayout, ResourceDesc, Result, Texture, TextureDesc,
};

use crate::border::{array, destroy, duration, give_optional, make, non_null};
use crate::desc::{xf_desc, xf_route_choice};
use crate::error::{err, guard, xf_result};
use crate::free_callback::FreeCallbacks;
use crate::handle::{xf_handle, xf_os_object};
use crate::os;
use crate::publish_options::xf_publish_options;
use crate::resource::{Either, Owner, either, xf_resource};
use crate::sender::xf_sender;
use crate::versioned::Output;

/// The memory of one frame, which you keep for as long as you like, and may publish again and again.
/// It is the sender's own, from `xf_sender_lend`, or yours, from an `xf_sender_register*`.
///
/// Write to it only while it is free. After `xf_sender_publish` it is not, until every receiver has
/// given it back and, in latest mode, the sender has let it go: for a newer frame, at its end, or at
/// `xf_sender_reclaim`. A frame that went out as a copy is free once that is made. A slot holds up
/// neither a change of size nor the end of the stream, and can become free after them.
pub struct xf_frame_slot(xf_resource);

type AnyFrameSlot = Either<FrameSlot<TextureDesc>, FrameSlot<BufferDesc>>;

pub(crate) struct Slot {
    frame: AnyFrameSlot,
    callbacks: FreeCallbacks,
}

impl Slot {
    /// Only a lent frame has one.
    pub(crate) fn resource(&self) -> Option<Either<&Texture, &Buffer>> {
        match &self.frame {
            Either::Texture(frame) => frame.texture().map(Either::Texture),
            Either::Buffer(frame) => frame.buffer().map(Either::Buffer),
        }
    }
}

impl xf_frame_slot {
    fn new(frame: AnyFrameSlot) -> Self {
        Self(xf_resource::new(Owner::Slot(Slot { frame, callbacks: FreeCallbacks::new() })))
    }
}

fn checked_slot(slot: Option<&xf_frame_slot>) -> Result<&Slot> {
    match &non_null(slot, "slot")?.0.owner {
        Owner::Slot(slot) => Ok(slot),
        _ => Err(err!(InvalidArgument, "`slot` is not from xf_sender_lend or xf_sender_register*")),
    }
}

/// Takes a frame out of the ring, to publish later, or never. It holds some earlier picture. Any
/// number can be lent, and this waits only while a fixed ring has none free. The first time that a
/// driver's memory is lent, it also waits for the device's queue.
#[unsafe(no_mangle)]
pub extern "C" fn xf_sender_lend(
    sender: Option<&mut xf_sender>,
    timeout_ns: u64,
    slot: Option<&mut MaybeUninit<*mut xf_frame_slot>>,
) -> xf_result {
    make(slot, "slot", || {
        Ok(xf_frame_slot::new(match &mut non_null(sender, "sender")?.0 {
            Either::Texture(sender) => Either::Texture(sender.lend(duration(timeout_ns))?),
            Either::Buffer(sender) => Either::Buffer(sender.lend(duration(timeout_ns))?),
        }))
    })
}

/// Makes a texture or buffer of the stream's size and format a frame of the stream. Register each
/// of a pool's once. For a dma-buf or a driver's handle, use `xf_handle_from_native_memory` first.
///
/// Receivers that can import the memory use it in place, and the others get copies. So the sender's
/// device must be able to import it too, unless it is a linear dma-buf, which the CPU can copy.
#[unsafe(no_mangle)]
pub extern "C" fn xf_sender_register(
    sender: Option<&mut xf_sender>,
    handle: Option<&xf_handle>,
    slot: Option<&mut MaybeUninit<*mut xf_frame_slot>>,
) -> xf_result {
    make(slot, "slot", || {
        let sender = &mut non_null(sender, "sender")?.0;
        let handle = &non_null(handle, "handle")?.0;
        Ok(xf_frame_slot::new(match sender {
            Either::Texture(sender) => Either::Texture(sender.register(handle)?),
            Either::Buffer(sender) => Either::Buffer(sender.register(handle)?),
        }))
    })
}

/// As `xf_sender_register`, for a frame within the first `size` bytes of a memfd or another file on
/// Linux, or of a section of the paging file on Windows. `memory` stays yours.
///
/// Each plane has the offset of its first row from the start of `memory`, and a stride. The planes
/// lie in order. A buffer is one plane, whose stride does not count.
///
/// A memfd is sealed against shrinking, for good, and receivers are given the whole of it. A file
/// that cannot be sealed is never mapped, and each of its frames is copied.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_sender_register_shared_memory(
    sender: Option<&mut xf_sender>,
    memory: xf_os_object,
    size: u64,
    offsets: *const u64,
    strides: *const u64,
    plane_count: usize,
    slot: Option<&mut MaybeUninit<*mut xf_frame_slot>>,
) -> xf_result {
    make(slot, "slot", || {
        let sender = &mut non_null(sender, "sender")?.0;
        // SAFETY: the header's contract.
        let (memory, offsets, strides) = unsafe {
            let offsets = array(offsets, plane_count, "offsets")?;
            (os::borrow(memory)?, offsets, array(strides, plane_count, "strides")?)
        };
        let layout = layout(either!(&*sender, it => it.desc().into()), size, offsets, strides)?;
        Ok(xf_frame_slot::new(match sender {
            Either::Texture(it) => Either::Texture(it.register_shared_memory(memory, &layout)?),
            Either::Buffer(it) => Either::Buffer(it.register_shared_memory(memory, &layout)?),
        }))
    })
}

fn layout(desc: ResourceDesc, size: u64, offsets: &[u64], strides: &[u64]) -> Result<Layout> {
    let count = desc.planes().count();
    if offsets.len() != count {
        return Err(err!(
            InvalidArgument,
            "`plane_count` is {}, and {desc} takes {count}",
            offsets.len()
        ));
    }
    let plane = |(&offset, &stride)| match desc {
        ResourceDesc::Texture(_) => PlaneLayout { offset, stride },
        ResourceDesc::Buffer(buffer) => PlaneLayout { offset, stride: buffer.size },
    };
    Layout::new(desc, offsets.iter().zip(strides).map(plane).collect(), size)
}

/// Sets how many frames of a pool that cannot grow may be kept from you. A frame that would be one
/// more goes out as a copy, and is free at once. With 0, every frame is copied.
///
/// The default is all but one: of the registered frames, or of a fixed ring with `XF_SHORTAGE_COPY`.
/// Set it if you need more than one to go on, or if you register frames only as they come.
#[unsafe(no_mangle)]
pub extern "C" fn xf_sender_set_kept_limit(
    sender: Option<&mut xf_sender>,
    limit: u32,
) -> xf_result {
    guard(|| {
        either!(&mut non_null(sender, "sender")?.0, it => it.set_kept_limit(limit as usize));
        Ok(())
    })
}

/// Sends the frame in `slot`, which must be free, and gives its `number` (optional), counted from 1.
/// `options` is optional. The slot stays yours, and after a timeout it is still free.
///
/// A lent frame goes once the work submitted to the device's queue so far is done. A registered one
/// is taken to be complete, but for the fences in `options` and those that a dma-buf carries.
///
/// It waits while three frames are unfinished or, in lossless mode, not yet taken by some receiver.
/// It waits for the frame's own fences only if a GPU must copy the frame.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_sender_publish(
    sender: Option<&mut xf_sender>,
    slot: Option<&xf_frame_slot>,
    options: *const xf_publish_options,
    timeout_ns: u64,
    number: Option<&mut MaybeUninit<u64>>,
) -> xf_result {
    guard(|| {
        let sender = &mut non_null(sender, "sender")?.0;
        let frame = &checked_slot(slot)?.frame;
        let mut sync_file = None;
        // SAFETY: the header's contract.
        let options = unsafe { xf_publish_options::parse(options, &mut sync_file) }?;
        let timeout = duration(timeout_ns);
        let published = match (sender, frame) {
            (Either::Texture(it), Either::Texture(frame)) => it.publish(frame, &options, timeout),
            (Either::Buffer(it), Either::Buffer(frame)) => it.publish(frame, &options, timeout),
            _ => Err(err!(InvalidArgument, "the frame belongs to another sender")),
        };
        give_optional(number, published?);
        Ok(())
    })
}

/// Lets go of the lent and registered frames that no receiver has, for when you need your whole pool
/// back before you can make another frame, as a camera does to change its size. In latest mode, a
/// copy takes the newest frame's place. What a receiver holds or was already waiting for is free when
/// it is given back, and so is every frame in lossless mode.
///
/// The timeout is for unfinished frames. If a GPU makes the copy, this then waits for its queue.
#[unsafe(no_mangle)]
pub extern "C" fn xf_sender_reclaim(sender: Option<&mut xf_sender>, timeout_ns: u64) -> xf_result {
    guard(|| either!(&mut non_null(sender, "sender")?.0, it => it.reclaim(duration(timeout_ns))))
}

/// Gives a lent frame's texture or buffer, which ends with the slot. It is not acquired: put your
/// work on it between `xf_resource_acquire` and the release, and publish after that. A registered
/// frame gives NULL, as NULL does.
#[unsafe(no_mangle)]
pub extern "C" fn xf_frame_slot_resource(slot: Option<&xf_frame_slot>) -> *const xf_resource {
    match slot {
        Some(it) if checked_slot(slot).is_ok_and(|slot| slot.resource().is_some()) => &it.0,
        _ => ptr::null(),
    }
}

/// Fills `desc` and `route`, both optional. The route is the best that a receiver can have for this
/// memory. On the copied one, each of its frames is copied.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_frame_slot_describe(
    slot: Option<&xf_frame_slot>,
    desc: *mut xf_desc,
    route: *mut xf_route_choice,
) -> xf_result {
    guard(|| {
        let frame = &checked_slot(slot)?.frame;
        // SAFETY: the header's contract.
        let (desc, route) =
            unsafe { (Output::optional(desc, "desc")?, Output::optional(route, "route")?) };
        desc.fill(either!(frame, it => ResourceDesc::from(it.desc())));
        route.fill(either!(frame, it => it.route()));
        Ok(())
    })
}

/// Waits until the slot is free.
#[unsafe(no_mangle)]
pub extern "C" fn xf_frame_slot_wait_free(
    slot: Option<&xf_frame_slot>,
    timeout_ns: u64,
) -> xf_result {
    guard(|| either!(&checked_slot(slot)?.frame, it => it.wait_free(duration(timeout_ns))))
}

/// Calls `callback` once with `user` (optional), as soon as the slot is free, which may be now.
/// Only `xf_frame_slot_destroy` cancels that. `user` stays yours: free it in the callback, or after
/// destroying the slot.
///
/// A sender's callbacks run one at a time, on a thread of its own, and never inside a call of yours.
/// They may make any call, and one that waits holds up only the other callbacks.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_frame_slot_on_free(
    slot: Option<&xf_frame_slot>,
    callback: Option<unsafe extern "C" fn(user: *mut c_void)>,
    user: *mut c_void,
) -> xf_result {
    guard(|| {
        let slot = checked_slot(slot)?;
        // SAFETY: the contract above.
        let callback = unsafe { slot.callbacks.bind(non_null(callback, "callback")?, user) };
        either!(&slot.frame, it => it.on_free(callback))
    })
}

/// Ends a slot, free or not. Lent memory goes back to the sender once it is free. Of registered
/// memory there is no more news, though receivers may still be reading it.
///
/// It cancels the slot's callbacks, and waits for one that is running on another thread, which may
/// use the slot until it returns. So hold no lock that a callback takes. A callback may destroy its
/// own slot.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_frame_slot_destroy(slot: *mut xf_frame_slot) {
    // SAFETY: the header's contract. A running callback may share the slot, so this does not own it yet.
    if let Some(xf_frame_slot(resource)) = unsafe { slot.as_ref() } {
        if let Owner::Slot(slot) = &resource.owner {
            slot.callbacks.cancel();
        }
        // SAFETY: the header's contract, and no callback on another thread uses it now.
        destroy(Some(unsafe { Box::from_raw(slot) }));
    }
}
