//! One side runs out, at every step where it can. Both are told why, and both go on afterwards.

use std::fs::{self, File};
use std::os::fd::AsRawFd;

use crossfence::ErrorKind::*;
use crossfence::{
    Buffer, BufferDesc, CreateOptions, Device, Directory, Fence, Format, Mode, Receiver, Result,
    Route, Sender, Texture, TextureDesc,
};
use crossfence_testkit::{LONG, Peer, eventually, open_handles, unique_name};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::limits::{assert_back_at, baseline, with_limit};
use super::{Root, files};
use crate::capacity::allow_descriptors;
use crate::stream::remote_receiver;
use crate::stream_peers::remote_sender;
use crate::support::*;

/// Fills the gaps between this process's descriptors, and gives the limit that leaves no room.
fn tightest_limit() -> u64 {
    let number = |it: std::io::Result<fs::DirEntry>| it.ok()?.file_name().to_str()?.parse().ok();
    let highest: i32 = fs::read_dir("/proc/self/fd").unwrap().filter_map(number).max().unwrap();
    loop {
        let filler = File::open("/dev/null").unwrap();
        if filler.as_raw_fd() > highest {
            return filler.as_raw_fd() as u64;
        }
        std::mem::forget(filler);
    }
}

#[test]
fn an_opener_is_told_that_the_holder_is_out_of_descriptors() {
    let actions: [fn(&str) -> Result<()>; 2] = [
        |name| Fence::open(format!("{name} fence")).map(|fence| assert_eq!(fence.value(), 7)),
        |name| Receiver::open(&Device::cpu(), name).map(drop),
    ];
    let mut holder = Peer::spawn(|parent| {
        let name: String = parent.receive();
        let fence = Fence::create(&named(&format!("{name} fence"))).unwrap();
        fence.signal(7).unwrap();
        let _sender = sender(&name, Mode::Latest);
        let (tightest, before) = (tightest_limit(), open_handles());
        loop {
            let room: u64 = parent.send("at rest").receive();
            with_limit(Resource::Nofile, tightest + room, || {
                _ = parent.send("short").expect("done")
            });
            eventually("nothing has leaked", || open_handles() == before);
        }
    });
    let name = unique_name("held");
    holder.send(&name).expect("at rest");
    for action in actions {
        let is_enough = |room: &u64| {
            holder.send(room).expect("short");
            let result = action(&name);
            holder.send("done").expect("at rest");
            if result.is_ok() {
                return true;
            }
            fails(result, TooManyObjects).saying("refused").saying("ulimit -n");
            false
        };
        assert!((0..64).find(is_enough).expect("it works with room") > 3);
    }
}

#[test]
fn a_sender_that_runs_out_of_descriptors_fails_the_call_or_tells_its_receiver() {
    let outcome = |mode, room: u64| {
        let mut peer = Peer::spawn(|parent| {
            let mode = if parent.receive() { Mode::Lossless } else { Mode::Latest };
            let name = unique_name("stream");
            let mut sender = sender(&name, mode);
            let mut peer = remote_receiver(&name);
            sender.wait_for_receivers(1, LONG).unwrap();
            let limit = tightest_limit() + parent.receive::<u64>();
            let published = with_limit(Resource::Nofile, limit, || {
                let (frame, _second) = (sender.acquire(LONG)?, sender.acquire(LONG)?);
                frame.texture().write(&picture(SMALL, 1))?;
                frame.publish()
            });
            let how = if published.is_ok() { "published" } else { "refused" };
            if published.is_err() {
                fails(published, TooManyObjects).saying("ulimit -n");
                publish(&mut sender, [1]);
            }
            let received: String = peer.send("next").receive();
            let mut late = receiver(&name);
            publish(&mut sender, [2]);
            assert_eq!(check(&late.next(LONG).unwrap()), 2);
            parent.send(format_args!("{how}, {received}"));
        });
        peer.send(mode == Mode::Lossless).send(room).receive::<String>()
    };
    for mode in [Mode::Latest, Mode::Lossless] {
        let mut outcomes: Vec<_> = (0..4).map(|room| outcome(mode, room)).collect();
        outcomes.dedup();
        assert_eq!(
            outcomes,
            ["refused, 1 missed 0", "published, Abandoned", "published, 1 missed 0"]
        );
    }
}

#[test]
fn a_receiver_that_had_no_room_for_a_frame_misses_only_that_one() {
    Peer::spawn(|_| {
        let name = unique_name("stream");
        let mut sender = remote_sender(&name, Mode::Lossless);
        let mut receiver = receiver(&name);
        sender.send(3).expect("published");
        let refused = with_limit(Resource::Nofile, 0, || receiver.next(LONG));
        fails(refused, TooManyObjects).saying("ulimit -n");
        for (number, missed) in [(2, 1), (3, 0)] {
            let frame = receiver.next(LONG).unwrap();
            assert_eq!((check(&frame), frame.missed()), (number, missed));
        }
        for number in 4..10 {
            sender.send(number).expect("published");
            assert_eq!(check(&receiver.next(LONG).unwrap()), number);
        }
    })
    .join();
}

#[test]
fn a_receiver_that_runs_out_while_it_catches_up_still_gets_the_newest_frame() {
    const RESIZES: u32 = 40;
    Peer::spawn(|_| {
        let name = unique_name("stream");
        let mut peer = Peer::spawn(|parent| {
            let mut sender = sender(&parent.receive::<String>(), Mode::Latest);
            parent.send("started").expect("attached");
            for width in 1..=RESIZES {
                sender.set_desc(TextureDesc::new(width, 3, Format::R8)).unwrap();
                publish(&mut sender, [width.into()]);
            }
            parent.send("published").stay();
        });
        peer.send(&name).expect("started");
        let mut receiver = receiver(&name);
        peer.send("attached").expect("published");
        // There is room for the first frames' handles, and not for all that wait.
        let refused = with_limit(Resource::Nofile, tightest_limit() + 3, || receiver.next(LONG));
        fails(refused, TooManyObjects);
        while check(&receiver.next(LONG).unwrap()) < RESIZES.into() {}
    })
    .join();
}

#[test]
fn running_out_of_address_space_at_any_step_is_an_error_and_leaks_nothing() {
    const LARGE: TextureDesc = TextureDesc::new(4096, 2048, Format::Rgba8);
    const MIB: u64 = 1 << 20;
    let root = Root::new();
    let in_root = |command: &mut std::process::Command| {
        // Another thread's arena would take the room that is left for small allocations.
        command.env("CROSSFENCE_DIR", root.path()).env("MALLOC_ARENA_MAX", "1");
    };
    let peer = Peer::spawn_with(in_root, |_| {
        let mut holder = Peer::spawn(|parent| {
            let _texture = Texture::create(&Device::cpu(), LARGE, &named("held")).unwrap();
            let mut sender = Sender::new(&Device::cpu(), "sent", LARGE).unwrap();
            sender.acquire(LONG).unwrap().publish().unwrap();
            parent.send("ready").stay();
        });
        holder.expect("ready");
        let before = baseline();
        let actions: [fn(&Device) -> Result<()>; 5] = [
            |cpu| Texture::create(cpu, LARGE, &named("new").route(Route::Copied)).map(drop),
            |cpu| Texture::open(cpu, "held")?.to_vec().map(drop),
            |cpu| Receiver::open(cpu, "sent")?.next(LONG)?.texture().to_vec().map(drop),
            |cpu| Sender::new(cpu, "new", SMALL)?.set_desc(LARGE),
            |cpu| {
                let mut sender = Sender::new(cpu, "new", LARGE)?;
                sender.acquire(LONG)?.publish()?;
                sender.acquire(LONG)?.publish().map(drop)
            },
        ];
        for action in actions {
            let is_enough = |room: &u64| {
                let pages = fs::read_to_string("/proc/self/statm").unwrap();
                let pages: u64 = pages.split(' ').next().unwrap().parse().unwrap();
                let limit = pages * rustix::param::page_size() as u64 + room;
                let result = with_limit(Resource::As, limit, || action(&Device::cpu()));
                assert_back_at(before);
                result.inspect_err(|error| assert_eq!(error.kind(), OutOfMemory, "{error}")).is_ok()
            };
            assert!(
                (0..16)
                    .map(|step| (8 + 16 * step) * MIB)
                    .find(is_enough)
                    .expect("it works with room")
                    > 32 * MIB
            );
        }
    });
    peer.join();
}

#[test]
fn a_process_shares_no_more_than_the_machine_can_back() {
    Peer::spawn(|_| {
        let facts = fs::read_to_string("/proc/meminfo").unwrap();
        let kib =
            |key| facts.lines().find_map(|it| it.strip_prefix(key)?.trim().strip_suffix(" kB"));
        let total: u64 = ["MemTotal:", "SwapTotal:"]
            .map(|key| kib(key).unwrap().parse::<u64>().unwrap() * 1024)
            .iter()
            .sum();
        // Half a buffer is left over. No byte is touched, so none is backed.
        let count = total / BufferDesc::MAX_SIZE + 4;
        let size = BufferDesc::new(2 * total / (2 * count + 1));
        let create = || Buffer::create(&Device::cpu(), size, &CreateOptions::any_adapter());
        let mut buffers: Vec<_> = (0..count).map(|_| create().unwrap()).collect();
        fails(create(), OutOfMemory).saying("memory and swap");
        buffers.pop();
        create().unwrap();
    })
    .join();
}

#[test]
fn a_thousand_names_work_and_the_usual_soft_limit_gives_its_remedy() {
    let root = Root::new();
    let peer = root.spawn(|_| {
        allow_descriptors(1024);
        let create = |number: u64| {
            let fence = Fence::create(&named(&number.to_string()))?;
            fence.signal(number).map(|()| fence)
        };
        let mut fences: Vec<_> = (0..).map_while(|number| create(number).ok()).collect();
        let count = fences.len() as u64;
        assert!((150..205).contains(&count), "{count}");
        fails(create(count), TooManyObjects).saying("limit of 1024").saying("`ulimit -n 8192`");

        let limit = getrlimit(Resource::Nofile);
        setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }).unwrap();
        fences.extend((count..1000).map(|number| create(number).unwrap()));
        Peer::spawn(|_| {
            let entries = Directory::local().list().unwrap();
            let open = |entry: &crossfence::Entry| Fence::open(&entry.name).unwrap();
            let fences: Vec<_> = entries.iter().map(open).collect();
            let values = fences.iter().map(|fence| fence.value().to_string());
            assert!(entries.len() == 1000 && values.eq(entries.iter().map(|it| it.name.text())));
        })
        .join();
    });
    peer.join();
    assert_eq!(files(root.path()), [""; 0]);
}
