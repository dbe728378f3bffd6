//! The core's device trait, in wgpu.
//!
//! The device beneath makes shared memory and timelines, and hands them over. Every copy goes
//! through wgpu itself, which so knows each texture's layout and needs no device beneath.

use std::sync::Arc;

use crossfence::internal::backend::{
    Allocation, Backend, Caps, DeviceExt, ExportRequest, Submission, Timeline,
};
use crossfence::{
    Adapter, Api, DrmModifier, HandleType, HostMemory, Layout, NativeHandle, NativeMemory,
    NativeSync, ResourceDesc, Result,
};

use crate::allocation::{Memory, WgpuAllocation};
use crate::gpu::Gpu;
use crate::interop::Interop;
use crate::objects::Objects;
use crate::queue::{Queue, WgpuTimeline};

pub(crate) struct WgpuBackend {
    queue: Queue,
    /// The device beneath, or why there is none.
    interop: Result<Arc<dyn Interop>>,
    adapter: Adapter,
    gpu: Arc<Gpu>,
}

impl WgpuBackend {
    pub fn new(gpu: &Arc<Gpu>, interop: Result<Arc<dyn Interop>>) -> Result<Self> {
        let adapter = match &interop {
            Ok(interop) => interop.device().adapter().clone(),
            Err(_) => Adapter::new(gpu.device.adapter_info().name),
        };
        let queue = Queue::new(gpu, interop.clone().ok())?;
        Ok(Self { queue, interop, adapter, gpu: gpu.clone() })
    }

    fn interop(&self) -> Result<&Arc<dyn Interop>> {
        self.interop.as_ref().map_err(Clone::clone)
    }

    fn beneath(&self) -> Result<&dyn Backend> {
        Ok(self.interop()?.device().backend())
    }

    fn beneath_for_native(&self, desc: &ResourceDesc) -> Result<&dyn Backend> {
        self.interop()?.check_native(desc).and_then(|()| self.beneath())
    }

    fn beneath_for_host(&self, desc: &ResourceDesc) -> Result<&dyn Backend> {
        self.interop()?.check_host(desc).and_then(|()| self.beneath())
    }

    fn lend(
        &self,
        desc: &ResourceDesc,
        shared: Box<dyn Allocation>,
    ) -> Result<Box<dyn Allocation>> {
        WgpuAllocation::boxed(
            &self.gpu,
            desc,
            Memory::Shared(shared.into(), self.interop()?.clone()),
        )
    }
}

impl Backend for WgpuBackend {
    fn api(&self) -> Api {
        Api::Wgpu
    }

    fn adapter(&self) -> &Adapter {
        &self.adapter
    }

    fn caps(&self) -> Caps {
        let beneath =
            self.interop.as_ref().map(|it| it.device().backend().caps()).unwrap_or_default();
        Caps {
            stream_handle_types: beneath.stream_handle_types,
            cross_adapter_handle_types: &[],
            keeps_kmt_imports_alive: beneath.keeps_kmt_imports_alive,
            prefers_writable_mappings: self.interop.is_ok(),
            // wgpu chains its Vulkan submissions with binary semaphores, and Vulkan forbids a wait
            // for one that depends on a signal not yet submitted. A peer's may come from its CPU.
            can_wait_before_signal: self
                .interop
                .as_ref()
                .is_ok_and(|it| !it.submits_through_wgpu()),
        }
    }

    fn create_local(&self, desc: &ResourceDesc) -> Result<Box<dyn Allocation>> {
        WgpuAllocation::boxed(&self.gpu, desc, Memory::Local(Objects::local(&self.gpu, desc)?))
    }

    fn submit(&self, submission: Submission<'_>) -> Result<()> {
        self.queue.submit(submission)
    }

    fn create_native(
        &self,
        desc: &ResourceDesc,
        request: &ExportRequest<'_>,
    ) -> Result<(Box<dyn Allocation>, NativeMemory)> {
        let (allocation, memory) = self.beneath_for_native(desc)?.create_native(desc, request)?;
        Ok((self.lend(desc, allocation)?, memory))
    }

    fn check_native_import(&self, desc: &ResourceDesc, handle_type: HandleType) -> Result<()> {
        self.beneath_for_native(desc)?.check_native_import(desc, handle_type)
    }

    fn imports_any_layout(&self, desc: &ResourceDesc, handle_type: HandleType) -> bool {
        self.beneath_for_native(desc).is_ok_and(|it| it.imports_any_layout(desc, handle_type))
    }

    fn import_native(
        &self,
        desc: &ResourceDesc,
        memory: &NativeMemory,
    ) -> Result<Box<dyn Allocation>> {
        self.lend(desc, self.beneath_for_native(desc)?.import_native(desc, memory)?)
    }

    fn dma_buf_modifiers(&self, desc: &ResourceDesc) -> Vec<DrmModifier> {
        self.beneath_for_native(desc).map(|it| it.dma_buf_modifiers(desc)).unwrap_or_default()
    }

    fn host_layout(&self, desc: &ResourceDesc) -> Result<Layout> {
        self.beneath_for_host(desc)?.host_layout(desc)
    }

    fn import_host(
        &self,
        desc: &ResourceDesc,
        memory: &Arc<HostMemory>,
    ) -> Result<Box<dyn Allocation>> {
        self.lend(desc, self.beneath_for_host(desc)?.import_host(desc, memory)?)
    }

    fn create_timeline(
        &self,
        request: &ExportRequest<'_>,
    ) -> Result<(Arc<dyn Timeline>, NativeSync)> {
        let (timeline, sync) = self.beneath()?.create_timeline(request)?;
        Ok((Arc::new(WgpuTimeline(timeline)), sync))
    }

    fn import_timeline(&self, handle: &NativeHandle) -> Result<Arc<dyn Timeline>> {
        Ok(Arc::new(WgpuTimeline(self.beneath()?.import_timeline(handle)?)))
    }

    fn create_local_timeline(&self) -> Result<Option<Arc<dyn Timeline>>> {
        if !self.caps().can_wait_before_signal {
            return Ok(None);
        }
        Ok(self.beneath()?.create_local_timeline()?.map(|it| Arc::new(WgpuTimeline(it)) as _))
    }
}
