use std::os::windows::io::AsRawHandle;
use std::sync::Arc;

use crossfence::internal::backend::HostMemoryExt;
use crossfence::{
    Access, Adapter, Api, HandleType, HostMemory, Layout, NativeAllocation, PlaneLayout,
    ResourceDesc, Result, Usage,
};
use windows::Win32::Foundation::HANDLE;
use windows::Win32::Graphics::Direct3D12::*;
use windows::Win32::Graphics::Dxgi::Common::DXGI_SAMPLE_DESC;
use windows::core::Interface;

use super::object::{self, Backing, Footprints, Object12, committed};
use super::queue::Queue12;
use super::sharing;
use crate::driver::{Driver, FenceQueue, Object, Share};
use crate::dxgi;
use crate::error::{During, err, out};
use crate::handles::not_openable;
use crate::shape::Shape;

pub(super) struct Driver12 {
    pub queue: Arc<Queue12>,
    adapter: Adapter,
}

/// What a resource is for, which decides its layout and flags.
#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    Local,
    Shared,
    CrossAdapter,
}

fn resource_desc(shape: &Shape, purpose: Purpose) -> Result<D3D12_RESOURCE_DESC> {
    let mut desc = match shape.desc {
        ResourceDesc::Buffer(buffer) => object::buffer_desc(buffer.size),
        ResourceDesc::Texture(_) => {
            let (width, height) = shape.extent_within(16_384)?;
            D3D12_RESOURCE_DESC {
                Dimension: D3D12_RESOURCE_DIMENSION_TEXTURE2D,
                Width: width.into(),
                Height: height,
                DepthOrArraySize: 1,
                MipLevels: 1,
                Format: shape.format(),
                SampleDesc: DXGI_SAMPLE_DESC { Count: 1, Quality: 0 },
                ..Default::default()
            }
        }
    };
    let (usage, is_buffer) =
        (shape.usage(purpose == Purpose::Shared), matches!(shape.desc, ResourceDesc::Buffer(_)));
    // Direct3D 11 opens only textures with this flag, even those of two planes.
    if usage.contains(Usage::RENDER_TARGET) || (purpose == Purpose::Shared && !is_buffer) {
        desc.Flags |= D3D12_RESOURCE_FLAG_ALLOW_RENDER_TARGET;
    }
    if usage.contains(Usage::STORAGE) || is_buffer {
        desc.Flags |= D3D12_RESOURCE_FLAG_ALLOW_UNORDERED_ACCESS;
    }
    match purpose {
        // This turns off compression, which another device could not read.
        Purpose::Shared if !is_buffer => {
            desc.Flags |= D3D12_RESOURCE_FLAG_ALLOW_SIMULTANEOUS_ACCESS
        }
        Purpose::CrossAdapter => {
            desc.Flags |= D3D12_RESOURCE_FLAG_ALLOW_CROSS_ADAPTER;
            desc.Layout = D3D12_TEXTURE_LAYOUT_ROW_MAJOR;
        }
        _ => {}
    }
    Ok(desc)
}

impl Driver12 {
    pub fn new(queue: &ID3D12CommandQueue) -> Result<Self> {
        let queue = Arc::new(Queue12::new(queue)?);
        // SAFETY: there are no arguments.
        let luid = Some(dxgi::luid_bits(unsafe { queue.device.GetAdapterLuid() }));
        let listed = dxgi::adapters().ok().into_iter().flatten().find(|it| it.luid == luid);
        let mut adapter = listed.unwrap_or_else(|| Adapter::new("Direct3D 12 adapter"));
        adapter.luid = luid;
        Ok(Self { queue, adapter })
    }

    /// # Safety
    ///
    /// `T` is the struct of `feature`.
    unsafe fn ask<T>(&self, feature: D3D12_FEATURE, mut data: T) -> Option<T> {
        // SAFETY: the caller's promise.
        unsafe {
            self.queue.device.CheckFeatureSupport(
                feature,
                (&raw mut data).cast(),
                size_of::<T>() as u32,
            )
        }
        .ok()?;
        Some(data)
    }

    fn needs(&self, desc: &D3D12_RESOURCE_DESC) -> Result<D3D12_RESOURCE_ALLOCATION_INFO> {
        // SAFETY: a description that is not valid gives the largest size.
        match unsafe { self.queue.device.GetResourceAllocationInfo(0, &[*desc]) } {
            needs if needs.SizeInBytes == u64::MAX => {
                Err(err!(Unsupported, "this d3d12 cannot have such a resource"))
            }
            needs => Ok(needs),
        }
    }

    fn place_in(
        &self,
        heap: &ID3D12Heap,
        offset: u64,
        desc: &D3D12_RESOURCE_DESC,
    ) -> Result<ID3D12Resource> {
        // SAFETY: there are no arguments.
        let (size, needs) = (unsafe { heap.GetDesc() }.SizeInBytes, self.needs(desc)?);
        if offset.saturating_add(needs.SizeInBytes) > size
            || !offset.is_multiple_of(needs.Alignment.max(1))
        {
            let needed = needs.SizeInBytes;
            return Err(err!(
                InvalidHandle,
                "the heap has {size} bytes, and this needs {needed} at offset {offset}"
            ));
        }
        // SAFETY: the resource fits the heap, and the pointers outlive the call.
        out(|made| unsafe {
            self.queue.device.CreatePlacedResource(
                heap,
                offset,
                desc,
                D3D12_RESOURCE_STATE_COMMON,
                None,
                made,
            )
        })
        .during("ID3D12Device::CreatePlacedResource")
    }

    /// The resource that lies in host memory, if the device can use one.
    fn row_major(&self, shape: &Shape) -> Result<D3D12_RESOURCE_DESC> {
        if shape.has_two_planes() {
            return Err(err!(
                Unsupported,
                "d3d12 cannot use a texture of two planes in host memory"
            ));
        }
        // SAFETY: each struct is its feature's.
        let (heaps, options) = unsafe {
            (
                self.ask(
                    D3D12_FEATURE_EXISTING_HEAPS,
                    D3D12_FEATURE_DATA_EXISTING_HEAPS::default(),
                ),
                self.ask(D3D12_FEATURE_D3D12_OPTIONS, D3D12_FEATURE_DATA_D3D12_OPTIONS::default()),
            )
        };
        if !heaps.is_some_and(|it| it.Supported.as_bool()) {
            return Err(err!(Unsupported, "this d3d12 cannot open a heap from a file mapping"));
        }
        // Every adapter can copy such a texture, but not every one can do more.
        if !shape.usage(false).is_empty()
            && !options.is_some_and(|it| it.CrossAdapterRowMajorTextureSupported.as_bool())
        {
            return Err(err!(
                Unsupported,
                "this adapter cannot sample or draw into a row-major texture"
            ));
        }
        resource_desc(shape, Purpose::CrossAdapter)
    }
}

impl Driver for Driver12 {
    fn api(&self) -> Api {
        Api::D3d12
    }

    fn adapter(&self) -> &Adapter {
        &self.adapter
    }

    fn export_types(&self) -> &'static [HandleType] {
        &[HandleType::D3d12Resource, HandleType::D3d12Heap]
    }

    fn check_export(&self, _: &ResourceDesc, _: bool) -> Result<()> {
        Ok(())
    }

    fn check_import(&self, _: &ResourceDesc, handle_type: HandleType) -> Result<HandleType> {
        use HandleType::*;
        match handle_type {
            D3d12Resource | D3d11Texture | D3d11TextureKmt => Ok(D3d12Resource),
            D3d12Heap => Ok(D3d12Heap),
            _ => Err(not_openable(self.api(), handle_type)),
        }
    }

    fn joins_planes(&self, shape: &Shape) -> bool {
        let question =
            D3D12_FEATURE_DATA_FORMAT_SUPPORT { Format: shape.format(), ..Default::default() };
        // SAFETY: the struct is the feature's.
        let answer = unsafe { self.ask(D3D12_FEATURE_FORMAT_SUPPORT, question) };
        answer.is_some_and(|it| it.Support1.contains(D3D12_FORMAT_SUPPORT1_TEXTURE2D))
    }

    fn create(&self, shape: &Shape, share: Option<Share>) -> Result<Box<dyn Object>> {
        let (device, handle_type) = (&self.queue.device, share.map(|it| it.handle_type));
        let desc =
            resource_desc(shape, if share.is_some() { Purpose::Shared } else { Purpose::Local })?;
        if handle_type != Some(HandleType::D3d12Heap) {
            let flags = if share.is_some() { D3D12_HEAP_FLAG_SHARED } else { D3D12_HEAP_FLAG_NONE };
            let raw = committed(device, D3D12_HEAP_TYPE_DEFAULT, flags, &desc)?;
            return Ok(Object12::boxed(&self.queue, shape, raw, Backing::Own));
        }
        // Adapters of the first tier keep these three kinds of resource in heaps of their own.
        let kind = match shape.desc {
            ResourceDesc::Buffer(_) => D3D12_HEAP_FLAG_ALLOW_ONLY_BUFFERS,
            _ if desc.Flags.contains(D3D12_RESOURCE_FLAG_ALLOW_RENDER_TARGET) => {
                D3D12_HEAP_FLAG_ALLOW_ONLY_RT_DS_TEXTURES
            }
            _ => D3D12_HEAP_FLAG_ALLOW_ONLY_NON_RT_DS_TEXTURES,
        };
        let heap_desc = D3D12_HEAP_DESC {
            SizeInBytes: self.needs(&desc)?.SizeInBytes,
            Properties: D3D12_HEAP_PROPERTIES {
                Type: D3D12_HEAP_TYPE_DEFAULT,
                ..Default::default()
            },
            Alignment: 0,
            Flags: D3D12_HEAP_FLAG_SHARED | kind,
        };
        // SAFETY: the pointers outlive the call.
        let heap = out(|made| unsafe { device.CreateHeap(&heap_desc, made) })
            .during("ID3D12Device::CreateHeap")?;
        let raw = self.place_in(&heap, 0, &desc)?;
        Ok(Object12::boxed(&self.queue, shape, raw, Backing::Heap(heap)))
    }

    fn open(&self, shape: &Shape, allocation: &NativeAllocation) -> Result<Box<dyn Object>> {
        let NativeAllocation { handle, offset, .. } = allocation;
        if handle.handle_type() != HandleType::D3d12Heap {
            let raw = sharing::open(&self.queue.device, handle)?;
            object::check_is(&raw, shape)?;
            return Ok(Object12::boxed(&self.queue, shape, raw, Backing::Own));
        }
        let heap: ID3D12Heap = sharing::open(&self.queue.device, handle)?;
        // SAFETY: there are no arguments.
        let is_cross_adapter =
            unsafe { heap.GetDesc() }.Flags.contains(D3D12_HEAP_FLAG_SHARED_CROSS_ADAPTER);
        let desc = resource_desc(
            shape,
            if is_cross_adapter { Purpose::CrossAdapter } else { Purpose::Shared },
        )?;
        let raw = self.place_in(&heap, *offset, &desc)?;
        Ok(Object12::boxed(&self.queue, shape, raw, Backing::Heap(heap)))
    }

    fn host_layout(&self, desc: &ResourceDesc) -> Result<Layout> {
        let shape = Shape::whole(*desc);
        let raw = self.row_major(&shape)?;
        let (offset, stride) = Footprints::of(&self.queue.device, &shape, &raw).place(0);
        Layout::new(*desc, vec![PlaneLayout { offset, stride }], self.needs(&raw)?.SizeInBytes)
    }

    fn place(&self, shape: &Shape, memory: &Arc<HostMemory>) -> Result<Box<dyn Object>> {
        let (ours, theirs) =
            (self.host_layout(&shape.desc)?.planes()[0], memory.layout().planes()[0]);
        let has_rows = matches!(shape.desc, ResourceDesc::Texture(_));
        if theirs.offset != 0 || (has_rows && theirs.stride != ours.stride) {
            let (found, needed) = (theirs.stride, ours.stride);
            return Err(err!(
                Unsupported,
                "the rows are {found} bytes apart, and d3d12 needs {needed}"
            ));
        }
        if memory.access() != Access::ReadWrite {
            return Err(err!(Unsupported, "d3d12 cannot open a heap from read-only memory"));
        }
        let device =
            self.queue.device.cast::<ID3D12Device3>().during("QueryInterface(ID3D12Device3)")?;
        // SAFETY: the section is open, and the object keeps its view mapped.
        let heap: ID3D12Heap = unsafe {
            // The view is a whole number of heap pages even where its section is not.
            (device.OpenExistingHeapFromFileMapping(HANDLE(memory.file_mapping().as_raw_handle())))
                .or_else(|error| {
                    device.OpenExistingHeapFromAddress(memory.as_ptr().cast()).map_err(|_| error)
                })
        }
        .during("ID3D12Device3::OpenExistingHeapFromFileMapping")?;
        let raw = self.place_in(&heap, 0, &self.row_major(shape)?)?;
        Ok(Object12::boxed(
            &self.queue,
            shape,
            raw,
            Backing::Host { _heap: heap, _memory: memory.clone() },
        ))
    }

    fn finish(&self) -> Result<()> {
        self.queue.await_sync_point(self.queue.sync_point()?)
    }

    fn queue(&self) -> Result<&dyn FenceQueue> {
        Ok(&*self.queue)
    }
}
