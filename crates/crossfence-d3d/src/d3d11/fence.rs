//! Fences, which Direct3D 11 has from Windows 10 version 1703 on.

use std::sync::{Arc, Mutex};

use crossfence::internal::backend::ExportAttributes;
use crossfence::{Adapter, CreateOptions, ErrorKind, HandleType, NativeHandle, Result};
use windows::Win32::Foundation::GENERIC_ALL;
use windows::Win32::Graphics::Direct3D11::*;
use windows::core::Interface;

use super::context::{Context, HelperDevice};
use super::dxvk;
use crate::driver::{Fence, FenceQueue};
use crate::error::{During, err, out, reworded};
use crate::handles::{DriverHandle, arguments, blame_flags, check_is_fence, take};
use crate::system::await_event;
use crate::{d3d12, lock, made_once};

/// The interfaces of a device and its context that have fences.
#[derive(Clone)]
struct FenceContext {
    device: ID3D11Device5,
    context: ID3D11DeviceContext4,
}

impl FenceContext {
    fn of(context: &Context) -> Result<Self> {
        let both = context.device.cast().and_then(|it| Ok((it, context.immediate.cast()?)));
        let (device, context) = both.during("QueryInterface(ID3D11Device5)").map_err(|cause| {
            reworded(
                &cause,
                err!(Unsupported, "this d3d11 has no fences, which need ID3D11Device5"),
            )
        })?;
        Ok(Self { device, context })
    }

    fn create(&self, flags: D3D11_FENCE_FLAG) -> Result<ID3D11Fence> {
        // SAFETY: the pointer outlives the call.
        out(|made| unsafe { self.device.CreateFence(0, flags, made) })
            .during("ID3D11Device5::CreateFence")
    }

    fn open(&self, handle: &NativeHandle) -> Result<ID3D11Fence> {
        let DriverHandle::Nt(value) = DriverHandle::of(handle)? else {
            return Err(err!(InvalidHandle, "a fence is opened by an NT handle"));
        };
        // SAFETY: the driver vets the handle, which outlives the call.
        out(|made| unsafe { self.device.OpenSharedFence(value, made) })
            .opening("ID3D11Device5::OpenSharedFence")
    }

    fn signal(&self, fence: &ID3D11Fence, value: u64) -> Result<()> {
        // SAFETY: the fence is this device's, and the context is protected.
        unsafe { self.context.Signal(fence, value) }.during("ID3D11DeviceContext4::Signal")
    }

    fn flush(&self) {
        // SAFETY: the context is protected.
        unsafe { self.context.Flush() };
    }
}

fn has_reached(fence: &ID3D11Fence, value: u64) -> bool {
    // SAFETY: there are no arguments.
    unsafe { fence.GetCompletedValue() >= value }
}

fn await_value(fence: &ID3D11Fence, value: u64) -> Result<()> {
    if has_reached(fence, value) {
        return Ok(());
    }
    await_event(|event| {
        // SAFETY: the event is open until it has been set.
        unsafe { fence.SetEventOnCompletion(value, event) }.during("SetEventOnCompletion")
    })
}

pub(super) struct Fences {
    main: FenceContext,
    context: Context,
    progress: ID3D11Fence,
    last_sync_point: Mutex<u64>,
    /// Whether the calls that share a fence can be made.
    sharing: Result<()>,
    adapter: Adapter,
    helper: Arc<HelperDevice>,
}

impl Fences {
    pub fn new(context: &Context, adapter: &Adapter, helper: &Arc<HelperDevice>) -> Result<Self> {
        let main = FenceContext::of(context)?;
        Ok(Self {
            progress: main.create(D3D11_FENCE_FLAG_NONE)?,
            main,
            context: context.clone(),
            last_sync_point: Mutex::new(0),
            sharing: dxvk::check_shares_fences(&context.device),
            adapter: adapter.clone(),
            helper: helper.clone(),
        })
    }

    pub fn export(
        &self,
        fence: &ID3D11Fence,
        attributes: &ExportAttributes,
    ) -> Result<NativeHandle> {
        self.sharing.clone()?;
        let (security, name) = arguments(attributes);
        // SAFETY: the pointers outlive the call, which gives a new handle. It takes no other access.
        unsafe {
            let exported = fence.CreateSharedHandle(security, GENERIC_ALL.0, name);
            take(HandleType::D3d12Fence, "ID3D11Fence::CreateSharedHandle", exported)
        }
        .map_err(|error| blame_flags(error, "D3D11_FENCE_FLAG_SHARED or _SHARED_CROSS_ADAPTER"))
    }

    /// Gives the fence, and an NT handle of it.
    pub fn open(&self, handle: &NativeHandle) -> Result<(ID3D11Fence, NativeHandle)> {
        check_is_fence(handle)?;
        self.sharing.clone()?;
        let handle = match handle.name() {
            // Only Direct3D 12 can look a fence's name up.
            Some(_) => d3d12::look_up(&self.adapter, handle)?,
            None => handle.try_clone()?,
        };
        Ok((self.main.open(&handle)?, handle))
    }

    fn create(&self, attributes: &ExportAttributes) -> Result<Fence11> {
        self.sharing.clone()?;
        let raw = self.main.create(D3D11_FENCE_FLAG_SHARED)?;
        let handle = self.export(&raw, attributes)?;
        Ok(self.fence(raw, handle))
    }

    fn fence(&self, raw: ID3D11Fence, handle: NativeHandle) -> Fence11 {
        let (main, helper) = (self.main.clone(), self.helper.clone());
        Fence11 { raw, handle, main, helper, on_helper: Mutex::new(None), raising: Mutex::new(()) }
    }
}

impl FenceQueue for Fences {
    fn sync_point(&self) -> Result<u64> {
        let mut last = lock(&self.last_sync_point);
        self.main.signal(&self.progress, *last + 1)?;
        self.main.flush();
        *last += 1;
        Ok(*last)
    }

    fn await_sync_point(&self, sync_point: u64) -> Result<()> {
        await_value(&self.progress, sync_point)?;
        // A lost device's fences all read `u64::MAX`.
        if has_reached(&self.progress, u64::MAX) { self.context.check_alive() } else { Ok(()) }
    }

    fn create_fence(
        &self,
        attributes: &ExportAttributes,
    ) -> Result<(Arc<dyn Fence>, NativeHandle)> {
        let fence = self.create(attributes)?;
        let handle = fence.handle.try_clone()?;
        Ok((Arc::new(fence), handle))
    }

    fn open_fence(&self, handle: &NativeHandle) -> Result<Arc<dyn Fence>> {
        let (raw, handle) = self.open(handle)?;
        let fence = self.fence(raw, handle);
        // If the helper cannot open it, fail while another route can still be taken.
        fence.on_helper()?;
        Ok(Arc::new(fence))
    }

    fn local_fence(&self) -> Result<Option<Arc<dyn Fence>>> {
        match self.create(&ExportAttributes::new(&CreateOptions::same_adapter())?) {
            Ok(fence) => Ok(Some(Arc::new(fence))),
            Err(error) if error.kind() == ErrorKind::Unsupported => Ok(None),
            Err(error) => Err(error),
        }
    }
}

pub(super) struct Fence11 {
    pub raw: ID3D11Fence,
    handle: NativeHandle,
    main: FenceContext,
    helper: Arc<HelperDevice>,
    /// The same fence on the helper, since the CPU cannot signal an `ID3D11Fence`.
    on_helper: Mutex<Option<(FenceContext, ID3D11Fence)>>,
    raising: Mutex<()>,
}

impl Fence11 {
    fn on_helper(&self) -> Result<(FenceContext, ID3D11Fence)> {
        made_once(&self.on_helper, || {
            let helper = FenceContext::of(&self.helper.context()?)?;
            helper.open(&self.handle).map(|on_helper| (helper, on_helper))
        })
    }
}

impl Fence for Fence11 {
    fn value(&self) -> u64 {
        // SAFETY: there are no arguments.
        unsafe { self.raw.GetCompletedValue() }
    }

    fn queue_wait(&self, value: u64) -> Result<()> {
        // Only the helper can end the wait if the signaller dies, so make sure of it first.
        self.on_helper()?;
        // SAFETY: the fence is this device's, and the context is protected.
        unsafe { self.main.context.Wait(&self.raw, value) }.during("ID3D11DeviceContext4::Wait")
    }

    fn queue_signal(&self, value: u64) -> Result<()> {
        if has_reached(&self.raw, value) { Ok(()) } else { self.main.signal(&self.raw, value) }
    }

    fn raise(&self, value: u64) -> Result<()> {
        let _one_at_a_time = lock(&self.raising);
        if has_reached(&self.raw, value) {
            return Ok(());
        }
        let (helper, on_helper) = self.on_helper()?;
        helper.signal(&on_helper, value)?;
        helper.flush();
        // Without this wait a later, higher signal could land first, and this one would lower the fence.
        await_value(&on_helper, value)
    }
}
