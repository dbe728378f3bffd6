//! Names that the second side holds and the first looks up.

use std::time::Instant;

use anyhow::{Result, ensure};
use crossfence::{CreateOptions, Device, Directory, Fence, Receiver, Sender, Texture};
use crossfence_testkit::LONG;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::links::FRAME_4K;
use crate::meter::threads;
use crate::row::{Row, nanos};
use crate::side::Side;

pub fn open(side: &mut Side) -> Result<Vec<Row>> {
    const WARM_UP: usize = 20;
    const VALUE: u64 = 7;
    let (device, [fence, texture, stream]) = (Device::cpu(), [(); 3].map(|()| side.name()));
    if !side.is_first() {
        let fence = Fence::create(&CreateOptions::any_adapter().name(fence))?;
        fence.signal(VALUE)?;
        let options = CreateOptions::any_adapter().name(texture);
        let _texture = Texture::create(&device, FRAME_4K, &options)?;
        let mut sender = Sender::new(&device, stream, FRAME_4K)?;
        sender.acquire(LONG)?.publish()?;
        side.barrier();
        side.barrier();
        return Ok(Vec::new());
    }

    side.barrier();
    let mut times = [(); 3].map(|()| Vec::new());
    for _ in 0..WARM_UP + 1000 {
        ensure!(timed(&mut times[0], || Fence::open(&fence))?.value() == VALUE, "wrong fence");
        let desc = timed(&mut times[1], || Texture::open(&device, &texture))?.desc();
        ensure!(desc == FRAME_4K, "wrong texture");
        let (frame, _receiver) = timed(&mut times[2], || {
            let mut receiver = Receiver::open(&device, &stream)?;
            Ok((receiver.next(LONG)?, receiver))
        })?;
        ensure!(frame.number() == 1, "wrong frame");
    }
    side.barrier();
    let names = ["a fence", "a 4K texture", "a 4K stream, until its first frame"];
    let row = |(name, mut times): (_, Vec<_>)| Row::new(name, times.split_off(WARM_UP));
    names.into_iter().zip(times).map(row).collect()
}

pub fn many(side: &mut Side) -> Result<Vec<Row>> {
    const COUNTS: [usize; 2] = [100, 1000];
    let most_files = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: most_files, maximum: most_files })?;
    let prefix = side.name() + "/";
    let name = |index: usize| format!("{prefix}{index}");

    let mut held = Vec::new();
    let mut all_samples = COUNTS.map(|_| (Vec::new(), Vec::new(), 0));
    for _ in 0..6 {
        for (count, (opens, lists, holders_threads)) in COUNTS.into_iter().zip(&mut all_samples) {
            if !side.is_first() {
                held.truncate(count);
                for index in held.len()..count {
                    let fence = Fence::create(&CreateOptions::any_adapter().name(name(index)))?;
                    fence.signal(index as u64)?;
                    held.push(fence);
                }
            }
            side.barrier();
            if side.is_first() {
                for index in (0..count).step_by(count / 100) {
                    let value = timed(opens, || Fence::open(name(index)))?.value();
                    ensure!(value == index as u64, "fence {value} opened in place of {index}");
                }
                for _ in 0..10 {
                    let all = timed(lists, || Directory::local().list())?;
                    let ours = all.iter().filter(|it| it.name.text().starts_with(&prefix)).count();
                    ensure!(ours == count, "{ours} names of {count} are listed");
                }
            }
            side.barrier();
            *holders_threads = side.swap(threads()?).max(*holders_threads);
        }
    }

    let mut rows = Vec::new();
    for (count, (opens, lists, threads)) in
        COUNTS.into_iter().zip(all_samples).filter(|_| side.is_first())
    {
        for (what, times) in [("open one of", opens), ("list", lists)] {
            rows.push(Row {
                threads: Some(threads),
                ..Row::new(&format!("{what} {count}"), times)?
            });
        }
    }
    Ok(rows)
}

/// What `action` gives is dropped outside the time.
fn timed<T>(times: &mut Vec<f64>, action: impl FnOnce() -> crossfence::Result<T>) -> Result<T> {
    let started = Instant::now();
    let result = action()?;
    times.push(nanos(started.elapsed()));
    Ok(result)
}
