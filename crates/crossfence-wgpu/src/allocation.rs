//! A texture or buffer as the core sees it, and its copies to and from host memory.
//!
//! Shared memory gets new wgpu objects each time that it is acquired, and the release destroys
//! them. So no clone reaches memory that a peer has taken over, and wgpu's idea of a layout is
//! never out of date.

use std::sync::{Arc, Mutex};

use crossfence::internal::backend::{
    Allocation, CheckedMemory, DeviceObject, HostCopy, HostWork, LastJob, LayoutExt,
};
use crossfence::{Access, HostMemory, Layout, ResourceDesc, Result};

use crate::error::err;
use crate::gpu::Gpu;
use crate::interop::Interop;
use crate::lock;
use crate::objects::Objects;
use crate::transfer::{Readback, Staging};

#[derive(Clone)]
pub(crate) struct WgpuAllocation(Arc<Inner>);

struct Inner {
    desc: ResourceDesc,
    staging: Staging,
    /// `None` unless it is acquired.
    acquisition: Mutex<Option<Acquisition>>,
    memory: Memory,
    gpu: Arc<Gpu>,
}

#[derive(Default)]
struct Acquisition {
    /// The objects over shared memory, once they have been asked for.
    lent: Option<(Objects, Access)>,
}

pub(crate) enum Memory {
    Local(Objects),
    Shared(Arc<dyn Allocation>, Arc<dyn Interop>),
}

impl WgpuAllocation {
    pub fn boxed(
        gpu: &Arc<Gpu>,
        desc: &ResourceDesc,
        memory: Memory,
    ) -> Result<Box<dyn Allocation>> {
        let staging = Staging::new(desc)?;
        let acquisition = Mutex::new(None);
        Ok(Box::new(Self(Arc::new(Inner {
            desc: *desc,
            staging,
            acquisition,
            memory,
            gpu: gpu.clone(),
        }))))
    }

    /// The allocation of the device beneath.
    pub fn shared(&self) -> Option<&Arc<dyn Allocation>> {
        match &self.0.memory {
            Memory::Local(_) => None,
            Memory::Shared(allocation, _) => Some(allocation),
        }
    }

    pub fn acquire(&self) {
        lock(&self.0.acquisition).get_or_insert_default();
    }

    /// The objects for this acquisition, usable with `access`.
    pub fn objects(&self, access: Access) -> Result<Objects> {
        let Inner { desc, memory, gpu, .. } = &*self.0;
        loop {
            let mut acquisition = lock(&self.0.acquisition);
            let Some(Acquisition { lent }) = &mut *acquisition else {
                return Err(err!(InvalidState, "wgpu can use it only while it is acquired"));
            };
            let (allocation, interop) = match memory {
                Memory::Local(objects) => return Ok(objects.clone()),
                Memory::Shared(allocation, interop) => (&**allocation, interop),
            };
            // Objects with too little access were made for a copy, and the program never saw them.
            // So they can be replaced.
            if let Some((lesser, _)) = lent.take_if(|(_, had)| *had < access) {
                drop(acquisition);
                self.take_back(&lesser)?;
                continue;
            }
            let wrap = || interop.wrap(allocation, desc, access, interop.resting_state());
            return Ok(match lent {
                Some((objects, _)) => objects.clone(),
                None => lent.insert((gpu.checked(wrap)?, access)).0.clone(),
            });
        }
    }

    /// Leaves shared memory as the device beneath expects it, and out of wgpu's reach.
    pub fn release(&self) -> Result<()> {
        let lent = lock(&self.0.acquisition).take().and_then(|acquisition| acquisition.lent);
        lent.map_or(Ok(()), |(objects, _)| self.take_back(&objects))
    }

    fn take_back(&self, objects: &Objects) -> Result<()> {
        let Inner { desc, memory: Memory::Shared(allocation, interop), gpu, .. } = &*self.0 else {
            return Ok(());
        };
        let bring_to_rest = |objects: &Objects| {
            let state = interop.resting_state();
            let rest = |texture| wgpu::TextureTransition { texture, selector: None, state };
            let submitted = match objects {
                Objects::Buffer(_) => Ok(()),
                Objects::Planes(_) => gpu.submit(|encoder| {
                    encoder.transition_resources(std::iter::empty(), objects.textures().map(rest));
                    Ok(())
                }),
            };
            objects.destroy();
            submitted
        };
        if bring_to_rest(objects).is_ok() {
            return Ok(());
        }
        // wgpu forgot the image's layout when the texture was destroyed, so start from an unknown one.
        let unknown = wgpu::TextureUses::UNINITIALIZED;
        bring_to_rest(&gpu.checked(|| interop.wrap(&**allocation, desc, Access::Read, unknown))?)?;
        Err(err!(
            InvalidState,
            "the program destroyed a lent wgpu texture, whose contents are lost"
        ))
    }

    fn download(&self) -> Result<Readback> {
        self.0.staging.download(&self.0.gpu, &self.objects(Access::Read)?)
    }

    fn upload(&self, fill: impl FnOnce(&mut [u8]) -> Result<()>) -> Result<()> {
        self.0.staging.upload(&self.0.gpu, &self.objects(Access::ReadWrite)?, fill)
    }

    /// Has `copy` move each run of bytes, given where it is when packed and where in staging.
    fn for_each_run(
        &self,
        len: usize,
        mut copy: impl FnMut(std::ops::Range<usize>, std::ops::Range<usize>),
    ) -> Result<()> {
        let Inner { desc, staging, .. } = &*self.0;
        if len as u64 != desc.packed_len() {
            return Err(err!(InvalidArgument, "{len} bytes are not the contents of {desc}"));
        }
        for (packed, staged, len) in Layout::packed(*desc).runs(&staging.layout, desc) {
            copy(
                packed as usize..(packed + len) as usize,
                staged as usize..(staged + len) as usize,
            );
        }
        Ok(())
    }
}

impl Allocation for WgpuAllocation {
    fn write(&self, packed: &[u8]) -> Result<()> {
        self.upload(|staged| {
            self.for_each_run(packed.len(), |from, to| staged[to].copy_from_slice(&packed[from]))
        })
    }

    fn read(&self, packed: &mut [u8]) -> Result<()> {
        self.download()?.finish(&self.0.gpu, |staged| {
            self.for_each_run(packed.len(), |to, from| packed[to].copy_from_slice(&staged[from]))
        })
    }

    fn host_copy(&self, memory: CheckedMemory<'_>) -> Result<Box<dyn HostCopy>> {
        Ok(Box::new(WgpuHostCopy {
            allocation: self.clone(),
            host: memory.get().clone(),
            last_job: LastJob::default(),
        }))
    }
}

impl DeviceObject for WgpuAllocation {
    type Owner = Gpu;

    fn owner(&self) -> &Arc<Gpu> {
        &self.0.gpu
    }
}

pub(crate) struct WgpuHostCopy {
    allocation: WgpuAllocation,
    host: Arc<HostMemory>,
    last_job: LastJob,
}

impl WgpuHostCopy {
    /// Reads host memory now.
    pub fn upload(&self) -> Result<()> {
        let layout = &self.allocation.0.staging.layout;
        self.allocation.upload(|staged| self.host.read_into(staged, layout))
    }

    /// Queues the GPU's half, and gives the CPU's.
    pub fn download(&self) -> Result<Arc<dyn HostWork>> {
        let Inner { gpu, staging, .. } = &*self.allocation.0;
        Ok(Arc::new(CopyToHost {
            download: Mutex::new(Some(self.allocation.download()?)),
            layout: staging.layout.clone(),
            host: self.host.clone(),
            gpu: gpu.clone(),
        }))
    }
}

impl HostCopy for WgpuHostCopy {
    fn last_job(&self) -> Option<&LastJob> {
        Some(&self.last_job)
    }

    /// Each download has a staging buffer to itself.
    fn reuses_staging(&self) -> bool {
        false
    }

    /// No call of a stream may wait for the GPU.
    fn follows_other_downloads(&self) -> bool {
        false
    }
}

impl DeviceObject for WgpuHostCopy {
    type Owner = Gpu;

    fn owner(&self) -> &Arc<Gpu> {
        self.allocation.owner()
    }
}

/// The CPU's half of one download. It may run on the thread of the device beneath, so it must not
/// keep that device alive, as holding the allocation would.
struct CopyToHost {
    download: Mutex<Option<Readback>>,
    layout: Layout,
    host: Arc<HostMemory>,
    gpu: Arc<Gpu>,
}

impl HostWork for CopyToHost {
    fn run(&self) -> Result<()> {
        let Some(download) = lock(&self.download).take() else { return Ok(()) };
        download.finish(&self.gpu, |staged| self.host.write_from(staged, &self.layout))
    }
}
