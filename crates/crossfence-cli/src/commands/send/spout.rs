//! The same sources, sent to Spout programs.

use crossfence::{Format, TextureDesc};

use super::images::Images;
use super::raw::RawFrames;
use super::{Args, Schedule};
use crate::exit::Outcome;
use crate::interrupt::Interrupt;
use crate::scene::Scene;
use crate::spout::SpoutOutput;
use crate::{output, pixels};

/// The one that every Spout program reads.
pub const USUAL_FORMAT: Format = Format::Bgra8;

pub fn send(args: &Args, mut images: Images, desc: TextureDesc) -> Outcome {
    let interrupt = Interrupt::default().on_signals()?;
    let mut spout_output =
        SpoutOutput::open(&args.name.to_string(), args.device.adapter.as_deref(), desc)?;
    let mut raw = args.raw.map(|_| RawFrames::start(desc, args.frames)).transpose()?;
    let scene = args.pattern.then(|| Scene::new(desc));
    let (mut schedule, progress) =
        (Schedule::new(args), output::progress("frames sent", args.frames));

    for number in 1..=args.frames.unwrap_or(u64::MAX) {
        let drawn;
        let (desc, bytes) = match (&mut raw, &scene) {
            (Some(frames), _) => match frames.advance(&interrupt)? {
                true => (desc, frames.current()),
                false => break,
            },
            (_, Some(scene)) => {
                drawn = pixels::pack(scene.draw(number).into(), desc.format)?;
                (desc, &drawn.bytes[..])
            }
            _ => images.advance().map(|picture| (picture.desc, &picture.bytes[..]))?,
        };
        schedule.wait(&interrupt)?;
        interrupt.wait(|timeout| spout_output.send(desc, bytes, timeout))?;
        progress.inc(1);
    }
    Ok(())
}
