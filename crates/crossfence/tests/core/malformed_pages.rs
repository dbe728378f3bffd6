//! Peers that write what they like to the pages that they share.

#![allow(unsafe_code)]

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use crossfence::ErrorKind::{self, *};
use crossfence::{Fence, Format, Handle, KeyedMutex, MAX_METADATA_LEN, Mode, Result, TextureDesc};
use crossfence_testkit::{LONG, Parent, Peer, SharedPage, eventually, unique_name};

use crate::stream::remote_receiver;
use crate::support::*;

const MOMENT: Duration = Duration::from_millis(1);

/// For each liar. Under Wine every false waiter and signaller costs calls to its server.
const ROUNDS: u64 = if cfg!(windows) { 16 } else { 48 };

fn run_victim(victim: fn(&mut Parent)) {
    Peer::spawn(victim).join();
}

/// The library would survive a panic on its own thread, and the test not see it.
pub fn die_of_any_panic() {
    std::panic::set_hook(Box::new(|panic| {
        eprintln!("{panic}");
        std::process::exit(101);
    }));
}

/// The liar's side of each round: `begin` brings new pages, and the lies are told on those.
///
/// With an odd seed they go on until the victim has done.
fn lie_in_rounds<T>(parent: &mut Parent, mut begin: impl FnMut(&mut Parent) -> T) {
    let (mut kept, mut earlier) = (Vec::new(), Vec::new());
    loop {
        let seed: u64 = parent.receive();
        kept.push(begin(parent));
        // SAFETY: both sides keep every object, and no other thread is making one.
        let mut pages = unsafe { SharedPage::all() };
        pages.retain(|page| !earlier.contains(page));
        earlier.extend(&pages);
        assert!(!pages.is_empty());
        let lie = |seed| pages.iter().zip(seed * 8..).for_each(|(page, seed)| page.lie(seed));
        match seed % 16 {
            0 => pages.iter().zip(seed..).for_each(|(page, seed)| page.flood(seed)),
            _ => lie(seed),
        }
        let has_done = AtomicBool::new(seed.is_multiple_of(2));
        std::thread::scope(|scope| {
            scope.spawn(|| {
                for seed in (seed << 20..).take(256).take_while(|_| !has_done.load(Relaxed)) {
                    lie(seed);
                    std::thread::sleep(Duration::from_micros(50));
                }
            });
            parent.send("lying").expect("done");
            has_done.store(true, Relaxed);
        });
    }
}

#[track_caller]
fn tolerate<T>(result: Result<T>, kinds: &[ErrorKind]) -> Option<T> {
    result.inspect_err(|error| assert!(kinds.contains(&error.kind()), "{error:?}")).ok()
}

/// On Windows a bell has tables, which a liar can fill.
const OF_A_WAIT: &[ErrorKind] = &[Timeout, Abandoned, TooManyObjects];

fn sync_liar() -> Peer {
    Peer::spawn(|parent| {
        lie_in_rounds(parent, |parent| {
            let name: String = parent.receive();
            let fence = Fence::create(&named(&name)).unwrap();
            let mutex = KeyedMutex::create(&named(&(name + " mutex"))).unwrap();
            parent.send("created").expect("opened");
            (fence, mutex)
        })
    })
}

#[test]
fn a_fence_and_a_keyed_mutex_give_errors_whatever_their_pages_hold() {
    run_victim(|_| {
        die_of_any_panic();
        let mut liar = sync_liar();
        for seed in 0..ROUNDS {
            let name = unique_name("lied about");
            liar.send(seed).send(&name).expect("created");
            let fence = Fence::open(&name).unwrap();
            let reader = Fence::import(&Handle::open_read_only(&name).unwrap()).unwrap();
            let mutex = KeyedMutex::open(format!("{name} mutex")).unwrap();
            let _early = fence.watch(u64::MAX).unwrap();
            liar.send("opened").expect("lying");
            for value in [1, u64::MAX - 1] {
                for fence in [&fence, &reader] {
                    let seen = tolerate(fence.wait(value, MOMENT), OF_A_WAIT);
                    assert!(seen.is_none_or(|seen| seen >= value));
                    tolerate(Fence::wait_any(&[(fence, value)], MOMENT), OF_A_WAIT);
                }
                tolerate(fence.signal(value), &[InvalidArgument]);
                let guard = tolerate(mutex.acquire(0, MOMENT), OF_A_WAIT);
                guard.into_iter().for_each(|guard| guard.release(0).unwrap());
            }
            for name in [format!("{name} mutex"), name] {
                tolerate(Handle::open(name), &[InvalidHandle, Protocol, TooManyObjects]);
            }
            liar.send("done");
        }
    });
}

#[test]
fn a_readers_wait_ends_with_the_liar() {
    run_victim(|_| {
        die_of_any_panic();
        for seed in [0, 2, 4, 6] {
            let (mut liar, name) = (sync_liar(), unique_name("lied about"));
            liar.send(seed).send(&name).expect("created");
            let reader = Fence::import(&Handle::open_read_only(&name).unwrap()).unwrap();
            liar.send("opened").expect("lying");
            let waiter = std::thread::spawn(move || reader.wait(u64::MAX, FOREVER));
            liar.kill();
            tolerate(waiter.join().unwrap(), &[Abandoned]);
        }
    });
}

fn receive_from_a_liar(mode: Mode) {
    die_of_any_panic();
    let mut liar = Peer::spawn(|parent| {
        let mode = if parent.receive() { Mode::Lossless } else { Mode::Latest };
        lie_in_rounds(parent, |parent| {
            let mut sender = sender(&parent.receive::<String>(), mode);
            parent.send("started").expect("attached");
            sender.wait_for_receivers(1, LONG).unwrap();
            publish(&mut sender, 1..=3);
            sender
        })
    });
    liar.send(mode == Mode::Lossless);
    let (mut kept, mut frames, mut errors) = (Vec::new(), 0, 0);
    for seed in 0..ROUNDS {
        let name = unique_name("lying sender");
        liar.send(seed).send(&name).expect("started");
        let (mut receiver, mut last) = (receiver(&name), 0);
        liar.send("attached").expect("lying");
        for _ in 0..5 {
            let next = receiver.next(MOMENT);
            errors += u32::from(next.as_ref().is_err_and(|error| error.kind() != Timeout));
            if let Some(frame) = tolerate(next, &[OF_A_WAIT, &[Protocol, Ended]].concat()) {
                assert!(std::mem::replace(&mut last, frame.number()) < frame.number());
                assert!(frame.metadata().len() <= MAX_METADATA_LEN);
                let pixels = frame.texture().to_vec().unwrap();
                assert!((1..=3).any(|number| pixels == picture(SMALL, number)));
                frames += 1;
            }
        }
        liar.send("done");
        kept.push(receiver);
    }
    assert!(frames > 0 && errors > 0, "some lies are harmless, and some are noticed");
    liar.kill();
    for mut receiver in kept {
        let end = (0..100).find_map(|_| receiver.next(FOREVER).err()).expect("the frames end");
        assert!([Protocol, Ended, Abandoned].contains(&end.kind()), "{end}");
    }
}

#[test]
fn a_receiver_gets_a_whole_frame_or_an_error_whatever_its_mailbox_holds() {
    run_victim(|_| receive_from_a_liar(Mode::Latest));
    run_victim(|_| receive_from_a_liar(Mode::Lossless));
}

fn lying_receiver(name: &str) -> Peer {
    let mut liar = Peer::spawn(|parent| {
        let name: String = parent.receive();
        lie_in_rounds(parent, |parent| {
            let mut receiver = receiver(&name);
            parent.send("attached");
            (receiver.next(LONG).unwrap(), receiver)
        })
    });
    liar.send(name);
    liar
}

#[test]
fn a_lying_receiver_harms_neither_the_sender_nor_the_others() {
    run_victim(|_| {
        die_of_any_panic();
        let name = unique_name("stream");
        let mut sender = sender(&name, Mode::Latest);
        let (mut honest, mut liar) = (remote_receiver(&name), lying_receiver(&name));
        let mut numbers = 1..;
        let mut serve = |sender: &mut _| {
            let number = numbers.next().unwrap();
            publish(sender, [number]);
            honest.send("next").expect(&format!("{number} missed 0"));
        };
        for seed in 0..ROUNDS {
            liar.send(seed).expect("attached");
            serve(&mut sender);
            liar.expect("lying");
            (0..4).for_each(|_| serve(&mut sender));
            sender.set_desc(TextureDesc::new(seed as u32 + 1, 3, Format::R8)).unwrap();
            (0..4).for_each(|_| serve(&mut sender));
            liar.send("done");
        }
        liar.kill();
        eventually("only the honest one is left", || sender.receivers() == 1);
        serve(&mut sender);
    });
}

#[test]
fn a_lying_receiver_of_a_lossless_stream_can_only_stall_it_while_it_lives() {
    run_victim(|_| {
        die_of_any_panic();
        let name = unique_name("stream");
        let mut sender = sender(&name, Mode::Lossless);
        let (mut honest, mut numbers) = (remote_receiver(&name), 1..);
        let mut serve = |sender: &mut crossfence::Sender, timeout| {
            let Some(frame) = tolerate(sender.acquire(timeout), &[Timeout, TooManyObjects]) else {
                return false;
            };
            let number = numbers.next().unwrap();
            frame.texture().write(&picture(SMALL, number)).unwrap();
            assert_eq!(frame.publish().unwrap(), number);
            honest.send("next").expect(&format!("{number} missed 0"));
            true
        };
        for seed in 0..ROUNDS / 4 {
            let mut liar = lying_receiver(&name);
            liar.send(seed).expect("attached");
            eventually("it is attached", || sender.receivers() == 2);
            assert!(serve(&mut sender, LONG));
            liar.expect("lying");
            (0..8).for_each(|_| _ = serve(&mut sender, MOMENT));
            tolerate(sender.flush(MOMENT), &[Timeout, TooManyObjects]);
            liar.kill();
            eventually("it is gone", || sender.receivers() == 1);
            assert!(serve(&mut sender, LONG));
        }
    });
}
