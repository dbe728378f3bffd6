//! Copies between the CPU and wgpu's objects, through staging buffers that are used again.

use std::sync::{Arc, Mutex, mpsc};

use crossfence::{Layout, PlaneLayout, PlaneSize, ResourceDesc, Result};
use wgpu::{BufferUsages, MapMode};

use crate::error::{err, lost};
use crate::gpu::{Gpu, LABEL};
use crate::lock;
use crate::objects::Objects;

/// The staging buffers of one direction that are kept while idle.
const KEPT: usize = 2;

#[derive(Default)]
struct Pool(Mutex<Vec<wgpu::Buffer>>);

impl Pool {
    fn take(&self) -> Option<wgpu::Buffer> {
        lock(&self.0).pop()
    }

    fn give_back(&self, buffer: wgpu::Buffer) {
        let mut idle = lock(&self.0);
        if idle.len() < KEPT {
            idle.push(buffer);
        }
    }
}

pub(crate) struct Staging {
    pub layout: Layout,
    /// Mapped for writing.
    uploads: Arc<Pool>,
    downloads: Arc<Pool>,
}

impl Staging {
    pub fn new(desc: &ResourceDesc) -> Result<Self> {
        let alignment = match desc {
            ResourceDesc::Texture(_) => wgpu::COPY_BYTES_PER_ROW_ALIGNMENT.into(),
            ResourceDesc::Buffer(_) => wgpu::COPY_BUFFER_ALIGNMENT,
        };
        let mut size = 0u64;
        let place = |plane: PlaneSize| {
            // Direct3D 12 copies without a detour only from multiples of 512.
            let offset = size.next_multiple_of(512);
            let stride = plane.row_bytes.next_multiple_of(alignment);
            size = offset + stride * u64::from(plane.rows);
            PlaneLayout { offset, stride }
        };
        let planes = desc.planes().map(place).collect();
        let layout = Layout::new(*desc, planes, size)?;
        Ok(Self { layout, uploads: Arc::default(), downloads: Arc::default() })
    }

    /// Has `fill` write the contents as [`layout`](Self::layout) says, and queues their copy.
    pub fn upload(
        &self,
        gpu: &Gpu,
        objects: &Objects,
        fill: impl FnOnce(&mut [u8]) -> Result<()>,
    ) -> Result<()> {
        let usage = BufferUsages::MAP_WRITE | BufferUsages::COPY_SRC;
        let buffer = self.uploads.take().map_or_else(|| self.create(gpu, usage), Ok)?;
        gpu.submit(|encoder| {
            with_bytes(&mut buffer.get_mapped_range_mut(..).map_err(|_| lost())?, fill)?;
            buffer.unmap();
            match objects {
                Objects::Buffer(to) => encoder.copy_buffer_to_buffer(&buffer, 0, to, 0, None),
                Objects::Planes(planes) => {
                    for (plane, place) in planes.iter().zip(self.layout.planes()) {
                        let (from, to) = (rows(&buffer, place), plane.as_image_copy());
                        encoder.copy_buffer_to_texture(from, to, plane.size);
                    }
                }
            }
            let (pool, done) = (Arc::downgrade(&self.uploads), buffer.clone());
            encoder.map_buffer_on_submit(&buffer, MapMode::Write, .., move |mapped| {
                if let (Ok(()), Some(pool)) = (mapped, pool.upgrade()) {
                    pool.give_back(done);
                }
            });
            Ok(())
        })
    }

    /// Queues a copy of the contents for the CPU.
    pub fn download(&self, gpu: &Gpu, objects: &Objects) -> Result<Readback> {
        let usage = BufferUsages::MAP_READ | BufferUsages::COPY_DST;
        let buffer = self.downloads.take().map_or_else(|| self.create(gpu, usage), Ok)?;
        let (report, mapped) = mpsc::sync_channel(1);
        gpu.submit(|encoder| {
            match objects {
                Objects::Buffer(from) => encoder.copy_buffer_to_buffer(from, 0, &buffer, 0, None),
                Objects::Planes(planes) => {
                    for (plane, place) in planes.iter().zip(self.layout.planes()) {
                        let (from, to) = (plane.as_image_copy(), rows(&buffer, place));
                        encoder.copy_texture_to_buffer(from, to, plane.size);
                    }
                }
            }
            encoder.map_buffer_on_submit(&buffer, MapMode::Read, .., move |it| _ = report.send(it));
            Ok(())
        })?;
        Ok(Readback { buffer, mapped, pool: self.downloads.clone() })
    }

    fn create(&self, gpu: &Gpu, usage: BufferUsages) -> Result<wgpu::Buffer> {
        let (size, most) = (self.layout.size(), gpu.device.limits().max_buffer_size);
        if size > most {
            return Err(err!(
                Unsupported,
                "a copy takes {size} bytes, over the wgpu device's max_buffer_size of {most}; \
                 raise it"
            ));
        }
        let mapped_at_creation = usage.contains(BufferUsages::MAP_WRITE);
        let descriptor = wgpu::BufferDescriptor { label: LABEL, size, usage, mapped_at_creation };
        gpu.checked(|| Ok(gpu.device.create_buffer(&descriptor)))
    }
}

fn rows<'a>(buffer: &'a wgpu::Buffer, place: &PlaneLayout) -> wgpu::TexelCopyBufferInfo<'a> {
    let (offset, bytes_per_row) = (place.offset, Some(place.stride as u32));
    let layout = wgpu::TexelCopyBufferLayout { offset, bytes_per_row, rows_per_image: None };
    wgpu::TexelCopyBufferInfo { buffer, layout }
}

/// wgpu lends mapped memory only through a type that host memory cannot be copied into.
#[allow(unsafe_code)]
fn with_bytes<T>(view: &mut wgpu::BufferViewMut, write: impl FnOnce(&mut [u8]) -> T) -> T {
    // SAFETY: the view has sole use of these bytes, which wgpu has initialised.
    write(unsafe { view.slice(..).as_raw_ptr().as_mut() })
}

/// A copy on its way to the CPU.
pub(crate) struct Readback {
    buffer: wgpu::Buffer,
    mapped: mpsc::Receiver<Result<(), wgpu::BufferAsyncError>>,
    pool: Arc<Pool>,
}

impl Readback {
    /// Waits for the copy, and gives its bytes to `take`.
    pub fn finish(self, gpu: &Gpu, take: impl FnOnce(&[u8]) -> Result<()>) -> Result<()> {
        gpu.poll(wgpu::wgt::PollType::Poll)?;
        let mut is_idle = false;
        // Whichever thread polls first runs the callback.
        let mapped = loop {
            match self.mapped.try_recv() {
                Err(mpsc::TryRecvError::Empty) if is_idle => break self.mapped.recv().ok(),
                Err(mpsc::TryRecvError::Empty) => is_idle = gpu.wait_briefly(None)?,
                mapped => break mapped.ok(),
            }
        };
        mapped.and_then(Result::ok).ok_or_else(lost)?;
        gpu.checked(|| {
            take(&self.buffer.get_mapped_range(..).map_err(|_| lost())?)?;
            self.buffer.unmap();
            Ok(())
        })?;
        self.pool.give_back(self.buffer);
        Ok(())
    }
}
