//! A stream's messages against their released bytes, and with what a later release may add.

use crossfence_testkit::Fixture;

use super::cells::{Cursor, OfferTable};
use super::frame_info::{AlphaMode, ColorSpace, FrameInfo};
use super::mailbox::{ENDED, Mailbox, Notice};
use super::message::*;
use crate::ipc::wire::{MessageType, Reader, Writer};
use crate::sys::Section;
use crate::types::error::err;
use crate::version_1_tests::{SMALL, assert_holds, assert_writes, gpu, objects_of, read};
use crate::{Access, DrmModifier, ErrorKind, Fence, Handle, HandleType, Mode, Result, Route};

fn greeting(name: &str) -> Greeting {
    Greeting::from_message(read(name, MessageType::Greeting)).unwrap()
}

#[test]
fn greetings() {
    let plain = greeting("greeting");
    assert_eq!((plain.status.mode, plain.status.frames), (Mode::Latest, 6));
    assert_eq!(plain.status.memory_route.reason(Route::Native), Some("no driver"));
    assert_eq!(plain.description.resource, Some(SMALL.into()));
    assert_writes("greeting", plain.to_message().unwrap());

    let mut native = greeting("native-greeting");
    assert_eq!(native.description.adapter, Some(gpu()));
    assert_eq!(native.description.handle_type, Some(HandleType::D3d11Texture));
    assert_eq!((native.status.receivers, native.status.frame_rate()), (2, 62.5));
    let others: Vec<_> = native.others.iter().map(|(it, sample)| (*it, sample.is_some())).collect();
    assert_eq!(others, [(HandleType::D3d11TextureKmt, true), (HandleType::D3d12Resource, false)]);
    let fence = native.fence.take().unwrap();
    assert_eq!(Fence::import(&fence).unwrap().value(), 0x0807_0605_0403_0201);
    assert!(fence.native_sync().is_some());

    // A receiver takes the fence to wait only. The sender's can signal.
    let mut message = read("native-greeting", MessageType::Greeting);
    check_not_refused(&mut message).unwrap();
    message.get::<crate::Description>().and(message.get::<Access>()).unwrap();
    message.get::<StreamStatus>().unwrap();
    let mut handle = || message.get::<bool>().and(Handle::import(&mut message, Access::ReadWrite));
    (native.sample, native.fence) = (handle().ok(), handle().ok());
    assert_writes("native-greeting", native.to_message().unwrap());
}

#[test]
fn refusals() {
    for (name, kind) in
        [("refused-greeting", MessageType::Greeting), ("refused-welcome", MessageType::Welcome)]
    {
        let error = check_not_refused(&mut read(name, kind)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::TooManyObjects);
        assert!(error.to_string().contains("no room"), "{error}");
        assert_writes(name, begin(kind, Some(&err!(TooManyObjects, "no room"))));
    }
}

#[test]
fn attaches() {
    let [plain, native] = ["attach", "native-attach"].map(|name| {
        let attach = read(name, MessageType::Attach).get::<Attach>().unwrap();
        let mut message = Writer::new(MessageType::Attach);
        message.put(&attach);
        assert_writes(name, message);
        attach
    });
    assert_eq!((plain.max_frames, plain.native_sync, plain.modifier), (3, false, None));
    assert_eq!((native.max_frames, native.native_sync), (13, true));
    assert_eq!(native.modifier, Some(DrmModifier(0x0100_0000_0000_0002)));
    let [Imports { handle_type: HandleType::DmaBuf, formats }] = native.imports[..] else {
        panic!()
    };
    let nv12 = crate::TextureDesc::new(2, 2, crate::Format::Nv12);
    let descs = [crate::BufferDesc::new(1).into(), SMALL.into(), nv12.into()];
    assert_eq!(formats, descs.iter().map(native_bit).sum());
    assert_writes("catch-up", catch_up_request());
}

#[test]
fn a_resource() {
    let it = SlotInfo::from_message(read("resource", MessageType::Resource)).unwrap();
    assert_eq!((it.id, it.epoch, it.route.taken), (9, 2, Route::Mapped));
    assert_eq!(it.handle.description().resource, Some(SMALL.into()));
    assert_writes("resource", it.to_message(Access::ReadWrite).unwrap());
}

#[test]
fn a_welcome_and_its_mailbox() {
    use Notice::*;
    const NOTICES: [(Notice, u64); 5] =
        [(Outcome, ENDED), (Introduced, 1), (Acknowledged, 1), (WantsHostMemory, 2), (Detached, 3)];
    let frames = [6, 7, 8].map(|number| FrameInfo {
        number,
        slot_id: 9,
        timestamp_ns: 1_000_000_000,
        handed_over_ns: 5,
        is_early: number == 8,
        is_awaited: false,
        color_space: ColorSpace::Bt709,
        alpha_mode: AlphaMode::Opaque,
        metadata_len: if number == 7 { 6 } else { 0 },
    });

    let mut welcome = begin(MessageType::Welcome, None);
    let mailbox = Mailbox::create(3, &mut welcome).unwrap();
    let (cells, mut offer_table) = (mailbox.cells(), OfferTable::new(Mode::Lossless, 6));
    (0..3).for_each(|cell| offer_table.offer(cells, cell, frames[cell].to_words(), &()));
    mailbox.write_metadata(1, b"take 1").unwrap();
    cells.give_back(1 << Cursor::new(Mode::Lossless).take(cells, drop).unwrap());
    NOTICES.into_iter().for_each(|(notice, value)| mailbox.post(notice, value));
    let (bytes, objects) = welcome.finish().unwrap();
    Fixture::named("welcome").assert_is(&bytes, objects.len());
    assert_holds("mailbox", &objects[0]);

    let mut welcome = read("welcome", MessageType::Welcome);
    check_not_refused(&mut welcome).unwrap();
    let mailbox = Mailbox::import(3, &mut welcome).unwrap();
    welcome.finish().unwrap();
    assert!(NOTICES.into_iter().all(|(notice, value)| mailbox.notice(notice) == value));
    let cell = Cursor::new(Mode::Latest).take(mailbox.cells(), drop).unwrap();
    let details = mailbox.cells().details(cell);
    assert_eq!((cell, FrameInfo::from_words(details).to_words()), (1, frames[1].to_words()));
    let mut metadata = Vec::new();
    mailbox.read_metadata(1, 6, &mut metadata).unwrap();
    assert_eq!(metadata, b"take 1");
}

#[test]
fn labels_and_flags_of_a_later_release_read_as_none() {
    let info = FrameInfo::from_words([1, 2, 3, 4, 0xFFFF_FF00_FFFF_0006]);
    assert_eq!((info.color_space, info.alpha_mode), (ColorSpace::Unspecified, AlphaMode::Straight));
    assert_eq!((info.metadata_len, info.is_early), (6, false));
}

#[test]
fn a_rejected_route_of_a_later_release_is_left_out() {
    let mut message = Writer::new(MessageType::Greeting);
    message.record(|to| {
        to.put(&Route::Mapped).put(&2u32);
        [9u8, 1].iter().for_each(|code| to.record(|to| _ = to.put(code).put(&code.to_string())));
    });
    let choice = message.into_reader(MessageType::Greeting).unwrap().get::<crate::RouteChoice>();
    assert_eq!(choice.unwrap().to_string(), "mapped; not native: 1");
}

/// The native greeting, in which the last of the bytes `at` has become an unknown code.
fn with_unknown_code(at: &[u8]) -> Result<Greeting> {
    let Fixture { mut bytes, objects, .. } = Fixture::named("native-greeting");
    let places: Vec<_> =
        (at.len()..=bytes.len()).filter(|&end| bytes[..end].ends_with(at)).collect();
    assert!(!places.is_empty());
    places.into_iter().for_each(|end| bytes[end - 1] |= 0x40);
    let mut source = read("native-greeting", MessageType::Greeting);
    let objects = objects.iter().map(|_| source.object().unwrap()).collect();
    Greeting::from_message(Reader::new(MessageType::Greeting, bytes, objects)?)
}

#[test]
fn a_greeting_is_of_use_without_the_handles_of_a_later_release() {
    let described = with_unknown_code(&[0xEE, 1, 5]).unwrap();
    assert_eq!((described.description.handle_type, described.sample.is_some()), (None, true));

    let sampled = with_unknown_code(&[20, 0, 1, 0, 5]).unwrap();
    assert!(sampled.sample.is_none() && sampled.fence.unwrap().native_sync().is_some());

    let fenced = with_unknown_code(&[3, 0, 1, 0, 1]).unwrap();
    assert!(fenced.fence.unwrap().native_sync().is_none() && fenced.others.len() == 2);

    let [(other, _)] = with_unknown_code(&[2, 0, 0, 0, 8]).unwrap().others[..] else { panic!() };
    assert_eq!(other, HandleType::D3d11TextureKmt);

    let used = with_unknown_code(&[17, 0, 0, 0, 3, 3]).unwrap();
    assert_eq!(used.description.resource, Some(SMALL.into()));
    assert!(used.sample.is_none() && used.others[0].1.is_none());

    let formatted = with_unknown_code(&[17, 0, 0, 0, 3]).unwrap();
    assert!(formatted.description.resource.is_none() && formatted.description.adapter.is_some());
    assert!(formatted.desc().unwrap_err().to_string().contains("update crossfence"));
}

#[test]
fn objects_of_a_later_release_are_passed_over_with_their_fields_and_only_so() {
    let section = Section::create(8, &Default::default()).unwrap();
    let object = || objects_of(|to| section.export(to, Access::ReadWrite)).remove(0);
    let written = |has_field: bool| {
        let mut message = Writer::new(MessageType::Handle);
        message.record(|to| {
            to.put(&1u8).object(object());
            _ = has_field.then(|| to.put(&2u8));
        });
        message.put(&3u8).object(object());
        message.into_reader(MessageType::Handle).unwrap()
    };
    let mut message = written(true);
    assert_eq!(message.record(Reader::get::<u8>).unwrap(), 1);
    assert_eq!(message.get::<u8>().unwrap(), 3);
    assert!(message.object().is_ok() && message.object().is_err());
    written(true).finish().unwrap();

    assert_eq!(written(false).record(Reader::get::<u8>).unwrap_err().kind(), ErrorKind::Protocol);
}
