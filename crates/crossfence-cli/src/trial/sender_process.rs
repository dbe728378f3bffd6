//! The sending process of a trial, from both sides.
//!
//! It ends when its stdin closes, so it never outlives the checking process. It leaves the reason
//! for a failure on its stdout, for that process to report.

use std::io::Read;
use std::process::{self, Child, Command, Stdio};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use std::{env, io};

use crossfence::{
    Directory, Error, ErrorKind, Format, Mode, Name, Result, Route, Sender, SenderOptions,
};

use super::{TIME_LIMIT, Trial};
use crate::devices::{self, Api, Survey};
use crate::exit::{self, Outcome, Stop, err};
use crate::interrupt::{self, Interrupt};
use crate::output;
use crate::parse::{self, Size};
use crate::scene::Painter;

/// The metadata of a frame that a graphics pipeline drew.
pub const BY_PIPELINE: &[u8] = b"pipeline";
/// Drivers print to stdout too.
const FAILURE_MARK: &str = "crossfence-failure: ";

#[derive(clap::Args)]
pub struct Args {
    name: Name,
    api: Api,
    adapter: String,
    #[arg(value_parser = parse::size)]
    size: Size,
    frames: u64,
    route: Option<Route>,
    #[arg(long)]
    to_direct3d: bool,
}

pub fn run(args: Args) -> Outcome {
    match draw(&args).and_then(|()| Ok(devices::check_validation()?)) {
        Ok(()) => Ok(()),
        Err(Stop::Asked) => Err(err!(Abandoned, "the checking process died").into()),
        Err(Stop::Failed(error)) => {
            output::line(format_args!("{FAILURE_MARK}{error}"))?;
            process::exit(exit::status_of(error.kind()).into())
        }
    }
}

fn draw(args: &Args) -> Outcome {
    let orphaned = Interrupt::default().on_end_of_input()?;
    let mut options = SenderOptions::new().mode(Mode::Lossless);
    if let Some(route) = args.route {
        options = options.route(route);
    }
    let desc = args.size.with(Format::Rgba8);
    let (_, (mut sender, mut painter)) =
        Survey::of(args.api, Some(&args.adapter))?.first_that(|device| {
            let options =
                if args.to_direct3d { &device.reaching_direct3d(&options) } else { &options };
            let sender = Sender::with_options(&device, &args.name, desc, options)?;
            Ok((sender, Painter::new(&device, desc)?))
        })?;

    orphaned.wait(|timeout| sender.wait_for_receivers(1, timeout))?;
    for number in 1..=args.frames {
        let mut frame = orphaned.wait(|timeout| sender.acquire(timeout))?;
        painter.paint(&mut frame, number)?;
        if painter.has_pipeline() {
            frame.set_metadata(BY_PIPELINE)?;
        }
        frame.publish()?;
    }
    orphaned.wait(|timeout| sender.flush(timeout))
}

/// The sending process, as the checking one holds it. Dropping it kills it.
pub struct SenderProcess {
    name: Name,
    child: Child,
    stdout: Option<JoinHandle<Vec<u8>>>,
}

impl SenderProcess {
    pub fn start(trial: &Trial<'_>) -> Result<Self> {
        let unique = format!("crossfence-demo-{}-{}", process::id(), crossfence::now().as_micros());
        let (name, Trial { from, to, desc, frames, route }) = (Name::new(&unique)?, trial);
        let size = format!("{}x{}", desc.width, desc.height);
        let to_direct3d = matches!(to.api, Api::D3d9 | Api::D3d10 | Api::D3d11 | Api::D3d12);
        let spawn = |program| {
            Command::new(program)
                .args(["demo-drawer", &unique, &from.api.to_string(), &from.index.to_string()])
                .args([size, frames.to_string()])
                .args(route.map(|it| it.to_string()))
                .args(to_direct3d.then_some("--to-direct3d"))
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .spawn()
        };
        let child = env::current_exe().and_then(spawn);
        let child = child.map_err(|it| err!(Other, "cannot start the drawing process: {it}"))?;
        let mut this = Self { name, child, stdout: None };
        if let Some(mut pipe) = this.child.stdout.take() {
            this.stdout = Some(interrupt::spawn(move || {
                let mut said = Vec::new();
                _ = pipe.read_to_end(&mut said);
                said
            })?);
        }
        Ok(this)
    }

    pub fn wait_for_stream(&mut self) -> Result<&Name> {
        poll("start its stream", || match Directory::inspect(&self.name) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                self.child.try_wait().map_err(lost)?.map_or(Ok(None), |_| Err(error))
            }
            found => found.map(Some),
        })?;
        Ok(&self.name)
    }

    /// Waits for the process to end, and fails if it failed.
    pub fn finish(mut self) -> Result<()> {
        let status = poll("end", || self.child.try_wait().map_err(lost))?;
        if status.success() {
            return Ok(());
        }
        let said = self.stdout.take().and_then(|reader| reader.join().ok()).unwrap_or_default();
        let said = String::from_utf8_lossy(&said);
        Err(match said.lines().find_map(|line| line.split_once(FAILURE_MARK)).zip(status.code()) {
            Some(((_, reason), code)) => {
                Error::new(exit::kind_of(code), format!("the drawing process failed: {reason}"))
            }
            None => err!(Abandoned, "the drawing process died ({status})"),
        })
    }
}

fn poll<T>(what: &str, mut look: impl FnMut() -> Result<Option<T>>) -> Result<T> {
    let started = Instant::now();
    while started.elapsed() < TIME_LIMIT {
        match look()? {
            Some(found) => return Ok(found),
            None => thread::sleep(Duration::from_millis(5)),
        }
    }
    Err(err!(Timeout, "the drawing process did not {what} in time"))
}

fn lost(error: io::Error) -> Error {
    err!(Other, "cannot wait for the drawing process: {error}")
}

impl Drop for SenderProcess {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}
