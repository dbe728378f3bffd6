//! crossfence-spout, against itself and against the official `Spout.dll`.

use std::ffi::{CString, c_char, c_void};
use std::sync::{Mutex, MutexGuard};
use std::{env, ptr};

use crossfence::{Api, ErrorKind, Format, Route, TextureDesc};
use crossfence_spout::{SenderInfo, SpoutReceiver, SpoutSender, active_sender, senders};
use crossfence_testkit::{LONG, Parent, Peer, SHORT, assert_same_bytes, missing, unique_name};
use windows::Win32::Foundation::HMODULE;
use windows::Win32::Graphics::Direct3D11::ID3D11Texture2D;
use windows::Win32::System::LibraryLoader::{GetProcAddress, LoadLibraryW};
use windows::core::{HSTRING, Interface, PCSTR};

use super::plain::Program;
use super::{DESC, Stack, assert_fails, d3d11};
use crate::contents::{assert_filled, fill, pixels};

const LIBRARY: &str = "CROSSFENCE_TEST_SPOUT";

/// Spout has one list and one active sender for the whole session.
fn alone() -> MutexGuard<'static, ()> {
    static SPOUT: Mutex<()> = Mutex::new(());
    SPOUT.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
}

fn start(name: &str, role: fn(&mut Parent)) -> Peer {
    let mut peer = Stack::Sharing.spawn(Api::D3d11, role);
    peer.send(name);
    peer
}

fn is_listed(name: &str) -> bool {
    senders().unwrap().iter().any(|sender| sender.name == name)
}

/// An object of one of the library's C++ classes.
struct Official {
    library: HMODULE,
    class: &'static str,
    memory: Box<[u64; 1024]>,
}

/// Calls a method by the rest of its decorated name, with arguments of the given types.
macro_rules! call {
    ($object:expr, $method:literal $signature:literal -> $result:ty $(, $argument:expr => $type:ty)*) => {{
        let function = $object.function(&format!("?{}@{}@@QEAA{}", $method, $object.class, $signature));
        // SAFETY: the decorated name states these types, and the pointers outlive the call.
        unsafe {
            let function: unsafe extern "C" fn(*mut u64 $(, $type)*) -> $result = std::mem::transmute(function);
            function($object.memory.as_mut_ptr() $(, $argument)*)
        }
    }};
}

impl Official {
    fn require() {
        if env::var_os(LIBRARY).is_none() {
            missing("Spout.dll");
        }
    }

    fn new(class: &'static str) -> Self {
        let path = HSTRING::from(env::var(LIBRARY).unwrap().replace('/', "\\"));
        // SAFETY: a constructor takes only its object, for which there is ample room.
        unsafe {
            let mut object =
                Self { library: LoadLibraryW(&path).unwrap(), class, memory: Box::new([0; 1024]) };
            let construct: unsafe extern "C" fn(*mut u64) =
                std::mem::transmute(object.function(&format!("??0{class}@@QEAA@XZ")));
            construct(object.memory.as_mut_ptr());
            object
        }
    }

    fn function(&self, name: &str) -> *const c_void {
        let c_name = CString::new(name).unwrap();
        // SAFETY: the name outlives the call.
        unsafe { GetProcAddress(self.library, PCSTR(c_name.as_ptr().cast())) }.expect(name) as _
    }

    /// The lock and the frame count of a sender.
    fn frames_of(name: &CString, is_counted: bool) -> Self {
        let mut frames = Self::new("spoutFrameCount");
        call!(frames, "SetFrameCount" "X_N@Z" -> (), is_counted => bool);
        call!(frames, "EnableFrameCount" "XPEBD@Z" -> (), name.as_ptr() => *const c_char);
        assert!(
            call!(frames, "CreateAccessMutex" "_NPEBD@Z" -> bool, name.as_ptr() => *const c_char)
        );
        frames
    }

    fn lock(&mut self, texture: &ID3D11Texture2D) -> bool {
        call!(self, "CheckTextureAccess" "_NPEAUID3D11Texture2D@@@Z" -> bool, texture.as_raw() => *mut c_void)
    }

    fn unlock(&mut self, texture: &ID3D11Texture2D) {
        call!(self, "AllowTextureAccess" "_NPEAUID3D11Texture2D@@@Z" -> bool, texture.as_raw() => *mut c_void);
    }
}

#[test]
fn the_official_library_finds_our_sender_and_reads_its_frames() {
    Official::require();
    let (_alone, name) = (alone(), unique_name("ours"));
    let mut ours = start(&name, |parent| {
        let (device, name) = (d3d11(parent), parent.receive::<String>());
        let mut sender = SpoutSender::new(&device, &name, DESC).unwrap();
        for seed in 1..=2 {
            let frame = sender.acquire(LONG).unwrap();
            fill(frame.texture(), seed);
            frame.publish().unwrap();
            parent.send("published").expect("go on");
        }
        let _frame = sender.acquire(LONG).unwrap();
        parent.send("locked").expect("end");
    });
    ours.expect("published");
    let mut official = start(&name, |parent| {
        let program = Program::start(parent);
        let name = CString::new(parent.receive::<String>()).unwrap();
        let (mut names, mut directx) =
            (Official::new("spoutSenderNames"), Official::new("spoutDirectX"));
        assert!(call!(names, "FindSenderName" "_NPEBD@Z" -> bool, name.as_ptr() => *const c_char));
        let mut active = [0u8; 256];
        assert!(
            call!(names, "GetActiveSender" "_NPEADH@Z" -> bool, active.as_mut_ptr() => *mut u8, 256 => i32)
        );
        assert!(active.starts_with(name.as_bytes_with_nul()));

        let (mut width, mut height, mut format, mut handle) = (0, 0, 0, ptr::null_mut());
        assert!(call!(names, "GetSenderInfo" "_NPEBDAEAI1AEAPEAXAEAK@Z" -> bool,
            name.as_ptr() => *const c_char, &mut width => &mut u32, &mut height => &mut u32,
            &mut handle => &mut *mut c_void, &mut format => &mut u32));
        assert_eq!((width, height, format), (DESC.width, DESC.height, DESC.format.dxgi()));
        let mut texture = None;
        assert!(
            call!(directx, "OpenDX11shareHandle" "_NPEAUID3D11Device@@PEAPEAUID3D11Texture2D@@PEAX@Z" -> bool,
            program.device.as_raw() => *mut c_void, &mut texture => &mut Option<ID3D11Texture2D>, handle => *mut c_void)
        );
        let (texture, mut frames) = (texture.unwrap(), Official::frames_of(&name, true));

        for number in 1..=2 {
            assert!(frames.lock(&texture));
            assert!(call!(frames, "GetNewFrame" "_NXZ" -> bool));
            assert!(!call!(frames, "GetNewFrame" "_NXZ" -> bool));
            assert_eq!(call!(frames, "GetSenderFrame" "JXZ" -> i32), number);
            assert_same_bytes(
                &program.read(&texture),
                &pixels(DESC, number as u64),
                "Spout's read",
            );
            frames.unlock(&texture);
            parent.send("read").expect("go on");
        }
        assert!(!frames.lock(&texture), "our frame holds Spout's lock");
        parent.send("locked out").expect("go on");
        assert!(!call!(names, "FindSenderName" "_NPEBD@Z" -> bool, name.as_ptr() => *const c_char));
    });
    for (answer, next) in [("read", "published"), ("read", "locked")] {
        official.expect(answer);
        ours.send("go on").expect(next);
        official.send("go on");
    }
    official.expect("locked out");
    ours.send("end");
    ours.join();
    official.send("go on");
    official.join();
}

#[test]
fn we_find_the_official_librarys_sender_and_read_its_frames() {
    Official::require();
    let send: fn(&mut Parent) = |parent| {
        let program = Program::start(parent);
        let name = CString::new(parent.receive::<String>()).unwrap();
        let (mut names, mut directx) =
            (Official::new("spoutSenderNames"), Official::new("spoutDirectX"));
        let (mut texture, mut handle, format) = (None, ptr::null_mut(), DESC.format.dxgi());
        assert!(call!(directx, "CreateSharedDX11Texture"
            "_NPEAUID3D11Device@@IIW4DXGI_FORMAT@@PEAPEAUID3D11Texture2D@@AEAPEAX_N4@Z" -> bool,
            program.device.as_raw() => *mut c_void, DESC.width => u32, DESC.height => u32, format => u32,
            &mut texture => &mut Option<ID3D11Texture2D>, &mut handle => &mut *mut c_void, false => bool, false => bool));
        let mut room = name.as_bytes().to_vec();
        room.resize(256, 0);
        assert!(
            call!(names, "CreateSender" "_NPEADIIPEAXK@Z" -> bool, room.as_mut_ptr() => *mut u8,
            DESC.width => u32, DESC.height => u32, handle => *mut c_void, format => u32)
        );
        let (texture, mut frames) =
            (texture.unwrap(), Official::frames_of(&name, parent.receive()));
        for seed in 1..=2 {
            assert!(frames.lock(&texture));
            program.write(&texture, &pixels(DESC, seed));
            // Reading back waits for the GPU.
            program.read(&texture);
            call!(frames, "SetNewFrame" "XXZ" -> ());
            frames.unlock(&texture);
            parent.send("sent").expect("go on");
        }
        assert!(frames.lock(&texture));
        parent.send("locked").stay();
    };
    let receive: fn(&mut Parent) = |parent| {
        let (device, name, is_counted) =
            (d3d11(parent), parent.receive::<String>(), parent.receive::<bool>());
        let info = senders().unwrap().into_iter().find(|it| it.name == name).unwrap();
        assert_eq!(
            (info.width, info.height, info.format),
            (DESC.width, DESC.height, Some(DESC.format))
        );
        assert!(info.program.ends_with(".exe"), "{}", info.program);
        assert_eq!(active_sender().unwrap().as_ref(), Some(&info));
        assert!(info.adapter().unwrap().is_same(device.adapter()));
        assert_fails(SpoutSender::new(&device, &name, DESC), ErrorKind::NameTaken, &name);

        let mut receiver = SpoutReceiver::open(&device, &name).unwrap();
        for number in 1..=2 {
            let frame = receiver.next(LONG).unwrap();
            assert_eq!(
                (frame.number(), frame.texture().route().taken),
                (is_counted.then_some(number), Route::Native)
            );
            assert_filled(frame.texture(), number);
            drop(frame);
            assert_eq!(
                receiver.next(SHORT).err().map(|it| it.kind()),
                is_counted.then_some(ErrorKind::Timeout)
            );
            parent.send("read").expect("go on");
        }
        assert_eq!(receiver.next(SHORT).unwrap_err().kind(), ErrorKind::Timeout);
        parent.send("locked out").expect("go on");
        assert_eq!(receiver.next(LONG).unwrap_err().kind(), ErrorKind::Ended);
        assert!(!is_listed(&name));

        // The dead sender's name, and the lock that it held, serve the next one.
        let mut heir = SpoutSender::new(&device, &name, DESC).unwrap();
        let frame = heir.acquire(LONG).unwrap();
        fill(frame.texture(), 3);
        frame.publish().unwrap();
        assert_filled(receiver.next(LONG).unwrap().texture(), 3);
    };
    for is_counted in [true, false] {
        let (_alone, name) = (alone(), unique_name("official"));
        let mut official = start(&name, send);
        official.send(is_counted).expect("sent");
        let mut ours = start(&name, receive);
        ours.send(is_counted);
        for next in ["sent", "locked"] {
            ours.expect("read");
            official.send("go on").expect(next);
            ours.send("go on");
        }
        ours.expect("locked out");
        official.kill();
        ours.send("go on");
        ours.join();
    }
}

#[test]
fn a_receiver_follows_every_size_and_format_and_sees_none_before_its_first_frame() {
    fn descs() -> impl Iterator<Item = (TextureDesc, u64)> {
        crate::contents::small_textures()
            .filter(|it| it.format.plane_count() == 1 && it.width != 3)
            .zip(1..)
    }
    let (_alone, name) = (alone(), unique_name("caf\u{e9}"));
    let mut sender = start(&name, |parent| {
        let (device, name) = (d3d11(parent), parent.receive::<String>());
        let mut sender = SpoutSender::new(&device, &name, DESC).unwrap();
        let width = || SenderInfo::of(&name).ok().map(|info| info.width);
        assert!(!is_listed(&name));
        for (desc, seed) in descs() {
            let before = width();
            sender.set_desc(desc).unwrap();
            let frame = sender.acquire(LONG).unwrap();
            fill(frame.texture(), seed);
            assert_eq!(width(), before);
            assert_eq!(frame.publish().unwrap(), seed);
            parent.send("published").expect("go on");
        }
    });
    let mut receiver = start(&name, |parent| {
        let (device, name) = (d3d11(parent), parent.receive::<String>());
        let mut receiver = None;
        for (desc, seed) in descs() {
            parent.expect("look");
            let receiver =
                receiver.get_or_insert_with(|| SpoutReceiver::open(&device, &name).unwrap());
            let frame = receiver.next(LONG).unwrap();
            assert_eq!((frame.texture().desc(), frame.number()), (desc, Some(seed)));
            assert_filled(frame.texture(), seed);
            drop(frame);
            parent.send("read");
        }
    });
    for _ in descs() {
        sender.expect("published");
        receiver.send("look").expect("read");
        sender.send("go on");
    }
    sender.join();
    receiver.join();
    assert!(!is_listed(&name));
}

#[test]
fn what_spout_cannot_carry_is_refused_by_its_cause() {
    let _alone = alone();
    Stack::Sharing.run(Api::D3d11, |parent| {
        let (device, tiny) = (d3d11(parent), TextureDesc::new(1, 1, Format::Bgra8));
        let create = |name: &str| SpoutSender::new(&device, name, tiny);
        for (name, cause) in [
            ("", "empty"),
            (r"Global\x", "backslash"),
            ("\u{e9}cran", "ASCII"),
            (&"x".repeat(240), "239"),
        ] {
            assert_fails(create(name), ErrorKind::InvalidArgument, cause);
        }
        assert_fails(create("SpoutSenderNames"), ErrorKind::NameTaken, "taken");
        let planar = SpoutSender::new(&device, "x", TextureDesc::new(2, 2, Format::Nv12));
        assert_fails(planar, ErrorKind::Unsupported, "two planes");
        assert_fails(SpoutReceiver::open(&device, "nobody"), ErrorKind::NotFound, "nobody");

        let publish = |index: usize| -> crossfence::Result<_> {
            let mut sender = create(&format!("full {index}"))?;
            sender.acquire(LONG)?.publish()?;
            Ok(sender)
        };
        let mut listed: Vec<_> =
            (senders().unwrap().len()..64).map(|it| publish(it).unwrap()).collect();
        assert_eq!(senders().unwrap().len(), 64);
        assert_fails(publish(64), ErrorKind::TooManyObjects, "full");
        listed.pop();
        assert_ne!(active_sender().unwrap().unwrap().name, "full 63");
        publish(64).unwrap();
    });
}

#[test]
fn a_direct3d_that_shares_nothing_cannot_send() {
    super::require_wines_faults();
    Stack::Wine.run(Api::D3d11, |parent| {
        assert_fails(SpoutSender::new(&d3d11(parent), "x", DESC), ErrorKind::Unsupported, "shared");
    });
}
