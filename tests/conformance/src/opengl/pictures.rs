//! Row order and channel order, as shaders see them.

use crossfence::{
    Device, Format, Mode, Receiver, ReceiverOptions, Route, Sender, SenderOptions, TextureDesc,
};
use crossfence_gl::glow::{self, HasContext};
use crossfence_gl::{GlDevice, Plane};
use crossfence_testkit::{LONG, Parent, assert_same_bytes};

use crate::scenarios::start;
use crate::side::Side;

const SIZE: (u32, u32) = (61, 38);

/// Red rises to the right, green rises downwards, and blue marks the top left corner.
fn color_at(x: u32, y: u32) -> [u8; 4] {
    [x as u8 * 4, y as u8 * 6, if x < 9 && y < 5 { 255 } else { 1 }, 255]
}

const PICTURE: &str = "vec2 at = floor(gl_FragCoord.xy);
    color = vec4(at.x * 4, at.y * 6, at.x < 9 && at.y < 5 ? 255 : 1, 255) / 255;";

/// The picture as a format holds it, top row first.
fn packed(format: Format) -> Vec<u8> {
    let pixels = |step: usize| {
        let rows = (0..SIZE.1).step_by(step);
        rows.flat_map(move |y| (0..SIZE.0).step_by(step).map(move |x| color_at(x, y)))
    };
    match format {
        Format::Rgba8 => pixels(1).flatten().collect(),
        Format::Bgra8 => pixels(1).flat_map(|[r, g, b, a]| [b, g, r, a]).collect(),
        _ => pixels(1).map(|it| it[2]).chain(pixels(2).flat_map(|it| [it[0], it[1]])).collect(),
    }
}

/// Runs a fragment shader over all of `target`, with `sources` as `first` and `second`.
fn draw(gl: &glow::Context, target: glow::Texture, sources: &[Plane], body: &str) {
    let corners = "void main() {
        gl_Position = vec4(gl_VertexID == 1 ? 3 : -1, gl_VertexID == 2 ? 3 : -1, 0, 1);
    }";
    let fragment =
        format!("uniform sampler2D first, second; out vec4 color; void main() {{ {body} }}");
    // SAFETY: the context is current, and every object is its own.
    unsafe {
        let program = gl.create_program().unwrap();
        for (stage, source) in [(glow::VERTEX_SHADER, corners), (glow::FRAGMENT_SHADER, &fragment)]
        {
            let shader = gl.create_shader(stage).unwrap();
            gl.shader_source(shader, &format!("#version 330\n{source}"));
            gl.compile_shader(shader);
            gl.attach_shader(program, shader);
        }
        gl.link_program(program);
        assert!(gl.get_program_link_status(program), "{}", gl.get_program_info_log(program));
        gl.use_program(Some(program));
        gl.uniform_1_i32(gl.get_uniform_location(program, "second").as_ref(), 1);
        for (plane, unit) in sources.iter().zip(glow::TEXTURE0..) {
            gl.active_texture(unit);
            gl.bind_texture(glow::TEXTURE_2D, Some(plane.texture));
        }
        let (framebuffer, color) = (glow::FRAMEBUFFER, glow::COLOR_ATTACHMENT0);
        gl.bind_framebuffer(framebuffer, gl.create_framebuffer().ok());
        gl.framebuffer_texture_2d(framebuffer, color, glow::TEXTURE_2D, Some(target), 0);
        gl.bind_vertex_array(gl.create_vertex_array().ok());
        gl.viewport(0, 0, SIZE.0 as i32, SIZE.1 as i32);
        gl.draw_arrays(glow::TRIANGLES, 0, 3);
        assert_eq!(gl.get_error(), glow::NO_ERROR);
    }
}

/// Draws `body` into a texture of the program's own, and reads that with `t = 0` first.
fn sample(gl: &glow::Context, sources: &[Plane], body: &str) -> Vec<u8> {
    let (width, height) = (SIZE.0 as i32, SIZE.1 as i32);
    let mut pixels = vec![0; (width * height * 4) as usize];
    // SAFETY: the context is current, and the pixels have room for the texture.
    unsafe {
        let target = gl.create_texture().unwrap();
        gl.bind_texture(glow::TEXTURE_2D, Some(target));
        gl.tex_storage_2d(glow::TEXTURE_2D, 1, glow::RGBA8, width, height);
        draw(gl, target, sources, body);
        let into = glow::PixelPackData::Slice(Some(&mut pixels));
        gl.read_pixels(0, 0, width, height, glow::RGBA, glow::UNSIGNED_BYTE, into);
    }
    pixels
}

fn desc(format: Format) -> TextureDesc {
    TextureDesc::new(SIZE.0, SIZE.1, format)
}

fn send(
    parent: &mut Parent,
    device: &Device,
    formats: &[Format],
    paint: impl Fn(&crossfence::Texture),
) {
    let (name, _): (String, Route) = (parent.receive(), parent.receive());
    let options = SenderOptions::new().mode(Mode::Lossless);
    let mut sender = Sender::with_options(device, name, desc(formats[0]), &options).unwrap();
    sender.wait_for_receivers(1, LONG).unwrap();
    for &format in formats {
        sender.set_desc(desc(format)).unwrap();
        let frame = sender.acquire(LONG).unwrap();
        paint(frame.texture());
        frame.publish().unwrap();
    }
    sender.flush(LONG).unwrap();
}

fn receive(
    parent: &mut Parent,
    device: &Device,
    formats: &[Format],
    check: impl Fn(&crossfence::Texture),
) {
    let (name, route): (String, Route) = (parent.receive(), parent.receive());
    let options = ReceiverOptions::new().wait_for_sender(LONG);
    let mut receiver = Receiver::with_options(device, name, &options).unwrap();
    for &format in formats {
        let frame = receiver.next(LONG).unwrap();
        assert_eq!((frame.texture().desc().format, frame.texture().route().taken), (format, route));
        check(frame.texture());
    }
}

fn run(sender: (Side, fn(&mut Parent)), receiver: (Side, fn(&mut Parent))) {
    let route = sender.0.usual_route_to(receiver.0);
    let (mut sender, mut receiver, _) = start(sender, receiver);
    sender.send(route);
    receiver.send(route);
    receiver.join();
    sender.join();
}

fn draw_picture(device: &GlDevice, texture: &crossfence::Texture) {
    let plane = device.planes(texture).unwrap()[0];
    let body = format!("{PICTURE} color = color.{};", if plane.is_bgra { "bgra" } else { "rgba" });
    device.with_context(|gl| draw(gl, plane.texture, &[], &body)).unwrap();
}

#[test]
fn what_opengl_draws_at_the_origin_is_the_top_left() {
    const FORMATS: &[Format] = &[Format::Rgba8, Format::Bgra8];
    let paint: fn(&mut Parent) = |parent| {
        let device = super::device(parent);
        send(parent, &device, FORMATS, |texture| draw_picture(&device, texture));
    };
    let check: fn(&mut Parent) = |parent| {
        let device = parent.receive::<Side>().open();
        receive(parent, &device, FORMATS, |texture| {
            let format = texture.desc().format;
            assert_same_bytes(&texture.to_vec().unwrap(), &packed(format), &format.to_string());
        });
    };
    for other in [Side::Cpu, Side::Lavapipe] {
        run((Side::OpenGl, paint), (other, check));
    }
}

#[test]
fn opengl_samples_the_top_left_at_the_origin() {
    const FORMATS: &[Format] = &[Format::Rgba8, Format::Bgra8, Format::Nv12];
    let paint: fn(&mut Parent) = |parent| {
        let device = parent.receive::<Side>().open();
        send(parent, &device, FORMATS, |it| it.write(&packed(it.desc().format)).unwrap());
    };
    let check: fn(&mut Parent) = |parent| {
        let device = super::device(parent);
        receive(parent, &device, FORMATS, |texture| {
            let planes = device.planes(texture).unwrap();
            let (body, step) = match planes.len() {
                1 => ("color = texture(first, gl_FragCoord.xy / textureSize(first, 0));", 1),
                _ => (
                    "ivec2 at = ivec2(gl_FragCoord.xy);
                    color = vec4(texelFetch(second, at / 2, 0).rg, texelFetch(first, at, 0).r, 1);",
                    2,
                ),
            };
            let expected =
                (0..SIZE.1).flat_map(|y| (0..SIZE.0).map(move |x| (x, y))).flat_map(|(x, y)| {
                    let [red, green, ..] = color_at(x / step * step, y / step * step);
                    [red, green, color_at(x, y)[2], 255]
                });
            let found = device.with_context(|gl| sample(gl, planes, body)).unwrap();
            assert_same_bytes(&found, &expected.collect::<Vec<_>>(), &format!("{texture:?}"));
        });
    };
    for other in [Side::Cpu, Side::Lavapipe] {
        run((other, paint), (Side::OpenGl, check));
    }
}
