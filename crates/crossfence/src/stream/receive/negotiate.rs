//! A receiver's routes: the worse of what the sender does and what this side can do.

use crate::gpu::DeviceResource;
use crate::stream::protocol::message::{Greeting, Imports, SlotUsage, host_copy_route, native_bit};
use crate::types::error::err;
use crate::types::route::Rejection;
use crate::{
    Access, Description, Device, DeviceFence, Error, Format, Handle, HandleType, Kind,
    ResourceDesc, Result, Route, RouteChoice, StreamStatus, TextureDesc,
};

/// Chooses how one receiver gets at the frames' memory.
#[derive(Clone)]
pub(super) struct MemoryRouter {
    demand: Option<Route>,
    /// Why the driver's memory is not imported, where that is this side's doing.
    native_refusal: Option<String>,
    /// For which frames this side wants the driver's memory.
    pub imports: Vec<Imports>,
}

impl MemoryRouter {
    /// Tries the greeting's samples, since only a real import proves a route.
    pub fn new(
        device: &Device,
        greeting: &Greeting,
        demand: Option<Route>,
    ) -> Result<(Self, RouteChoice)> {
        let mut router = Self { demand, native_refusal: None, imports: Vec::new() };
        let sender = &greeting.status.memory_route;
        let mut tried = match &greeting.sample {
            Some(sample) => router.import(device, sample, sender).map(|resource| resource.route),
            None if greeting.access == Access::ReadWrite => Err(err!(
                Unsupported,
                "this version does not know the sender's type of memory; update crossfence here"
            )),
            None => Err(err!(AccessDenied, "a driver's handle is not given to a read-only peer")),
        };
        if let Some(handle_type) = greeting.description.handle_type {
            router.consider(device, greeting, handle_type, Some(tried.is_ok()));
        }
        for (handle_type, sample) in &greeting.others {
            let other = sample.as_ref().map(|it| router.import(device, it, sender));
            router.consider(device, greeting, *handle_type, other.as_ref().map(Result::is_ok));
            if let (Err(_), Some(Ok(resource))) = (&tried, other) {
                tried = Ok(resource.route);
            }
        }
        let route = match tried {
            Err(error) if sender.taken == Route::Native && router.fall_back(&error) => {
                let own = RouteChoice { taken: Route::Mapped, rejected: Vec::new() };
                let usage = if greeting.is_sample_foreign {
                    SlotUsage::ForeignCopies
                } else {
                    SlotUsage::Frames
                };
                router.for_usage(usage).combine(&host_copy_route(), own)?
            }
            Err(error) if demand == Some(Route::Native) && sender.taken == Route::Native => {
                return Err(error.context("the native route was demanded"));
            }
            tried => tried?,
        };
        Ok((router, route))
    }

    /// This router, without its demand if a slot of this usage is exempt from that.
    pub fn for_usage(&self, usage: SlotUsage) -> Self {
        let is_exempt = match usage {
            SlotUsage::TemporaryCopies => true,
            SlotUsage::ForeignCopies => self.demand == Some(Route::Mapped),
            SlotUsage::Frames | SlotUsage::Trial => false,
        };
        Self { demand: self.demand.filter(|_| !is_exempt), ..self.clone() }
    }

    /// Keeps the reason that the driver's memory could not be imported, to report with the route.
    pub fn note_refusal(&mut self, error: &Error) {
        self.native_refusal = Some(error.to_string());
    }

    /// Gives up on the driver's memory because of `error`, unless that route was demanded.
    pub fn fall_back(&mut self, error: &Error) -> bool {
        self.note_refusal(error);
        self.demand != Some(Route::Native)
    }

    /// Notes the formats that this side can import by `handle_type`. `has_opened` says whether the
    /// greeting's sample of that type could be imported, if there was one.
    fn consider(
        &mut self,
        device: &Device,
        greeting: &Greeting,
        handle_type: HandleType,
        has_opened: Option<bool>,
    ) {
        let Description { adapter, resource, .. } = &greeting.description;
        let modifier = greeting.modifier().filter(|_| handle_type == HandleType::DmaBuf);
        let imports = |it: &ResourceDesc| match modifier {
            Some(modifier) => device.dma_buf_modifiers(*it).contains(&modifier),
            None => device.backend().imports_any_layout(it, handle_type),
        };
        let may_open = || {
            self.demand.is_none_or(|it| it == Route::Native)
                && greeting.access == Access::ReadWrite
                && check_outlives_sender(device, handle_type).is_ok()
                && adapter.iter().all(|it| handle_type.check_adapters(device.adapter(), it).is_ok())
        };
        let proven = match has_opened {
            Some(true) => *resource,
            // The sample failed although its format is supported, or no import is allowed. So later
            // frames would fail too.
            Some(false) if !may_open() || resource.iter().all(imports) => return,
            None if !may_open() => return,
            _ => None,
        };
        let textures = Format::ALL.iter().map(|&format| TextureDesc::new(16, 16, format).into());
        let formats =
            textures.filter(imports).chain(proven).fold(0, |bits, it| bits | native_bit(&it));
        self.imports.push(Imports { handle_type, formats });
    }

    /// Imports memory that the sender fills by the route `sender`.
    pub fn import(
        &self,
        device: &Device,
        handle: &Handle,
        sender: &RouteChoice,
    ) -> Result<DeviceResource> {
        let desc = handle.payload().resource().ok_or_else(|| handle.wrong_kind(Kind::Texture))?;
        let own_demand = match self.demand {
            // The sender's copy meets the demand, and a second one would be waste.
            Some(Route::Copied) if sender.taken == Route::Copied => None,
            Some(Route::Native) if sender.taken != Route::Native => None,
            demand => demand,
        };
        if let Some(memory) = handle.native_memory() {
            check_outlives_sender(device, memory.handle_type())?;
        }
        let mut resource = DeviceResource::import(device, handle, desc, own_demand, Access::Read)?;
        resource.route = self.combine(sender, resource.route.clone())?;
        Ok(resource)
    }

    fn combine(&self, sender: &RouteChoice, own: RouteChoice) -> Result<RouteChoice> {
        let taken = sender.taken.max(own.taken);
        let reject = |&route: &Route| {
            let senders = sender.reason(route).map(|reason| format!("the sender says: {reason}"));
            let ours = match route {
                Route::Native => self.native_refusal.as_deref().or(Some(NO_IMPORT)),
                _ => own.reason(route),
            };
            Rejection { route, reason: senders.or(ours.map(str::to_owned)).unwrap_or_default() }
        };
        let rejected = Route::ALL.iter().take_while(|&&route| route < taken).map(reject).collect();
        let choice = RouteChoice { taken, rejected };
        match self.demand {
            Some(demanded) if demanded != taken => Err(err!(
                Unsupported,
                "the {demanded} route was demanded, and the best is {choice}"
            )),
            _ => Ok(choice),
        }
    }
}

fn check_outlives_sender(device: &Device, handle_type: HandleType) -> Result<()> {
    if handle_type.is_kmt() && !device.backend().caps().keeps_kmt_imports_alive {
        let api = device.api();
        return Err(err!(
            Unsupported,
            "on {api}, a frame opened by {handle_type} would die with its sender"
        ));
    }
    Ok(())
}

/// The stream's status, with the routes that a receiver on `device` would take.
pub(crate) fn probe(device: &Device, greeting: Greeting) -> Result<StreamStatus> {
    greeting.desc()?;
    let (_, memory_route) = MemoryRouter::new(device, &greeting, None)?;
    let (sync_route, _) = choose_sync(device, &greeting, memory_route.taken, None)?;
    Ok(StreamStatus { memory_route, sync_route, ..greeting.status })
}

const NO_IMPORT: &str =
    "this device cannot import the sender's memory in this format and handle type";

/// The sender's fence, if this device's queue can wait on it.
pub(super) fn choose_sync(
    device: &Device,
    greeting: &Greeting,
    memory: Route,
    demand: Option<Route>,
) -> Result<(RouteChoice, Option<DeviceFence>)> {
    let import = || match (&greeting.fence, greeting.status.sync_route.reason(Route::Native)) {
        (_, Some(reason)) => Err(err!(Unsupported, "the sender says: {}", reason.escape_debug())),
        (None, _) => Err(err!(AccessDenied, "a driver's handle is not given to a read-only peer")),
        _ if memory != Route::Native => {
            Err(err!(Unsupported, "frames in host memory are handed over once they are finished"))
        }
        _ if !device.backend().caps().can_wait_before_signal => Err(err!(
            Unsupported,
            "this {} queue may not wait for a peer, so frames are handed over once they are finished",
            device.api()
        )),
        (Some(fence), _) => DeviceFence::import_by(device, fence, Route::Native),
    };
    RouteChoice::find(Route::SYNC, demand, |route| match route {
        Route::Native => import().map(Some),
        _ => Ok(None),
    })
}
