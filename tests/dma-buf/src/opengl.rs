//! dma-bufs in OpenGL, through EGL.

use crossfence::{
    BufferDesc, CreateOptions, Format, Mode, Receiver, Route, Sender, SenderOptions, Texture,
    TextureDesc,
};
use crossfence_gl::DeviceOptions;
use crossfence_test_gl_context::{Profile, Program};
use crossfence_testkit::{LONG, Peer, unique_name};

use crate::contents::{assert_filled, fill};
use crate::devices::{self, Importer};
use crate::export::{LINEAR, TILED};
use crate::import::{Place, offer};

#[test]
fn a_strangers_planes_arrive_intact_or_are_refused() {
    devices::require();
    let (mut importer, desc) =
        (Importer::spawn("opengl"), |it| TextureDesc::new(37, 21, it).into());
    let two_planes: [&[Place]; 3] = [
        &[(0, 0, 128), (0, 8192, 128)],
        &[(0, 16_384, 128), (0, 256, 320)],
        &[(0, 512, 192), (1, 4096, 320)],
    ];
    for places in two_planes {
        for format in [Format::Nv12, Format::P010] {
            assert_eq!(offer(&mut importer, desc(format), places), "intact", "{format} {places:?}");
        }
    }
    for &format in Format::ALL.iter().filter(|it| it.plane_count() == 1) {
        let answer = offer(&mut importer, desc(format), &[(0, 1024, 640)]);
        // Mesa has no sRGB images, and no DRM format with 32-bit floats.
        let is_lacking = matches!(format, Format::Rgba8Srgb | Format::Bgra8Srgb | Format::Rgba32F);
        let expected = if is_lacking { "Unsupported" } else { "intact" };
        assert!(answer.starts_with(expected), "{format}: {answer}");
    }
    for (desc, place) in [
        (BufferDesc::new(99).into(), (0, 0, 0)),
        (desc(Format::Rgba8), (0, 4, 148)),
        (desc(Format::Rgba8), (0, 32 * 1024 - 21 * 256, 256)),
    ] {
        let answer = offer(&mut importer, desc, &[place]);
        assert!(answer.starts_with("Unsupported"), "{desc} at {place:?}: {answer}");
    }
}

#[test]
fn opengl_exports_with_a_modifier_that_it_can_import() {
    devices::require();
    let (device, mut importer) = (devices::open("opengl"), Importer::spawn("cpu"));
    for format in [Format::Bgra8, Format::Nv12] {
        let (desc, name) = (TextureDesc::new(64, 32, format), unique_name("opengl"));
        assert!(device.dma_buf_modifiers(desc).contains(&LINEAR));
        let options = CreateOptions::any_adapter().name(&name);
        let error = Texture::create(&device, desc, &options.clone().dma_buf(&[TILED])).unwrap_err();
        assert!(error.to_string().contains("linear"), "{error}");
        let texture = Texture::create(&device, desc, &options.dma_buf(&[TILED, LINEAR])).unwrap();
        fill(&texture, 1);
        assert_eq!(importer.answer(&name, 1), "intact");
        assert_filled(&texture, 2);
    }
}

#[test]
fn a_stream_of_dma_bufs_reaches_opengl_in_place() {
    const FORMATS: [Format; 3] = [Format::Rgba8, Format::Nv12, Format::Nv12];
    devices::require();
    let (name, desc) = (unique_name("opengl"), |format| TextureDesc::new(64, 32, format));
    let options = SenderOptions::new().mode(Mode::Lossless).dma_buf(&[LINEAR]);
    let mut sender =
        Sender::with_options(&devices::vulkan(), &name, desc(FORMATS[0]), &options).unwrap();
    let mut receiver = Peer::spawn(|parent| {
        let device = devices::open("opengl");
        let mut receiver = Receiver::open(&device, parent.receive::<String>()).unwrap();
        parent.send("attached");
        for (format, number) in FORMATS.into_iter().zip(1..) {
            let frame = receiver.next(LONG).unwrap();
            let texture = frame.texture();
            assert_eq!((texture.desc().format, texture.route().taken), (format, Route::Native));
            assert_filled(texture, number);
        }
    });
    receiver.send(&name).expect("attached");
    for (format, number) in FORMATS.into_iter().zip(1..) {
        sender.set_desc(desc(format)).unwrap();
        let frame = sender.acquire(LONG).unwrap();
        fill(frame.texture(), number);
        frame.publish().unwrap();
    }
    receiver.join();
}

/// Mesa puts a surfaceless context on vgem, where it imports dma-bufs and then cannot map them.
#[test]
fn a_driver_that_only_claims_the_import_is_found_out() {
    devices::require();
    let peer = Peer::spawn(|_| {
        let device = Program::new(Profile::Core).adopt(&DeviceOptions::new());
        let (desc, options) =
            (TextureDesc::new(64, 32, Format::Rgba8), CreateOptions::any_adapter());
        let theirs =
            Texture::create(&devices::vulkan(), desc, &options.dma_buf(&[LINEAR])).unwrap();
        let error = Texture::import(&device, &theirs.handle().unwrap()).unwrap_err();
        assert!(error.to_string().contains("a trial import of rgba8 by dma-buf failed"), "{error}");
        assert_eq!(device.dma_buf_modifiers(desc), []);
    });
    peer.join();
}
