//! The CPU behind only what every backend must have, with the parts that a test replaces.

use std::sync::Arc;

use crossfence::internal::backend::{
    Allocation, Backend, DeviceExt, ExportRequest, Submission, Timeline,
};
use crossfence::{
    Adapter, Api, Device, Error, ErrorKind, HandleType, NativeHandle, NativeSync, ResourceDesc,
    Result, SyncKind,
};

type Submit = Box<dyn Fn(Submission<'_>) -> Result<()> + Send + Sync>;

pub struct StandIn {
    pub adapter: Adapter,
    pub wrap: fn(Box<dyn Allocation>) -> Box<dyn Allocation>,
    pub submit: Submit,
    pub run_deferred_releases: Box<dyn Fn() + Send + Sync>,
    /// What a shared timeline is, where the device has them.
    pub timeline: Option<Arc<dyn Timeline>>,
}

impl Default for StandIn {
    fn default() -> Self {
        let cpu = Device::cpu();
        Self {
            adapter: cpu.adapter().clone(),
            wrap: |allocation| allocation,
            submit: Box::new(move |submission| cpu.backend().submit(submission)),
            run_deferred_releases: Box::new(|| ()),
            timeline: None,
        }
    }
}

impl StandIn {
    pub fn submitting(submit: impl Fn(Submission<'_>) + Send + Sync + 'static) -> Device {
        let submit: Submit = Box::new(move |submission| {
            submit(submission);
            Ok(())
        });
        Self { submit, ..Self::default() }.device()
    }

    pub fn device(self) -> Device {
        Device::from_backend(Arc::new(self))
    }
}

impl Backend for StandIn {
    fn api(&self) -> Api {
        Api::Cpu
    }

    fn adapter(&self) -> &Adapter {
        &self.adapter
    }

    fn create_local(&self, desc: &ResourceDesc) -> Result<Box<dyn Allocation>> {
        Device::cpu().backend().create_local(desc).map(self.wrap)
    }

    fn submit(&self, submission: Submission<'_>) -> Result<()> {
        (self.submit)(submission)
    }

    fn run_deferred_releases(&self) {
        (self.run_deferred_releases)();
    }

    fn create_timeline(&self, _: &ExportRequest<'_>) -> Result<(Arc<dyn Timeline>, NativeSync)> {
        let timeline = self.timeline.clone();
        let timeline = timeline.ok_or_else(|| Error::new(ErrorKind::Unsupported, "it has none"))?;
        let handle = NativeHandle::kmt(HandleType::OpaqueWin32Kmt, 0x4000_0002)?;
        Ok((timeline, NativeSync::new(SyncKind::Timeline, handle)))
    }
}
