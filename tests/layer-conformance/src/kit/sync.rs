use std::rc::Rc;
use std::{ptr, thread};

use ash::prelude::VkResult;
use ash::vk;

use crate::kit::os::{self, Exporter, Handle};
use crate::kit::{Gpu, LONG, Via};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Fence,
    Binary,
    Timeline,
}

impl Kind {
    pub const ALL: [Self; 3] = [Self::Fence, Self::Binary, Self::Timeline];

    pub fn permanences(self) -> &'static [Permanence] {
        match self {
            Self::Timeline => &[Permanence::Permanent],
            _ => &[Permanence::Permanent, Permanence::Temporary],
        }
    }

    pub fn semaphore_type(self) -> vk::SemaphoreTypeCreateInfo<'static> {
        vk::SemaphoreTypeCreateInfo::default().semaphore_type(match self {
            Self::Timeline => vk::SemaphoreType::TIMELINE,
            _ => vk::SemaphoreType::BINARY,
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Permanence {
    Permanent,
    Temporary,
}

/// A fence or a semaphore. Of `fence` and `semaphore`, one is null.
pub struct Sync {
    pub gpu: Rc<Gpu>,
    pub kind: Kind,
    pub fence: vk::Fence,
    pub semaphore: vk::Semaphore,
    exporter: Option<Exporter>,
}

impl Sync {
    /// One that was not declared exportable.
    pub fn plain(gpu: &Rc<Gpu>, kind: Kind) -> Self {
        Self::create(gpu, kind, None, 0).unwrap()
    }

    pub fn exportable(gpu: &Rc<Gpu>, kind: Kind, via: Via) -> Self {
        Self::create(gpu, kind, Some(Exporter::new(via)), 0).unwrap()
    }

    /// An exportable one, of the system's usual handle type.
    pub fn opaque(gpu: &Rc<Gpu>, kind: Kind) -> Self {
        Self::exportable(gpu, kind, os::OPAQUE)
    }

    pub fn imported(gpu: &Rc<Gpu>, kind: Kind, handle: &Handle, permanence: Permanence) -> Self {
        let sync = Self::plain(gpu, kind);
        sync.import(handle, permanence).unwrap();
        sync
    }

    /// A fence starts signalled unless `initial` is 0.
    pub fn create(
        gpu: &Rc<Gpu>,
        kind: Kind,
        exporter: Option<Exporter>,
        initial: u64,
    ) -> VkResult<Self> {
        let mut fence = vk::Fence::null();
        let mut semaphore = vk::Semaphore::null();
        let types = exporter.as_ref().map_or(0, |it| it.via.bit);
        let attributes = |s_type| exporter.as_ref().map_or(ptr::null(), |it| it.attributes(s_type));
        if kind == Kind::Fence {
            let mut export = vk::ExportFenceCreateInfo::default()
                .handle_types(vk::ExternalFenceHandleTypeFlags::from_raw(types));
            export.p_next = attributes(vk::StructureType::EXPORT_FENCE_WIN32_HANDLE_INFO_KHR);
            let flags = vk::FenceCreateFlags::from_raw((initial != 0).into());
            let mut info = vk::FenceCreateInfo::default().flags(flags);
            if types != 0 {
                info = info.push_next(&mut export);
            }
            fence = unsafe { gpu.device.create_fence(&info, None)? };
        } else {
            let mut export = vk::ExportSemaphoreCreateInfo::default()
                .handle_types(vk::ExternalSemaphoreHandleTypeFlags::from_raw(types));
            export.p_next = attributes(vk::StructureType::EXPORT_SEMAPHORE_WIN32_HANDLE_INFO_KHR);
            let mut timeline = kind.semaphore_type().initial_value(initial);
            let mut info = vk::SemaphoreCreateInfo::default();
            if types != 0 {
                info = info.push_next(&mut export);
            }
            if kind == Kind::Timeline {
                info = info.push_next(&mut timeline);
            }
            semaphore = unsafe { gpu.device.create_semaphore(&info, None)? };
        }
        Ok(Self { gpu: gpu.clone(), kind, fence, semaphore, exporter })
    }

    pub fn export(&self) -> Handle {
        self.exporter.as_ref().unwrap().export(|via| os::export_sync(self, via))
    }

    pub fn import(&self, handle: &Handle, permanence: Permanence) -> VkResult<()> {
        os::import_sync(self, handle, (permanence == Permanence::Temporary).into())
    }

    /// Submits commands, and after them a signal. Only a timeline uses `value`.
    pub fn signal_after(&self, commands: &[vk::CommandBuffer], value: u64) -> VkResult<()> {
        let (semaphores, values) = ([self.semaphore], [value]);
        let mut values =
            vk::TimelineSemaphoreSubmitInfo::default().signal_semaphore_values(&values);
        let batch = vk::SubmitInfo::default().command_buffers(commands);
        let batch = match self.kind {
            Kind::Fence => batch,
            Kind::Binary => batch.signal_semaphores(&semaphores),
            Kind::Timeline => batch.signal_semaphores(&semaphores).push_next(&mut values),
        };
        unsafe { self.gpu.device.queue_submit(self.gpu.queue, &[batch], self.fence) }
    }

    /// Submits commands behind a wait: the queue's for a semaphore, the host's for a fence.
    pub fn wait_before(&self, commands: &[vk::CommandBuffer], value: u64) -> VkResult<()> {
        let (semaphores, values) = ([self.semaphore], [value]);
        let mut values = vk::TimelineSemaphoreSubmitInfo::default().wait_semaphore_values(&values);
        let batch = vk::SubmitInfo::default().command_buffers(commands);
        let waiting = batch
            .wait_semaphores(&semaphores)
            .wait_dst_stage_mask(&[vk::PipelineStageFlags::ALL_COMMANDS]);
        let batch = match self.kind {
            Kind::Fence => self.host_wait(value, LONG).map(|()| batch)?,
            Kind::Binary => waiting,
            Kind::Timeline => waiting.push_next(&mut values),
        };
        unsafe { self.gpu.device.queue_submit(self.gpu.queue, &[batch], vk::Fence::null()) }
    }

    pub fn host_wait(&self, value: u64, timeout: u64) -> VkResult<()> {
        let (semaphores, values) = ([self.semaphore], [value]);
        let info = vk::SemaphoreWaitInfo::default().semaphores(&semaphores).values(&values);
        match self.kind {
            Kind::Fence => unsafe { self.gpu.device.wait_for_fences(&[self.fence], true, timeout) },
            _ => unsafe { self.gpu.device.wait_semaphores(&info, timeout) },
        }
    }

    pub fn host_signal(&self, value: u64) -> VkResult<()> {
        let info = vk::SemaphoreSignalInfo::default().semaphore(self.semaphore).value(value);
        unsafe { self.gpu.device.signal_semaphore(&info) }
    }

    /// A timeline's value, or 1 for a fence that is signalled.
    pub fn value(&self) -> u64 {
        match self.kind {
            Kind::Fence => unsafe { self.gpu.device.get_fence_status(self.fence).unwrap().into() },
            _ => unsafe { self.gpu.device.get_semaphore_counter_value(self.semaphore).unwrap() },
        }
    }

    /// Resets a fence. A semaphore needs nothing.
    pub fn reset(&self) {
        if self.kind == Kind::Fence {
            unsafe { self.gpu.device.reset_fences(&[self.fence]).unwrap() };
        }
    }
}

impl Drop for Sync {
    fn drop(&mut self) {
        if !thread::panicking() {
            unsafe {
                self.gpu.device.destroy_fence(self.fence, None);
                self.gpu.device.destroy_semaphore(self.semaphore, None);
            }
        }
    }
}
