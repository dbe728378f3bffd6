//! Peers that are driven by hand, and say only what the version-1 fixtures say.

use std::fs::{self, File};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::{DirBuilderExt, FileExt};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crossfence::ErrorKind::*;
use crossfence::{
    AlphaMode, ColorSpace, Device, Directory, Handle, Mode, PrivateNamespace, Receiver,
    ReceiverOptions, Result, Route, Texture,
};
use crossfence_testkit::{
    Fixture, LONG, Parent, Peer, listener, make_object, noise, receive_message, send_message,
};
use rustix::net::{self, AddressFamily, Shutdown, SocketAddrUnix, SocketFlags, SocketType};

use super::Root;
use crate::handles::painted;
use crate::support::*;

/// What a sender says to a receiver, up to its first frame.
pub const STREAM: [&str; 4] = ["stream-answer", "greeting", "welcome", "resource"];

pub fn fixtures(names: &[&str]) -> Vec<Fixture> {
    names.iter().map(|name| Fixture::named(name)).collect()
}

/// Runs `role` in a process with a `CROSSFENCE_DIR` of its own.
pub fn alone(role: fn(&mut Parent)) {
    Root::new().spawn(role).join();
}

fn text(fixture: &str) -> String {
    String::from_utf8(Fixture::named(fixture).bytes).unwrap()
}

/// A file of a name, by a path that is short enough for a socket.
fn file_of(folder: &str, hash: &str, extension: &str) -> (File, String) {
    let root = PathBuf::from(std::env::var_os("CROSSFENCE_DIR").unwrap());
    let path = root.join(format!("crossfence-{folder}-{}", rustix::process::geteuid().as_raw()));
    _ = fs::DirBuilder::new().mode(0o700).create(&path);
    let folder = File::open(path).unwrap();
    let path = format!("/proc/self/fd/{}/{}.{extension}", folder.as_raw_fd(), text(hash));
    (folder, path)
}

pub fn say(socket: &OwnedFd, message: &Fixture) -> bool {
    let fds: Vec<_> = message.objects.iter().map(|name| make_object(name)).collect();
    send_message(socket, &message.bytes, &fds)
}

#[track_caller]
pub fn hear(socket: &OwnedFd, fixture: &str) -> Vec<OwnedFd> {
    let (bytes, fds) = receive_message(socket);
    Fixture::named(fixture).assert_is(&bytes, fds.len());
    fds
}

fn connect_to(folder: &str, hash: &str) -> OwnedFd {
    let (_folder, path) = file_of(folder, hash, "sock");
    let (family, kind) = (AddressFamily::UNIX, SocketType::SEQPACKET);
    let socket = net::socket_with(family, kind, SocketFlags::CLOEXEC, None).unwrap();
    net::connect(&socket, &SocketAddrUnix::new(path).unwrap()).unwrap();
    socket
}

/// Connects to the holder of "camera".
pub fn connect() -> OwnedFd {
    connect_to("local", "file-name")
}

/// Holds the name "camera", and says the same to whoever connects.
#[derive(Clone, Default)]
pub struct FakeSender(Arc<Mutex<Script>>);

#[derive(Default)]
struct Script {
    messages: Vec<Fixture>,
    /// Whether it stays connected with no more to say, where otherwise it hangs up.
    falls_silent: bool,
    last_connection: Option<OwnedFd>,
}

impl FakeSender {
    pub fn start() -> Self {
        Self::start_at("local", "file-name")
    }

    fn start_at(folder: &str, hash: &str) -> Self {
        let (fake_sender, (_folder, path)) = (Self::default(), file_of(folder, hash, "sock"));
        let (listener, script) =
            (listener(&SocketAddrUnix::new(path).unwrap()), fake_sender.0.clone());
        std::thread::spawn(move || {
            while let Ok(socket) = net::accept_with(&listener, SocketFlags::CLOEXEC) {
                let mut script = script.lock().unwrap();
                if script.messages.iter().all(|message| say(&socket, message))
                    && !script.falls_silent
                {
                    _ = net::shutdown(&socket, Shutdown::Write);
                }
                script.last_connection = Some(socket);
            }
        });
        fake_sender
    }

    pub fn will_say(&self, messages: Vec<Fixture>, falls_silent: bool) {
        let mut script = self.0.lock().unwrap();
        (script.messages, script.falls_silent) = (messages, falls_silent);
    }

    pub fn list_as(&self, bytes: &[u8]) {
        let (_folder, path) = file_of("local", "file-name", "info");
        fs::write(path, bytes).unwrap();
    }
}

/// Returns once the fake sender has said it all, which it has when it answers the next caller.
pub fn attach_to_fake_sender() -> Result<Receiver> {
    Receiver::open(&Device::cpu(), "camera").inspect(|_| _ = Directory::inspect("camera"))
}

/// What a texture of the fixtures holds: rows of the object `pixels`, 192 bytes apart.
fn assert_fixture_pixels(texture: &Texture) {
    let rows: Vec<_> =
        noise(192 * 17, 1).chunks(192).flat_map(|row| &row[..33 * 4]).copied().collect();
    assert_eq!((texture.desc(), texture.route().taken), (SMALL, Route::Mapped));
    assert_eq!(texture.to_vec().unwrap(), rows);
}

#[test]
fn a_receiver_understands_a_version_1_sender() {
    alone(|_| {
        let fake_sender = FakeSender::start();
        fake_sender.will_say(fixtures(&STREAM), true);
        fake_sender.list_as(&Fixture::named("listing").bytes);
        let mut peer = Peer::spawn(|parent| {
            let [entry] = &Directory::local().list().unwrap()[..] else { panic!("not one") };
            assert_eq!(
                (entry.name.text(), entry.description.resource),
                ("camera", Some(SMALL.into()))
            );
            let mut receiver = receiver("camera");
            parent.send("attached").expect("all is said");
            let frame = receiver.next(LONG).unwrap();
            assert_fixture_pixels(frame.texture());
            assert_eq!((frame.number(), frame.missed(), frame.metadata()), (7, 0, &b"take 1"[..]));
            assert_eq!(frame.timestamp(), Duration::from_secs(1));
            assert_eq!(
                (frame.color_space(), frame.alpha_mode()),
                (ColorSpace::Bt709, AlphaMode::Opaque)
            );
            drop(frame);
            assert_eq!(receiver.next(LONG).unwrap().number(), 8);
            fails(receiver.next(LONG), Ended);
        });
        peer.expect("attached");
        hear(fake_sender.0.lock().unwrap().last_connection.as_ref().unwrap(), "attach");
        peer.send("all is said");
        peer.join();
    });
}

#[test]
fn a_sender_serves_a_version_1_receiver() {
    alone(|_| {
        let mut sender = crate::stream_peers::remote_sender("camera", Mode::Latest);
        let (_folder, listing) = file_of("local", "file-name", "info");
        Fixture::named("listing").assert_is(&fs::read(listing).unwrap(), 0);
        let socket = connect();
        hear(&socket, "stream-answer");
        assert_eq!(receive_message(&socket).0[..8], Fixture::named("greeting").bytes[..8]);
        say(&socket, &Fixture::named("attach"));
        let mailbox = File::from(hear(&socket, "welcome").remove(0));
        sender.send(1).expect("published");

        let (bytes, mut fds) = receive_message(&socket);
        assert!(bytes.ends_with(&Fixture::named("texture").bytes[13..]));
        let mut row = [0; 33 * 4];
        File::from(fds.remove(0)).read_exact_at(&mut row, 16 * 192).unwrap();
        assert!(picture(SMALL, 1).ends_with(&row));
        let released = Fixture::named("mailbox").bytes;
        let mut header = [0; 8];
        mailbox.read_exact_at(&mut header, 0).unwrap();
        assert_eq!(
            (mailbox.metadata().unwrap().len() as usize, &header[..]),
            (released.len(), &released[..8])
        );
    });
}

#[test]
fn a_holder_gives_version_1_answers() {
    alone(|_| {
        let mut holder = Peer::spawn(|parent| {
            let _texture = painted(&named("camera"));
            let _namespace = PrivateNamespace::create("app", "suite", &[]).unwrap();
            parent.send("ready").stay();
        });
        holder.expect("ready");
        hear(&connect(), "object-answer");
        hear(&connect_to("global", "namespace-file-name"), "namespace-answer");
    });
}

/// Has another process open "camera" with `open` after each script, and gives what it reports.
fn reports(open: fn(&mut Parent), scripts: Vec<(Vec<Fixture>, bool)>) -> Vec<String> {
    let (fake_sender, mut peer) = (FakeSender::start(), Peer::spawn(open));
    let report = |(messages, falls_silent)| {
        fake_sender.will_say(messages, falls_silent);
        peer.send("open").receive()
    };
    scripts.into_iter().map(report).collect()
}

fn report(parent: &mut Parent, open: fn() -> Result<()>) {
    loop {
        parent.expect("open");
        parent
            .send(open().map_or_else(|it| format!("{:?}: {it}", it.kind()), |()| "opened".into()));
    }
}

#[track_caller]
fn assert_reports(reports: &[String], expected: &[(&str, &str)]) {
    assert_eq!(reports.len(), expected.len());
    for (report, (kind, text)) in reports.iter().zip(expected) {
        assert!(report.starts_with(kind) && report.contains(text), "{report}");
    }
}

#[test]
fn an_opener_understands_version_1_answers_and_names_a_later_version() {
    alone(|_| {
        let mut answers =
            fixtures(&["object-answer", "denied-answer", "failed-answer", "object-answer"]);
        answers[3].bytes[4] = 2;
        let open = |parent: &mut Parent| {
            report(parent, || {
                Texture::open(&Device::cpu(), "camera").map(|it| assert_fixture_pixels(&it))
            })
        };
        assert_reports(
            &reports(open, answers.into_iter().map(|it| (vec![it], false)).collect()),
            &[
                ("opened", ""),
                ("AccessDenied", ""),
                ("TooManyObjects", "no room"),
                ("Protocol", "version 2"),
            ],
        );

        FakeSender::start_at("global", "namespace-file-name")
            .will_say(fixtures(&["namespace-answer"]), false);
        Peer::spawn(|_| drop(PrivateNamespace::open("app", "suite").unwrap())).join();
    });
}

#[test]
fn a_receiver_names_what_it_does_not_know_each_time() {
    alone(|_| {
        let changed = |index: usize, at: usize, to| {
            let mut messages = fixtures(&STREAM);
            messages[index].bytes[at] = to;
            (messages, true)
        };
        let resource = Fixture::named("resource").bytes;
        let format = resource.windows(5).position(|it| it == [17, 0, 0, 0, 3]).unwrap() + 4;
        let open = |parent: &mut Parent| {
            report(parent, || {
                let mut receiver = attach_to_fake_sender()?;
                receiver.next(LONG).or_else(|_| receiver.next(LONG)).map(drop)
            })
        };
        let mut scripts: Vec<_> = (0..4).map(|index| changed(index, 4, 2)).collect();
        scripts.push(changed(3, format, 12));
        let mut expected = vec![("Protocol", "version 2"); 4];
        expected.push(("Protocol", "format 12"));
        assert_reports(&reports(open, scripts), &expected);
    });
}

#[test]
fn a_sender_that_falls_silent_holds_up_no_receiver() {
    alone(|_| {
        let open = |parent: &mut Parent| {
            report(parent, || {
                let options = ReceiverOptions::new().wait_for_sender(POLL);
                Receiver::with_options(&Device::cpu(), "camera", &options).map(drop)
            })
        };
        let scripts = (0..3).map(|said| (fixtures(&STREAM[..said]), true)).collect();
        assert_reports(&reports(open, scripts), &[("Timeout", ""); 3]);
    });
    alone(|_| {
        FakeSender::start().will_say(fixtures(&STREAM[..3]), true);
        Peer::spawn(|_| _ = fails(receiver("camera").next(FOREVER), Protocol).saying("withholds"))
            .join();
    });
}

#[test]
fn a_blocking_socket_from_a_holder_does_not_stop_the_background_thread() {
    alone(|_| {
        let (ours, theirs) = super::sockets::pair(SocketType::SEQPACKET);
        let (_folder, path) = file_of("local", "file-name", "sock");
        let fds = [listener(&SocketAddrUnix::new(path).unwrap()), make_object("pixels")];
        send_message(ours, &Fixture::named("named-texture").bytes, &fds);
        let handle = Handle::receive(theirs, LONG).unwrap();
        for _ in 0..2 {
            assert!(!receive_message(connect()).0.is_empty());
        }
        let _other = painted(&named("other"));
        Peer::spawn(|_| drop(crate::handles::assert_painted(&Handle::open("other").unwrap())))
            .join();
        drop(handle);
    });
}
