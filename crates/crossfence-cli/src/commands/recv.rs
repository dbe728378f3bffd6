use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant};

use crossfence::{
    Access, Directory, ErrorKind, Frame, Inspection, Name, Receiver, ReceiverOptions, ResourceDesc,
    Result, Route,
};

use super::DeviceArgs;
use crate::devices::Survey;
use crate::exit::{Outcome, err};
use crate::interrupt::Interrupt;
use crate::output::{self, note};
use crate::parse;
use crate::pixels::{Picture, PngFile};
use crate::spout::SpoutInput;

const USUAL_WAIT: Duration = Duration::from_secs(5);
/// A stream that is found gets this long for a frame, however short the timeout is.
const LEAST_FRAME_WAIT: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
#[command(
    group = clap::ArgGroup::new("sink").required(true),
    override_usage = "crossfence recv <NAME> <--out FILE.png | --raw> [OPTIONS]",
    after_help = "\
Examples:
  crossfence recv camera --out frame.png
  crossfence recv camera --out frame.png --api vulkan --route native --timeout 30s
  crossfence recv video --raw | ffmpeg -f rawvideo -pix_fmt rgba -s 1280x720 -i - out.mp4"
)]
pub struct Args {
    /// The stream's name
    name: Name,
    /// Save one frame as a PNG
    #[arg(long, value_name = "FILE.png", group = "sink")]
    out: Option<PathBuf>,
    /// Write tightly packed frames to stdout, until the stream ends
    #[arg(long, group = "sink")]
    raw: bool,
    #[command(flatten)]
    device: DeviceArgs,
    /// Stop after this many frames; --out saves the last of them
    #[arg(long, value_name = "N", value_parser = parse::count)]
    frames: Option<u64>,
    /// How long to wait for the name to appear [default: 5s], and with --out for each frame
    #[arg(long, value_name = "D", value_parser = parse::duration)]
    timeout: Option<Duration>,
    /// Receive from a Spout program, on Windows, with Direct3D 11 on the sender's adapter
    #[arg(long, conflicts_with_all = ["api", "adapter", "route"])]
    spout: bool,
}

pub fn run(args: Args) -> Outcome {
    let file = args.out.as_deref().map(PngFile::prepare).transpose()?;
    if args.raw && io::stdout().is_terminal() {
        return Err(
            err!(InvalidArgument, "--raw writes frames to stdout; pipe or redirect them").into()
        );
    }
    if args.spout {
        return from_spout(&args, file.as_ref());
    }
    let mut survey = Survey::of(args.device.api, args.device.adapter.as_deref())?;
    let Inspection { description, access, stream, .. } =
        wait_for_name(&args.name, args.timeout, || Directory::inspect(&args.name))?;
    let is_native = access == Access::ReadWrite
        && stream.is_some_and(|it| it.memory_route.taken == Route::Native);
    survey.prefer(description.adapter.as_ref().filter(|_| is_native));

    let mut options = ReceiverOptions::new();
    if let Some(route) = args.device.route {
        options = options.route(route);
    }
    let (chosen, receiver) =
        survey.first_that(|device| Receiver::with_options(&device, &args.name, &options))?;
    let (contents, route) = (ResourceDesc::from(receiver.desc()), receiver.memory_route().taken);
    note!(
        "receiving {:?}: {contents}, {}, with {chosen}, route {route}",
        args.name,
        receiver.mode()
    );
    match file {
        Some(file) => save_one(&args, receiver, &file),
        None => write_all(receiver, args.frames),
    }
}

fn from_spout(args: &Args, file: Option<&PngFile>) -> Outcome {
    let mut spout_input =
        wait_for_name(&args.name, args.timeout, || SpoutInput::open(&args.name.to_string()))?;
    let progress = output::progress("frames received", args.frames);
    let mut next = |timeout| spout_input.next(timeout).inspect(|_| progress.inc(1));
    if let Some(file) = file {
        (1..args.frames.unwrap_or(1)).try_for_each(|_| next(args.frame_timeout()).map(drop))?;
        return save(file, &next(args.frame_timeout())?, "the frame");
    }
    for _ in 0..args.frames.unwrap_or(u64::MAX) {
        match next(Duration::MAX) {
            Err(error) if error.kind() == ErrorKind::Ended => break,
            picture => output::bytes(&picture?.bytes)?,
        }
    }
    Ok(())
}

impl Args {
    fn frame_timeout(&self) -> Duration {
        self.timeout.map_or(Duration::MAX, |it| it.max(LEAST_FRAME_WAIT))
    }
}

/// Repeats `open` until it finds the name.
pub fn wait_for_name<T>(
    name: &Name,
    timeout: Option<Duration>,
    open: impl Fn() -> Result<T>,
) -> Result<T> {
    let timeout = timeout.unwrap_or(USUAL_WAIT);
    let started = Instant::now();
    let progress = output::progress("frames", None);
    progress.set_message(output::inert(format_args!("(waiting for {name:?} to appear)")));
    loop {
        match open() {
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::Ended) => {}
            found => return found,
        }
        let Some(left) = timeout.checked_sub(started.elapsed()) else {
            let waited = humantime::format_duration(timeout);
            return Err(err!(
                NotFound,
                "no stream named {name:?} appeared in {waited}; see `crossfence list`, or raise --timeout"
            ));
        };
        thread::sleep(left.min(Duration::from_millis(10)));
    }
}

fn save_one(args: &Args, mut receiver: Receiver, file: &PngFile) -> Outcome {
    let (count, progress) = (args.frames.unwrap_or(1), output::progress("frames", args.frames));
    let mut next = |at| {
        let frame = receiver.next(args.frame_timeout()).inspect(|_| progress.inc(1));
        frame.map_err(|error| error.context(format_args!("waiting for frame {at} of {count}")))
    };
    (1..count).try_for_each(|at| next(at).map(drop))?;
    let frame = next(count)?;
    frame.wait_finished(args.frame_timeout())?;
    let (picture, summary) = (read(&frame)?, summarize(&frame));
    // A lossless sender need not wait while the file is written.
    drop((frame, receiver));
    save(file, &picture, &summary)
}

fn save(file: &PngFile, picture: &Picture, summary: &str) -> Outcome {
    // So that a signal leaves no draft behind.
    let _deferred = Interrupt::default().on_signals()?;
    file.save(picture)?;
    note!("saved {summary}");
    Ok(())
}

fn read(frame: &Frame) -> Result<Picture> {
    Ok(Picture {
        desc: frame.texture().desc(),
        bytes: frame.texture().to_vec()?,
        color_space: frame.color_space(),
        alpha_mode: frame.alpha_mode(),
    })
}

fn summarize(frame: &Frame) -> String {
    match String::from_utf8_lossy(frame.metadata()) {
        text if text.is_empty() => format!("frame {}", frame.number()),
        text => format!("frame {}, whose metadata is: {text}", frame.number()),
    }
}

fn write_all(mut receiver: Receiver, limit: Option<u64>) -> Outcome {
    let progress = output::progress("frames received", limit);
    let (mut desc, mut bytes) = (receiver.desc(), Vec::new());
    let (mut missed, mut has_changed) = (0, false);
    for count in 0..limit.unwrap_or(u64::MAX) {
        let frame = match receiver.next(Duration::MAX) {
            Err(error) if error.kind() == ErrorKind::Ended => {
                limit.inspect(|limit| note!("the stream ended after {count} of {limit} frames"));
                break;
            }
            frame => frame?,
        };
        let texture = frame.texture();
        let before = std::mem::replace(&mut desc, texture.desc());
        if before != desc && !std::mem::replace(&mut has_changed, true) {
            let now = ResourceDesc::from(desc);
            note!("warning: the frames change, first to {now} after {count} were written");
        }
        match bytes.len() as u64 == desc.packed_len() {
            true => texture.read(&mut bytes)?,
            false => bytes = texture.to_vec()?,
        }
        missed += frame.missed();
        drop(frame);
        output::bytes(&bytes)?;
        progress.inc(1);
    }
    if missed > 0 {
        note!("{missed} frames were skipped; a sender with --lossless skips none");
    }
    Ok(())
}
