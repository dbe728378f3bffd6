//! The animated picture of `demo`, `doctor` and `send --pattern`.
//!
//! It takes only integer arithmetic, so every GPU and the CPU give exactly the same pixels. The top
//! left pixel holds the frame's number, red lowest.

use std::ops::Range;
use std::sync::Mutex;
use std::thread;

use crossfence::{AlphaMode, ColorSpace, Format, Result, SendFrame, Texture, TextureDesc};
use image::{DynamicImage, RgbaImage};

use crate::devices::OpenDevice;
use crate::pixels;

mod cpu;
mod lettering;
mod vulkan;
#[cfg(feature = "wgpu")]
mod wgpu;

use cpu::CpuRenderer;
use lettering::Lettering;

const CANVAS: [i32; 2] = [1920, 1080];
/// The units of length in one pixel of the canvas.
const PX: i32 = 16;

/// How the canvas lies on a frame's pixels. An axis is 0 for x and 1 for y.
struct View {
    size: [i32; 2],
    /// The length of a pixel, in 4096ths of a unit.
    step: i32,
    /// Its reciprocal, in 65536ths.
    sharpness: i32,
}

impl View {
    fn new(size: [i32; 2]) -> Self {
        let [across, down] = [0, 1].map(|axis| (CANVAS[axis] * PX * 4096) / size[axis]);
        // All of the canvas shows, unless the frame is so narrow that lengths would overflow.
        let step = across.max(down).min(across.min(down) * 4);
        Self { size, step, sharpness: (1 << 28) / step }
    }

    fn to_canvas(&self, axis: usize, pixel: i32) -> i32 {
        (((2 * pixel + 1 - self.size[axis]) * self.step) >> 13) + CANVAS[axis] / 2 * PX
    }

    /// The pixels whose centres lie from `start` to `end`.
    fn pixels(&self, axis: usize, start: i32, end: i32) -> Range<i32> {
        let before =
            |at| (0..self.size[axis]).take_while(|&it| self.to_canvas(axis, it) < at).count();
        before(start) as i32..before(end) as i32
    }
}

/// The picture at one size.
pub struct Scene {
    view: View,
    lettering: Lettering,
}

impl Scene {
    /// `desc` is valid.
    pub fn new(desc: TextureDesc) -> Self {
        let view = View::new([desc.width as i32, desc.height as i32]);
        Self { lettering: Lettering::new(&view), view }
    }

    /// Draws a frame on the CPU.
    pub fn draw(&self, frame: u64) -> RgbaImage {
        let [width, height] = self.view.size.map(|side| side as u32);
        let mut image = RgbaImage::new(width, height);
        let renderer = CpuRenderer::new(self, frame as u32);
        let rows = Mutex::new(image.chunks_exact_mut(width as usize * 4).zip(0..));
        let next_row = || rows.lock().ok()?.next();
        let work = || {
            while let Some((rgba, row)) = next_row() {
                renderer.draw_row(row, rgba);
            }
        };
        thread::scope(|scope| {
            for _ in 1..thread::available_parallelism().map_or(1, usize::from) {
                // Without a thread, the others draw its rows.
                _ = thread::Builder::new().spawn_scoped(scope, work);
            }
            work();
        });
        let [red, green, blue, ..] = frame.to_le_bytes();
        image.put_pixel(0, 0, [red, green, blue, 255].into());
        image
    }

    /// The shader's `View`.
    fn constants(&self, frame: u64) -> [i32; 9] {
        let View { size: [width, height], step, sharpness } = self.view;
        let Lettering { corner: [left, top], size: [columns, rows], .. } = self.lettering;
        [width, height, step, sharpness, left, top, columns, rows, frame as i32]
    }
}

/// Draws the scene into a stream's frames: with a graphics pipeline where the device has one.
pub struct Painter {
    scene: Scene,
    format: Format,
    pipeline: Option<Draw>,
}

/// Draws into a texture, given the shader's `View`.
type Draw = Box<dyn FnMut(&Texture, &[i32; 9]) -> Result<()>>;

impl Painter {
    pub fn new(device: &OpenDevice, desc: TextureDesc) -> Result<Self> {
        let scene = Scene::new(desc);
        let pipeline = match (device, desc.format) {
            (OpenDevice::Vulkan(device), Format::Rgba8 | Format::Bgra8) => {
                vulkan::Pipeline::new(device, desc, &scene.lettering.mask)?.map(|mut it| {
                    Box::new(move |to: &Texture, view: &[i32; 9]| it.draw(to, view)) as Draw
                })
            }
            #[cfg(feature = "wgpu")]
            (OpenDevice::Wgpu(open), Format::Rgba8 | Format::Bgra8) => {
                wgpu::Pipeline::new(&open.device, desc.format, &scene.lettering.mask).map(|it| {
                    Box::new(move |to: &Texture, view: &[i32; 9]| it.draw(to, view)) as Draw
                })
            }
            _ => None,
        };
        Ok(Self { scene, format: desc.format, pipeline })
    }

    pub fn has_pipeline(&self) -> bool {
        self.pipeline.is_some()
    }

    pub fn paint(&mut self, frame: &mut SendFrame, number: u64) -> Result<()> {
        frame.set_alpha_mode(AlphaMode::Opaque);
        if let Some(draw) = &mut self.pipeline {
            frame.set_color_space(ColorSpace::Srgb);
            return draw(frame.texture(), &self.scene.constants(number));
        }
        let picture = pixels::pack(DynamicImage::from(self.scene.draw(number)), self.format)?;
        frame.set_color_space(picture.color_space);
        frame.texture().write(&picture.bytes)
    }
}
