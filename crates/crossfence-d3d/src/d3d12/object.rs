//! Resources, and the buffers through which the CPU reads and writes them.

use std::mem::{ManuallyDrop, transmute_copy};
use std::ptr::null_mut;
use std::sync::{Arc, Mutex};

use crossfence::internal::backend::ExportAttributes;
use crossfence::{BufferDesc, HandleType, HostMemory, NativeHandle, ResourceDesc, Result, Usage};
use windows::Win32::Graphics::Direct3D12::*;
use windows::Win32::Graphics::Dxgi::Common::DXGI_SAMPLE_DESC;

use super::queue::Queue12;
use super::sharing;
use crate::driver::{FenceQueue, Object, Readback};
use crate::error::{During, err, out};
use crate::facts::{Facts, not_2d};
use crate::lock;
use crate::rows::{Rows, RowsMut};
use crate::shape::Shape;

pub(super) fn buffer_desc(size: u64) -> D3D12_RESOURCE_DESC {
    D3D12_RESOURCE_DESC {
        Dimension: D3D12_RESOURCE_DIMENSION_BUFFER,
        Width: size,
        Height: 1,
        DepthOrArraySize: 1,
        MipLevels: 1,
        SampleDesc: DXGI_SAMPLE_DESC { Count: 1, Quality: 0 },
        Layout: D3D12_TEXTURE_LAYOUT_ROW_MAJOR,
        ..Default::default()
    }
}

pub(super) fn committed(
    device: &ID3D12Device,
    heap: D3D12_HEAP_TYPE,
    flags: D3D12_HEAP_FLAGS,
    desc: &D3D12_RESOURCE_DESC,
) -> Result<ID3D12Resource> {
    let state = match heap {
        D3D12_HEAP_TYPE_UPLOAD => D3D12_RESOURCE_STATE_GENERIC_READ,
        D3D12_HEAP_TYPE_READBACK => D3D12_RESOURCE_STATE_COPY_DEST,
        _ => D3D12_RESOURCE_STATE_COMMON,
    };
    let properties = D3D12_HEAP_PROPERTIES { Type: heap, ..Default::default() };
    // SAFETY: the pointers outlive the call.
    out(|made| unsafe {
        device.CreateCommittedResource(&properties, flags, desc, state, None, made)
    })
    .during("ID3D12Device::CreateCommittedResource")
}

fn desc_of(resource: &ID3D12Resource) -> D3D12_RESOURCE_DESC {
    // SAFETY: there are no arguments.
    unsafe { resource.GetDesc() }
}

fn facts(desc: &D3D12_RESOURCE_DESC) -> Result<Facts> {
    if desc.Dimension != D3D12_RESOURCE_DIMENSION_TEXTURE2D {
        return Err(not_2d());
    }
    let mut usage = Usage::empty();
    usage.set(Usage::SAMPLED, !desc.Flags.contains(D3D12_RESOURCE_FLAG_DENY_SHADER_RESOURCE));
    usage.set(Usage::RENDER_TARGET, desc.Flags.contains(D3D12_RESOURCE_FLAG_ALLOW_RENDER_TARGET));
    usage.set(Usage::STORAGE, desc.Flags.contains(D3D12_RESOURCE_FLAG_ALLOW_UNORDERED_ACCESS));
    Ok(Facts {
        extent: (desc.Width as u32, desc.Height),
        format: desc.Format,
        mip_levels: desc.MipLevels.into(),
        layers: desc.DepthOrArraySize.into(),
        samples: desc.SampleDesc.Count,
        has_default_usage: true,
        usage,
    })
}

pub(super) fn describe(resource: &ID3D12Resource) -> Result<ResourceDesc> {
    match desc_of(resource) {
        it if it.Dimension == D3D12_RESOURCE_DIMENSION_BUFFER => {
            Ok(BufferDesc::new(it.Width).into())
        }
        it => facts(&it)?.desc().map(Into::into),
    }
}

/// Checks that a peer's resource is what its description says.
pub(super) fn check_is(resource: &ID3D12Resource, shape: &Shape) -> Result<()> {
    let ResourceDesc::Buffer(wanted) = shape.desc else {
        return facts(&desc_of(resource))?.check_is(shape);
    };
    match describe(resource)? {
        ResourceDesc::Buffer(found) if found.size >= wanted.size => Ok(()),
        found => Err(err!(InvalidHandle, "the handle is described as {shape}, and holds {found}")),
    }
}

/// Where the GPU puts a resource's planes in a buffer.
#[derive(Clone, Copy)]
pub(super) struct Footprints {
    planes: [D3D12_PLACED_SUBRESOURCE_FOOTPRINT; 2],
    size: u64,
    shape: Shape,
}

impl Footprints {
    pub fn of(device: &ID3D12Device, shape: &Shape, desc: &D3D12_RESOURCE_DESC) -> Self {
        let mut this =
            Self { planes: Default::default(), size: shape.desc.packed_len(), shape: *shape };
        if let ResourceDesc::Texture(_) = shape.desc {
            let (count, planes) = (shape.planes().count() as u32, this.planes.as_mut_ptr());
            // SAFETY: there is room for two planes.
            unsafe {
                device.GetCopyableFootprints(
                    desc,
                    0,
                    count,
                    0,
                    Some(planes),
                    None,
                    None,
                    Some(&mut this.size),
                )
            };
        }
        this
    }

    /// The offset and pitch of the plane that has this index in the whole texture.
    pub fn place(&self, index: usize) -> (u64, u64) {
        let plane = &self.planes[if self.shape.has_two_planes() { index } else { 0 }];
        match self.shape.desc {
            ResourceDesc::Texture(_) => (plane.Offset, plane.Footprint.RowPitch.into()),
            ResourceDesc::Buffer(buffer) => (0, buffer.size),
        }
    }
}

/// What a resource lies in.
pub(super) enum Backing {
    Own,
    Heap(ID3D12Heap),
    Host { _heap: ID3D12Heap, _memory: Arc<HostMemory> },
}

pub(super) struct Resource12 {
    pub raw: ID3D12Resource,
    backing: Backing,
    footprints: Footprints,
}

pub(super) struct Object12 {
    pub resource: Arc<Resource12>,
    queue: Arc<Queue12>,
    /// The staging buffer for uploads, with the sync point after which it is free.
    upload: Mutex<Option<(Arc<ID3D12Resource>, u64)>>,
    readback: Mutex<Option<Readback12>>,
}

impl Object12 {
    pub fn boxed(
        queue: &Arc<Queue12>,
        shape: &Shape,
        raw: ID3D12Resource,
        backing: Backing,
    ) -> Box<dyn Object> {
        let footprints = Footprints::of(&queue.device, shape, &desc_of(&raw));
        Box::new(Self {
            resource: Arc::new(Resource12 { raw, backing, footprints }),
            queue: queue.clone(),
            upload: Mutex::default(),
            readback: Mutex::default(),
        })
    }

    fn staging(&self, heap: D3D12_HEAP_TYPE) -> Result<Arc<ID3D12Resource>> {
        committed(
            &self.queue.device,
            heap,
            D3D12_HEAP_FLAG_NONE,
            &buffer_desc(self.resource.footprints.size),
        )
        .map(Arc::new)
    }

    fn download(&self) -> Result<Readback12> {
        let staging = self.staging(D3D12_HEAP_TYPE_READBACK)?;
        Ok(Readback12 { source: self.resource.clone(), staging, queue: self.queue.clone() })
    }
}

impl Resource12 {
    /// Has the queue copy to or from `staging`, as `state` says, and gives the sync point of that.
    fn copy(
        self: &Arc<Self>,
        queue: &Queue12,
        staging: &Arc<ID3D12Resource>,
        state: D3D12_RESOURCE_STATES,
    ) -> Result<u64> {
        let Footprints { planes, shape, .. } = &self.footprints;
        fn in_order<T>(state: D3D12_RESOURCE_STATES, own: T, staging: T) -> (T, T) {
            if state == D3D12_RESOURCE_STATE_COPY_DEST { (own, staging) } else { (staging, own) }
        }
        // SAFETY: the staging has the footprints' size, and the queue keeps both until it is done.
        queue.execute([self.clone(), staging.clone()], |list| unsafe {
            list.ResourceBarrier(&[transition(&self.raw, D3D12_RESOURCE_STATE_COMMON, state)]);
            if let ResourceDesc::Buffer(buffer) = shape.desc {
                let (to, from) = in_order(state, &self.raw, &**staging);
                list.CopyBufferRegion(to, 0, from, 0, buffer.size);
            } else {
                for (plane, index) in planes.iter().take(shape.planes().count()).zip(0..) {
                    let own = D3D12_TEXTURE_COPY_LOCATION {
                        pResource: lend(&self.raw),
                        Type: D3D12_TEXTURE_COPY_TYPE_SUBRESOURCE_INDEX,
                        Anonymous: D3D12_TEXTURE_COPY_LOCATION_0 { SubresourceIndex: index },
                    };
                    let staged = D3D12_TEXTURE_COPY_LOCATION {
                        pResource: lend(staging),
                        Type: D3D12_TEXTURE_COPY_TYPE_PLACED_FOOTPRINT,
                        Anonymous: D3D12_TEXTURE_COPY_LOCATION_0 { PlacedFootprint: *plane },
                    };
                    let (to, from) = in_order(state, own, staged);
                    list.CopyTextureRegion(&to, 0, 0, 0, &from, None);
                }
            }
            list.ResourceBarrier(&[transition(&self.raw, state, D3D12_RESOURCE_STATE_COMMON)]);
        })
    }

    /// Runs `work` on the rows of a staging buffer that the GPU is not using.
    fn mapped(
        &self,
        staging: &ID3D12Resource,
        is_read: bool,
        work: impl FnOnce(&RowsMut<'_>),
    ) -> Result<()> {
        let (mut start, nothing) = (null_mut(), D3D12_RANGE::default());
        // SAFETY: the buffer has the footprints' size, and is mapped while the rows are used.
        unsafe {
            staging
                .Map(0, (!is_read).then_some(&nothing), Some(&mut start))
                .during("ID3D12Resource::Map")?;
            work(&RowsMut::new(&self.footprints.shape, start.cast(), |it| {
                self.footprints.place(it)
            }));
            staging.Unmap(0, is_read.then_some(&nothing));
        }
        Ok(())
    }
}

/// A pointer for a struct that takes no reference of its own.
fn lend(resource: &ID3D12Resource) -> ManuallyDrop<Option<ID3D12Resource>> {
    // SAFETY: both are one pointer, and the copy is never dropped.
    unsafe { transmute_copy(resource) }
}

fn transition(
    resource: &ID3D12Resource,
    before: D3D12_RESOURCE_STATES,
    after: D3D12_RESOURCE_STATES,
) -> D3D12_RESOURCE_BARRIER {
    let transition = D3D12_RESOURCE_TRANSITION_BARRIER {
        pResource: lend(resource),
        Subresource: D3D12_RESOURCE_BARRIER_ALL_SUBRESOURCES,
        StateBefore: before,
        StateAfter: after,
    };
    D3D12_RESOURCE_BARRIER {
        Type: D3D12_RESOURCE_BARRIER_TYPE_TRANSITION,
        Flags: D3D12_RESOURCE_BARRIER_FLAG_NONE,
        Anonymous: D3D12_RESOURCE_BARRIER_0 { Transition: ManuallyDrop::new(transition) },
    }
}

impl Object for Object12 {
    fn write(&self, from: &Rows<'_>) -> Result<()> {
        let (Self { resource, queue, .. }, mut upload) = (self, lock(&self.upload));
        let staging = match upload.take().filter(|(_, sync_point)| queue.has_passed(*sync_point)) {
            Some((free, _)) => free,
            None => self.staging(D3D12_HEAP_TYPE_UPLOAD)?,
        };
        resource.mapped(&staging, false, |rows| from.copy_to(rows))?;
        let sync_point = resource.copy(queue, &staging, D3D12_RESOURCE_STATE_COPY_DEST)?;
        *upload = Some((staging, sync_point));
        Ok(())
    }

    fn read(&self, into: &RowsMut<'_>) -> Result<()> {
        let mut slot = lock(&self.readback);
        let download = match &mut *slot {
            Some(download) => download,
            empty => empty.insert(self.download()?),
        };
        download.queue.await_sync_point(download.queue_copy()?)?;
        download.end(into)
    }

    fn export(
        &self,
        handle_type: HandleType,
        attributes: &ExportAttributes,
    ) -> Result<NativeHandle> {
        let object: &ID3D12DeviceChild = match &self.resource.backing {
            Backing::Heap(heap) => heap,
            _ => &self.resource.raw,
        };
        sharing::export(&self.queue.device, object, handle_type, attributes)
    }

    fn heap_size(&self) -> Option<u64> {
        let Backing::Heap(heap) = &self.resource.backing else { return None };
        // SAFETY: there are no arguments.
        Some(unsafe { heap.GetDesc() }.SizeInBytes)
    }

    fn readback(&self) -> Result<Box<dyn Readback>> {
        Ok(Box::new(self.download()?))
    }
}

struct Readback12 {
    source: Arc<Resource12>,
    staging: Arc<ID3D12Resource>,
    queue: Arc<Queue12>,
}

impl Readback12 {
    fn queue_copy(&self) -> Result<u64> {
        self.source.copy(&self.queue, &self.staging, D3D12_RESOURCE_STATE_COPY_SOURCE)
    }
}

impl Readback for Readback12 {
    fn start(&self) -> Result<()> {
        self.queue_copy().map(drop)
    }

    fn end(&self, into: &RowsMut<'_>) -> Result<()> {
        self.source.mapped(&self.staging, true, |rows| rows.copy_to(into))
    }
}
