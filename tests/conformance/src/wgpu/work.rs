//! A program's own use of wgpu.

use crossfence_wgpu::{Plane, WgpuDevice, wgpu};

pub fn submit(device: &WgpuDevice, record: impl FnOnce(&mut wgpu::CommandEncoder)) {
    let mut encoder = device.raw().create_command_encoder(&Default::default());
    record(&mut encoder);
    device.queue().submit([encoder.finish()]);
}

/// A render pass that draws nothing, after clearing to `rgba` or else loading.
pub fn render(device: &WgpuDevice, texture: &wgpu::Texture, rgba: Option<[u8; 4]>) {
    let clear = |[r, g, b, a]: [f64; 4]| wgpu::LoadOp::Clear(wgpu::Color { r, g, b, a });
    let load = rgba.map_or(wgpu::LoadOp::Load, |it| clear(it.map(|it| f64::from(it) / 255.0)));
    let attachment = wgpu::RenderPassColorAttachment {
        view: &texture.create_view(&Default::default()),
        depth_slice: None,
        resolve_target: None,
        ops: wgpu::Operations { load, store: wgpu::StoreOp::Store },
    };
    let color_attachments = &[Some(attachment)];
    let pass = wgpu::RenderPassDescriptor { color_attachments, ..Default::default() };
    submit(device, |encoder| drop(encoder.begin_render_pass(&pass)));
}

/// Leaves a write pending. Gives the bytes that are left for later planes.
pub fn write<'a>(device: &WgpuDevice, plane: &Plane, packed: &'a [u8]) -> &'a [u8] {
    let row = plane.size.width * plane.format.block_copy_size(None).unwrap();
    let (own, rest) = packed.split_at((row * plane.size.height) as usize);
    let layout = wgpu::TexelCopyBufferLayout { bytes_per_row: Some(row), ..Default::default() };
    device.queue().write_texture(plane.as_image_copy(), own, layout, plane.size);
    rest
}

const SAMPLE: &str = "
    @group(0) @binding(0) var plane: texture_2d<f32>;
    @group(0) @binding(1) var<storage, read_write> texels: array<u32>;

    @compute @workgroup_size(1)
    fn main(@builtin(global_invocation_id) at: vec3<u32>) {
        texels[at.y * textureDimensions(plane).x + at.x] = pack4x8unorm(textureLoad(plane, at.xy, 0));
    }";

/// Reads 8-bit planes in a shader.
pub struct Sampler(wgpu::ComputePipeline);

impl Sampler {
    pub fn new(device: &WgpuDevice) -> Self {
        let source = wgpu::ShaderSource::Wgsl(SAMPLE.into());
        let module = wgpu::ShaderModuleDescriptor { label: None, source };
        Self(device.raw().create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: None,
            layout: None,
            module: &device.raw().create_shader_module(module),
            entry_point: None,
            compilation_options: Default::default(),
            cache: None,
        }))
    }

    /// Submits the reading. The result waits for it, and gives packed bytes.
    pub fn sample(&self, device: &WgpuDevice, plane: &Plane) -> impl FnOnce() -> Vec<u8> + use<> {
        let wgpu::Extent3d { width, height, .. } = plane.size;
        let usage = wgpu::BufferUsages::STORAGE | wgpu::BufferUsages::COPY_SRC;
        let texels = create_buffer(device, u64::from(width * height * 4), usage);
        let view = plane.create_view();
        let group = device.raw().create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &self.0.get_bind_group_layout(0),
            entries: &[
                wgpu::BindGroupEntry {
                    binding: 0,
                    resource: wgpu::BindingResource::TextureView(&view),
                },
                wgpu::BindGroupEntry { binding: 1, resource: texels.as_entire_binding() },
            ],
        });
        submit(device, |encoder| {
            let mut pass = encoder.begin_compute_pass(&Default::default());
            pass.set_pipeline(&self.0);
            pass.set_bind_group(0, &group, &[]);
            pass.dispatch_workgroups(width, height, 1);
        });
        let (device, channels) = (device.clone(), plane.format.components().into());
        move || read(&device, &texels).chunks(4).flat_map(|it| &it[..channels]).copied().collect()
    }
}

pub fn create_buffer(device: &WgpuDevice, size: u64, usage: wgpu::BufferUsages) -> wgpu::Buffer {
    let descriptor = wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation: false };
    device.raw().create_buffer(&descriptor)
}

pub fn read(device: &WgpuDevice, buffer: &wgpu::Buffer) -> Vec<u8> {
    let usage = wgpu::BufferUsages::MAP_READ | wgpu::BufferUsages::COPY_DST;
    let copy = create_buffer(device, buffer.size(), usage);
    let (report, mapped) = std::sync::mpsc::channel();
    submit(device, |encoder| {
        encoder.copy_buffer_to_buffer(buffer, 0, &copy, 0, None);
        encoder.map_buffer_on_submit(&copy, wgpu::MapMode::Read, .., move |it| _ = report.send(it));
    });
    device.raw().poll(wgpu::PollType::wait_indefinitely()).unwrap();
    mapped.recv().unwrap().unwrap();
    copy.get_mapped_range(..).unwrap().to_vec()
}

/// The error that wgpu finds in `action`.
pub fn refusal(device: &WgpuDevice, action: impl FnOnce()) -> String {
    let scope = device.raw().push_error_scope(wgpu::ErrorFilter::Validation);
    action();
    pollster::block_on(scope.pop()).expect("wgpu refuses").to_string()
}
