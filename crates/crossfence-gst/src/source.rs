//! `crossfencesrc`.

use std::mem;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, LazyLock};
use std::thread::{self, ThreadId};

use crossfence::{ErrorKind, Frame, Mode, Name, Receiver, ReceiverOptions};
use gst::subclass::ElementMetadata;
use gst::{FlowError, StateChange, StateChangeError, StateChangeSuccess, glib};
use gst_base::prelude::*;
use gst_base::subclass::base_src::CreateSuccess;
use gst_base::subclass::prelude::*;
use gst_video::{VideoInfo, VideoMeta};
use parking_lot::Mutex;

use crate::attach::PendingReceiver;
use crate::buffers::Negotiated;
use crate::timeline::{MAX_AGE, Timeline, clock_time};
use crate::video::FrameFormat;
use crate::{LOG, POLL_INTERVAL, report};

/// The frames that downstream may hold. The receiver has room for one more, which is copied and
/// given back at once, so that however many buffers downstream keeps, the next one can come.
const MAX_LENT: usize = 8;

static TIMESTAMP_CAPS: LazyLock<gst::Caps> =
    LazyLock::new(|| gst::Caps::new_empty_simple("timestamp/x-crossfence"));

glib::wrapper! {
    pub struct Element(ObjectSubclass<Source>)
        @extends gst_base::PushSrc, gst_base::BaseSrc, gst::Element, gst::Object;
}

#[derive(Clone, Default)]
struct Settings {
    stream_name: Option<String>,
    follow: bool,
}

/// What lives from the start to the stop. Only the streaming thread uses it in between.
struct State {
    name: Name,
    follow: bool,
    pending: Option<PendingReceiver>,
    receiver: Option<Receiver>,
    /// Each frame that downstream has holds a clone.
    lent_counter: Arc<()>,
    timeline: Timeline,
    is_discontinuous: bool,
    /// The last frame, until the base class has taken its buffer. From GStreamer 1.24 that drops a
    /// buffer which it is given in a pause, and asks again.
    unsent: Option<Received>,
}

#[derive(Clone)]
struct Received {
    frame: Arc<Frame>,
    is_lossless: bool,
    is_discontinuous: bool,
}

impl State {
    /// Waits for up to [`POLL_INTERVAL`].
    fn next(&mut self) -> crossfence::Result<Option<Received>> {
        if let Some(receiver) = &mut self.receiver {
            if self.unsent.is_none() {
                let frame = Arc::new(receiver.next(POLL_INTERVAL)?);
                let is_lossless = receiver.mode() == Mode::Lossless;
                let is_discontinuous = mem::take(&mut self.is_discontinuous) || frame.missed() > 0;
                self.unsent = Some(Received { frame, is_lossless, is_discontinuous });
            }
            return Ok(self.unsent.clone());
        }
        match &self.pending {
            Some(pending) => {
                self.receiver = Some(pending.wait()?);
                self.pending = None;
                self.lent_counter = Arc::default();
                self.is_discontinuous = true;
                self.timeline.restart();
            }
            None => {
                let options = ReceiverOptions::new().max_frames(MAX_LENT + 1);
                self.pending = Some(PendingReceiver::start(self.name.clone(), options)?);
            }
        }
        Ok(None)
    }
}

#[derive(Default)]
struct Negotiation {
    /// The last frame's, with the caps that can carry it.
    wanted: Option<(FrameFormat, gst::Caps)>,
    negotiated: Option<Negotiated>,
}

#[derive(Default)]
pub struct Source {
    settings: Mutex<Settings>,
    state: Mutex<Option<State>>,
    negotiation: Mutex<Negotiation>,
    is_unlocked: AtomicBool,
    /// A flush can take the running time back.
    has_flushed: AtomicBool,
    /// The thread that is pausing the element.
    pausing: Mutex<Option<ThreadId>>,
    /// Whether the last frame was of a lossless stream.
    is_lossless: AtomicBool,
}

impl Source {
    fn receive(&self, state: &mut State) -> Result<Received, FlowError> {
        while !self.is_unlocked.load(SeqCst) {
            self.obj().wait_playing()?;
            match state.next() {
                Ok(Some(received)) => return Ok(received),
                Ok(None) => {}
                Err(error) => match error.kind() {
                    ErrorKind::Timeout => {}
                    ErrorKind::Ended | ErrorKind::Abandoned if state.follow => {
                        state.receiver = None
                    }
                    ErrorKind::Ended => return Err(FlowError::Eos),
                    _ => return Err(report(&*self.obj(), &error)),
                },
            }
        }
        Err(FlowError::Flushing)
    }

    /// Negotiates, unless that was done for `format` and downstream asks for no change.
    fn negotiate_for(&self, format: FrameFormat) -> Result<Negotiated, FlowError> {
        let (element, pad) = (self.obj(), self.obj().src_pad().clone());
        // The base class looked before the wait for this frame, however long that took.
        let is_current = !pad.needs_reconfigure();
        let mut negotiation = self.negotiation.lock();
        match (&negotiation.wanted, &negotiation.negotiated) {
            (Some((wanted, _)), Some(negotiated)) if is_current && *wanted == format => {
                return Ok(negotiated.clone());
            }
            _ => {}
        }
        let caps = format.caps().map_err(|error| report(&*self.obj(), &error))?;
        *negotiation = Negotiation { wanted: Some((format, caps)), negotiated: None };
        drop(negotiation);

        let negotiated =
            element.negotiate().then(|| self.negotiation.lock().negotiated.clone()).flatten();
        negotiated.ok_or_else(|| match pad.pad_flags().contains(gst::PadFlags::FLUSHING) {
            true => FlowError::Flushing,
            false => FlowError::NotNegotiated,
        })
    }

    fn buffer(&self, frame: &Arc<Frame>, lent_counter: &Arc<()>) -> Result<gst::Buffer, FlowError> {
        let (color_space, alpha_mode) = (frame.color_space(), frame.alpha_mode());
        let format = FrameFormat { desc: frame.texture().desc(), color_space, alpha_mode };
        let negotiated = self.negotiate_for(format)?;
        let alpha_bits = format.missing_alpha(&negotiated.info);
        let may_lend = alpha_bits.is_none() && Arc::strong_count(lent_counter) <= MAX_LENT;
        if let Some(buffer) =
            may_lend.then(|| negotiated.wrap_frame(frame, lent_counter.clone())).flatten()
        {
            return Ok(buffer);
        }
        gst::debug!(LOG, imp = self, "copying frame {}", frame.number());
        negotiated.copy(frame.texture(), alpha_bits).map_err(|error| report(&*self.obj(), &error))
    }
}

fn frame_duration(rate: gst::Fraction) -> Option<gst::ClockTime> {
    let (frames, seconds) = (u64::try_from(rate.numer()).ok()?, u64::try_from(rate.denom()).ok()?);
    (seconds * gst::ClockTime::SECOND.nseconds())
        .checked_div(frames)
        .map(gst::ClockTime::from_nseconds)
}

/// A stream has no fixed rate, so it says so, unless downstream insists on one.
fn fixate(mut caps: gst::Caps) -> gst::Caps {
    caps.truncate();
    if let Some(structure) = caps.make_mut().structure_mut(0) {
        let variable = gst::Fraction::new(0, 1);
        let mut unknown_rate = structure.to_owned();
        unknown_rate.set("framerate", variable);
        let rate = if unknown_rate.can_intersect(structure) { variable } else { (30, 1).into() };
        structure.fixate_field_nearest_fraction("framerate", rate);
        if structure.has_field("pixel-aspect-ratio") {
            structure.fixate_field_nearest_fraction("pixel-aspect-ratio", (1, 1));
        }
    }
    caps.fixate();
    caps
}

#[glib::object_subclass]
impl ObjectSubclass for Source {
    const NAME: &'static str = "GstCrossfenceSrc";
    type Type = Element;
    type ParentType = gst_base::PushSrc;
}

impl ObjectImpl for Source {
    fn constructed(&self) {
        self.parent_constructed();
        self.obj().set_live(true);
        self.obj().set_format(gst::Format::Time);
    }

    fn properties() -> &'static [glib::ParamSpec] {
        static PROPERTIES: LazyLock<[glib::ParamSpec; 2]> = LazyLock::new(|| {
            let follow = glib::ParamSpecBoolean::builder("follow")
                .nick("Follow")
                .blurb("When the sender ends or dies, wait for the next one of that name");
            [crate::stream_name_property(), follow.mutable_ready().build()]
        });
        &*PROPERTIES
    }

    fn set_property(&self, _: usize, value: &glib::Value, property: &glib::ParamSpec) {
        let mut settings = self.settings.lock();
        match property.name() {
            "stream-name" => settings.stream_name = value.get().unwrap_or_default(),
            _ => settings.follow = value.get().unwrap_or_default(),
        }
    }

    fn property(&self, _: usize, property: &glib::ParamSpec) -> glib::Value {
        let settings = self.settings.lock();
        match property.name() {
            "stream-name" => settings.stream_name.to_value(),
            _ => settings.follow.to_value(),
        }
    }
}

impl GstObjectImpl for Source {}

impl ElementImpl for Source {
    fn change_state(&self, change: StateChange) -> Result<StateChangeSuccess, StateChangeError> {
        *self.pausing.lock() =
            (change == StateChange::PlayingToPaused).then(|| thread::current().id());
        let outcome = self.parent_change_state(change);
        *self.pausing.lock() = None;
        outcome
    }

    fn metadata() -> Option<&'static ElementMetadata> {
        static METADATA: LazyLock<ElementMetadata> = LazyLock::new(|| {
            let description = "Receives video from another process's crossfence stream";
            ElementMetadata::new("crossfence source", "Source/Video", description, "crossfence")
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: LazyLock<Vec<gst::PadTemplate>> =
            LazyLock::new(|| crate::pad_template("src", gst::PadDirection::Src));
        &TEMPLATES
    }
}

impl BaseSrcImpl for Source {
    fn start(&self) -> Result<(), gst::ErrorMessage> {
        let Settings { stream_name, follow } = self.settings.lock().clone();
        let name = crate::checked_name(stream_name.as_deref())?;
        *self.state.lock() = Some(State {
            name,
            follow,
            pending: None,
            receiver: None,
            lent_counter: Arc::default(),
            timeline: Timeline::default(),
            is_discontinuous: false,
            unsent: None,
        });
        Ok(())
    }

    fn stop(&self) -> Result<(), gst::ErrorMessage> {
        *self.state.lock() = None;
        *self.negotiation.lock() = Negotiation::default();
        Ok(())
    }

    fn caps(&self, filter: Option<&gst::Caps>) -> Option<gst::Caps> {
        let wanted = self.negotiation.lock().wanted.clone();
        let Some((_, caps)) = wanted else { return self.parent_caps(filter) };
        Some(
            filter
                .map(|it| it.intersect_with_mode(&caps, gst::CapsIntersectMode::First))
                .unwrap_or(caps),
        )
    }

    fn negotiate(&self) -> Result<(), gst::LoggableError> {
        // Until the first frame there is nothing to offer.
        let Some((_, offered)) = self.negotiation.lock().wanted.clone() else { return Ok(()) };
        let refusal = || gst::loggable_error!(LOG, "downstream does not take {offered}");
        let accepted = self.obj().src_pad().peer_query_caps(Some(&offered));
        let common = offered.intersect_with_mode(&accepted, gst::CapsIntersectMode::First);
        if common.is_empty() {
            return Err(refusal());
        }
        let caps = fixate(common);
        let info = VideoInfo::from_caps(&caps).map_err(|_| refusal())?;
        self.obj().set_caps(&caps).map_err(|_| refusal())?;
        self.negotiation.lock().negotiated = Some(Negotiated { info, reads_meta: false });
        Ok(())
    }

    fn decide_allocation(
        &self,
        query: &mut gst::query::Allocation,
    ) -> Result<(), gst::LoggableError> {
        if let Some(negotiated) = &mut self.negotiation.lock().negotiated {
            negotiated.reads_meta = query.find_allocation_meta::<VideoMeta>().is_some();
        }
        // The base class would fill downstream's pool, which is never used.
        while query.allocation_pools().next().is_some() {
            query.remove_nth_allocation_pool(0);
        }
        Ok(())
    }

    /// The base class says that nothing can wait here, at which every sink that keeps time warns,
    /// and has no time to show a frame in.
    fn query(&self, query: &mut gst::QueryRef) -> bool {
        let gst::QueryViewMut::Latency(latency) = query.view_mut() else {
            return BaseSrcImplExt::parent_query(self, query);
        };
        let most = (!self.is_lossless.load(SeqCst)).then(|| clock_time(MAX_AGE));
        latency.set(true, gst::ClockTime::ZERO, most);
        true
    }

    /// The base class asks this of each buffer that it is going to push.
    fn times(&self, _: &gst::BufferRef) -> (Option<gst::ClockTime>, Option<gst::ClockTime>) {
        if let Some(state) = &mut *self.state.lock() {
            state.unsent = None;
        }
        (None, None)
    }

    /// From GStreamer 1.24 a pause calls this too. If the element played again within one wait, the
    /// base class would take the end of the wait for a flush, and stop for good.
    fn unlock(&self) -> Result<(), gst::ErrorMessage> {
        if *self.pausing.lock() != Some(thread::current().id()) {
            self.is_unlocked.store(true, SeqCst);
        }
        Ok(())
    }

    fn unlock_stop(&self) -> Result<(), gst::ErrorMessage> {
        self.has_flushed.fetch_or(self.is_unlocked.swap(false, SeqCst), SeqCst);
        Ok(())
    }
}

impl PushSrcImpl for Source {
    fn create(&self, _: Option<&mut gst::BufferRef>) -> Result<CreateSuccess, FlowError> {
        let mut state = self.state.lock();
        let state = state.as_mut().ok_or(FlowError::Flushing)?;
        let Received { frame, is_lossless, is_discontinuous } = self.receive(state)?;
        let element = self.obj();
        if self.is_lossless.swap(is_lossless, SeqCst) != is_lossless {
            _ = element.post_message(gst::message::Latency::builder().src(&*element).build());
        }
        let mut buffer = self.buffer(&frame, &state.lent_counter)?;
        // During a pause the running time is not known.
        element.wait_playing()?;
        if self.has_flushed.swap(false, SeqCst) {
            state.timeline = Timeline::default();
        }
        // The latest frame is for now, whatever its timestamp says.
        let pts = match is_lossless {
            true => Some(state.timeline.running_time(element.upcast_ref(), frame.timestamp())),
            false => state.timeline.arrival(element.upcast_ref(), frame.handed_over_at()),
        };
        let fields = buffer.make_mut();
        fields.set_pts(pts);
        let rate =
            self.negotiation.lock().negotiated.as_ref().map(|negotiated| negotiated.info.fps());
        fields.set_duration(rate.and_then(frame_duration));
        fields.set_offset(frame.number());
        if is_discontinuous {
            fields.set_flags(gst::BufferFlags::DISCONT);
        }
        let timestamp = clock_time(frame.timestamp());
        gst::ReferenceTimestampMeta::add(fields, &TIMESTAMP_CAPS, timestamp, gst::ClockTime::NONE);
        Ok(CreateSuccess::NewBuffer(buffer))
    }
}
