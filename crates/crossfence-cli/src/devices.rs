//! The choice of API and adapter. A new API takes a line in [`BUILT_IN`], [`adapters_of`] and
//! [`Candidate::open`], and a variant of [`OpenDevice`].

use std::ops::Deref;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{env, fmt};

use clap::ValueEnum;
use crossfence::{Adapter, Device, HandleType, Result, SenderOptions};
use crossfence_gl::GlDevice;
use crossfence_vulkan::{DeviceOptions, VulkanDevice};

use crate::exit::err;
use crate::output::note;

#[cfg(windows)]
mod direct3d;
#[cfg(feature = "wgpu")]
pub mod wgpu;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Api {
    Auto,
    Cpu,
    Vulkan,
    Opengl,
    Wgpu,
    D3d9,
    D3d10,
    D3d11,
    D3d12,
}

/// In the order that `auto` tries them.
const BUILT_IN: &[Api] = &[Api::Vulkan, Api::Cpu];

/// Those that `auto` does not load, as they would do nothing better.
const ON_REQUEST: &[Api] = &[
    Api::Opengl,
    #[cfg(windows)]
    Api::D3d9,
    #[cfg(windows)]
    Api::D3d10,
    #[cfg(windows)]
    Api::D3d11,
    #[cfg(windows)]
    Api::D3d12,
    #[cfg(feature = "wgpu")]
    Api::Wgpu,
];

impl fmt::Display for Api {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// The adapters of one API, best first.
fn adapters_of(api: Api) -> Result<Vec<Adapter>> {
    match api {
        Api::Cpu => Ok(vec![Device::cpu().adapter().clone()]),
        Api::Vulkan => VulkanDevice::adapters(),
        Api::Opengl => GlDevice::adapters(),
        #[cfg(windows)]
        Api::D3d9 | Api::D3d10 | Api::D3d11 | Api::D3d12 => direct3d::adapters(api),
        #[cfg(feature = "wgpu")]
        Api::Wgpu => wgpu::adapters(),
        _ => Err(not_built_in(api)),
    }
}

fn not_built_in(api: Api) -> crossfence::Error {
    let known: Vec<_> = BUILT_IN.iter().chain(ON_REQUEST).map(Api::to_string).collect();
    err!(Unsupported, "this crossfence has no {api} device; use {}", known.join(" or "))
}

/// An adapter as one API sees it.
#[derive(Clone)]
pub struct Candidate {
    pub api: Api,
    /// Its place among that API's adapters.
    pub index: usize,
    pub adapter: Adapter,
}

impl Candidate {
    pub fn open(&self) -> Result<OpenDevice> {
        match self.api {
            Api::Cpu => Ok(OpenDevice::Cpu(Device::cpu())),
            Api::Vulkan => {
                let mut options = DeviceOptions::new().adapter(&self.adapter);
                if wants_validation() {
                    options = options.validate(on_validation_message);
                }
                VulkanDevice::with_options(&options).map(OpenDevice::Vulkan)
            }
            Api::Opengl => GlDevice::on_adapter(&self.adapter).map(OpenDevice::Opengl),
            #[cfg(windows)]
            Api::D3d9 | Api::D3d10 | Api::D3d11 | Api::D3d12 => {
                direct3d::Direct3d::open(self.api, &self.adapter).map(OpenDevice::Direct3d)
            }
            #[cfg(feature = "wgpu")]
            Api::Wgpu => wgpu::open(self.index).map(OpenDevice::Wgpu),
            api => Err(not_built_in(api)),
        }
    }

    /// As `--api` and `--adapter` would name it.
    pub fn label(&self) -> String {
        match self.api {
            Api::Cpu => self.api.to_string(),
            api => format!("{api} {}", self.index),
        }
    }
}

impl fmt::Display for Candidate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.api {
            Api::Cpu => write!(f, "the CPU device"),
            api => write!(f, "{api} on {}", self.adapter.name),
        }
    }
}

/// The devices that a command may use, best first, and why an API has none.
pub struct Survey {
    pub candidates: Vec<Candidate>,
    pub missing: Vec<(Api, crossfence::Error)>,
}

impl Survey {
    /// The devices of every API.
    pub fn all() -> Result<Self> {
        let mut survey = Self::of(Api::Auto, None)?;
        for &api in ON_REQUEST {
            match Self::of(api, None) {
                Ok(more) => survey.candidates.extend(more.candidates),
                Err(error) => survey.missing.push((api, error)),
            }
        }
        Ok(survey)
    }

    /// Never empty. `adapter` is an index within an API, or else part of a name, in any case.
    pub fn of(api: Api, adapter: Option<&str>) -> Result<Self> {
        let (mut candidates, mut missing) = (Vec::new(), Vec::new());
        for &it in if api == Api::Auto { BUILT_IN } else { std::slice::from_ref(&api) } {
            match adapters_of(it) {
                Ok(adapters) => candidates.extend(
                    (adapters.into_iter().enumerate()).map(|(index, adapter)| Candidate {
                        api: it,
                        index,
                        adapter,
                    }),
                ),
                Err(error) if api == Api::Auto => missing.push((it, error)),
                Err(error) => return Err(error),
            }
        }
        if let Some(wanted) = adapter {
            candidates = narrow(candidates, wanted)?;
        }
        Ok(Self { candidates, missing })
    }

    /// Gives the first device on which `attempt` succeeds, and says why it took no better one.
    pub fn first_that<T>(
        &self,
        mut attempt: impl FnMut(OpenDevice) -> Result<T>,
    ) -> Result<(&Candidate, T)> {
        use crossfence::ErrorKind::{OutOfMemory, Unsupported, WrongAdapter};

        let mut refusals = Vec::new();
        for candidate in &self.candidates {
            let error = match candidate.open().map(&mut attempt) {
                Ok(Ok(value)) => {
                    refusals.iter().for_each(|refusal| note!("not using {refusal}"));
                    return Ok((candidate, value));
                }
                Ok(Err(it)) if !matches!(it.kind(), Unsupported | WrongAdapter | OutOfMemory) => {
                    return Err(it);
                }
                Ok(Err(error)) | Err(error) => error,
            };
            refusals.push(error.context(candidate));
        }
        Err(refusals.into_iter().next().unwrap_or_else(|| err!(Unsupported, "there is no device")))
    }

    /// Puts first the devices that can take `owner`'s own memory, and then the CPU, which uses host
    /// memory in place.
    pub fn prefer(&mut self, owner: Option<&Adapter>) {
        let shares =
            |it: &Candidate| owner.is_some_and(|to| it.adapter.check_same_driver(to).is_ok());
        self.candidates.sort_by_key(|it| (!shares(it), it.api != Api::Cpu));
    }
}

fn narrow(all: Vec<Candidate>, wanted: &str) -> Result<Vec<Candidate>> {
    let part = wanted.trim().to_lowercase();
    let by_index = all.iter().find(|it| part.parse() == Ok(it.index));
    // One digit is an index, and must not pick the adapter that has it in a version number.
    let is_name = part.len() > 1 || part.parse::<u8>().is_err();
    let by_name =
        || all.iter().find(|it| is_name && it.adapter.name.to_lowercase().contains(&part));
    by_index.or_else(by_name).map(|it| vec![it.clone()]).ok_or_else(|| {
        let known: Vec<_> =
            all.iter().map(|it| format!("{} ({})", it.label(), it.adapter.name)).collect();
        err!(WrongAdapter, "no adapter matches \"{wanted}\"; there are {}", known.join(", "))
    })
}

/// A device, with its API's own type for the commands that draw.
pub enum OpenDevice {
    Cpu(Device),
    Vulkan(VulkanDevice),
    #[cfg(windows)]
    Direct3d(direct3d::Direct3d),
    Opengl(GlDevice),
    #[cfg(feature = "wgpu")]
    Wgpu(wgpu::Open),
}

/// The handle types by which a device shares each thing, and whether it can use host memory in place.
#[derive(Default)]
pub struct Abilities {
    pub handles: Vec<(&'static str, Vec<HandleType>)>,
    pub host_memory: bool,
}

impl OpenDevice {
    /// Adds what a sender on this device needs for Direct3D to receive without a copy.
    pub fn reaching_direct3d(&self, options: &SenderOptions) -> SenderOptions {
        #[cfg(windows)]
        if let Some(allocator) = direct3d::allocator(self) {
            return options.clone().allocator(&allocator);
        }
        options.clone()
    }

    pub fn abilities(&self) -> Result<Abilities> {
        Ok(match self {
            Self::Cpu(_) => Abilities { host_memory: true, ..Abilities::default() },
            #[cfg(windows)]
            Self::Direct3d(device) => device.abilities(),
            Self::Vulkan(device) => {
                let it = device.abilities();
                let handles = vec![
                    ("memory_export", it.memory_export),
                    ("memory_import", it.memory_import),
                    ("timeline", it.timeline),
                    ("binary_semaphore", it.binary_semaphore),
                    ("binary_fence", it.binary_fence),
                ];
                Abilities { handles, host_memory: it.host_memory }
            }
            Self::Opengl(device) => {
                let it = device.abilities()?;
                let handles = vec![
                    ("memory_export", it.memory_export),
                    ("memory_import", it.memory_import),
                    ("timeline", it.timeline),
                ];
                Abilities { handles, host_memory: false }
            }
            #[cfg(feature = "wgpu")]
            Self::Wgpu(open) => wgpu::abilities(&open.device),
        })
    }
}

impl Deref for OpenDevice {
    type Target = Device;

    fn deref(&self) -> &Device {
        match self {
            Self::Cpu(device) => device,
            Self::Vulkan(device) => device,
            #[cfg(windows)]
            Self::Direct3d(device) => device,
            Self::Opengl(device) => device,
            #[cfg(feature = "wgpu")]
            Self::Wgpu(open) => &open.device,
        }
    }
}

fn wants_validation() -> bool {
    env::var_os("CROSSFENCE_VALIDATE").is_some_and(|it| it == "1")
}

static VALIDATION_MESSAGES: AtomicUsize = AtomicUsize::new(0);

fn on_validation_message(message: &str) {
    VALIDATION_MESSAGES.fetch_add(1, Ordering::Relaxed);
    note!("validation: {message}");
}

/// Fails if a validation layer has complained.
pub fn check_validation() -> Result<()> {
    match VALIDATION_MESSAGES.load(Ordering::Relaxed) {
        0 => Ok(()),
        count => Err(err!(Other, "the validation layer gave {count} messages")),
    }
}
