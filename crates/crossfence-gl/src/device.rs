use std::sync::Arc;

use crossfence::internal::backend::{DeviceExt, ResourceExt, device_type};
use crossfence::{
    Adapter, Buffer, BufferDesc, Device, Format, HandleType, Result, Texture, TextureDesc,
};
use crossfence_vulkan::VulkanDevice;

use crate::allocator::{Allocator, VulkanSource};
use crate::backend::GlBackend;
use crate::context::Context;
use crate::error::err;
use crate::features::is_software;
use crate::memory::{Plane, host_layout};
use crate::os;
use crate::semaphore::check_timeline;

fn headless_contexts() -> Result<Vec<Arc<Context>>> {
    let (mut contexts, mut failure) = (Vec::<Arc<Context>>::new(), None);
    for binding in os::Binding::headless() {
        // SAFETY: the context is our own.
        match binding.and_then(|it| unsafe { Context::new(it) }) {
            Ok(context) => {
                // Mesa lists llvmpipe once for each display device that cannot draw, and last with
                // no device. Keep the last: only it can map every dma-buf.
                contexts.retain(|it| !is_software(&it.adapter) || it.adapter != context.adapter);
                contexts.push(context);
            }
            Err(error) => failure = failure.or(Some(error)),
        }
    }
    if contexts.is_empty() {
        let cause = failure.map_or("no OpenGL driver is installed".into(), |it| it.to_string());
        return Err(err!(Unsupported, "{cause}; {}", os::HOW_TO_GET_OPENGL));
    }
    contexts.sort_by_key(|it| is_software(&it.adapter));
    Ok(contexts)
}

/// How a [`GlDevice`] is made.
///
/// OpenGL cannot export memory, so a Vulkan device on the same driver allocates what it shares. By
/// default one is made when it is first needed. Without one, the device sends by host memory.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct DeviceOptions {
    adapter: Option<Adapter>,
    vulkan: VulkanSource,
}

impl DeviceOptions {
    /// The best adapter, and a Vulkan device of crossfence's own.
    pub fn new() -> Self {
        Self::default()
    }

    /// Demands an adapter: one of [`GlDevice::adapters`], or the one that a handle names.
    pub fn adapter(mut self, adapter: &Adapter) -> Self {
        self.adapter = Some(adapter.clone());
        self
    }

    /// Allocates on this Vulkan device, which must have the context's device and driver UUIDs.
    /// Calls may then submit to its queue, and making a texture or buffer waits for that.
    pub fn vulkan(mut self, device: &VulkanDevice) -> Self {
        self.vulkan = VulkanSource::Given(device.clone());
        self
    }

    /// Never makes a Vulkan device.
    pub fn without_vulkan(mut self) -> Self {
        self.vulkan = VulkanSource::Refused;
        self
    }
}

/// What a device can share.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Abilities {
    /// The handle types by which an RGBA8 texture can be exported, with Vulkan's help.
    pub memory_export: Vec<HandleType>,
    /// The handle types by which one can be imported.
    pub memory_import: Vec<HandleType>,
    /// Whether a buffer can lie in host shared memory: the `mapped` route. A texture never can.
    pub host_buffers: bool,
    /// **Not public API.** Whether semaphores hand imported memory over, and not fences alone.
    #[doc(hidden)]
    pub semaphore_handover: bool,
    /// The handle types by which a timeline semaphore can be shared: the `native` route of a
    /// [`DeviceFence`](crossfence::DeviceFence).
    pub timeline: Vec<HandleType>,
    /// Whether publishing or dropping a frame returns without waiting for the GPU.
    pub waits_in_background: bool,
}

/// An OpenGL context. It dereferences to a [`Device`]. Clones are the same one.
#[derive(Clone)]
pub struct GlDevice {
    device: Device,
    backend: Arc<GlBackend>,
}

impl GlDevice {
    /// The adapters on which [`new`](Self::new) can make a context, software last.
    ///
    /// Without an OpenGL driver, the error says how to get one.
    pub fn adapters() -> Result<Vec<Adapter>> {
        Ok(headless_contexts()?.iter().map(|it| os::complete_identity(&it.adapter)).collect())
    }

    /// Makes a *headless* device on the best adapter: one with a context of its own and no window.
    ///
    /// It can be used from any thread: each call makes the context current, and then puts back the
    /// one that was. Draw inside [`with_context`](Self::with_context).
    ///
    #[cfg_attr(all(doctest, not(test_drivers)), doc = "```ignore")]
    #[cfg_attr(any(not(doctest), test_drivers), doc = "```")]
    /// use crossfence::{Access, CreateOptions, Format, Texture, TextureDesc};
    /// use crossfence_gl::GlDevice;
    /// use crossfence_gl::glow::{self, HasContext};
    ///
    /// let (device, desc) = (GlDevice::new()?, TextureDesc::new(1, 1, Format::Rgba8));
    /// let texture = Texture::create(&device, desc, &CreateOptions::any_adapter())?;
    /// let acquired = texture.acquire(Access::ReadWrite)?;
    /// let name = device.texture(&texture)?;
    /// // SAFETY: the context is current, and the texture is its own.
    /// device.with_context(|gl| unsafe {
    ///     let (target, color) = (glow::FRAMEBUFFER, glow::COLOR_ATTACHMENT0);
    ///     gl.bind_framebuffer(target, gl.create_framebuffer().ok());
    ///     gl.framebuffer_texture_2d(target, color, glow::TEXTURE_2D, Some(name), 0);
    ///     gl.clear_buffer_f32_slice(glow::COLOR, 0, &[1.0, 0.0, 0.0, 1.0]);
    /// })?;
    /// acquired.release()?;
    /// assert_eq!(texture.to_vec()?, [255, 0, 0, 255]);
    /// # Ok::<(), crossfence::Error>(())
    /// ```
    pub fn new() -> Result<Self> {
        Self::with_options(&DeviceOptions::new())
    }

    /// Makes a headless device on `adapter`, which may be another API's.
    pub fn on_adapter(adapter: &Adapter) -> Result<Self> {
        Self::with_options(&DeviceOptions::new().adapter(adapter))
    }

    /// Makes a headless device as `options` say.
    pub fn with_options(options: &DeviceOptions) -> Result<Self> {
        let mut contexts = headless_contexts()?;
        let is_wanted = |it: &Arc<Context>| {
            options.adapter.as_ref().is_none_or(|to| os::complete_identity(&it.adapter).is_same(to))
        };
        let chosen = contexts.iter().position(is_wanted).unwrap_or(0);
        Self::start(&contexts.swap_remove(chosen), options)
    }

    /// Uses the EGL, GLX or WGL context that is current on this thread: OpenGL 3.3 with
    /// `GL_ARB_texture_storage`, or OpenGL ES 3.0, or later.
    ///
    /// The context may move between threads. Where it is not current, a call that needs it gives
    /// `InvalidState`. Drops, releases and publishing are put off there, until the next call where
    /// it is; [`with_context`](Self::with_context) is such a call.
    ///
    /// # Safety
    ///
    /// - The context and its display outlive this object, its clones and everything made on them.
    /// - The program does not delete the textures and buffers that it is given, map them, or give
    ///   them new storage.
    pub unsafe fn adopt(options: &DeviceOptions) -> Result<Self> {
        // SAFETY: the context is current, and the caller promises the rest.
        Self::start(&unsafe { Context::new(os::Binding::current()?) }?, options)
    }

    fn start(context: &Arc<Context>, options: &DeviceOptions) -> Result<Self> {
        let adapter = os::complete_identity(&context.adapter);
        if let Some(wanted) = options.adapter.as_ref().filter(|it| !adapter.is_same(it)) {
            return Err(err!(WrongAdapter, "OpenGL runs on {adapter} here, and not on {wanted}"));
        }
        let allocator = Allocator::new(&options.vulkan, &adapter)?;
        let backend = Arc::new(GlBackend::start(context, adapter, allocator)?);
        Ok(Self { device: Device::from_backend(backend.clone()), backend })
    }

    /// Runs `work` with the context current. crossfence calls may be made inside.
    ///
    /// A headless device's calls on other threads wait meanwhile, so `work` must not wait for them,
    /// nor use a texture, fence or stream that they are using. An adopted context must be current
    /// already.
    pub fn with_context<T>(&self, work: impl FnOnce(&glow::Context) -> T) -> Result<T> {
        let current = self.backend.context.enter()?;
        self.backend.run_deferred(&current);
        Ok(work(&current.gl))
    }

    /// What the device can share. It needs the context, and may make the Vulkan device.
    pub fn abilities(&self) -> Result<Abilities> {
        let GlBackend { context, importer, .. } = &*self.backend;
        let _current = context.enter()?;
        let desc = TextureDesc::new(64, 64, Format::Rgba8).into();
        let imports = |it: &HandleType| importer.check(&desc, *it).is_ok();
        let memory_import: Vec<_> = os::MEMORY_TYPES.iter().copied().filter(imports).collect();
        let vulkan = importer.allocator.device().map(VulkanDevice::abilities);
        let (mut memory_export, mut timeline) =
            vulkan.map(|it| (it.memory_export, it.timeline)).unwrap_or_default();
        memory_export.retain(|it| memory_import.contains(it));
        timeline.retain(|it| check_timeline(context, *it).is_ok());
        Ok(Abilities {
            memory_export,
            memory_import,
            host_buffers: host_layout(context, &BufferDesc::new(1).into()).is_ok(),
            semaphore_handover: importer.barrier().is_some(),
            timeline,
            waits_in_background: self.backend.waits_in_background(),
        })
    }

    /// The `GL_TEXTURE_2D` of a texture, valid as long as the texture. NV12 and P010 give
    /// `Unsupported`: ask for their [`planes`](Self::planes).
    pub fn texture(&self, texture: &Texture) -> Result<glow::Texture> {
        match self.planes(texture)? {
            [plane] => Ok(plane.texture),
            _ => Err(err!(Unsupported, "each plane of this is a texture; ask for its planes")),
        }
    }

    /// The planes of a texture. NV12 has an `R8` and an `RG8` one, and P010 `R16` and `RG16`.
    pub fn planes<'a>(&self, texture: &'a Texture) -> Result<&'a [Plane]> {
        Ok(&self.backend.storage(texture.allocation())?.planes)
    }

    /// The buffer object of a buffer, valid as long as it. It may be larger than the buffer. Bind
    /// it or copy to and from it, but do not map it or give it new storage.
    pub fn buffer(&self, buffer: &Buffer) -> Result<glow::Buffer> {
        let storage = self.backend.storage(buffer.allocation())?;
        storage.buffer.ok_or_else(|| err!(InvalidArgument, "the object is no buffer"))
    }
}

device_type!(GlDevice, device);
