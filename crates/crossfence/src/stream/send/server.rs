//! The sender's side of each connection: the greeting, the attach, and the peer's end.
//!
//! It runs on the one thread that serves all of a process's connections.

use std::sync::Arc;

use super::memory::{FrameMemory, Recipients};
use super::shared::SenderShared;
use super::state::{State, ended};
use super::subscriber::{Peer, Subscriber};
use super::subscribers::{MAX_RECEIVERS, PendingPeer};
use super::watcher;
use crate::ipc::Channel;
use crate::ipc::wire::{MessageType, Reader};
use crate::stream::protocol::frame_info::nanos;
use crate::stream::protocol::mailbox::Mailbox;
use crate::stream::protocol::message::{Attach, Greeting, Revision, begin};
use crate::types::deadline::Deadline;
use crate::types::error::err;
use crate::{Access, ErrorKind, Fence, HandleType, Mode, Result, StreamStatus};

/// Greets a peer that has connected, and from then on listens to it.
pub(super) fn accept(shared: &Arc<SenderShared>, channel: Channel, access: Access) -> Result<()> {
    let mut state = shared.lock();
    let samples = Samples::of(&state)?;
    greeting(shared, &state, &samples, access)?.send(&channel)?;

    let (subscribers, ring) = state.subscribers_mut();
    let id = subscribers.next_id();
    let weak = Arc::downgrade(shared);
    let messages = channel.on_message(Arc::new(move || {
        if let Some(shared) = weak.upgrade() {
            read_messages(&shared, id);
        }
    }))?;
    let sample_kind = match samples.main.recipients() {
        Recipients::Tried(kind) => Some(kind.clone()),
        _ => None,
    };
    let peer = Peer { id, access, _messages: messages, channel };
    subscribers
        .add_pending(ring, PendingPeer { peer, _pinned_samples: samples.kmt(), sample_kind });
    Ok(())
}

/// The memory on which a receiver tries its routes.
struct Samples {
    /// Like the frames that it can expect.
    main: Arc<FrameMemory>,
    /// The other types of handle that frames may have.
    others: Vec<(HandleType, Option<Arc<FrameMemory>>)>,
}

impl Samples {
    fn of(state: &State) -> Result<Self> {
        let own = state.ring().own_sample().ok_or_else(ended)?;
        let main = state.ring().foreign_sample().unwrap_or(own).clone();
        let options = state.handle_options().iter();
        let mut others: Vec<_> = options.map(|it| (it.handle_type, it.sample.clone())).collect();
        if let Some(own_type) = own.handle_type() {
            others.retain(|(other, _)| *other != own_type);
            others.insert(0, (own_type, Some(own.clone())));
        }
        others.retain(|(other, _)| Some(*other) != main.handle_type());
        Ok(Self { main, others })
    }

    fn kmt(self) -> Vec<Arc<FrameMemory>> {
        let others = self.others.into_iter().filter_map(|(_, sample)| sample);
        let is_kmt = |it: &Arc<FrameMemory>| it.handle_type().is_some_and(HandleType::is_kmt);
        others.chain([self.main]).filter(is_kmt).collect()
    }
}

/// A read-only peer is given no handle of a driver's, since those cannot be made read-only.
fn greeting(
    shared: &SenderShared,
    state: &State,
    samples: &Samples,
    access: Access,
) -> Result<Greeting> {
    let may_write = access == Access::ReadWrite;
    let main = &samples.main;
    let mut others = Vec::new();
    for (handle_type, sample) in samples.others.iter().filter(|_| may_write) {
        others.push((*handle_type, sample.as_ref().map(|it| it.handle().cloned()).transpose()?));
    }
    Ok(Greeting {
        description: main.stream_description()?,
        access,
        status: StreamStatus {
            mode: shared.mode,
            receivers: state.subscribers().attached().count() as u32,
            frames: state.published(),
            memory_route: main.route().clone(),
            sync_route: shared.sync_route.clone(),
            interval_ns: nanos(state.frame_interval()),
        },
        sample: Some(main.handle()?.clone()).filter(|_| may_write || main.handle_type().is_none()),
        fence: state.fence().filter(|_| may_write).map(Fence::handle).transpose()?,
        others,
        revision: Revision::NEWEST,
        is_sample_foreign: matches!(main.recipients(), Recipients::Tried(_)),
    })
}

/// A peer may attach, and then ask for the newest frame. Anything else ends its connection.
fn read_messages(shared: &Arc<SenderShared>, id: u64) {
    let mut state = shared.lock();
    while let Some(peer) = state.subscribers().peer(id) {
        let message = match peer.channel.receive(MessageType::Attach, Deadline::Immediate) {
            // Nothing is left to read.
            Err(error) if error.kind() == ErrorKind::Timeout => break,
            message => message,
        };
        let (subscribers, ring) = state.subscribers_mut();
        if let Some(pending) = subscribers.take_pending(id) {
            let Ok(message) = message else { return ring.drop_later(pending) };
            if let Err(error) = attach(shared, &mut state, pending, message) {
                return tracing::debug!(%error, "a receiver could not attach");
            }
        } else if message.is_err() || !subscribers.get_mut(id).is_some_and(Subscriber::may_catch_up)
        {
            return state.remove_subscriber(id);
        }
        state.offer_newest();
    }
    if state.newest_to_copy().is_some()
        && let Err(error) = watcher::start(shared, &mut state)
    {
        tracing::warn!(%error, "the newest frame cannot be copied for a receiver");
    }
}

fn attach(
    shared: &SenderShared,
    state: &mut State,
    pending: PendingPeer,
    mut message: Reader,
) -> Result<()> {
    let request = message.get::<Attach>()?;
    let revision = Revision::read_from(&mut message)?;
    message.finish()?;

    let mut welcome = begin(MessageType::Welcome, None);
    let mailbox = state.check_failure().and_then(|()| {
        if state.subscribers().is_full() {
            return Err(err!(TooManyObjects, "a stream has at most {MAX_RECEIVERS} receivers"));
        }
        Mailbox::create(request.max_frames.into(), &mut welcome)
    });
    let channel = &pending.peer.channel;
    let mailbox =
        mailbox.inspect_err(|error| _ = channel.send(begin(MessageType::Welcome, Some(error))))?;
    channel.send(welcome)?;

    let last_frame = if shared.mode == Mode::Lossless { state.published() } else { 0 };
    let mut subscriber =
        Subscriber::new(pending.peer, mailbox, (request, revision), shared.mode, last_frame);
    if let Some(kind) = pending.sample_kind {
        subscriber.note_sample(kind);
    }
    state.subscribers_mut().0.add(subscriber);
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;
    use std::time::Duration;

    use crossfence_testkit::{LONG, Parent, Peer, unique_name};

    use super::super::allocator::Template;
    use super::super::ring::{Ring, Supply};
    use super::*;
    use crate::gpu::DeviceResource;
    use crate::ipc::{Opened, names};
    use crate::sys::Security;
    use crate::{BufferDesc, CreateOptions, Device, Name};

    /// Greets two peers with a fence, as the sender of a GPU with a shared timeline does.
    fn greeter(parent: &mut Parent) {
        let options = CreateOptions::any_adapter();
        let fence = Fence::create(&options).unwrap();
        let frame =
            DeviceResource::create_frame(&Device::cpu(), BufferDesc::new(1).into(), options);
        let frame = FrameMemory::allocated(frame.unwrap(), None).unwrap();
        let description = frame.stream_description().unwrap();
        let route = frame.route().clone();
        let ring = Ring::new(Supply::Growing, Template::of(&frame), vec![frame]);
        let state = State::new(Mode::Latest, ring, vec![], Some(fence));
        let shared = SenderShared::new(Mode::Latest, route, state);
        let (greeted, greetings) = mpsc::channel();
        let accept =
            Arc::new(move |channel, access| _ = greeted.send(accept(&shared, channel, access)));
        let _name = names::listen(&parent.receive(), &Security::default(), &description, accept);
        parent.send("listening");
        assert_eq!(greetings.iter().flatten().take(2).count(), 2);
        parent.send("greeted").stay();
    }

    #[test]
    fn an_unread_greeting_does_not_pass_for_a_signaller() {
        let (name, mut sender) = (Name::new(&unique_name("stream")).unwrap(), Peer::spawn(greeter));
        sender.send(&name).expect("listening");
        let [_unread, read] = [(); 2].map(|()| match names::open(&name, Deadline::after(LONG)) {
            Ok(Opened::Stream(channel)) => channel,
            _ => panic!("the stream does not answer"),
        });
        let greeting = Greeting::receive(&read, Deadline::after(LONG)).unwrap();
        let fence = Fence::import(&greeting.fence.unwrap()).unwrap();
        sender.expect("greeted");
        assert_eq!(fence.wait(1, Duration::ZERO).unwrap_err().kind(), ErrorKind::Timeout);
        sender.kill();
        assert_eq!(fence.wait(1, LONG).unwrap_err().kind(), ErrorKind::Abandoned);
    }
}
