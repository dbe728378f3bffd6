//! The window, its surface and its events.

use std::sync::Arc;

use crossfence::{Result, TextureDesc};
use crossfence_wgpu::wgpu::{self, CurrentSurfaceTexture};
use winit::application::ApplicationHandler;
use winit::dpi::PhysicalSize;
use winit::event::{KeyEvent, WindowEvent};
use winit::event_loop::{ActiveEventLoop, EventLoop, EventLoopProxy};
use winit::keyboard::{Key, NamedKey};
use winit::window::{Window, WindowId};

use super::Args;
use super::feed::{Feed, FeedEvent};
use super::picture::Picture;
use crate::devices::wgpu::{INSTANCE, Open};
use crate::devices::{self, OpenDevice, Survey};
use crate::exit::{Outcome, Stop, err};
use crate::output::{self, note};

/// A new window has the stream's size, as far as its longer side lies in this range.
const LONGER_SIDE: (u32, u32) = (320, 1280);

pub fn show(
    event_loop: EventLoop<FeedEvent>,
    args: &Args,
    survey: &Survey,
    desc: TextureDesc,
) -> Outcome {
    let proxy = event_loop.create_proxy();
    let mut app = App { args, survey, desc, proxy, viewer: None, outcome: Ok(()) };
    let ran = event_loop.run_app(&mut app);
    app.outcome.and(ran.map_err(|error| err!(Other, "the display failed: {error}").into()))
}

struct App<'a> {
    args: &'a Args,
    survey: &'a Survey,
    desc: TextureDesc,
    proxy: EventLoopProxy<FeedEvent>,
    viewer: Option<Viewer>,
    outcome: Outcome,
}

impl App<'_> {
    fn open(&self, event_loop: &ActiveEventLoop) -> Result<Viewer> {
        let longer = self.desc.width.max(self.desc.height);
        let scale =
            |side: u32| (side * longer.clamp(LONGER_SIDE.0, LONGER_SIDE.1) / longer).max(64);
        let attributes = Window::default_attributes()
            .with_title(self.title("waiting for a frame"))
            .with_inner_size(PhysicalSize::new(scale(self.desc.width), scale(self.desc.height)));
        let window = event_loop.create_window(attributes);
        let window = Arc::new(window.map_err(|it| err!(Other, "cannot open a window: {it}"))?);
        let (chosen, viewer) = self.survey.first_that(|device| {
            let OpenDevice::Wgpu(gpu) = device else { return Err(err!(Unsupported, "not wgpu")) };
            let surface = create_surface(&window)?;
            let formats = surface.get_capabilities(gpu.adapter).formats;
            let is_8_bit = |it: &wgpu::TextureFormat| {
                use wgpu::TextureFormat::{Bgra8Unorm, Rgba8Unorm};
                matches!(it.remove_srgb_suffix(), Bgra8Unorm | Rgba8Unorm)
            };
            let format = formats.into_iter().find(is_8_bit);
            let format =
                format.ok_or_else(|| err!(Unsupported, "it cannot draw on this display"))?;
            let feed = Feed::start(&gpu.device, self.args, self.proxy.clone())?;
            let (picture, window) = (Picture::new(&gpu.device, format), window.clone());
            Ok(Viewer { feed, picture, surface, format, size: None, gpu, window })
        })?;
        note!("showing {:?} with {chosen}", self.args.name);
        Ok(viewer)
    }

    fn title(&self, status: &str) -> String {
        output::inert(format_args!("{}: {status} - crossfence", self.args.name))
    }

    fn stop(&mut self, event_loop: &ActiveEventLoop, stop: Stop) {
        if self.outcome.is_ok() {
            self.outcome = Err(stop);
        }
        event_loop.exit();
    }
}

impl ApplicationHandler<FeedEvent> for App<'_> {
    fn resumed(&mut self, event_loop: &ActiveEventLoop) {
        if self.viewer.is_none() {
            match self.open(event_loop) {
                Ok(viewer) => self.viewer = Some(viewer),
                Err(error) => self.stop(event_loop, error.into()),
            }
        }
    }

    fn user_event(&mut self, event_loop: &ActiveEventLoop, event: FeedEvent) {
        let Some(Viewer { window, .. }) = &self.viewer else { return };
        match event {
            FeedEvent::Frame => window.request_redraw(),
            FeedEvent::Status(status) => window.set_title(&self.title(&status)),
            FeedEvent::Stopped(stop) => self.stop(event_loop, stop),
        }
    }

    fn window_event(&mut self, event_loop: &ActiveEventLoop, _: WindowId, event: WindowEvent) {
        let Some(viewer) = &mut self.viewer else { return };
        match event {
            WindowEvent::CloseRequested | WindowEvent::Destroyed => event_loop.exit(),
            WindowEvent::KeyboardInput {
                event: KeyEvent { logical_key, state, .. },
                is_synthetic: false,
                ..
            } if state.is_pressed() => {
                if let Key::Named(NamedKey::Escape) | Key::Character("q" | "Q") =
                    logical_key.as_ref()
                {
                    event_loop.exit();
                }
            }
            WindowEvent::Resized(_) | WindowEvent::Occluded(false) => {
                viewer.window.request_redraw()
            }
            WindowEvent::RedrawRequested => {
                if let Err(error) = viewer.redraw().and_then(|()| devices::check_validation()) {
                    self.stop(event_loop, error.into());
                }
            }
            _ => {}
        }
    }

    /// The surface must go while the display is still connected.
    fn exiting(&mut self, _: &ActiveEventLoop) {
        self.viewer = None;
    }
}

struct Viewer {
    feed: Feed,
    picture: Picture,
    surface: wgpu::Surface<'static>,
    format: wgpu::TextureFormat,
    /// The size that the surface was made for, unless it must be made again.
    size: Option<PhysicalSize<u32>>,
    gpu: Open,
    window: Arc<Window>,
}

impl Viewer {
    fn redraw(&mut self) -> Result<()> {
        if let Some(frame) = self.feed.take() {
            self.picture.update(&frame)?;
        }
        let size = self.window.inner_size();
        if size.width == 0 || size.height == 0 {
            return Ok(());
        }
        if self.size.replace(size) != Some(size) {
            self.configure(size)?;
        }
        match self.surface.get_current_texture() {
            CurrentSurfaceTexture::Success(target) | CurrentSurfaceTexture::Suboptimal(target) => {
                self.picture.draw(&target.texture);
                self.window.pre_present_notify();
                self.gpu.device.queue().present(target);
                return Ok(());
            }
            CurrentSurfaceTexture::Occluded => return Ok(()),
            CurrentSurfaceTexture::Timeout => {}
            CurrentSurfaceTexture::Outdated => self.size = None,
            CurrentSurfaceTexture::Lost => {
                (self.surface, self.size) = (create_surface(&self.window)?, None);
            }
            CurrentSurfaceTexture::Validation => return Err(err!(Other, "wgpu gave no surface")),
        }
        self.window.request_redraw();
        Ok(())
    }

    fn configure(&self, size: PhysicalSize<u32>) -> Result<()> {
        let device = self.gpu.device.raw();
        let most = device.limits().max_texture_dimension_2d;
        let (width, height) = (size.width.min(most), size.height.min(most));
        let config = self.surface.get_default_config(self.gpu.adapter, width, height);
        let mut config =
            config.ok_or_else(|| err!(Other, "the window can no longer be drawn on"))?;
        (config.format, config.present_mode) = (self.format, wgpu::PresentMode::AutoVsync);
        self.surface.configure(device, &config);
        Ok(())
    }
}

fn create_surface(window: &Arc<Window>) -> Result<wgpu::Surface<'static>> {
    let surface = INSTANCE.create_surface(window.clone());
    surface.map_err(|error| err!(Unsupported, "wgpu cannot draw on this display: {error}"))
}
