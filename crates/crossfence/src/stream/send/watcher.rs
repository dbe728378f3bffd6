//! A sender's watcher thread, for what must happen between the user's calls. Most senders never
//! start it.
//!
//! It notices frames that receivers give back, hands over frames whose fences have signalled, and
//! copies the newest frame for a receiver that came late. It runs none of the user's code, and never
//! uses the device's queue.

use std::sync::Arc;
use std::time::Duration;

use super::shared::{SenderShared, StateGuard};
use super::state::State;
use crate::Result;
use crate::sys::{self, Callback};
use crate::types::deadline::Deadline;

/// A receiver of release 1 gives frames back in silence. So while one has an awaited frame, the
/// thread looks at intervals that grow from the first of these to the second.
const SHORTEST_POLL: Duration = Duration::from_millis(1);
const LONGEST_POLL: Duration = Duration::from_millis(32);

/// Starts the thread, unless it runs. It ends when the stream has ended and no slot is awaited.
pub(super) fn start(shared: &Arc<SenderShared>, state: &mut StateGuard<'_>) -> Result<()> {
    if !state.has_watcher() {
        sys::stay_loaded();
        let shared = shared.clone();
        sys::thread::spawn(move || run(&shared))?;
        state.set_has_watcher(true);
    }
    Ok(())
}

/// Wakes the thread, from any other.
pub(super) fn waker(shared: &Arc<SenderShared>) -> Callback {
    let shared = Arc::downgrade(shared);
    Arc::new(move || {
        if let Some(shared) = shared.upgrade() {
            shared.wake_watcher();
        }
    })
}

/// Waits until receivers have given back enough for `is_free`. False if the deadline comes first.
pub(super) fn wait_for_slot(
    shared: &Arc<SenderShared>,
    deadline: Deadline,
    is_free: impl Fn(&State) -> bool,
) -> Result<bool> {
    let mut state = shared.lock();
    state.settle();
    if is_free(&state) || deadline.has_passed() {
        return Ok(is_free(&state));
    }
    start(shared, &mut state)?;
    // Counted under the same lock, or the thread of an ended stream could stop before the wait.
    state.count_slot_waiter(1);
    drop(state);
    shared.wake_watcher();
    let was_free = shared.wait(deadline, &is_free);
    let mut state = shared.lock();
    state.count_slot_waiter(-1);
    state.settle();
    let is_free = was_free || is_free(&state);
    drop(state);
    shared.wake_watcher();
    Ok(is_free)
}

fn run(shared: &Arc<SenderShared>) {
    let wake = waker(shared);
    let mut poll_interval = SHORTEST_POLL;
    loop {
        let mut state = shared.lock().hand_over_complete_frames();
        if let Some((number, source)) = state.newest_to_copy() {
            let job = state.begin_copy_of_newest(number, source);
            state = state.copy(job);
        }
        // Listening comes before looking, so that no give-back falls between the two.
        let must_poll = state.is_slot_awaited() && !listen_for_give_backs(&mut state, &wake);
        state.settle();
        state.remove_idle_subscribers();

        if state.ring().is_closed() && !state.is_slot_awaited() {
            return state.set_has_watcher(false);
        }
        drop(state);
        let was_woken = shared.wait_for_work(if must_poll { poll_interval } else { Duration::MAX });
        poll_interval = if was_woken { SHORTEST_POLL } else { LONGEST_POLL.min(poll_interval * 2) };
    }
}

/// False if some receiver that has an awaited frame will not tell when it gives that back.
fn listen_for_give_backs(state: &mut State, wake: &Callback) -> bool {
    let (subscribers, ring) = state.subscribers_mut();
    let mut will_all_tell = true;
    for subscriber in subscribers.iter_mut() {
        if subscriber.pinned().any(|slot| ring.is_awaited(slot)) {
            will_all_tell &= subscriber.listen_for_give_back(wake);
        }
    }
    will_all_tell
}
