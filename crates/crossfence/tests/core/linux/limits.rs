//! Descriptors and memory: none leak, and running out is an error.

use std::fs::{self, File};

use crossfence::ErrorKind::*;
use crossfence::{
    Buffer, BufferDesc, Device, Directory, Fence, Format, Handle, KeyedMutex, Mode, Receiver,
    Result, Route, Sender, Texture, TextureDesc,
};
use crossfence_testkit::{LONG, Peer, SHORT, eventually, open_handles, unique_name};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::{Root, sections};
use crate::handles::{assert_painted, painted, unpack};
use crate::stream::remote_receiver;
use crate::stream_peers::remote_sender;
use crate::support::*;

/// Starts the background thread, whose descriptors stay, and counts what is open then.
pub fn baseline() -> usize {
    let before = open_as(&["socket:", "pipe:"]);
    let fence = Fence::create(&crossfence::CreateOptions::any_adapter()).unwrap();
    let watch = fence.watch(1).unwrap();
    drop((watch, fence));
    eventually("the fence is closed", || {
        let is_watch_closed = open_as(&["eventfd"]) == 1;
        is_watch_closed && sections().is_empty() && open_as(&["socket:", "pipe:"]) <= before
    });
    open_handles()
}

fn open_as(kinds: &[&str]) -> usize {
    let targets = fs::read_dir("/proc/self/fd").unwrap().map(|it| fs::read_link(it?.path()));
    targets
        .flatten()
        .filter(|target| kinds.iter().any(|it| target.to_string_lossy().contains(it)))
        .count()
}

#[track_caller]
pub fn assert_back_at(baseline: usize) {
    eventually("all is closed and unmapped", || {
        let maps = fs::read_to_string("/proc/self/maps").unwrap();
        open_handles() == baseline && !maps.contains("memfd:crossfence")
    });
}

pub fn with_limit<T>(resource: Resource, limit: u64, action: impl FnOnce() -> T) -> T {
    let before = getrlimit(resource);
    setrlimit(resource, Rlimit { current: Some(limit), ..before }).unwrap();
    let result = action();
    setrlimit(resource, before).unwrap();
    result
}

#[test]
fn objects_and_streams_leave_nothing_open_or_mapped() {
    Peer::spawn(|_| {
        let before = baseline();
        for route in [Route::Mapped, Route::Copied] {
            let name = unique_name("object");
            let _texture = painted(&named(&name).route(route));
            assert_painted(&Handle::open(&name).unwrap());
            Directory::inspect(&name).unwrap();

            let (fence, peer) = crate::fence::with_signaller();
            let _pending = fence.watch(9).unwrap();
            peer.kill();
            fails(fence.wait(1, LONG), Abandoned);
            let mutex = KeyedMutex::create(&named(&unique_name("mutex"))).unwrap();
            fails(mutex.acquire(1, SHORT), Timeout);
        }
        for mode in [Mode::Latest, Mode::Lossless] {
            let name = unique_name("stream");
            let (mut sender, mut receiver) = (sender(&name, mode), receiver(&name));
            let mut peer = remote_receiver(&name);
            publish(&mut sender, 1..=2);
            peer.send("hold").receive::<String>();
            peer.kill();
            let _frame = receiver.next(LONG).unwrap();
            let _unpublished = sender.acquire(LONG).unwrap();
        }
        assert_back_at(before);
    })
    .join();
}

#[test]
fn resizes_and_passing_receivers_do_not_pile_up() {
    Peer::spawn(|_| {
        let name = unique_name("stream");
        let (mut sender, mut steady) = (sender(&name, Mode::Latest), receiver(&name));
        for width in 1..=200 {
            sender.set_desc(TextureDesc::new(width, 2, Format::R8)).unwrap();
            publish(&mut sender, [width.into()]);
            check(&steady.next(LONG).unwrap());
            check(&receiver(&name).next(LONG).unwrap());
        }
        // Each end has the frame and the mailbox's two notifiers.
        eventually("only the last frame is left", || sections().len() == 2 * 3);
    })
    .join();
}

#[test]
fn dropping_shared_objects_closes_no_other_file() {
    Peer::spawn(|_| {
        let (before, name) = (baseline(), unique_name("texture"));
        let texture = painted(&named(&name));
        let packed = texture.handle().unwrap().pack().unwrap();
        let handles = [Handle::open(&name).unwrap(), unpack(&packed).unwrap()];
        let imports = handles.each_ref().map(assert_painted);
        let open_others = || [(); 16].map(|()| File::open("/proc/self/exe").unwrap());
        let first = open_others();
        drop((handles, packed, texture));
        let second = open_others();
        drop(imports);
        assert!(first.iter().chain(&second).all(|file| file.metadata().is_ok()));
        assert_back_at(before + 32);
    })
    .join();
}

#[test]
fn running_out_of_memory_is_an_error_and_the_stream_goes_on() {
    Peer::spawn(|_| {
        let (device, name) = (Device::cpu(), unique_name("stream"));
        let (mut sender, mut receiver) = (sender(&name, Mode::Latest), receiver(&name));
        let huge = TextureDesc::new(16_384, 16_384, Format::Rgba32F);
        for resource in [Resource::As, Resource::Fsize] {
            let (name, size) = (unique_name("buffer"), BufferDesc::new(8 << 30));
            let created =
                with_limit(resource, 1 << 30, || Buffer::create(&device, size, &named(&name)));
            assert_eq!(fails(created, OutOfMemory).with_hresult(0x8007_000E).vk_result(), -1);
            fails(Handle::open(name), NotFound);
            fails(with_limit(resource, 1 << 30, || sender.set_desc(huge)), OutOfMemory);
        }
        publish(&mut sender, [1]);
        assert_eq!(check(&receiver.next(LONG).unwrap()), 1);
    })
    .join();
}

#[test]
fn running_out_of_descriptors_at_any_step_is_an_error_and_leaks_nothing() {
    let root = Root::new();
    let peer = root.spawn(|_| {
        let _holder = crate::names::holder("create", "held");
        let mut sender = remote_sender("sent", Mode::Latest);
        sender.send(1).expect("published");
        let before = baseline();
        let actions: [fn() -> Result<()>; 6] = [
            || Fence::create(&named("new")).map(drop),
            || Texture::create(&Device::cpu(), SMALL, &named(r"Global\new")).map(drop),
            || Sender::new(&Device::cpu(), "new", SMALL).map(drop),
            || Fence::open("held")?.watch(9).map(drop),
            || Receiver::open(&Device::cpu(), "sent")?.next(LONG).map(drop),
            || Directory::local().list().map(|entries| assert_eq!(entries.len(), 2)),
        ];
        for action in actions {
            let mut limit = 0;
            while let Err(error) = with_limit(Resource::Nofile, limit, action) {
                assert_eq!(error.kind(), TooManyObjects, "{error}");
                assert_eq!(error.saying("ulimit").with_hresult(0x8007_000E).vk_result(), -10);
                assert_back_at(before);
                limit += 1;
            }
            assert!(limit > 3);
            assert_back_at(before);
        }
    });
    peer.join();
}
