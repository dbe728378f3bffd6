//! The queue, its command lists and its fences.

use std::any::Any;
use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use crossfence::internal::backend::ExportAttributes;
use crossfence::{HandleType, NativeHandle, Result};
use windows::Win32::Graphics::Direct3D12::*;
use windows::core::Interface;

use super::sharing;
use crate::driver::{Fence, FenceQueue};
use crate::error::{During, err, out};
use crate::handles::check_is_fence;
use crate::lock;
use crate::system::await_event;

pub(super) struct Queue12 {
    pub device: ID3D12Device,
    pub raw: ID3D12CommandQueue,
    kind: D3D12_COMMAND_LIST_TYPE,
    progress: ID3D12Fence,
    last_sync_point: Mutex<u64>,
    /// Oldest first.
    recorders: Mutex<VecDeque<Recorder>>,
}

/// A command list, and what it uses until the GPU has passed `sync_point`.
struct Recorder {
    allocator: ID3D12CommandAllocator,
    list: ID3D12GraphicsCommandList,
    sync_point: u64,
    used: Option<Used>,
}

pub(super) type Used = [Arc<dyn Any + Send + Sync>; 2];

pub(super) fn device_of(child: &ID3D12DeviceChild) -> Result<ID3D12Device> {
    // SAFETY: the pointer outlives the call.
    out(|made| unsafe { child.GetDevice(made) }).during("ID3D12DeviceChild::GetDevice")
}

fn create_fence(device: &ID3D12Device, flags: D3D12_FENCE_FLAGS) -> Result<ID3D12Fence> {
    // SAFETY: there are no pointers.
    unsafe { device.CreateFence(0, flags) }.during("ID3D12Device::CreateFence")
}

fn has_reached(fence: &ID3D12Fence, value: u64) -> bool {
    // SAFETY: there are no arguments.
    unsafe { fence.GetCompletedValue() >= value }
}

impl Queue12 {
    pub fn new(raw: &ID3D12CommandQueue) -> Result<Self> {
        // SAFETY: there are no arguments.
        let (device, kind) = (device_of(raw)?, unsafe { raw.GetDesc() }.Type);
        if ![
            D3D12_COMMAND_LIST_TYPE_DIRECT,
            D3D12_COMMAND_LIST_TYPE_COMPUTE,
            D3D12_COMMAND_LIST_TYPE_COPY,
        ]
        .contains(&kind)
        {
            return Err(err!(
                InvalidArgument,
                "the queue cannot copy; give a direct, compute or copy queue"
            ));
        }
        let progress = create_fence(&device, D3D12_FENCE_FLAG_NONE)?;
        Ok(Self {
            device,
            raw: raw.clone(),
            kind,
            progress,
            last_sync_point: Mutex::default(),
            recorders: Mutex::default(),
        })
    }

    pub fn has_passed(&self, sync_point: u64) -> bool {
        has_reached(&self.progress, sync_point)
    }

    /// Executes what `record` records, keeps `used` until that is done, and gives its sync point.
    pub fn execute(
        &self,
        used: Used,
        record: impl FnOnce(&ID3D12GraphicsCommandList),
    ) -> Result<u64> {
        let mut recorders = lock(&self.recorders);
        let is_free = recorders.front().is_some_and(|it| self.has_passed(it.sync_point));
        // SAFETY: a list and its allocator are reset only once the GPU is done with them.
        let (allocator, list) = unsafe {
            match is_free.then(|| recorders.pop_front()).flatten() {
                Some(Recorder { allocator, list, .. }) => {
                    allocator
                        .Reset()
                        .and_then(|()| list.Reset(&allocator, None))
                        .during("Reset")?;
                    (allocator, list)
                }
                None => {
                    let allocator = self
                        .device
                        .CreateCommandAllocator(self.kind)
                        .during("CreateCommandAllocator")?;
                    let list = self.device.CreateCommandList(0, self.kind, &allocator, None);
                    (allocator, list.during("CreateCommandList")?)
                }
            }
        };
        record(&list);
        // SAFETY: the list is closed, and it and what it uses are kept until it has run.
        unsafe {
            list.Close().during("ID3D12GraphicsCommandList::Close")?;
            self.raw.ExecuteCommandLists(&[Some(list.cast().during("QueryInterface")?)]);
        }
        let sync_point = self.sync_point();
        // If there is no sync point, the device is lost, and its fence reads `u64::MAX`.
        recorders.push_back(Recorder {
            allocator,
            list,
            sync_point: *sync_point.as_ref().unwrap_or(&u64::MAX),
            used: Some(used),
        });
        sync_point
    }

    fn fence(&self, raw: ID3D12Fence) -> Arc<dyn Fence> {
        Arc::new(Fence12 { raw, queue: self.raw.clone(), raising: Mutex::new(()) })
    }
}

impl Drop for Queue12 {
    fn drop(&mut self) {
        let last = *lock(&self.last_sync_point);
        _ = self.await_sync_point(last);
    }
}

impl FenceQueue for Queue12 {
    fn sync_point(&self) -> Result<u64> {
        let mut last = lock(&self.last_sync_point);
        // SAFETY: the fence is this device's, and a queue may be used on any thread.
        unsafe { self.raw.Signal(&self.progress, *last + 1) }
            .during("ID3D12CommandQueue::Signal")?;
        *last += 1;
        Ok(*last)
    }

    fn await_sync_point(&self, sync_point: u64) -> Result<()> {
        if !self.has_passed(sync_point) {
            await_event(|event| {
                // SAFETY: the event is open until it has been set.
                unsafe { self.progress.SetEventOnCompletion(sync_point, event) }
                    .during("SetEventOnCompletion")
            })?;
        }
        lock(&self.recorders)
            .iter_mut()
            .take_while(|it| it.sync_point <= sync_point)
            .for_each(|it| it.used = None);
        // A lost device's fences all read `u64::MAX`.
        match self.has_passed(u64::MAX) {
            true => {
                // SAFETY: there are no arguments.
                unsafe { self.device.GetDeviceRemovedReason() }.during("GetDeviceRemovedReason")
            }
            false => Ok(()),
        }
    }

    fn create_fence(
        &self,
        attributes: &ExportAttributes,
    ) -> Result<(Arc<dyn Fence>, NativeHandle)> {
        let raw = create_fence(&self.device, D3D12_FENCE_FLAG_SHARED)?;
        let handle = sharing::export(&self.device, &raw, HandleType::D3d12Fence, attributes)?;
        Ok((self.fence(raw), handle))
    }

    fn open_fence(&self, handle: &NativeHandle) -> Result<Arc<dyn Fence>> {
        check_is_fence(handle)?;
        Ok(self.fence(sharing::open(&self.device, handle)?))
    }

    fn local_fence(&self) -> Result<Option<Arc<dyn Fence>>> {
        Ok(Some(self.fence(create_fence(&self.device, D3D12_FENCE_FLAG_NONE)?)))
    }
}

pub(super) struct Fence12 {
    pub raw: ID3D12Fence,
    queue: ID3D12CommandQueue,
    raising: Mutex<()>,
}

impl Fence for Fence12 {
    fn value(&self) -> u64 {
        // SAFETY: there are no arguments.
        unsafe { self.raw.GetCompletedValue() }
    }

    fn queue_wait(&self, value: u64) -> Result<()> {
        // SAFETY: the fence is this device's, and the caller keeps it until the queue has passed.
        unsafe { self.queue.Wait(&self.raw, value) }.during("ID3D12CommandQueue::Wait")
    }

    fn queue_signal(&self, value: u64) -> Result<()> {
        if has_reached(&self.raw, value) {
            return Ok(());
        }
        // SAFETY: as for the wait.
        unsafe { self.queue.Signal(&self.raw, value) }.during("ID3D12CommandQueue::Signal")
    }

    fn raise(&self, value: u64) -> Result<()> {
        let _one_at_a_time = lock(&self.raising);
        if has_reached(&self.raw, value) {
            return Ok(());
        }
        // SAFETY: there are no pointers.
        unsafe { self.raw.Signal(value) }.during("ID3D12Fence::Signal")
    }
}
