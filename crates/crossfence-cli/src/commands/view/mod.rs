//! A window on a stream. A thread receives, so that neither the display's rate nor a hidden window
//! holds up the sender.

use std::panic;
use std::time::Duration;

use crossfence::{Name, ResourceDesc, Result, Route};
use winit::event_loop::EventLoop;

use super::recv::wait_for_name;
use crate::devices::{Api, Survey};
use crate::exit::{Outcome, err};
use crate::parse;

mod feed;
mod picture;
mod window;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  crossfence view camera
  crossfence view camera --route copied --timeout 1h

Escape or Q closes the window. It stays open while the sender restarts.")]
pub struct Args {
    /// The stream's name
    name: Name,
    /// The wgpu adapter: its index in `crossfence adapters`, or part of its name
    #[arg(long, value_name = "A")]
    adapter: Option<String>,
    /// Demand a route for memory: native, mapped or copied
    #[arg(long)]
    route: Option<Route>,
    /// How long to wait for the name to appear [default: 5s]
    #[arg(long, value_name = "D", value_parser = parse::duration)]
    timeout: Option<Duration>,
}

pub fn run(args: Args) -> Outcome {
    let event_loop = connect_to_display()?;
    let mut survey = Survey::of(Api::Wgpu, args.adapter.as_deref())?;
    let stream =
        wait_for_name(&args.name, args.timeout, || crossfence::Directory::inspect(&args.name))?
            .description;
    survey.prefer(stream.adapter.as_ref());
    let Some(ResourceDesc::Texture(desc)) = stream.resource else {
        return Err(err!(InvalidArgument, "{:?} is not a stream of textures", args.name).into());
    };
    window::show(event_loop, &args, &survey, desc)
}

fn connect_to_display() -> Result<EventLoop<feed::FeedEvent>> {
    // winit panics where it cannot load the keyboard's libraries.
    let report_panics = panic::take_hook();
    panic::set_hook(Box::new(|_| ()));
    let connected = panic::catch_unwind(|| EventLoop::with_user_event().build());
    panic::set_hook(report_panics);
    let cause = match connected {
        Ok(Ok(event_loop)) => return Ok(event_loop),
        Ok(Err(error)) => without_source_line(&error.to_string()).to_owned(),
        Err(panic) => {
            panic.downcast_ref::<String>().cloned().unwrap_or("a library is missing".into())
        }
    };
    Err(err!(Unsupported, "no window can be opened: {cause}; `crossfence recv` needs none"))
}

/// winit starts an error with its own file and line.
fn without_source_line(error: &str) -> &str {
    let rest = error.strip_prefix("os error at ").and_then(|it| it.split_once(": "));
    rest.map_or(error, |(_, cause)| cause).trim_end_matches('.')
}
