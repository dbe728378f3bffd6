//! `crossfencesink`.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use crossfence::{ErrorKind, FrameSlot, Layout, Mode, Name, PublishOptions, Sender, SenderOptions};
use gst::subclass::ElementMetadata;
use gst::{FlowError, FlowSuccess, StateChange, StateChangeError, StateChangeSuccess, glib};
use gst_base::prelude::*;
use gst_base::subclass::prelude::*;
use gst_video::{VideoInfo, VideoMeta};
use parking_lot::Mutex;

use crate::held_buffer::HeldBuffer;
use crate::pool_size::MIN_BUFFERS;
use crate::preroll::Rendering;
use crate::sink_stream::{SharedStream, SinkStream};
use crate::timeline::Timeline;
use crate::upstream_frames::UpstreamFrames;
use crate::video::FrameFormat;
use crate::{LOG, POLL_INTERVAL, pool, report, video};

/// How long giving buffers back may wait: for the fences that a dma-buf carries, and at a drain
/// for lossless receivers.
const RECLAIM_TIME: Duration = Duration::from_secs(1);

glib::wrapper! {
    pub struct Element(ObjectSubclass<Sink>) @extends gst_base::BaseSink, gst::Element, gst::Object;
}

#[derive(Clone)]
struct Settings {
    stream_name: Option<String>,
    lossless: bool,
    wait_for: i32,
}

impl Default for Settings {
    fn default() -> Self {
        Self { stream_name: None, lossless: false, wait_for: -1 }
    }
}

/// What lives while the element is paused or playing. Only the streaming thread uses it then.
struct State {
    name: Name,
    mode: Mode,
    wait_for: usize,
    has_published: bool,
    caps: Option<(VideoInfo, FrameFormat)>,
    timeline: Timeline,
}

#[derive(Default)]
pub struct Sink {
    settings: Mutex<Settings>,
    state: Mutex<Option<State>>,
    stream: SharedStream,
    /// Locked after `stream`. It outlives a stream, as receivers may hold its buffers for longer.
    upstream: Mutex<UpstreamFrames>,
}

impl Sink {
    fn begin(&self) -> Result<(), gst::ErrorMessage> {
        let Settings { stream_name, lossless, wait_for } = self.settings.lock().clone();
        let mode = if lossless { Mode::Lossless } else { Mode::Latest };
        *self.state.lock() = Some(State {
            name: crate::checked_name(stream_name.as_deref())?,
            mode,
            wait_for: wait_for.try_into().unwrap_or(lossless.into()),
            has_published: false,
            caps: None,
            timeline: Timeline::default(),
        });
        Ok(())
    }

    /// Starts the stream, or brings it to the present caps.
    fn open(&self, state: &mut State) -> Result<(VideoInfo, FrameFormat), FlowError> {
        let (info, format) = state.caps.clone().ok_or(FlowError::NotNegotiated)?;
        let opened = match &mut *self.stream.lock() {
            Some(stream) => stream.set_desc(format.desc),
            none => {
                state.has_published = false;
                let options = SenderOptions::new().mode(state.mode);
                SinkStream::new(&state.name, format.desc, &options).map(|it| *none = Some(it))
            }
        };
        opened.map_err(|error| report(&*self.obj(), &error))?;
        Ok((info, format))
    }

    fn close(&self) {
        self.give_back_buffers();
        *self.stream.lock() = None;
        self.upstream.lock().forget_all();
    }

    /// The frame to publish for `buffer`, and the hold on `buffer` if that is its own memory.
    fn frame_for(
        &self,
        stream: &mut SinkStream,
        buffer: &gst::Buffer,
        layout: &Layout,
    ) -> crossfence::Result<(Arc<FrameSlot>, Option<Arc<HeldBuffer>>)> {
        let keeps_last_sample = self.obj().enables_last_sample();
        let registered = self.upstream.lock().frame_for(
            &mut stream.sender,
            buffer,
            layout,
            keeps_last_sample,
        )?;
        if let Some(held) = registered {
            return Ok((held.frame.clone(), Some(held)));
        }
        match stream.take_lent(buffer, layout) {
            Some(frame) => Ok((frame, None)),
            None => Ok((stream.copy(buffer, layout)?, None)),
        }
    }

    /// Gives back the buffers that no receiver has, since upstream may need them all to go on. A
    /// `latest` stream would otherwise keep its newest frame until there is another.
    fn give_back_buffers(&self) {
        if !self.upstream.lock().holds_any() {
            return;
        }
        if let Ok(Err(error)) = self.with_stream(|stream| stream.sender.reclaim(RECLAIM_TIME)) {
            gst::warning!(LOG, imp = self, "upstream's buffers cannot be given back: {error}");
        }
        self.upstream.lock().release_free(Duration::ZERO);
    }

    fn with_stream<T>(
        &self,
        action: impl FnOnce(&mut SinkStream) -> crossfence::Result<T>,
    ) -> Result<crossfence::Result<T>, FlowError> {
        self.stream.lock().as_mut().map(action).ok_or(FlowError::Flushing)
    }

    /// Repeats `attempt` while it times out. A pause holds it up, and a flush or a stop ends it.
    fn wait<T>(
        &self,
        rendering: &mut Rendering<'_>,
        mut attempt: impl FnMut(&mut Sender) -> crossfence::Result<T>,
    ) -> Result<T, FlowError> {
        loop {
            match rendering.unlocked(|| self.with_stream(|stream| attempt(&mut stream.sender)))? {
                Err(error) if error.kind() == ErrorKind::Timeout => rendering.follow_state()?,
                outcome => return outcome.map_err(|error| report(&*self.obj(), &error)),
            };
        }
    }
}

#[glib::object_subclass]
impl ObjectSubclass for Sink {
    const NAME: &'static str = "GstCrossfenceSink";
    type Type = Element;
    type ParentType = gst_base::BaseSink;
}

impl ObjectImpl for Sink {
    fn properties() -> &'static [glib::ParamSpec] {
        static PROPERTIES: LazyLock<[glib::ParamSpec; 3]> = LazyLock::new(|| {
            let lossless = glib::ParamSpecBoolean::builder("lossless")
                .nick("Lossless")
                .blurb("Wait for slow receivers, so that each gets every frame");
            let wait_for = glib::ParamSpecInt::builder("wait-for")
                .nick("Wait for")
                .blurb("Receivers to wait for before the first frame (-1 = one if lossless, else none)")
                .minimum(-1)
                .default_value(-1);
            [
                crate::stream_name_property(),
                lossless.mutable_ready().build(),
                wait_for.mutable_ready().build(),
            ]
        });
        &*PROPERTIES
    }

    fn set_property(&self, _: usize, value: &glib::Value, property: &glib::ParamSpec) {
        let mut settings = self.settings.lock();
        match property.name() {
            "stream-name" => settings.stream_name = value.get().unwrap_or_default(),
            "lossless" => settings.lossless = value.get().unwrap_or_default(),
            _ => settings.wait_for = value.get().unwrap_or_default(),
        }
    }

    fn property(&self, _: usize, property: &glib::ParamSpec) -> glib::Value {
        let settings = self.settings.lock();
        match property.name() {
            "stream-name" => settings.stream_name.to_value(),
            "lossless" => settings.lossless.to_value(),
            _ => settings.wait_for.to_value(),
        }
    }
}

impl GstObjectImpl for Sink {}

impl ElementImpl for Sink {
    /// A base sink starts and stops between `Null` and `Ready`, and a stream must end before that.
    fn change_state(&self, change: StateChange) -> Result<StateChangeSuccess, StateChangeError> {
        if change == StateChange::ReadyToPaused {
            self.begin().map_err(|error| {
                self.post_error_message(error);
                StateChangeError
            })?;
        }
        let outcome = self.parent_change_state(change);
        if change == StateChange::PausedToReady {
            *self.state.lock() = None;
            self.close();
        }
        outcome
    }

    fn metadata() -> Option<&'static ElementMetadata> {
        static METADATA: LazyLock<ElementMetadata> = LazyLock::new(|| {
            let description = "Sends video to other processes as a crossfence stream";
            ElementMetadata::new("crossfence sink", "Sink/Video", description, "crossfence")
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: LazyLock<Vec<gst::PadTemplate>> =
            LazyLock::new(|| crate::pad_template("sink", gst::PadDirection::Sink));
        &TEMPLATES
    }
}

impl BaseSinkImpl for Sink {
    /// In our order. A source that can make anything would otherwise pick a rare format.
    fn caps(&self, filter: Option<&gst::Caps>) -> Option<gst::Caps> {
        let ours = self.obj().sink_pad().pad_template_caps();
        Some(ours.intersect_with_mode(filter.unwrap_or(&ours), gst::CapsIntersectMode::First))
    }

    fn set_caps(&self, caps: &gst::Caps) -> Result<(), gst::LoggableError> {
        let refusal = || gst::loggable_error!(LOG, "no stream can be sent for {caps}");
        let info = VideoInfo::from_caps(caps).map_err(|_| refusal())?;
        let format = FrameFormat::of(&info).ok_or_else(refusal)?;
        let mut state = self.state.lock();
        let state = state.as_mut().ok_or_else(refusal)?;
        self.give_back_buffers();
        self.upstream.lock().forget_all();
        state.caps = Some((info, format));
        self.open(state).map(drop).map_err(|_| refusal())
    }

    fn propose_allocation(
        &self,
        query: &mut gst::query::Allocation,
    ) -> Result<(), gst::LoggableError> {
        let (caps, needs_pool) = query.get_owned();
        let size = caps.and_then(|caps| VideoInfo::from_caps(&caps).ok()?.size().try_into().ok());
        let size = size.ok_or_else(|| gst::loggable_error!(LOG, "no pool suits these caps"))?;
        self.give_back_buffers();
        self.upstream.lock().expect_new_pool();
        let pool = needs_pool.then(|| pool::new(&self.stream));
        query.add_allocation_pool(pool.as_ref(), size, MIN_BUFFERS, 0);
        query.add_allocation_meta::<VideoMeta>(None);
        Ok(())
    }

    fn query(&self, query: &mut gst::QueryRef) -> bool {
        if let gst::QueryView::Drain(_) = query.view() {
            self.give_back_buffers();
            if self.settings.lock().lossless {
                self.upstream.lock().release_free(RECLAIM_TIME);
            }
        }
        BaseSinkImplExt::parent_query(self, query)
    }

    fn render(&self, buffer: &gst::Buffer) -> Result<FlowSuccess, FlowError> {
        let element = self.obj();
        #[allow(unsafe_code)]
        // SAFETY: the base class calls `render` under that lock.
        let mut rendering = unsafe { Rendering::new(element.upcast_ref(), buffer) };
        let mut state = self.state.lock();
        let state = state.as_mut().ok_or(FlowError::Flushing)?;
        let (info, format) = self.open(state)?;
        if !state.has_published {
            self.wait(&mut rendering, |sender| {
                sender.wait_for_receivers(state.wait_for, POLL_INTERVAL)
            })?;
        }
        let segment = element.segment().downcast::<gst::ClockTime>().ok();
        let running_time = segment.and_then(|segment| segment.to_running_time(buffer.pts()));
        let timestamp = running_time.map(|it| state.timeline.timestamp(element.upcast_ref(), it));

        let fail = |error: crossfence::Error| report(&*element, &error);
        let meta = buffer.meta::<VideoMeta>();
        let layout = video::layout(format.desc, &info, meta.as_deref(), buffer.size())
            .map_err(|error| fail(error.context("a buffer does not match its caps")))?;
        let (frame, held) =
            self.with_stream(|stream| self.frame_for(stream, buffer, &layout))?.map_err(fail)?;
        let mut options =
            PublishOptions::new().color_space(format.color_space).alpha_mode(format.alpha_mode);
        if let Some(timestamp) = timestamp {
            options = options.timestamp(timestamp);
        }
        self.wait(&mut rendering, |sender| sender.publish(&frame, &options, POLL_INTERVAL))?;
        state.has_published = true;
        if let Some(held) = held {
            self.upstream.lock().hold(held).map_err(fail)?;
        }
        Ok(FlowSuccess::Ok)
    }

    fn event(&self, event: gst::Event) -> bool {
        match event.type_() {
            // Receivers still get the frames on their way. After a seek, a new stream starts.
            gst::EventType::Eos => self.close(),
            gst::EventType::FlushStop => self.give_back_buffers(),
            _ => {}
        }
        self.parent_event(event)
    }
}
