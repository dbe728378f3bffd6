//! Fences, with a device or without.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use crossfence::{DeviceFence, Fence, FenceWatch, Handle, Result, Route};

use crate::border::{array, destroy, duration, give, give_optional, make, non_null, text};
use crate::constants::{ROUTES, xf_route};
use crate::desc::xf_route_choice;
use crate::device::xf_device;
use crate::error::{err, guard, xf_result};
use crate::handle::{xf_handle, xf_os_object};
use crate::options::xf_create_options;
use crate::os;
use crate::versioned::Output;

/// A 64-bit value that processes raise and wait for. It starts at 0 and never goes down.
///
/// A wait ends with `XF_ERROR_ABANDONED` when no handle that can signal is left, or when a
/// signaller died without closing its handle and only the waiter's own remains.
pub struct xf_fence(AnyFence);

enum AnyFence {
    Host(Fence),
    OnDevice(DeviceFence),
}

/// One wait for a fence, for an event loop.
pub struct xf_fence_watch(FenceWatch);

impl xf_fence {
    fn import(device: Option<&xf_device>, handle: &Handle, route: Option<Route>) -> Result<Self> {
        Ok(Self(match (device, route) {
            (Some(device), None) => AnyFence::OnDevice(DeviceFence::import(device, handle)?),
            (Some(device), Some(route)) => {
                AnyFence::OnDevice(DeviceFence::import_by(device, handle, route)?)
            }
            (None, None | Some(Route::Mapped)) => AnyFence::Host(Fence::import(handle)?),
            (None, Some(route)) => {
                return Err(err!(Unsupported, "a fence with no device has no {route} route"));
            }
        }))
    }

    pub(crate) fn host(&self) -> &Fence {
        match &self.0 {
            AnyFence::Host(fence) => fence,
            AnyFence::OnDevice(fence) => fence,
        }
    }
}

fn on_device(fence: Option<&xf_fence>) -> Result<&DeviceFence> {
    match &non_null(fence, "fence")?.0 {
        AnyFence::OnDevice(fence) => Ok(fence),
        AnyFence::Host(_) => Err(err!(InvalidArgument, "the fence was made with no device")),
    }
}

/// # Safety
///
/// Each array is null, or has `count` items.
unsafe fn pairs<'a>(
    fences: *const *const xf_fence,
    values: *const u64,
    count: usize,
) -> Result<Vec<(&'a Fence, u64)>> {
    // SAFETY: the caller's promise.
    unsafe {
        let both = array(fences, count, "fences")?.iter().zip(array(values, count, "values")?);
        both.map(|(fence, &value)| Ok((non_null(fence.as_ref(), "a fence")?.host(), value)))
            .collect()
    }
}

/// Creates a fence. `options` is optional, and so is `device`, which only its queue needs.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_fence_create(
    device: Option<&xf_device>,
    options: *const xf_create_options,
    fence: Option<&mut MaybeUninit<*mut xf_fence>>,
) -> xf_result {
    make(fence, "fence", || {
        // SAFETY: the header's contract.
        let options = unsafe { xf_create_options::parse(options) }?;
        Ok(xf_fence(match device {
            Some(device) => AnyFence::OnDevice(DeviceFence::create(device, &options)?),
            None => AnyFence::Host(Fence::create(&options)?),
        }))
    })
}

/// Opens a fence by name, with all the access that this user has. `device` is optional.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_fence_open(
    device: Option<&xf_device>,
    name: *const c_char,
    fence: Option<&mut MaybeUninit<*mut xf_fence>>,
) -> xf_result {
    make(fence, "fence", || {
        // SAFETY: the header's contract.
        xf_fence::import(device, &Handle::open(unsafe { text(name, "name") }?)?, None)
    })
}

/// Opens the fence behind a handle, by `route`. `device` is optional.
#[unsafe(no_mangle)]
pub extern "C" fn xf_fence_import(
    device: Option<&xf_device>,
    handle: Option<&xf_handle>,
    route: xf_route,
    fence: Option<&mut MaybeUninit<*mut xf_fence>>,
) -> xf_result {
    make(fence, "fence", || {
        xf_fence::import(device, &non_null(handle, "handle")?.0, ROUTES.parse_optional(route)?)
    })
}

/// Makes the handle to give to others.
#[unsafe(no_mangle)]
pub extern "C" fn xf_fence_export(
    fence: Option<&xf_fence>,
    handle: Option<&mut MaybeUninit<*mut xf_handle>>,
) -> xf_result {
    make(handle, "handle", || non_null(fence, "fence")?.host().handle().map(xf_handle))
}

/// Gives the route to the queue, for a fence that has a device.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_fence_get_route(
    fence: Option<&xf_fence>,
    route: *mut xf_route_choice,
) -> xf_result {
    guard(|| {
        // SAFETY: the header's contract.
        unsafe { Output::new(route, "route") }?.fill(on_device(fence)?.route());
        Ok(())
    })
}

/// Gives the value now.
#[unsafe(no_mangle)]
pub extern "C" fn xf_fence_get_value(
    fence: Option<&xf_fence>,
    value: Option<&mut MaybeUninit<u64>>,
) -> xf_result {
    give(value, "value", || Ok(non_null(fence, "fence")?.host().value()))
}

/// Raises the value now, from the CPU. It must not go down, nor reach a signal still on the queue.
#[unsafe(no_mangle)]
pub extern "C" fn xf_fence_signal(fence: Option<&xf_fence>, value: u64) -> xf_result {
    guard(|| match &non_null(fence, "fence")?.0 {
        AnyFence::Host(fence) => fence.signal(value),
        AnyFence::OnDevice(fence) => fence.signal(value),
    })
}

/// Waits until the value is at least `value`.
#[unsafe(no_mangle)]
pub extern "C" fn xf_fence_wait(
    fence: Option<&xf_fence>,
    value: u64,
    timeout_ns: u64,
) -> xf_result {
    guard(|| non_null(fence, "fence")?.host().wait(value, duration(timeout_ns)).map(drop))
}

/// Waits until one of the fences reaches its value, and gives its `index` (optional). It is
/// abandoned only when all of them are.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_fence_wait_any(
    fences: *const *const xf_fence,
    values: *const u64,
    count: usize,
    timeout_ns: u64,
    index: Option<&mut MaybeUninit<usize>>,
) -> xf_result {
    guard(|| {
        // SAFETY: the header's contract.
        let pairs = unsafe { pairs(fences, values, count) }?;
        give_optional(index, Fence::wait_any(&pairs, duration(timeout_ns))?);
        Ok(())
    })
}

/// Waits until every fence reaches its value. It is abandoned as soon as one of them is.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xf_fence_wait_all(
    fences: *const *const xf_fence,
    values: *const u64,
    count: usize,
    timeout_ns: u64,
) -> xf_result {
    // SAFETY: the header's contract.
    guard(|| Fence::wait_all(&unsafe { pairs(fences, values, count) }?, duration(timeout_ns)))
}

/// Raises the value once the work submitted to the device's queue so far is done.
#[unsafe(no_mangle)]
pub extern "C" fn xf_fence_queue_signal(fence: Option<&xf_fence>, value: u64) -> xf_result {
    guard(|| on_device(fence)?.queue_signal(value))
}

/// Holds back the work submitted to the device's queue from now on until the value is at least
/// `value`. A device that cannot, such as the CPU, waits in this call. If the wait is abandoned the
/// queue is released, and `xf_device_finish` reports it.
#[unsafe(no_mangle)]
pub extern "C" fn xf_fence_queue_wait(fence: Option<&xf_fence>, value: u64) -> xf_result {
    guard(|| on_device(fence)?.queue_wait(value))
}

/// Ends a fence.
#[unsafe(no_mangle)]
pub extern "C" fn xf_fence_destroy(fence: Option<Box<xf_fence>>) {
    destroy(fence);
}

/// Starts a wait for `value`. When it ends, `pollable` becomes readable on Linux, and signalled on
/// Windows. That object is the watch's: do not read, reset or close it.
#[unsafe(no_mangle)]
pub extern "C" fn xf_fence_watch_create(
    fence: Option<&xf_fence>,
    value: u64,
    pollable: Option<&mut MaybeUninit<xf_os_object>>,
    watch: Option<&mut MaybeUninit<*mut xf_fence_watch>>,
) -> xf_result {
    make(watch, "watch", || {
        let pollable = non_null(pollable, "pollable")?;
        let watch = non_null(fence, "fence")?.host().watch(value)?;
        pollable.write(os::pollable(&watch));
        Ok(xf_fence_watch(watch))
    })
}

/// How the wait ended, or `XF_ERROR_TIMEOUT` while it lasts.
#[unsafe(no_mangle)]
pub extern "C" fn xf_fence_watch_result(watch: Option<&xf_fence_watch>) -> xf_result {
    guard(|| {
        let lasts = || Err(err!(Timeout, "the fence has not reached the value yet"));
        non_null(watch, "watch")?.0.result().unwrap_or_else(lasts)
    })
}

/// Ends a watch, and its wait.
#[unsafe(no_mangle)]
pub extern "C" fn xf_fence_watch_destroy(watch: Option<Box<xf_fence_watch>>) {
    destroy(watch);
}
