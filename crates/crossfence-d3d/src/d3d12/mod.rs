//! Direct3D 12.

use std::any::Any;
use std::ffi::c_void;
use std::sync::Arc;

use crossfence::internal::backend::{
    Allocation, ExportAttributes, ExportRequest, on_another_device,
};
use crossfence::{
    Adapter, Buffer, BufferDesc, CreateOptions, DeviceFence, Handle, HandleType, NativeAllocation,
    NativeHandle, ResourceDesc, Result, Sharing, Texture,
};
use windows::Win32::Graphics::Direct3D::{D3D_FEATURE_LEVEL, D3D_FEATURE_LEVEL_11_0};
use windows::Win32::Graphics::Direct3D12::*;
use windows::core::{GUID, HRESULT, Interface};

use crate::dxgi;
use crate::engine::{Engine, Plane, device_type};
use crate::error::{During, err, out};
use crate::handles::{blame_flags, check_is_fence, dedicated, wrap_fence, wrap_memory};
use crate::system::function;

mod driver;
mod object;
mod queue;
mod sharing;

use driver::Driver12;
use object::Object12;
use queue::Fence12;

/// A Direct3D 12 device and one of its queues. It dereferences to a [`crossfence::Device`]. Clones
/// are the same one.
///
/// A texture or buffer is in `D3D12_RESOURCE_STATE_COMMON` when it is acquired, and must be so again
/// at every later crossfence call on it. Execute the work that uses it on the device's queue. A
/// clone of its resource may not keep the memory alive, so do not use one after dropping it.
#[derive(Clone)]
pub struct D3d12Device {
    engine: Engine,
    driver: Arc<Driver12>,
}
device_type!(D3d12Device);

impl D3d12Device {
    /// The adapters, in DXGI's order: the one with the primary display is first. Some may lack this
    /// version of Direct3D.
    pub fn adapters() -> Result<Vec<Adapter>> {
        dxgi::adapters()
    }

    /// Makes a device and a direct queue on the first adapter that can have them.
    pub fn new() -> Result<Self> {
        dxgi::on_best(dxgi::adapters()?, Self::on_adapter)
    }

    /// Makes them on the adapter with the LUID of `adapter`, which may be another API's.
    pub fn on_adapter(adapter: &Adapter) -> Result<Self> {
        let desc =
            D3D12_COMMAND_QUEUE_DESC { Type: D3D12_COMMAND_LIST_TYPE_DIRECT, ..Default::default() };
        // SAFETY: the pointer outlives the call.
        let queue = unsafe { create_device(adapter)?.CreateCommandQueue(&desc) };
        Self::adopt(&queue.during("ID3D12Device::CreateCommandQueue")?)
    }

    /// Uses the program's own queue, which is a direct, compute or copy queue, and its device.
    pub fn adopt(queue: &ID3D12CommandQueue) -> Result<Self> {
        let driver = Arc::new(Driver12::new(queue)?);
        Ok(Self { engine: Engine::start(driver.clone())?, driver })
    }

    /// The device.
    pub fn raw(&self) -> &ID3D12Device {
        &self.driver.queue.device
    }

    /// The queue.
    pub fn queue(&self) -> &ID3D12CommandQueue {
        &self.driver.queue.raw
    }

    /// The resource of a texture. If it has one for each of its [`planes`](Self::planes), the
    /// error is `Unsupported`.
    pub fn texture<'a>(&self, texture: &'a Texture) -> Result<&'a ID3D12Resource> {
        Ok(&self.engine.object::<Object12, _>(texture)?.resource.raw)
    }

    /// The planes of a texture. NV12 and P010 are one resource where the driver and the size allow
    /// it, and otherwise one for each plane.
    pub fn planes<'a>(&self, texture: &'a Texture) -> Result<Vec<Plane<'a, ID3D12Resource>>> {
        self.engine.planes(texture, |it: &Object12| Some(&it.resource.raw))
    }

    /// The resource of a buffer.
    pub fn buffer<'a>(&self, buffer: &'a Buffer) -> Result<&'a ID3D12Resource> {
        Ok(&self.engine.object::<Object12, _>(buffer)?.resource.raw)
    }

    /// The object of a fence on the `native` route.
    pub fn fence<'a>(&self, fence: &'a DeviceFence) -> Result<&'a ID3D12Fence> {
        Ok(&self.engine.fence::<Fence12>(fence)?.raw)
    }

    /// Makes a handle of the program's own committed texture or buffer, or names the restriction
    /// that it breaks. Its heap needs `D3D12_HEAP_FLAG_SHARED`, and for any adapter also
    /// `_SHARED_CROSS_ADAPTER`.
    pub fn share_resource(
        &self,
        resource: &ID3D12Resource,
        options: &CreateOptions,
    ) -> Result<Handle> {
        let mut properties = Default::default();
        let mut flags = Default::default();
        // SAFETY: the pointers outlive the call.
        unsafe { resource.GetHeapProperties(Some(&mut properties), Some(&mut flags)) }
            .during("ID3D12Resource::GetHeapProperties")?;
        check_heap(&properties, flags, options)?;
        let desc = object::describe(resource)?;
        let handle = self.export(resource, HandleType::D3d12Resource, options)?;
        wrap_memory(desc, dedicated(handle), self.adapter(), options)
    }

    /// Makes a handle of the program's own heap, under the same rules. A peer takes it whole with
    /// [`open_heap`](Self::open_heap), or imports it as a [`Buffer`] of its size.
    pub fn share_heap(&self, heap: &ID3D12Heap, options: &CreateOptions) -> Result<Handle> {
        // SAFETY: there are no arguments.
        let desc = unsafe { heap.GetDesc() };
        check_heap(&desc.Properties, desc.Flags, options)?;
        let handle = self.export(heap, HandleType::D3d12Heap, options)?;
        let size = desc.SizeInBytes;
        wrap_memory(
            BufferDesc::new(size),
            NativeAllocation::new(handle, size),
            self.adapter(),
            options,
        )
    }

    /// Makes a handle of the program's own fence, created with `D3D12_FENCE_FLAG_SHARED`. Unlike a
    /// [`DeviceFence`], it knows nothing of its peers' deaths.
    pub fn share_fence(&self, fence: &ID3D12Fence, options: &CreateOptions) -> Result<Handle> {
        let handle = self.export(fence, HandleType::D3d12Fence, options);
        wrap_fence(
            handle.map_err(|it| blame_flags(it, "D3D12_FENCE_FLAG_SHARED"))?,
            self.adapter(),
            options,
        )
    }

    /// Opens another program's texture by its handle or name. It tells its own size and format.
    pub fn open_texture(&self, handle: &NativeHandle) -> Result<Texture> {
        self.engine.open_texture(handle, || {
            let resource = self.open_resource(handle)?;
            match object::describe(&resource)? {
                ResourceDesc::Texture(desc) => Ok((desc, resource)),
                ResourceDesc::Buffer(_) => Err(err!(InvalidHandle, "the handle is a buffer's")),
            }
        })
    }

    /// Opens another program's resource of any kind, by its handle or name.
    pub fn open_resource(&self, handle: &NativeHandle) -> Result<ID3D12Resource> {
        use HandleType::*;
        match handle.handle_type() {
            D3d12Resource | D3d11Texture | D3d11TextureKmt => sharing::open(self.raw(), handle),
            other => Err(err!(InvalidHandle, "a {other} handle is not a Direct3D resource's")),
        }
    }

    /// Opens another program's heap by its handle or name. A cross-adapter one opens on any adapter.
    pub fn open_heap(&self, handle: &NativeHandle) -> Result<ID3D12Heap> {
        match handle.handle_type() {
            HandleType::D3d12Heap => sharing::open(self.raw(), handle),
            other => Err(err!(InvalidHandle, "a {other} handle is not a heap's")),
        }
    }

    /// Opens another program's Direct3D 11 or 12 fence by its NT handle or name.
    pub fn open_fence(&self, handle: &NativeHandle) -> Result<ID3D12Fence> {
        check_is_fence(handle)?;
        sharing::open(self.raw(), handle)
    }

    fn export(
        &self,
        object: &ID3D12DeviceChild,
        handle_type: HandleType,
        options: &CreateOptions,
    ) -> Result<NativeHandle> {
        if queue::device_of(object)? != *self.raw() {
            return Err(on_another_device());
        }
        sharing::export(self.raw(), object, handle_type, &ExportAttributes::new(options)?)
    }
}

/// For a device crate whose API lies on Direct3D 12: the resources of one of the device's
/// allocations, and what keeps the memory beneath them alive.
pub fn lend(
    device: &D3d12Device,
    allocation: &dyn Allocation,
) -> Result<(Vec<ID3D12Resource>, Arc<dyn Any + Send + Sync>)> {
    let (objects, memory) = device.engine.lend::<Object12>(allocation)?;
    Ok((objects.map(|it| it.resource.raw.clone()).collect(), memory))
}

fn check_heap(
    properties: &D3D12_HEAP_PROPERTIES,
    flags: D3D12_HEAP_FLAGS,
    options: &CreateOptions,
) -> Result<()> {
    let is_hidden_from_cpu = properties.Type == D3D12_HEAP_TYPE_DEFAULT
        || properties.CPUPageProperty == D3D12_CPU_PAGE_PROPERTY_NOT_AVAILABLE;
    if !is_hidden_from_cpu {
        Err(err!(NotShareable, "a heap that the CPU can access cannot be shared"))
    } else if !flags.contains(D3D12_HEAP_FLAG_SHARED) {
        Err(err!(NotShareable, "the heap was not created with D3D12_HEAP_FLAG_SHARED"))
    } else if ExportRequest::new(options).sharing == Sharing::AnyAdapter
        && !flags.contains(D3D12_HEAP_FLAG_SHARED_CROSS_ADAPTER)
    {
        Err(err!(NotShareable, "a heap for any adapter needs D3D12_HEAP_FLAG_SHARED_CROSS_ADAPTER"))
    } else {
        Ok(())
    }
}

/// The NT handle that a name stands for.
pub(crate) fn look_up(adapter: &Adapter, named: &NativeHandle) -> Result<NativeHandle> {
    let device =
        create_device(adapter).map_err(|it| it.context("only d3d12 finds a fence by name"))?;
    sharing::look_up(&device, named)
}

fn create_device(adapter: &Adapter) -> Result<ID3D12Device> {
    type Create = unsafe extern "system" fn(
        *mut c_void,
        D3D_FEATURE_LEVEL,
        *const GUID,
        *mut Option<ID3D12Device>,
    ) -> HRESULT;
    let adapter = dxgi::find(adapter)?;
    // SAFETY: that is the function's type, and it stores the interface that is asked for.
    unsafe {
        let create: Create = function(c"d3d12.dll", c"D3D12CreateDevice")?;
        out(|made| create(adapter.as_raw(), D3D_FEATURE_LEVEL_11_0, &ID3D12Device::IID, made).ok())
            .during("D3D12CreateDevice")
    }
}
