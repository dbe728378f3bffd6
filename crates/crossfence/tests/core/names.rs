use std::any::Any;

use crossfence::ErrorKind::*;
use crossfence::{
    Access, Buffer, BufferDesc, Change, CreateOptions, Device, Directory, Fence, Format, Grant,
    Handle, KeyedMutex, Kind, Mode, Name, PrivateNamespace, Receiver, Result, Route, Sender,
    Texture, TextureDesc,
};
use crossfence_testkit::{LONG, Peer, SHORT, unique_name};

use crate::support::*;

const KINDS: [Kind; 5] = [Kind::Fence, Kind::KeyedMutex, Kind::Texture, Kind::Buffer, Kind::Stream];

fn create(kind: Kind, name: &Name) -> Result<Box<dyn Any>> {
    let (device, options) = (Device::cpu(), CreateOptions::any_adapter().name(name));
    Ok(match kind {
        Kind::Fence => Box::new(Fence::create(&options)?),
        Kind::KeyedMutex => Box::new(KeyedMutex::create(&options)?),
        Kind::Texture => Box::new(Texture::create(&device, SMALL, &options)?),
        Kind::Buffer => Box::new(Buffer::create(&device, BufferDesc::new(9), &options)?),
        _ => Box::new(Sender::new(&device, name, SMALL)?),
    })
}

fn open(kind: Kind, name: &Name) -> Result<()> {
    let device = Device::cpu();
    match kind {
        Kind::Fence => Fence::open(name).map(drop),
        Kind::KeyedMutex => KeyedMutex::open(name).map(drop),
        Kind::Texture => Texture::open(&device, name).map(drop),
        Kind::Buffer => Buffer::open(&device, name).map(drop),
        _ => Receiver::open(&device, name).map(drop),
    }
}

/// A peer that holds a fence at value 7 until it is sent a line.
pub fn holder(how: &str, name: &str) -> Peer {
    let mut peer = Peer::spawn(|parent| {
        let (how, name): (String, String) = (parent.receive(), parent.receive());
        let fence = if how == "create" { Fence::create(&named(&name)) } else { Fence::open(name) };
        fence.as_ref().unwrap().signal(7).unwrap();
        parent.send("held").receive::<String>();
    });
    peer.send(how).send(name).expect("held");
    peer
}

/// Checks that each name is an object of its own, as another process sees it.
fn assert_distinct(names: &[String]) {
    let mut peer = Peer::spawn(|parent| {
        loop {
            let utf16 = parent.receive::<String>();
            let units: Vec<_> = utf16.split(' ').map(|unit| unit.parse().unwrap()).collect();
            parent.send(Fence::open(String::from_utf16(&units).unwrap()).unwrap().value());
        }
    });
    let fences: Vec<_> = names.iter().map(|name| Fence::create(&named(name)).unwrap()).collect();
    fences.iter().zip(1..).for_each(|(fence, value)| fence.signal(value).unwrap());
    for (name, value) in names.iter().zip(1u64..) {
        let units: Vec<_> = name.encode_utf16().map(|unit| unit.to_string()).collect();
        assert_eq!(peer.send(units.join(" ")).receive::<u64>(), value, "{name:?}");
    }
}

#[test]
fn any_character_but_backslash_and_nul_is_text() {
    let base = unique_name("name");
    let odd = ["", " ", "/", "/../x", "..", "\n", "\u{1b}[2J", "*?:<>|\"", "é", "e\u{301}", "🎥"];
    let after = odd.iter().map(|text| format!("{base}{text}"));
    let before = ["/", "../", " "].iter().map(|text| format!("{text}{base}"));
    assert_distinct(&after.chain(before).collect::<Vec<_>>());
}

#[test]
fn names_that_differ_in_case_are_different() {
    let base = unique_name("name");
    assert_distinct(&[format!("{base}-a"), format!("{base}-A")]);
}

#[test]
fn a_name_has_up_to_260_utf16_units() {
    let base = unique_name("name");
    let fill = |start: &str, last: &str| {
        let padding = 260 - start.len() - last.encode_utf16().count();
        format!("{start}{}{last}", "語".repeat(padding))
    };
    let names = [fill(&base, "a"), fill(&base, "🎥"), fill(&format!(r"Global\{base}"), "a")];
    assert_distinct(&names);
    for name in names {
        let error = fails(Fence::create(&named(&format!("{name}a"))), InvalidArgument);
        error.saying("261").with_hresult(DXGI_ERROR_INVALID_CALL);
    }
    fails(Name::new(&"🎥".repeat(131)), InvalidArgument).saying("262");
}

#[test]
fn a_bad_name_is_refused_with_its_cause() {
    for (name, cause) in [
        ("", "empty"),
        (r"Global\", "empty"),
        ("a\0b", "NUL"),
        (r"a\b", "backslash"),
        (r"\a", "backslash"),
        (r"Local\a\b", "backslash"),
        (r"global\a", "case-sensitive"),
        (r"LOCAL\a", "case-sensitive"),
        (r"Session\1", "reserved"),
    ] {
        let error = fails(Fence::create(&named(name)), InvalidArgument);
        error.saying(cause).with_hresult(DXGI_ERROR_INVALID_CALL);
        fails(Handle::open(name), InvalidArgument).saying(cause);
        fails(Sender::new(&Device::cpu(), name, SMALL), InvalidArgument).saying(cause);
    }
}

#[test]
fn a_bare_name_is_local_and_global_is_apart() {
    let name = unique_name("name");
    assert_distinct(&[name.clone(), format!(r"Global\{name}")]);
    let name = unique_name("name");
    let _peer = holder("create", &name);
    assert_eq!(Fence::open(format!(r"Local\{name}")).unwrap().value(), 7);
    fails(Fence::open(format!(r"Global\{name}")), NotFound).saying(&name);
}

#[test]
fn all_kinds_draw_on_one_pool() {
    for (index, taken) in KINDS.into_iter().enumerate() {
        let name = Name::new(&unique_name("name")).unwrap();
        let mut peer = Peer::spawn(|parent| {
            let _object = create(KINDS[parent.receive::<usize>()], &parent.receive()).unwrap();
            parent.send("created").stay();
        });
        peer.send(index).send(&name).expect("created");
        for kind in KINDS {
            fails(create(kind, &name), NameTaken).with_hresult(DXGI_ERROR_NAME_ALREADY_EXISTS);
            match kind == taken {
                true => open(kind, &name).unwrap(),
                false => _ = fails(open(kind, &name), InvalidHandle),
            }
        }
        assert_eq!(Directory::inspect(&name).unwrap().description.kind, taken);
    }
}

#[test]
fn of_racing_creators_one_wins() {
    let mut peers = [(); 4].map(|()| {
        Peer::spawn(|parent| {
            let mut won = Vec::new();
            while let Ok(name) = parent.receive::<String>().parse::<Name>() {
                let created = create(Kind::Fence, &name);
                parent.send(created.is_ok());
                match created {
                    Ok(fence) => won.push(fence),
                    lost => _ = fails(lost, NameTaken),
                }
            }
        })
    });
    for prefix in ["", r"Global\"].repeat(15) {
        let name = format!("{prefix}{}", unique_name("name"));
        peers.iter_mut().for_each(|peer| _ = peer.send(&name));
        assert_eq!(peers.iter_mut().map(Peer::receive::<bool>).filter(|&won| won).count(), 1);
    }
    for mut peer in peers {
        peer.send("");
        peer.join();
    }
}

#[test]
fn a_name_outlives_its_creator_and_ends_with_its_last_holder() {
    for (prefix, is_killed) in [("", true), ("", false), (r"Global\", true)] {
        let end = |mut peer: Peer| match is_killed {
            true => peer.kill(),
            false => {
                peer.send("close");
                peer.join();
            }
        };
        let name = format!("{prefix}{}", unique_name("name"));
        let (creator, second) = (holder("create", &name), holder("open", &name));
        end(creator);
        fails(Fence::create(&named(&name)), NameTaken);
        let third = holder("open", &name);
        end(second);
        end(third);
        fails(Fence::open(&name), NotFound);
        assert_eq!(Fence::create(&named(&name)).unwrap().value(), 0);
    }
}

#[test]
fn an_object_lives_on_without_its_name() {
    Peer::spawn(|_| {
        let name = unique_name("name");
        let first = Texture::create(&Device::cpu(), SMALL, &named(&name)).unwrap();
        first.write(&picture(SMALL, 1)).unwrap();
        let nameless = first.handle().unwrap().to_read_only().unwrap();
        drop(first);
        fails(Handle::open(&name), NotFound);
        let _second = Texture::create(&Device::cpu(), SMALL, &named(&name)).unwrap();
        let survivor = Texture::import(&Device::cpu(), &nameless).unwrap();
        assert_eq!(survivor.to_vec().unwrap(), picture(SMALL, 1));
    })
    .join();
}

#[test]
fn a_reader_that_keeps_a_name_alive_gives_others_their_full_access() {
    let name = unique_name("name");
    let creator = holder("create", &name);
    let reader = Fence::import(&Handle::open_read_only(&name).unwrap()).unwrap();
    creator.kill();
    Fence::open(&name).unwrap().signal(8).unwrap();
    assert_eq!(reader.value(), 8);
}

#[test]
fn a_grant_to_nobody_is_refused_and_takes_no_name() {
    let name = unique_name("name");
    let nobody = "no such account";
    for grant in [Grant::user(nobody, Access::Read), Grant::group(nobody, Access::Read)] {
        fails(Fence::create(&named(&name).allow(grant)), InvalidArgument).saying(nobody);
    }
    Fence::create(&named(&name)).unwrap();
}

/// A peer with a private namespace, in which the fence "ready" is at `value`.
fn namespace_creator(alias: &str, boundary: &str, value: u64) -> Peer {
    let mut peer = Peer::spawn(|parent| {
        let (alias, boundary): (String, String) = (parent.receive(), parent.receive());
        let namespace = PrivateNamespace::create(&alias, &boundary, &[]).unwrap();
        let options = CreateOptions::any_adapter().name(namespace.name("ready").unwrap());
        let fence = Fence::create(&options).unwrap();
        fence.signal(parent.receive()).unwrap();
        parent.send("created").expect("close");
        drop(namespace);
        fence.signal(u64::MAX).unwrap();
        parent.send("closed").receive::<String>();
    });
    peer.send(alias).send(boundary).send(value).expect("created");
    peer
}

fn require_private_namespaces() {
    #[cfg(windows)]
    if crossfence_testkit::is_wine() {
        crossfence_testkit::skip("Wine has no private namespaces");
    }
}

#[cfg(windows)]
#[test]
fn wines_lack_of_private_namespaces_is_named() {
    crossfence_testkit::require_wine("Windows has private namespaces");
    fails(PrivateNamespace::create("alias", "one", &[]), Unsupported).saying("no private");
    fails(PrivateNamespace::open("alias", "one"), Unsupported).saying("no private");
}

#[test]
fn a_private_namespace_is_its_alias_and_its_boundary() {
    require_private_namespaces();
    let alias = unique_name("alias");
    let _peers = [namespace_creator(&alias, "one", 1), namespace_creator(&alias, "two", 2)];
    for (boundary, value) in [("one", 1), ("two", 2)] {
        let namespace = PrivateNamespace::open(&alias, boundary).unwrap();
        let name = namespace.name("ready").unwrap();
        assert_eq!(name.to_string(), format!(r"{alias}\ready"));
        assert_eq!(Fence::open(&name).unwrap().value(), value);
        let listed = namespace.directory().list().unwrap();
        assert_eq!(listed.into_iter().map(|entry| entry.name).collect::<Vec<_>>(), [name]);
    }
    fails(PrivateNamespace::create(&alias, "one", &[]), NameTaken);
    fails(PrivateNamespace::open(&alias, "three"), NotFound);
    fails(PrivateNamespace::open(r"a\b", "one"), InvalidArgument).saying("alias");
    fails(PrivateNamespace::open(&alias, ""), InvalidArgument).saying("boundary");
}

#[test]
fn a_private_namespace_closes_with_its_creator_and_its_objects_work_on() {
    require_private_namespaces();
    let alias = unique_name("alias");
    let mut peer = namespace_creator(&alias, "boundary", 1);
    let namespace = PrivateNamespace::open(&alias, "boundary").unwrap();
    let fence = Fence::open(namespace.name("ready").unwrap()).unwrap();
    peer.send("close").expect("closed");
    fails(PrivateNamespace::open(&alias, "boundary"), NotFound);
    assert_eq!(fence.value(), u64::MAX);

    let alias = unique_name("alias");
    namespace_creator(&alias, "boundary", 1).kill();
    fails(PrivateNamespace::open(&alias, "boundary"), NotFound);
}

#[test]
fn the_directory_lists_live_names_in_order() {
    for (prefix, directory) in [("", Directory::local()), (r"Global\", Directory::global())] {
        let base = format!("{prefix}{}-", unique_name("listed"));
        let mut peer = Peer::spawn(|parent| {
            let base: String = parent.receive();
            let name = |index: usize| Name::new(&format!("{base}{index}")).unwrap();
            let _objects = [3, 0, 4, 2, 1].map(|at| create(KINDS[at], &name(at)).unwrap());
            parent.send("created").stay();
        });
        peer.send(&base).expect("created");
        let list = || {
            let mut entries = directory.list().unwrap();
            entries.retain(|entry| entry.name.to_string().starts_with(&base));
            entries
        };
        let entries = list();
        assert_eq!(entries.iter().map(|it| it.description.kind).collect::<Vec<_>>(), KINDS);
        assert_eq!(entries[2].description.resource, Some(SMALL.into()));
        assert_eq!(entries[2].description.adapter.as_ref(), Some(Device::cpu().adapter()));
        assert!(!entries[0].owner.is_empty());
        peer.kill();
        assert_eq!(list(), []);
    }
}

#[test]
fn a_watch_reports_names_that_come_change_and_go() {
    const RESIZED: TextureDesc = TextureDesc::new(5, 4, Format::Nv12);
    let base = unique_name("watched");
    let (first, second) = (format!("{base}-first"), format!("{base}-second"));
    let _first = Fence::create(&named(&first)).unwrap();
    let mut watch = Directory::local().watch();
    // Other tests' names come and go too.
    let mut next = |timeout| loop {
        let change = watch.next(timeout)?;
        if format!("{change:?}").contains(&base) {
            break Result::<_>::Ok(change);
        }
    };
    assert!(matches!(next(POLL), Ok(Change::Added(it)) if it.name.text() == first));
    fails(next(SHORT), Timeout);

    let mut peer = Peer::spawn(|parent| {
        let mut sender = Sender::new(&Device::cpu(), parent.receive::<String>(), SMALL).unwrap();
        parent.expect("resize");
        sender.set_desc(RESIZED).unwrap();
        parent.stay();
    });
    peer.send(&second);
    assert!(matches!(next(LONG), Ok(Change::Added(it)) if it.name.text() == second));
    peer.send("resize");
    let Ok(Change::Changed(entry)) = next(LONG) else { panic!("no change") };
    assert_eq!(entry.description.resource, Some(RESIZED.into()));
    peer.kill();
    assert_eq!(next(LONG).unwrap(), Change::Removed(entry));
}

#[test]
fn inspecting_a_stream_tells_how_it_does_and_is_no_receiver() {
    let name = unique_name("stream");
    let mut sender = sender(&name, Mode::Lossless);
    let _receiver = receiver(&name);
    publish(&mut sender, 1..=2);
    let mut peer = Peer::spawn(|parent| {
        let inspection = Directory::inspect(parent.receive::<String>()).unwrap();
        assert_eq!(inspection.description.resource, Some(SMALL.into()));
        assert_eq!(inspection.access, Access::ReadWrite);
        let status = inspection.stream.unwrap();
        assert_eq!((status.mode, status.receivers, status.frames), (Mode::Lossless, 1, 2));
        assert_eq!(status.memory_route.taken, Route::Mapped);
        assert!(status.frame_rate() > 0.0);
    });
    peer.send(name);
    peer.join();
    assert_eq!(sender.receivers(), 1);
    fails(Directory::inspect(unique_name("stream")), NotFound);
}
