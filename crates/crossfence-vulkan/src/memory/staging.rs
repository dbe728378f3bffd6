//! A buffer that both the CPU and the GPU reach, with the copies between it and one allocation.

use std::ptr::NonNull;
use std::sync::Arc;

use ash::vk;
use crossfence::{Layout, PlaneLayout, PlaneSize, ResourceDesc, Result};

use super::object::{COPY_USAGE, HandleFlags, Object, ObjectDesc};
use super::parts::{CopyDirection, Parts};
use crate::commands::Commands;
use crate::context::{Context, Raw};
use crate::error::{During, err};

pub(super) struct Staging {
    pub to_device: Commands,
    pub to_host: Commands,
    pub layout: Layout,
    bytes: NonNull<[u8]>,
    _buffer: (Object, Raw<vk::DeviceMemory>),
}

// SAFETY: the pointer is to mapped memory that `self` owns; `bytes` says who may use it when.
unsafe impl Send for Staging {}
// SAFETY: as for `Send`.
unsafe impl Sync for Staging {}

/// Packed rows, with each plane where a copy may start.
pub(super) fn layout_for(desc: &ResourceDesc) -> Result<Layout> {
    let mut size = 0;
    let place = |plane: PlaneSize| {
        let place = PlaneLayout { offset: size, stride: plane.row_bytes };
        size = (size + plane.row_bytes * u64::from(plane.rows)).next_multiple_of(16);
        place
    };
    let planes = desc.planes().map(place).collect();
    Layout::new(*desc, planes, size)
}

impl Staging {
    pub fn new(context: &Arc<Context>, parts: &Parts) -> Result<Self> {
        let layout = layout_for(&parts.desc)?;
        let len = usize::try_from(layout.size())
            .map_err(|_| err!(OutOfMemory, "{} does not fit this process", parts.desc))?;
        let visible =
            vk::MemoryPropertyFlags::HOST_VISIBLE | vk::MemoryPropertyFlags::HOST_COHERENT;
        // Reading uncached memory is many times slower.
        let (buffer, memory) = ObjectDesc::Buffer { size: layout.size(), usage: COPY_USAGE }
            .create(context, HandleFlags::empty())?
            .with_own_memory(visible, vk::MemoryPropertyFlags::HOST_CACHED)?;
        // SAFETY: the memory is host-visible and not yet mapped.
        let start = unsafe {
            context.device.map_memory(memory.handle, 0, vk::WHOLE_SIZE, Default::default())
        }
        .during("vkMapMemory")?;
        let start =
            NonNull::new(start.cast()).ok_or_else(|| err!(Other, "vkMapMemory gave null"))?;
        Ok(Self {
            to_device: parts.record_copy(
                context,
                buffer.buffer(),
                &layout,
                CopyDirection::ToDevice,
            )?,
            to_host: parts.record_copy(context, buffer.buffer(), &layout, CopyDirection::ToHost)?,
            layout,
            bytes: NonNull::slice_from_raw_parts(start, len),
            _buffer: (buffer, memory),
        })
    }

    /// # Safety
    ///
    /// Neither the GPU nor another thread uses the buffer during `action`.
    pub unsafe fn with_bytes<T>(&self, action: impl FnOnce(&mut [u8]) -> T) -> T {
        // SAFETY: the memory stays mapped as long as `self`, and the caller has sole use of it.
        action(unsafe { &mut *self.bytes.as_ptr() })
    }
}
