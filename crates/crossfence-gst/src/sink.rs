//! `crossfencesink`.

use std::sync::LazyLock;

use crossfence::{ErrorKind, Mode, Name, PublishOptions, Sender, SenderOptions};
use gst::subclass::ElementMetadata;
use gst::{FlowError, FlowSuccess, StateChange, StateChangeError, StateChangeSuccess, glib};
use gst_base::prelude::*;
use gst_base::subclass::prelude::*;
use gst_video::{VideoInfo, VideoMeta};
use parking_lot::Mutex;

use crate::outlet::{self, Outlet};
use crate::preroll::Rendering;
use crate::timeline::Timeline;
use crate::video::Picture;
use crate::{LOG, TURN, pool, report};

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
struct Run {
    name: Name,
    options: SenderOptions,
    wait_for: usize,
    has_published: bool,
    caps: Option<(VideoInfo, Picture)>,
    timeline: Timeline,
}

#[derive(Default)]
pub struct Sink {
    settings: Mutex<Settings>,
    run: Mutex<Option<Run>>,
    outlet: outlet::Shared,
}

impl Sink {
    fn begin(&self) -> Result<(), gst::ErrorMessage> {
        let Settings { stream_name, lossless, wait_for } = self.settings.lock().clone();
        *self.run.lock() = Some(Run {
            name: crate::checked_name(stream_name.as_deref())?,
            options: SenderOptions::new().mode(if lossless {
                Mode::Lossless
            } else {
                Mode::Latest
            }),
            wait_for: wait_for.try_into().unwrap_or(lossless.into()),
            has_published: false,
            caps: None,
            timeline: Timeline::default(),
        });
        Ok(())
    }

    /// Starts the stream, or brings it to the present caps.
    fn open(&self, run: &mut Run) -> Result<(VideoInfo, Picture), FlowError> {
        let (info, picture) = run.caps.clone().ok_or(FlowError::NotNegotiated)?;
        let opened = match &mut *self.outlet.lock() {
            Some(outlet) => outlet.set_desc(picture.desc),
            none => {
                run.has_published = false;
                Outlet::new(&run.name, picture.desc, &run.options).map(|it| *none = Some(it))
            }
        };
        opened.map_err(|error| report(&*self.obj(), &error))?;
        Ok((info, picture))
    }

    fn with_outlet<T>(
        &self,
        action: impl FnOnce(&mut Outlet) -> crossfence::Result<T>,
    ) -> Result<crossfence::Result<T>, FlowError> {
        self.outlet.lock().as_mut().map(action).ok_or(FlowError::Flushing)
    }

    /// Repeats `attempt` while it times out. A pause holds it up, and a flush or a stop ends it.
    fn wait<T>(
        &self,
        rendering: &mut Rendering<'_>,
        mut attempt: impl FnMut(&mut Sender) -> crossfence::Result<T>,
    ) -> Result<T, FlowError> {
        loop {
            match rendering.unlocked(|| self.with_outlet(|outlet| attempt(&mut outlet.sender)))? {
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
            *self.run.lock() = None;
            *self.outlet.lock() = None;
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
        let picture = Picture::of(&info).ok_or_else(refusal)?;
        let mut run = self.run.lock();
        let run = run.as_mut().ok_or_else(refusal)?;
        run.caps = Some((info, picture));
        self.open(run).map(drop).map_err(|_| refusal())
    }

    fn propose_allocation(
        &self,
        query: &mut gst::query::Allocation,
    ) -> Result<(), gst::LoggableError> {
        let (caps, needs_pool) = query.get_owned();
        let size = caps.and_then(|caps| VideoInfo::from_caps(&caps).ok()?.size().try_into().ok());
        let size = size.ok_or_else(|| gst::loggable_error!(LOG, "no pool suits these caps"))?;
        query.add_allocation_pool(needs_pool.then(|| pool::new(&self.outlet)).as_ref(), size, 0, 0);
        query.add_allocation_meta::<VideoMeta>(None);
        Ok(())
    }

    fn render(&self, buffer: &gst::Buffer) -> Result<FlowSuccess, FlowError> {
        let element = self.obj();
        #[allow(unsafe_code)]
        // SAFETY: the base class calls `render` under that lock.
        let mut rendering = unsafe { Rendering::new(element.upcast_ref(), buffer) };
        let mut run = self.run.lock();
        let run = run.as_mut().ok_or(FlowError::Flushing)?;
        let (info, picture) = self.open(run)?;
        if !run.has_published {
            self.wait(&mut rendering, |sender| sender.wait_for_receivers(run.wait_for, TURN))?;
        }
        let segment = element.segment().downcast::<gst::ClockTime>().ok();
        let running_time = segment.and_then(|segment| segment.to_running_time(buffer.pts()));
        let timestamp = running_time.map(|it| run.timeline.timestamp(element.upcast_ref(), it));

        let frame = self.with_outlet(|outlet| outlet.frame_for(buffer, &info))?;
        let frame = frame.map_err(|error| report(&*self.obj(), &error))?;
        let mut options =
            PublishOptions::new().color_space(picture.color_space).alpha_mode(picture.alpha_mode);
        if let Some(timestamp) = timestamp {
            options = options.timestamp(timestamp);
        }
        self.wait(&mut rendering, |sender| sender.publish(&frame, &options, TURN))?;
        run.has_published = true;
        Ok(FlowSuccess::Ok)
    }

    fn event(&self, event: gst::Event) -> bool {
        // Receivers still get the frames on their way. After a seek, a new stream starts.
        if event.type_() == gst::EventType::Eos {
            *self.outlet.lock() = None;
        }
        self.parent_event(event)
    }
}
