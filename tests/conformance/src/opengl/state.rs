//! The program's state neither disturbs crossfence nor is disturbed by it.

use crossfence::{BufferDesc, Desc, Device, Format, Resource, Route, TextureDesc};
use crossfence_gl::glow::{self, HasContext};

use super::program::{PROFILES, Profile, Program};
use super::{create, options, routes};
use crate::contents::{assert_filled, fill};
use crate::side::Side;
use crate::vulkan;

const RED_SCALE: u32 = 0x0D14;
const GREEN_BIAS: u32 = 0x0D19;

/// Sets state under which any careless copy goes wrong, and gives the names to ask it back by.
fn make_hostile(program: &Program, profile: Profile) -> Vec<u32> {
    use glow::*;
    let gl = &program.gl;
    let mut modes = vec![
        (PACK_ALIGNMENT, 8),
        (UNPACK_ALIGNMENT, 8),
        (PACK_ROW_LENGTH, 5000),
        (UNPACK_ROW_LENGTH, 7),
        (PACK_SKIP_ROWS, 3),
        (UNPACK_SKIP_ROWS, 4),
        (PACK_SKIP_PIXELS, 5),
        (UNPACK_SKIP_PIXELS, 6),
        (UNPACK_SKIP_IMAGES, 2),
        (UNPACK_IMAGE_HEIGHT, 9),
    ];
    if profile != Profile::Embedded {
        modes.extend([(PACK_SWAP_BYTES, 1), (UNPACK_SWAP_BYTES, 1), (PACK_SKIP_IMAGES, 1)]);
    }
    for (extension, mode) in
        [("GL_MESA_pack_invert", 0x8758), ("GL_ANGLE_pack_reverse_row_order", 0x93A4)]
    {
        modes.extend(gl.supported_extensions().contains(extension).then_some((mode, 1)));
    }
    let buffers = [
        (PIXEL_PACK_BUFFER, PIXEL_PACK_BUFFER_BINDING),
        (PIXEL_UNPACK_BUFFER, PIXEL_UNPACK_BUFFER_BINDING),
        (COPY_READ_BUFFER, COPY_READ_BUFFER_BINDING),
        (COPY_WRITE_BUFFER, COPY_WRITE_BUFFER_BINDING),
        (ARRAY_BUFFER, ARRAY_BUFFER_BINDING),
    ];
    let switches = [SCISSOR_TEST, RASTERIZER_DISCARD, BLEND];
    let mut names = vec![
        ACTIVE_TEXTURE,
        TEXTURE_BINDING_2D,
        READ_FRAMEBUFFER_BINDING,
        DRAW_FRAMEBUFFER_BINDING,
    ];
    // SAFETY: the context is current, and has this state.
    unsafe {
        modes.iter().for_each(|&(mode, value)| gl.pixel_store_i32(mode, value));
        for (target, _) in buffers {
            gl.bind_buffer(target, gl.create_buffer().ok());
            gl.buffer_data_size(target, 4, STATIC_DRAW);
        }
        gl.active_texture(TEXTURE5);
        gl.bind_texture(TEXTURE_2D, gl.create_texture().ok());
        gl.bind_framebuffer(READ_FRAMEBUFFER, gl.create_framebuffer().ok());
        gl.bind_framebuffer(DRAW_FRAMEBUFFER, gl.create_framebuffer().ok());
        switches.into_iter().for_each(|switch| gl.enable(switch));
        gl.scissor(0, 0, 0, 0);
        gl.color_mask(false, false, false, false);
        if profile == Profile::Compatibility {
            let transfer: extern "system" fn(u32, f32) =
                std::mem::transmute(program.load("glPixelTransferf"));
            transfer(RED_SCALE, 0.5);
            transfer(GREEN_BIAS, 0.25);
            names.extend([RED_SCALE, GREEN_BIAS]);
        }
        assert_eq!(gl.get_error(), NO_ERROR);
    }
    names.extend(modes.iter().map(|it| it.0).chain(buffers.map(|it| it.1)).chain(switches));
    names
}

/// Each copy is checked on another device, so that two faults cannot cancel.
fn exchange<D: Desc>(ours: &Device, theirs: &Device, desc: D, route: Route, check: &impl Fn()) {
    let made = create(ours, desc, route);
    check();
    let seen = Resource::<D>::import(theirs, &made.handle().unwrap()).unwrap();
    fill(&made, 1);
    check();
    assert_filled(&seen, 1);
    fill(&seen, 2);
    assert_filled(&made, 2);
    check();
    drop(made);
    check();
}

#[test]
fn hostile_state_is_ignored_and_kept() {
    Side::OpenGl.run(|_| {
        let theirs = vulkan::open(Side::Lavapipe);
        for &profile in PROFILES {
            let program = Program::new(profile);
            let names = make_hostile(&program, profile);
            // SAFETY: the context is current, and each name has one value.
            let read = || unsafe {
                let values = names.iter().map(|&it| (it, program.gl.get_parameter_f32(it)));
                (values.collect::<Vec<_>>(), program.gl.get_error())
            };
            let before = read();
            let (device, check) =
                (program.adopt(&options()), || assert_eq!(read(), before, "{profile:?}"));
            check();
            for route in routes() {
                for &format in Format::ALL {
                    exchange(&device, &theirs, TextureDesc::new(37, 11, format), route, &check);
                }
            }
            // OpenGL ES pins no memory.
            let side = if profile == Profile::Embedded {
                Side::OpenGl
            } else {
                Side::OpenGl.for_buffers()
            };
            for route in side.routes_to(Side::Lavapipe) {
                exchange(&device, &theirs, BufferDesc::new(4099), route, &check);
            }
            drop(device);
            check();
        }
    });
}

#[test]
fn an_error_of_the_programs_fails_no_call() {
    Side::OpenGl.run(|_| {
        let program = Program::new(PROFILES[0]);
        let device = program.adopt(&options());
        let texture = create(&device, TextureDesc::new(3, 2, Format::R8), Route::Copied);
        // SAFETY: the context is current; the call only raises INVALID_ENUM.
        unsafe { program.gl.enable(0xFFFF) };
        fill(&texture, 1);
        assert_filled(&texture, 1);
    });
}

#[test]
fn a_headless_device_leaves_the_programs_context_current() {
    Side::OpenGl.run(|parent| {
        let program = Program::new(PROFILES[PROFILES.len() - 1]);
        // SAFETY: the context is current.
        unsafe { program.gl.pixel_store_i32(glow::PACK_ROW_LENGTH, 77) };
        let texture =
            create(&super::device(parent), TextureDesc::new(3, 2, Format::R8), routes()[0]);
        fill(&texture, 1);
        assert_filled(&texture, 1);
        drop(texture);
        // SAFETY: a context is current, or else the call does nothing.
        assert_eq!(unsafe { program.gl.get_parameter_i32(glow::PACK_ROW_LENGTH) }, 77);
    });
}
