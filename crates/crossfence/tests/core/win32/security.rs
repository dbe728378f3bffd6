//! The tests have one user, so descriptors that restrict that user stand in for another's view.

use crossfence::ErrorKind::*;
use crossfence::internal::layer::HandleExt;
use crossfence::{Access, Directory, Fence, Grant, Receiver, Sender, SenderOptions, Texture};
use crossfence_testkit::{LONG, Peer, unique_name};

use super::*;
use crate::handles::{assert_painted, painted};
use crate::support::*;

const READ_ONLY: &str = "D:(A;;GR;;;WD)";
const WRITING_DENIED: &str = "D:(D;;GW;;;WD)(A;;GA;;;WD)";
const SYSTEM_ONLY: &str = "D:(A;;GA;;;SY)";

#[test]
fn a_reader_can_wait_and_read_and_the_kernel_keeps_it_from_writing() {
    for sddl in [READ_ONLY, WRITING_DENIED] {
        let name = unique_name("guarded");
        let texture = painted(&named(&name).sddl(sddl));
        let fence = Fence::create(&named(&format!("{name}-fence")).sddl(sddl)).unwrap();
        let mut peer = Peer::spawn(|parent| {
            let name: String = parent.receive();
            let handles =
                [name.clone(), format!("{name}-fence")].map(|it| Handle::open(it).unwrap());
            for handle in &handles {
                assert_eq!(handle.access(), Access::Read);
                assert_eq!(with_view(handle.pack().unwrap(), FILE_MAP_WRITE, drop), None);
                let again = Handle::unpack_kmt(handle.pack_kmt().unwrap()).unwrap();
                assert_eq!(again.access(), Access::Read);
            }
            fails(assert_painted(&handles[0]).write(&picture(SMALL, 2)), AccessDenied);
            let fence = Fence::import(&handles[1]).unwrap();
            fails(fence.signal(1), AccessDenied);
            parent.send("waiting");
            parent.send(fence.wait(5, FOREVER).unwrap()).stay();
        });
        let_fall_asleep(peer.send(&name));
        fence.signal(5).unwrap();
        peer.expect("5");
        // A reader does not keep the name.
        drop(texture);
        fails(Handle::open(&name), NotFound);
    }
}

#[test]
fn one_who_has_no_access_is_refused_and_is_not_shown_the_name() {
    let (device, name) = (Device::cpu(), unique_name("closed"));
    let stream = format!("{name}-stream");
    let _texture = painted(&named(&name).sddl(SYSTEM_ONLY));
    let options = SenderOptions::new().sddl(SYSTEM_ONLY);
    let _sender = Sender::with_options(&device, &stream, SMALL, &options).unwrap();
    let mut peer = Peer::spawn(|parent| {
        let (device, name) = (Device::cpu(), parent.receive::<String>());
        let error = fails(Texture::open(&device, &name), AccessDenied);
        assert_eq!(error.saying("not granted").with_hresult(E_ACCESSDENIED).native_code(), Some(5));
        fails(Receiver::open(&device, format!("{name}-stream")), AccessDenied);
        fails(Fence::create(&named(&name)), NameTaken);
        let listed = Directory::local().list().unwrap();
        assert!(!listed.iter().any(|entry| entry.name.text().starts_with(&name)));
    });
    peer.send(&name);
    peer.join();
}

#[test]
fn a_reader_of_a_stream_gets_frames_that_it_cannot_write() {
    let name = unique_name("stream");
    let options = SenderOptions::new().sddl(READ_ONLY);
    let mut sender = Sender::with_options(&Device::cpu(), &name, SMALL, &options).unwrap();
    publish(&mut sender, [1]);
    let mut peer = Peer::spawn(|parent| {
        let name: String = parent.receive();
        assert_eq!(Directory::inspect(&name).unwrap().access, Access::Read);
        let frame = receiver(&name).next(LONG).unwrap();
        assert_eq!(check(&frame), 1);
        let section = frame.texture().handle().unwrap().pack().unwrap();
        assert_eq!(with_view(section, FILE_MAP_WRITE, drop), None);
    });
    peer.send(name);
    peer.join();
}

#[test]
fn a_reader_gets_no_handle_of_a_drivers() {
    let name = unique_name("native");
    let _planes = two_unnamed_planes(&CreateOptions::same_adapter().name(&name).sddl(READ_ONLY));
    fails(Handle::open(&name), Unsupported).saying("read-only");
}

#[test]
fn a_bad_descriptor_is_refused_with_its_cause() {
    let create = |sddl| Fence::create(&CreateOptions::any_adapter().sddl(sddl));
    fails(create("D:(A;;GA;;;nobody)"), InvalidArgument).saying("not valid");
    fails(create("O:BU"), InvalidArgument).saying("D:");
    fails(create("D:\0"), InvalidArgument).saying("NUL");
    let both = CreateOptions::any_adapter().sddl(READ_ONLY).allow(Grant::everyone(Access::Read));
    fails(Fence::create(&both), InvalidArgument).saying("not both");
    let options = SenderOptions::new().sddl("nonsense");
    fails(Sender::with_options(&Device::cpu(), unique_name("s"), SMALL, &options), InvalidArgument);
}
