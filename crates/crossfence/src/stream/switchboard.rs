//! The sender's state, which three threads meet at: the user's publishes frames, the device's
//! reports them finished, and the library's attaches receivers and notices their end.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

use super::frame_info::nanos;
use super::mailbox::{FAILED, Mailbox, QUEUE_LEN};
use super::message::{Attach, Greeting, begin};
use super::outlet::{Offer, Outlet};
use super::ring::{Contents, Slot};
use super::source::Choice;
use crate::backend::Completion;
use crate::gpu::DeviceResource;
use crate::ipc::wire::{MessageType, Reader};
use crate::ipc::{Channel, Subscription};
use crate::sys::lock::lock;
use crate::types::deadline::Deadline;
use crate::types::error::err;
use crate::{
    Access, Description, Error, ErrorKind, Fence, Kind, Mode, Result, RouteChoice, Sharing,
    StreamStatus,
};

pub(super) const MAX_RECEIVERS: usize = 256;
/// Connections that have not attached. Past this the oldest is closed.
const MAX_VISITORS: usize = 256;
/// The frames that the frame rate is measured over.
const RATE_WINDOW: usize = 32;

pub(super) struct Switchboard {
    pub mode: Mode,
    /// Counts finished frames, for receivers whose GPU waits by itself.
    fence: Option<Fence>,
    sync_route: RouteChoice,
    pub state: Mutex<State>,
    /// A frame has finished or a receiver has attached.
    pub changed: Condvar,
}

#[derive(Default)]
pub(super) struct State {
    /// Empty once the sender has closed.
    pub slots: Vec<Arc<Slot>>,
    /// A receiver has gone, and left more slots than the others can keep in use.
    pub has_surplus: bool,
    pub choices: Vec<Choice>,
    pub peers: Vec<Peer>,
    last_peer_id: u64,
    pub acquired: usize,
    pub published: u64,
    /// Published, and not yet finished by the GPU.
    pub in_flight: VecDeque<(u64, Arc<Slot>)>,
    /// In `latest` mode, kept for receivers that attach before the next frame.
    newest: Option<Arc<Slot>>,
    pub failure: Option<Error>,
    /// Threads that wait on `changed`. Notifying it is a system call even with none.
    pub waiters: usize,
    finish_times: VecDeque<Duration>,
}

pub(super) struct Peer {
    id: u64,
    access: Access,
    _messages: Subscription,
    channel: Channel,
    /// The samples that only we keep alive, until it has tried them.
    shown: Vec<Arc<DeviceResource>>,
    pub outlet: Option<Outlet>,
}

impl State {
    /// The receivers that take frames.
    pub fn attached(&self) -> impl Iterator<Item = &Outlet> {
        self.outlets().filter(|outlet| outlet.is_attached())
    }

    pub fn outlets(&self) -> impl Iterator<Item = &Outlet> {
        self.peers.iter().filter_map(|peer| peer.outlet.as_ref())
    }

    pub fn outlets_mut(&mut self) -> impl Iterator<Item = (&Channel, &mut Outlet)> {
        self.peers.iter_mut().filter_map(|peer| Some((&peer.channel, peer.outlet.as_mut()?)))
    }

    /// Offers a frame to the receivers that `is_meant` picks.
    #[inline]
    pub fn offer(&mut self, offer: &Offer<'_>, is_meant: impl Fn(&Outlet) -> bool) {
        for (channel, outlet) in self.outlets_mut().filter(|(_, outlet)| is_meant(outlet)) {
            outlet.offer(channel, offer);
        }
        // Last, so that it delays no receiver, and the next acquire finds a free frame at once.
        self.settle();
    }

    #[inline]
    pub fn settle(&mut self) {
        self.outlets_mut().for_each(|(_, outlet)| outlet.settle());
    }

    pub fn fail(&mut self, error: Error) {
        self.outlets_mut().for_each(|(_, outlet)| outlet.close(FAILED));
        self.failure.get_or_insert(error);
    }

    fn frame_interval(&self) -> Duration {
        let times = &self.finish_times;
        match (times.front(), times.back(), times.len() as u32) {
            (Some(&first), Some(&last), count @ 2..) => {
                // The longer a sender is silent, the lower its rate.
                (last.saturating_sub(first) / (count - 1))
                    .max(crate::now().saturating_sub(last) / 2)
            }
            _ => Duration::ZERO,
        }
    }
}

impl Switchboard {
    pub fn new(
        mode: Mode,
        (first, choices): (Arc<Slot>, Vec<Choice>),
        fence: Option<Fence>,
        sync_route: RouteChoice,
    ) -> Self {
        let state = State {
            slots: vec![first],
            choices,
            in_flight: VecDeque::with_capacity(QUEUE_LEN),
            finish_times: VecDeque::with_capacity(RATE_WINDOW),
            ..State::default()
        };
        Self { mode, fence, sync_route, state: Mutex::new(state), changed: Condvar::new() }
    }

    pub fn describe(slot: &Slot) -> Description {
        let description = slot.primary.handle.description();
        Description { kind: Kind::Stream, sharing: Sharing::AnyAdapter, ..description }
    }

    pub fn notify(&self, state: &State) {
        if state.waiters > 0 {
            self.changed.notify_all();
        }
    }

    /// Hands a finished frame to every receiver that does not have it yet.
    #[inline]
    pub fn hand_over(
        &self,
        state: &mut State,
        slot: &Arc<Slot>,
        contents: &Contents,
        now: Duration,
    ) {
        state.offer(&Offer { slot, contents, is_early: false, handed_over_ns: nanos(now) }, |_| {
            true
        });
        state.newest = (self.mode == Mode::Latest).then(|| slot.clone());
        if state.finish_times.len() == RATE_WINDOW {
            state.finish_times.pop_front();
        }
        state.finish_times.push_back(now);
    }

    /// Greets a peer that has connected, and from then on listens to it.
    pub fn accept(self: &Arc<Self>, channel: Channel, access: Access) -> Result<()> {
        let mut state = lock(&self.state);
        self.greeting(&state, access)?.send(&channel)?;

        let mut visitors = (0..state.peers.len()).filter(|&at| state.peers[at].outlet.is_none());
        if let Some(oldest) = visitors.next().filter(|_| visitors.count() + 1 >= MAX_VISITORS) {
            state.peers.remove(oldest);
        }
        state.last_peer_id += 1;
        let (id, board) = (state.last_peer_id, Arc::downgrade(self));
        let on_message = move || board.upgrade().map_or((), |board| board.hear(id));
        let _messages = channel.on_message(Arc::new(on_message))?;
        let samples =
            state.slots.iter().take(1).chain(state.choices.iter().flat_map(|it| &it.sample));
        let shown =
            samples.filter(|it| it.primary.is_fleeting()).map(|it| it.placed.clone()).collect();
        state.peers.push(Peer { id, access, _messages, channel, shown, outlet: None });
        Ok(())
    }

    fn greeting(&self, state: &State, access: Access) -> Result<Greeting> {
        let slot = state.slots.first().ok_or_else(|| err!(Ended, "the stream has ended"))?;
        let may_write = access == Access::ReadWrite;
        Ok(Greeting {
            description: Self::describe(slot),
            access,
            status: StreamStatus {
                mode: self.mode,
                receivers: state.attached().count() as u32,
                frames: state.published,
                memory_route: slot.placed.route.clone(),
                sync_route: self.sync_route.clone(),
                interval_ns: nanos(state.frame_interval()),
            },
            sample: (may_write || !slot.is_native()).then(|| slot.primary.handle.clone()),
            fence: self.fence.as_ref().filter(|_| may_write).map(Fence::handle).transpose()?,
            others: (state.choices.iter())
                .filter(|it| may_write && Some(it.handle_type) != slot.handle_type())
                .map(|it| (it.handle_type, it.sample.as_ref().map(|it| it.primary.handle.clone())))
                .collect(),
        })
    }

    /// A peer may attach, and then ask for the newest frame. Anything else that it does ends its connection.
    fn hear(&self, id: u64) {
        let mut state = lock(&self.state);
        let Some(index) = state.peers.iter().position(|peer| peer.id == id) else { return };
        loop {
            let peer = &mut state.peers[index];
            let heard = peer.channel.receive(MessageType::Attach, Deadline::after(Duration::ZERO));
            match heard {
                Err(error) if error.kind() == ErrorKind::Timeout => return,
                Ok(message) if peer.outlet.is_none() => {
                    if self.attach(&mut state, index, message).is_err() {
                        break;
                    }
                }
                Ok(_) if peer.outlet.as_mut().is_some_and(Outlet::may_catch_up) => {}
                _ => break,
            }
            let State { peers, newest, .. } = &mut *state;
            if let (Peer { channel, outlet: Some(outlet), .. }, Some(slot)) =
                (&mut peers[index], newest)
            {
                let (contents, handed_over_ns) = (&lock(&slot.contents), nanos(crate::now()));
                outlet.offer(channel, &Offer { slot, contents, is_early: false, handed_over_ns });
                outlet.settle();
            }
        }
        if let Some(outlet) = state.peers.remove(index).outlet {
            outlet.mailbox.sender_bell.wake_local();
            let cells: usize = state.outlets().map(|it| it.mailbox.cell_count).sum();
            state.has_surplus = state.slots.len() > cells + QUEUE_LEN + 1;
        }
    }

    fn attach(&self, state: &mut State, index: usize, mut message: Reader) -> Result<()> {
        let wish = message.get::<Attach>()?;
        message.finish()?;
        let welcome = |refused_for: Option<&Error>| begin(MessageType::Welcome, refused_for);
        let mut answer = welcome(None);
        let mailbox = match &state.failure {
            Some(failure) => Err(failure.clone()),
            None if state.outlets().count() >= MAX_RECEIVERS => {
                Err(err!(TooManyObjects, "a stream has at most {MAX_RECEIVERS} receivers"))
            }
            None => Mailbox::create(wish.max_held.into(), &mut answer),
        };
        let peer = &mut state.peers[index];
        let mailbox = mailbox.inspect_err(|error| _ = peer.channel.send(welcome(Some(error))))?;
        peer.channel.send(answer)?;
        peer.shown.clear();

        let last_frame = if self.mode == Mode::Lossless { state.published } else { 0 };
        peer.outlet = Some(Outlet::new(mailbox, peer.access, wish, self.mode, last_frame));
        self.notify(state);
        Ok(())
    }
}

/// The GPU has finished the frame with this number.
impl Completion for Switchboard {
    fn complete(&self, number: u64, result: Result<()>) {
        let mut state = lock(&self.state);
        let Some(at) = state.in_flight.iter().position(|(it, _)| *it == number) else { return };
        let Some((_, slot)) = state.in_flight.remove(at) else { return };
        if let Some(fence) = &self.fence {
            fence.completion().complete(number, result.clone());
        }
        match result {
            Err(error) => state.fail(error),
            Ok(()) => self.hand_over(&mut state, &slot, &lock(&slot.contents), crate::now()),
        }
        self.notify(&state);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use crossfence_testkit::{LONG, Parent, Peer, unique_name};

    use super::*;
    use crate::ipc::{Opened, names};
    use crate::sys::Security;
    use crate::{BufferDesc, CreateOptions, Device, Name};

    /// Greets two visitors with a fence, as the sender of a GPU with a shared timeline does.
    fn greeter(parent: &mut Parent) {
        let options = CreateOptions::any_adapter();
        let fence = Fence::create(&options).unwrap();
        let slot = Slot::create(&Device::cpu(), None, BufferDesc::new(1).into(), options, 0);
        let (slot, (greeted, greetings)) = (slot.unwrap(), mpsc::channel());
        let (description, route) = (Switchboard::describe(&slot), slot.placed.route.clone());
        let board = Arc::new(Switchboard::new(Mode::Latest, (slot, vec![]), Some(fence), route));
        let accept =
            Arc::new(move |channel, access| _ = greeted.send(board.accept(channel, access)));
        let _hold = names::listen(&parent.receive(), &Security::default(), &description, accept);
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
