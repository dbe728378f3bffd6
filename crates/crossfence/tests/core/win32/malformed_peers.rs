//! False records, labels and tables of holders, and pipes that carry nonsense.

use std::io::{Read, Write};

use crossfence::internal::layer::HandleExt;
use crossfence::{Directory, Fence, Mode, Receiver, Texture};
use crossfence_testkit::{
    Fixture, LONG, Peer, SharedPage, eventually, noise, open_handles, unique_name,
};

use super::*;
use crate::handles::{assert_painted, painted};
use crate::malformed_pages::die_of_any_panic;
use crate::stream::remote_receiver;
use crate::support::*;

/// Maps for good each section that this process may write, and gives the control pages among them.
fn own_pages() -> Vec<SharedPage> {
    // SAFETY: the kernel checks each handle. The caller has only just made its objects, so no other
    // thread is at work on them.
    unsafe {
        for handle in (4..4096usize).step_by(4) {
            MapViewOfFile(HANDLE(handle as _), FILE_MAP_WRITE, 0, 0, 0);
        }
        SharedPage::all()
    }
}

#[test]
fn false_records_labels_and_holders_give_errors_and_hide_no_other_name() {
    Peer::spawn(|_| {
        die_of_any_panic();
        let name = unique_name("lied about");
        let _honest = painted(&named(&name));
        let mut liar = Peer::spawn(|parent| {
            let name: String = parent.receive();
            let _stream = sender(&format!("{name} stream"), Mode::Latest);
            let _texture = painted(&named(&format!("{name} texture")));
            let _planes = two_unnamed_planes(&named(&format!("{name} planes")));
            let fence = Fence::create(&named(&format!("{name} fence"))).unwrap();
            let mut pages = own_pages();
            pages.retain(|page| page.magic() != *b"XFBL");
            assert!(
                [b"XFRC", b"XFHO", b"XFFE"]
                    .iter()
                    .all(|it| pages.iter().any(|page| page.magic() == **it))
            );
            let truths: Vec<_> = pages.iter().map(|page| page.read()).collect();
            parent.send(fence.handle().unwrap().pack_kmt().unwrap());
            loop {
                let seed: u64 = parent.receive();
                pages.iter().zip(&truths).for_each(|(page, truth)| page.write(truth));
                for (page, dice) in pages.iter().zip(seed * 64..) {
                    if seed % 32 == 1 {
                        page.flood(dice)
                    } else if seed > 0 {
                        page.lie(dice)
                    }
                }
                parent.send("lied");
            }
        });
        let kmt: u32 = liar.send(&name).receive();
        let mut opened_after = |seed: u64| {
            liar.send(seed).expect("lied");
            let (cpu, of) = (Device::cpu(), |what| format!("{name} {what}"));
            assert!(Directory::local().list().unwrap().iter().any(|it| it.name.text() == name));
            let opened = [
                Texture::open(&cpu, of("texture")).and_then(|it| it.to_vec()).is_ok(),
                Handle::open(of("planes")).is_ok(),
                Fence::open(of("fence")).is_ok(),
                Handle::unpack_kmt(kmt).is_ok(),
                Directory::inspect(of("stream")).is_ok(),
            ];
            opened.iter().filter(|&&it| it).count()
        };
        assert_eq!(opened_after(0), 5);
        let before = open_handles();
        let opened: usize = (1..=100).map(&mut opened_after).sum();
        assert!((20..400).contains(&opened), "{opened} of 500 opened");
        assert_eq!(opened_after(0), 5);
        assert_painted(&Handle::open(&name).unwrap());
        eventually("nothing has leaked", || open_handles() <= before);
    })
    .join();
}

#[test]
fn nonsense_and_silence_on_a_pipe_harm_neither_the_sender_nor_the_others() {
    let name = unique_name("stream");
    let mut victim = Peer::spawn(|parent| {
        die_of_any_panic();
        let mut sender = sender(&parent.receive::<String>(), Mode::Latest);
        let record = own_pages().into_iter().find(|page| page.magic() == *b"XFRC").unwrap().read();
        let listing = &record[16_448..];
        let end = usize::from(u16::from_le_bytes([listing[8], listing[9]]));
        parent.send(u128::from_le_bytes(*listing[..end - 4].last_chunk().unwrap()));
        loop {
            publish(&mut sender, [parent.receive()]);
        }
    });
    let pipe = format!(r"\\.\pipe\crossfence-{:032x}", victim.send(&name).receive::<u128>());
    let mut honest = remote_receiver(&name);
    let say = |bytes: &[u8]| {
        let mut opened = None;
        eventually("the pipe is free", || {
            opened = std::fs::File::options().read(true).write(true).open(&pipe).ok();
            opened.is_some()
        });
        opened.inspect(|mut pipe| pipe.write_all(bytes).unwrap()).unwrap()
    };
    // It offers no handles of its own.
    let mut hello = Fixture::named("hello").bytes;
    hello[16..].fill(0);
    let greeted = |bytes: &[u8]| {
        let mut pipe = say(&hello);
        pipe.read_exact(&mut [0; 12]).unwrap();
        pipe.write_all(bytes).unwrap();
        pipe
    };
    let [pushed, lent, fetched] = ["pushed", "lent", "fetched"].map(|it| Fixture::named(it).bytes);
    let mut later = lent.clone();
    later[4] = 2;
    let _silent = [say(&[]), greeted(&[]), greeted(&lent[..7]), greeted(&lent[..20])];
    let refused = [
        say(&hello[..20]),
        say(&noise(100, 1)),
        greeted(&noise(100, 2)),
        greeted(&pushed),
        greeted(&lent),
        greeted(&fetched.repeat(2)),
        greeted(&later),
    ];
    for (mut pipe, number) in refused.into_iter().zip(1..) {
        // It ends, with an error or without, only if the sender hangs up.
        _ = pipe.read_to_end(&mut Vec::new());
        victim.send(number);
        honest.send("next").expect(&format!("{number} missed 0"));
    }
    let mut crowd: Vec<_> = (0..257).map(|_| say(&[])).collect();
    // The oldest is closed to make room.
    _ = crowd[0].read_to_end(&mut Vec::new());
    assert_eq!(check(&Receiver::open(&Device::cpu(), &name).unwrap().next(LONG).unwrap()), 7);
}
