//! `view`, from screenshots of a real X server.

mod screen;

use crossfence::{AlphaMode, BufferDesc, ColorSpace, Device, Format, Sender, TextureDesc, Usage};
use crossfence_testkit::{LONG, eventually, unique_name};
use image::RgbImage;

use crate::support::*;
use screen::Screen;

const BLACK: [u8; 3] = [0; 3];
/// Top left, top right, bottom left, bottom right.
const QUARTERS: [[u8; 3]; 4] = [[200, 40, 30], [20, 160, 60], [50, 70, 220], [128, 128, 128]];

fn quarters(width: u32, height: u32, colors: [[u8; 3]; 4]) -> RgbImage {
    let color = |x, y| colors[usize::from(x >= width / 2) + 2 * usize::from(y >= height / 2)];
    RgbImage::from_fn(width, height, |x, y| color(x, y).into())
}

/// The corners of a picture that lies at `left`, `top`.
fn corners(
    [left, top, width, height]: [u32; 4],
    colors: [[u8; 3]; 4],
) -> Vec<((u32, u32), [u8; 3])> {
    let (right, bottom) = (left + width - 1, top + height - 1);
    [(left, top), (right, top), (left, bottom), (right, bottom)].into_iter().zip(colors).collect()
}

#[test]
fn the_window_keeps_the_aspect_ratio_and_follows_resizes_and_restarts() {
    let screen = Screen::start();
    let (folder, name) = (Folder::new(), unique_name("view"));
    let send = |picture: RgbImage, api| {
        let path = folder.save("picture.png", picture);
        start("send {} {} --fps 20 --api {}", &[&name, &path, api]).once_it_says("sending")
    };
    let sender = send(quarters(400, 200, QUARTERS), "vulkan");
    let view = screen.view(&name, "").once_it_says("showing");
    screen.wait_for("at first", &corners([0, 0, 400, 200], QUARTERS));
    let route = expected_route("vulkan", "wgpu");
    eventually("the title has the rate", || {
        let title = screen.title();
        let rate = title.strip_prefix(&format!("{name}: 400x200 rgba8, "));
        let rate = rate.and_then(|it| it.strip_suffix(&format!(" fps, {route} - crossfence")));
        rate.is_some_and(|it| it.parse::<u32>().unwrap() > 0)
    });

    screen.resize(200, 400);
    let bars = vec![((100, 149), BLACK), ((100, 250), BLACK), ((199, 399), BLACK)];
    screen.wait_for("when tall", &[corners([0, 150, 200, 100], QUARTERS), bars].concat());

    sender.kill();
    eventually("the title tells of the loss", || screen.title().contains("waiting for the sender"));
    screen.resize(700, 100);
    let bars = vec![((249, 50), BLACK), ((450, 50), BLACK), ((699, 99), BLACK)];
    screen.wait_for("with no sender", &[corners([250, 0, 200, 100], QUARTERS), bars].concat());

    let mut turned = QUARTERS;
    turned.reverse();
    let _sender = send(quarters(30, 60, turned), "cpu");
    let bars = vec![((324, 50), BLACK), ((375, 50), BLACK)];
    screen.wait_for("after a restart", &[corners([325, 0, 50, 100], turned), bars].concat());
    let end = format!(" fps, {} - crossfence", expected_route("cpu", "wgpu"));
    eventually("the title follows", || screen.title().ends_with(&end));
    assert!(screen.title().contains("30x60 rgba8"));

    screen.close();
    view.end().ok();
}

#[test]
fn every_format_shows_the_colours_that_were_sent() {
    let screen = Screen::start();
    let (folder, name) = (Folder::new(), unique_name("view"));
    let (mut view, mut colors) = (None, QUARTERS);
    for format in Format::ALL.iter().filter(|it| !matches!(it, Format::R8 | Format::Rg8)) {
        // So that the picture before cannot pass for this one.
        colors.rotate_left(1);
        let path = folder.save("picture.png", quarters(320, 180, colors));
        let line = format!("send {{}} {{}} --fps 20 --api vulkan --format {format}");
        let sender = start(&line, &[&name, &path]).once_it_says("sending");
        view.get_or_insert_with(|| screen.view(&name, "").once_it_says("showing"));
        screen.wait_for(&format.to_string(), &corners([0, 0, 320, 180], colors));
        sender.kill();
    }
    screen.close();
    view.unwrap().end().ok();
}

/// The expected colours are worked out from the standards, not by the program's own conversions.
#[test]
fn labels_decide_what_the_values_mean() {
    use AlphaMode::{Opaque, Premultiplied, Straight};
    use ColorSpace::*;
    use Format::*;

    let screen = Screen::start();
    let video = |[y, cb, cr]: [u8; 3]| vec![y, y, y, y, cb, cr];
    let deep =
        |[y, cb, cr]: [u16; 3]| [y, y, y, y, cb, cr].map(|it| (it << 6).to_le_bytes()).concat();
    let floats = |rgba: [f32; 4]| rgba.map(f32::to_le_bytes).concat().repeat(4);
    let cases = [
        (Nv12, Bt601, Opaque, video([81, 90, 240]), [255, 0, 0]),
        (Nv12, Bt709, Opaque, video([81, 90, 240]), [255, 24, 0]),
        (P010, Bt709, Opaque, deep([691, 167, 105]), [0, 255, 0]),
        // 100 nits, and half of HLG's signal, which is 50.7 nits, against a white of 203.
        (P010, Bt2020Pq, Opaque, deep([509, 512, 512]), [186; 3]),
        (P010, Bt2020Hlg, Opaque, deep([502, 512, 512]), [137; 3]),
        (Rgba32F, Unspecified, Opaque, floats([0.5, 7.0, f32::NAN, 0.0]), [188, 255, 0]),
        (Rgba32F, Srgb, Opaque, floats([0.5, -1.0, 0.25, 0.0]), [128, 0, 64]),
        (Rgba8, DisplayP3, Opaque, [200, 100, 50, 0].repeat(4), [215, 93, 31]),
        (Rgba8, Srgb, Straight, [255, 0, 0, 128].repeat(4), [188, 0, 0]),
        (Rgba8, Srgb, Premultiplied, [0, 128, 0, 128].repeat(4), [0, 188, 0]),
        (R8, Unspecified, Straight, vec![90; 4], [90; 3]),
        (Rg8, Unspecified, Straight, [10, 99].repeat(4), [10, 99, 0]),
    ];
    let (name, desc) = (unique_name("view"), |format| TextureDesc::new(2, 2, format));
    let mut sender = Sender::new(&Device::cpu(), &name, desc(Rgba8)).unwrap();
    let view = screen.view(&name, "--route copied").once_it_says("showing");
    for (format, color_space, alpha_mode, bytes, color) in cases {
        // A sender need not let its frames be sampled.
        let usage = if format == R8 { Usage::empty() } else { Usage::SAMPLED };
        sender.set_desc(desc(format).with_usage(usage)).unwrap();
        let mut frame = sender.acquire(LONG).unwrap();
        frame.texture().write(&bytes).unwrap();
        frame.set_color_space(color_space);
        frame.set_alpha_mode(alpha_mode);
        frame.publish().unwrap();
        screen.wait_for(&format!("{format} as {color_space:?}"), &[((160, 160), color)]);
    }
    eventually("the title has the route", || screen.title().contains("fps, copied"));
    let id = rustix::process::Pid::from_child(&view.child);
    rustix::process::kill_process(id, rustix::process::Signal::TERM).unwrap();
    view.end().ok();
}

#[test]
fn what_cannot_be_shown_gets_its_own_status() {
    let name = unique_name("view");
    let mut blind = command("view {}", &[&name]);
    blind.env_remove("DISPLAY").env_remove("WAYLAND_DISPLAY").env_remove("WAYLAND_SOCKET");
    Running::new(&mut blind).end().fails(8, "no window can be opened: neither WAYLAND_DISPLAY");

    let screen = Screen::start();
    screen.view(&name, "--timeout 10ms").end().fails(3, &name);
    let _buffers = Sender::new(&Device::cpu(), &name, BufferDesc::new(4)).unwrap();
    screen.view(&name, "").end().fails(2, "not a stream of textures");
}
