//! src/bin/gpu_sender.rs

use std::time::Duration;

use crossfence::{Format, Mode, Sender, SenderOptions, TextureDesc};
use crossfence_wgpu::{WgpuDevice, wgpu};

const TIMEOUT: Duration = Duration::from_secs(60);

fn main() -> crossfence::Result<()> {
    let device = WgpuDevice::new()?;
    let desc = TextureDesc::new(640, 360, Format::Rgba8);
    let options = SenderOptions::new().mode(Mode::Lossless);
    let mut sender = Sender::with_options(&device, "colours", desc, &options)?;
    println!("waiting for two receivers");
    sender.wait_for_receivers(2, Duration::MAX)?;

    for colour in [wgpu::Color::RED, wgpu::Color::GREEN, wgpu::Color::BLUE] {
        let frame = sender.acquire(TIMEOUT)?;
        clear(&device, &device.texture(frame.texture())?, colour);
        frame.publish()?;
    }
    sender.flush(TIMEOUT)
}

/// Ordinary wgpu, with no fence or barrier for the sharing.
fn clear(device: &WgpuDevice, texture: &wgpu::Texture, colour: wgpu::Color) {
    let mut encoder = device.raw().create_command_encoder(&Default::default());
    encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
        color_attachments: &[Some(wgpu::RenderPassColorAttachment {
            view: &texture.create_view(&Default::default()),
            depth_slice: None,
            resolve_target: None,
            ops: wgpu::Operations { load: wgpu::LoadOp::Clear(colour), ..Default::default() },
        })],
        ..Default::default()
    });
    device.queue().submit([encoder.finish()]);
}
