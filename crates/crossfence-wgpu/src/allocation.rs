//! A texture or buffer as the core sees it, and its link to host memory.
//!
//! Shared memory gets new wgpu objects for each turn, which are destroyed at its end. So no clone
//! reaches memory that a peer has taken over, and wgpu's idea of a layout is never out of date.

use std::sync::{Arc, Mutex};

use crossfence::internal::backend::{Allocation, CheckedMemory, HostCopy, LayoutExt};
use crossfence::{Access, HostMemory, Layout, ResourceDesc, Result};

use crate::completion::Tally;
use crate::error::err;
use crate::gpu::Gpu;
use crate::interop::Interop;
use crate::lock;
use crate::objects::Objects;
use crate::transfer::{Download, Staging};

#[derive(Clone)]
pub(crate) struct WgpuAllocation(Arc<Inner>);

struct Inner {
    desc: ResourceDesc,
    staging: Staging,
    /// `None` between turns.
    turn: Mutex<Option<Turn>>,
    memory: Memory,
    gpu: Arc<Gpu>,
}

#[derive(Default)]
struct Turn {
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
        let (staging, turn) = (Staging::new(desc)?, Mutex::new(None));
        Ok(Box::new(Self(Arc::new(Inner { desc: *desc, staging, turn, memory, gpu: gpu.clone() }))))
    }

    /// The allocation of the device beneath.
    pub fn shared(&self) -> Option<&Arc<dyn Allocation>> {
        match &self.0.memory {
            Memory::Local(_) => None,
            Memory::Shared(allocation, _) => Some(allocation),
        }
    }

    pub fn begin_turn(&self) {
        lock(&self.0.turn).get_or_insert_default();
    }

    /// The objects for this turn, usable with `access`.
    pub fn objects(&self, access: Access) -> Result<Objects> {
        let Inner { desc, memory, gpu, .. } = &*self.0;
        loop {
            let mut turn = lock(&self.0.turn);
            let Some(Turn { lent }) = &mut *turn else {
                return Err(err!(InvalidState, "wgpu can use it only while it is acquired"));
            };
            let (allocation, interop) = match memory {
                Memory::Local(objects) => return Ok(objects.clone()),
                Memory::Shared(allocation, interop) => (&**allocation, interop),
            };
            // Only `read` asks for less than the program may have, so it never saw these.
            if let Some((lesser, _)) = lent.take_if(|(_, had)| *had < access) {
                drop(turn);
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
    pub fn end_turn(&self) -> Result<()> {
        let lent = lock(&self.0.turn).take().and_then(|turn| turn.lent);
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
        // The layout went with the texture, so the image must start again.
        let unknown = wgpu::TextureUses::UNINITIALIZED;
        bring_to_rest(&gpu.checked(|| interop.wrap(&**allocation, desc, Access::Read, unknown))?)?;
        Err(err!(
            InvalidState,
            "the program destroyed a lent wgpu texture, whose contents are lost"
        ))
    }

    fn download(&self) -> Result<Download> {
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
        let (allocation, host) = (self.clone(), memory.get().clone());
        Ok(Box::new(WgpuLink { allocation, host, downloads: Arc::default() }))
    }
}

impl AsRef<Arc<Gpu>> for WgpuAllocation {
    fn as_ref(&self) -> &Arc<Gpu> {
        &self.0.gpu
    }
}

#[derive(Clone)]
pub(crate) struct WgpuLink {
    allocation: WgpuAllocation,
    host: Arc<HostMemory>,
    /// Those that have not reached host memory yet.
    pub downloads: Arc<Tally>,
}

/// The CPU's half of a download.
pub(crate) type Delivery = Box<dyn FnOnce() -> Result<()> + Send>;

impl WgpuLink {
    /// Reads host memory now.
    pub fn upload(&self) -> Result<()> {
        let layout = &self.allocation.0.staging.layout;
        self.allocation.upload(|staged| self.host.read_into(staged, layout))
    }

    pub fn download(&self) -> Result<Delivery> {
        let (download, counted) = (self.allocation.download()?, self.downloads.count());
        let Inner { gpu, staging, .. } = &*self.allocation.0;
        let (gpu, layout, host) = (gpu.clone(), staging.layout.clone(), self.host.clone());
        Ok(Box::new(move || {
            let _counted = counted;
            download.finish(&gpu, |staged| host.write_from(staged, &layout))
        }))
    }
}

impl HostCopy for WgpuLink {}

impl AsRef<Arc<Gpu>> for WgpuLink {
    fn as_ref(&self) -> &Arc<Gpu> {
        self.allocation.as_ref()
    }
}
