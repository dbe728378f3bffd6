//! Tests of format version 1: handles and pages are read from, and written as, their released bytes.

use std::time::Duration;

use crossfence_testkit::Fixture;
#[cfg(target_os = "linux")]
use crossfence_testkit::make_object as object;

use crate::ipc::wire::{MessageType, Reader, Writer};
use crate::sys::{self, Mapping, OsObject, Section};
use crate::*;

pub const SMALL: TextureDesc = TextureDesc::new(33, 17, Format::Rgba8);

pub fn gpu() -> Adapter {
    let mut adapter = Adapter::new("GPU");
    adapter.luid = Some(0x1122_3344_5566_7788);
    (adapter.device_uuid, adapter.driver_uuid) = (Some([0xDD; 16]), Some([0xEE; 16]));
    adapter
}

pub fn objects_of(write: impl FnOnce(&mut Writer) -> Result<()>) -> Vec<OsObject> {
    let mut message = Writer::new(MessageType::Handle);
    write(&mut message).unwrap();
    message.finish().unwrap().1
}

pub fn map(section: &OsObject, len: usize) -> Mapping {
    let mut message = Writer::new(MessageType::Handle);
    message.object(sys::duplicate(sys::borrow(section)).unwrap());
    let section = Section::import(&mut message.into_reader(MessageType::Handle).unwrap(), len);
    section.unwrap().map(Access::ReadWrite).unwrap()
}

#[cfg(windows)]
fn object(name: &str) -> OsObject {
    let bytes = match name {
        "fence-page" | "keyed-mutex-page" | "mailbox" => Fixture::named(name).bytes,
        "holders" => Fixture::named("holders-page").bytes,
        _ => vec![0; 1 << 16],
    };
    crate::ipc::windows::version_1_tests::section_with(0, &bytes)
}

pub fn read(name: &str, kind: MessageType) -> Reader {
    let Fixture { bytes, objects, .. } = Fixture::named(name);
    Reader::new(kind, bytes, objects.into_iter().map(object).collect()).unwrap()
}

#[track_caller]
pub fn assert_writes(name: &str, message: Writer) {
    let (bytes, objects) = message.finish().unwrap();
    Fixture::named(name).assert_is(&bytes, objects.len());
}

#[track_caller]
pub fn assert_holds(name: &str, section: &OsObject) {
    let fixture = Fixture::named(name);
    let mut bytes = vec![0; fixture.bytes.len()];
    map(section, bytes.len()).read(0, &mut bytes).unwrap();
    fixture.assert_is(&bytes, 0);
}

#[track_caller]
fn round_trip(name: &str) -> Handle {
    let handle = Handle::from_message(read(name, MessageType::Handle)).unwrap();
    assert_writes(name, handle.to_message().unwrap());
    handle
}

#[test]
fn enumerations_keep_their_codes() {
    macro_rules! codes {
        ($($type:ident: $($variant:ident)+;)+) => { vec![$($($type::$variant.code()),+),+] };
    }
    let mut codes = codes! {
        Access: Read ReadWrite;
        Sharing: Unshared SameAdapter AnyAdapter;
        Kind: Fence KeyedMutex Texture Buffer Stream NativeSync;
        Format: R8 Rg8 Rgba8 Rgba8Srgb Bgra8 Bgra8Srgb Rgb10A2 Rgba16F Rgba32F Nv12 P010;
        HandleType: OpaqueFd SyncFd OpaqueWin32 OpaqueWin32Kmt D3d11Texture D3d11TextureKmt
            D3d12Heap D3d12Resource D3d12Fence DmaBuf;
        SyncKind: Timeline BinarySemaphore BinaryFence;
        Route: Native Mapped Copied;
        Mode: Latest Lossless;
        ColorSpace: Unspecified Srgb LinearSrgb DisplayP3 Bt601 Bt709 Bt2020Pq Bt2020Hlg;
        AlphaMode: Straight Premultiplied Opaque;
    };
    codes.extend([Usage::SAMPLED, Usage::RENDER_TARGET, Usage::STORAGE].map(|it| it.bits() as u8));
    Fixture::named("codes").assert_is(&codes, 0);
}

#[test]
fn host_memory() {
    let texture = round_trip("texture");
    assert_eq!(texture.description().resource, Some(SMALL.into()));
    assert_eq!(texture.layout().unwrap().planes()[0].stride, 192);
    assert_eq!((texture.access(), texture.sharing()), (Access::ReadWrite, Sharing::AnyAdapter));
    let buffer = round_trip("read-only-buffer");
    assert_eq!(buffer.description().resource, Some(BufferDesc::new(1000).into()));
    assert_eq!((buffer.access(), buffer.layout().unwrap().size()), (Access::Read, 4096));
    let named = round_trip("named-texture");
    assert_eq!(named.name().unwrap().to_string(), r"Global\crossfence fixture");
}

#[test]
fn a_drivers_handles() {
    let planes = round_trip("native-planes");
    assert_eq!(planes.adapter(), Some(&gpu()));
    assert_eq!(planes.description().resource, Some(TextureDesc::new(64, 32, Format::Nv12).into()));
    let facts = |it: &NativeAllocation| (it.size, it.memory_type, it.dedicated, it.offset);
    let facts: Vec<_> = planes.native_memory().unwrap().allocations().iter().map(facts).collect();
    assert_eq!(facts, [(4096, Some(3), true, 0), (2048, Some(3), false, 256)]);

    let kmt = round_trip("kmt-texture");
    assert_eq!(kmt.native_memory().unwrap().allocations()[0].handle.kmt_value(), Some(0xC000_0042));
    assert!(round_trip("signalled-sync").native_sync().unwrap().handle.is_signalled());
    let named = round_trip("named-sync");
    let sync = named.native_sync().unwrap();
    assert_eq!(
        (sync.kind, sync.handle.handle_type()),
        (SyncKind::Timeline, HandleType::D3d12Fence)
    );
    assert_eq!(sync.handle.name().unwrap().to_string(), r"app\café");
}

#[test]
fn a_drivers_handle_that_claims_to_be_read_only_is_refused() {
    for name in ["kmt-texture", "signalled-sync"] {
        let mut bytes = Fixture::named(name).bytes;
        bytes[17] = Access::Read.code();
        let message = Reader::new(MessageType::Handle, bytes, Vec::new()).unwrap();
        assert!(Handle::from_message(message).unwrap_err().to_string().contains("read-only"));
    }
}

fn page_of(handle: &Handle) -> OsObject {
    objects_of(|to| handle.export_for_waiter(to, Access::ReadWrite)).remove(0)
}

#[test]
fn a_fence_and_its_page() {
    const VALUE: u64 = 0x0807_0605_0403_0201;
    assert_eq!(Fence::import(&round_trip("fence")).unwrap().value(), VALUE);
    assert_eq!(Fence::import(&round_trip("read-only-fence")).unwrap().value(), VALUE);

    let fence = Fence::create(&CreateOptions::any_adapter()).unwrap();
    let handle = fence.handle().unwrap();
    fence.signal(VALUE).unwrap();
    let message = handle.to_message().unwrap().into_reader(MessageType::Handle).unwrap();
    drop(Handle::from_message(message).unwrap());
    assert_holds("fence-page", &page_of(&handle));
}

#[test]
fn a_keyed_mutex_and_its_page() {
    let handle = Handle::from_message(read("keyed-mutex", MessageType::Handle)).unwrap();
    let orphan = KeyedMutex::import(&handle).unwrap();
    // Signaller slot 1 holds it, and no process has that slot.
    assert_eq!(orphan.acquire(7, Duration::ZERO).unwrap_err().kind(), ErrorKind::Abandoned);
    assert_writes("keyed-mutex", handle.to_message().unwrap());

    let mutex = KeyedMutex::create(&CreateOptions::any_adapter()).unwrap();
    mutex.acquire(0, Duration::ZERO).unwrap().release(7).unwrap();
    let _held = mutex.acquire(7, Duration::ZERO).unwrap();
    assert_holds("keyed-mutex-page", &page_of(&mutex.handle().unwrap()));
}

#[test]
fn a_message_or_a_page_of_another_version_is_refused_by_its_number() {
    let assert_refused = |error: Error| {
        assert_eq!(error.kind(), ErrorKind::Protocol, "{error}");
        assert!(error.to_string().contains("version 2, and this program knows 1; update"));
    };
    let mut texture = Fixture::named("texture").bytes;
    texture[4] = 2;
    assert_refused(Reader::new(MessageType::Handle, texture, Vec::new()).err().unwrap());
    for name in ["fence", "keyed-mutex"] {
        let Fixture { bytes, objects, .. } = Fixture::named(name);
        let objects: Vec<_> = objects.into_iter().map(object).collect();
        map(&objects[0], 8).write(4, &[2]).unwrap();
        let message = Reader::new(MessageType::Handle, bytes, objects).unwrap();
        assert_refused(Handle::from_message(message).unwrap_err());
    }
}
