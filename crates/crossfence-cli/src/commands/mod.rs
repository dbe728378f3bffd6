//! One module for each subcommand, with its arguments and its examples.

use crossfence::{Grant, Name};

use crate::devices::Api;
use crate::exit::Outcome;
use crate::output::note;
use crate::{parse, trial};

mod adapters;
mod completions;
mod demo;
mod doctor;
mod fence;
mod inspect;
mod layer;
mod list;
mod recv;
mod send;
#[cfg(feature = "wgpu")]
mod view;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Draw in one process, and check every pixel in another
    Demo(demo::Args),
    /// Show each adapter's identity and what it can share
    Adapters(adapters::Args),
    /// List the Local and Global names
    List(list::Args),
    /// Describe a named object
    Inspect(inspect::Args),
    /// Say why a name opens or not on each device, or try every pair of devices
    Doctor(doctor::Args),
    /// Create, signal, read or wait for a named fence
    Fence(fence::Args),
    /// Send images, a moving pattern or raw frames as a named stream
    Send(send::Args),
    /// Receive a stream, as a PNG or as raw frames
    Recv(recv::Args),
    /// Give any Vulkan driver shareable fences, semaphores and memory
    Layer(layer::Args),
    /// Show a stream in a window
    #[cfg(feature = "wgpu")]
    View(view::Args),
    /// Print a script that completes this command in a shell
    Completions(completions::Args),
    #[command(hide = true)]
    DemoDrawer(trial::sender_process::Args),
}

impl Command {
    pub fn run(self) -> Outcome {
        match self {
            Self::Demo(args) => demo::run(args),
            Self::Adapters(args) => adapters::run(args),
            Self::List(args) => list::run(args),
            Self::Inspect(args) => inspect::run(args),
            Self::Doctor(args) => doctor::run(args),
            Self::Fence(args) => fence::run(args),
            Self::Send(args) => send::run(args),
            Self::Recv(args) => recv::run(args),
            Self::Layer(args) => layer::run(args),
            #[cfg(feature = "wgpu")]
            Self::View(args) => view::run(args),
            Self::Completions(args) => completions::run(args),
            Self::DemoDrawer(args) => trial::sender_process::run(args),
        }
    }
}

#[derive(clap::Args)]
struct DeviceArgs {
    /// The graphics API
    #[arg(long, ignore_case = true, default_value = "auto")]
    api: Api,
    /// The adapter: its index in `crossfence adapters`, or part of its name
    #[arg(long, value_name = "A")]
    adapter: Option<String>,
    /// Demand a route for memory: native, mapped or copied
    #[arg(long)]
    route: Option<crossfence::Route>,
}

#[derive(clap::Args)]
struct GrantArgs {
    /// Let another user open it, or with :read only read it; can be repeated
    #[arg(long, value_name = "USER[:read]", value_parser = parse::grant)]
    allow: Vec<Grant>,
}

impl GrantArgs {
    /// The grants, after a warning if nobody can use them.
    fn for_name(&self, name: &Name) -> impl Iterator<Item = Grant> {
        if cfg!(target_os = "linux") && name.is_local() && !self.allow.is_empty() {
            note!(
                "warning: --allow has no effect on a Local name, since other users reach only \
                 Global names; use 'Global\\{name}'"
            );
        }
        self.allow.iter().cloned()
    }
}
