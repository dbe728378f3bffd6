//! The passing of a ring's slots between a sender and a receiver.

use std::rc::Rc;

use loom::cell::Cell;
use loom::thread::spawn;

use crate::atomic::AtomicU64;
use crate::cells::{Cells, Cursor, DETAIL_WORDS, OfferTable};
use crate::shared_word::sleep_until;
use crate::sys::Notifier;
use crate::time::Deadline;
use crate::{Mode, check};

/// The fewest that a receiver of one frame at a time can do with.
const CELLS: usize = 3;
const FRAMES: u64 = 4;

struct Shared {
    words: Vec<AtomicU64>,
    /// Loom fails any write to a slot that is not ordered after the receiver's reads.
    pixels: [Cell<u64>; CELLS],
    receiver_notifier: Notifier,
    sender_notifier: Notifier,
}

impl Shared {
    fn new() -> Rc<Self> {
        let words = (0..Cells::words(CELLS)).map(|_| AtomicU64::new(0)).collect();
        Rc::new(Self {
            words,
            pixels: Default::default(),
            receiver_notifier: Notifier::default(),
            sender_notifier: Notifier::default(),
        })
    }

    fn cells(&self) -> Cells<'_> {
        Cells(&self.words)
    }
}

struct Sender {
    shared: Rc<Shared>,
    offer_table: OfferTable<Rc<usize>>,
    slots: Vec<Rc<usize>>,
}

impl Sender {
    fn new(shared: &Rc<Shared>, mode: Mode) -> Self {
        let (offer_table, slots) =
            (OfferTable::new(mode, CELLS), (0..CELLS).map(Rc::new).collect());
        Self { shared: shared.clone(), offer_table, slots }
    }

    fn publish(&mut self, number: u64) {
        let cells = self.shared.cells();
        let cell =
            self.offer_table.free_cell(cells, drop).expect("an honest receiver leaves a cell");
        let slot = self.slots.iter().find(|slot| Rc::strong_count(slot) == 1).expect("and a slot");
        self.shared.pixels[**slot].set(number);
        let mut details = [number; DETAIL_WORDS];
        details[0] = **slot as u64;
        self.offer_table.offer(cells, cell, details, slot);
        self.shared.receiver_notifier.notify();
        self.offer_table.settle(cells, drop);
    }

    fn wait_until_taken(&mut self) {
        let is_taken = || {
            self.offer_table.settle(self.shared.cells(), drop);
            (self.offer_table.untaken() == 0).then_some(())
        };
        sleep_until(&self.shared.sender_notifier, Deadline, is_taken, |_| Ok(())).unwrap();
    }

    fn pinned(&mut self) -> usize {
        self.offer_table.settle(self.shared.cells(), drop);
        self.slots.iter().filter(|slot| Rc::strong_count(slot) > 1).count()
    }
}

/// Takes a frame, checks that it is whole, and gives it back.
fn receive(shared: &Shared, cursor: &mut Cursor) -> Option<u64> {
    let cell = cursor.take(shared.cells(), |_| shared.sender_notifier.notify())?;
    let [slot, numbers @ ..] = shared.cells().details(cell);
    assert_eq!(numbers, [shared.pixels[slot as usize].get(); DETAIL_WORDS - 1]);
    shared.cells().give_back(1 << cell);
    Some(numbers[0])
}

fn wait_for_frame(shared: &Shared, cursor: &mut Cursor) -> u64 {
    let poll = || receive(shared, cursor);
    sleep_until(&shared.receiver_notifier, Deadline, poll, |_| Ok(())).unwrap().unwrap()
}

#[test]
fn a_polling_receiver_gets_whole_frames_in_order_and_then_the_newest() {
    check(2, || {
        let shared = Shared::new();
        let (mut sender, mut cursor) =
            (Sender::new(&shared, Mode::Latest), Cursor::new(Mode::Latest));
        let sending = spawn(move || {
            (1..=FRAMES).for_each(|number| sender.publish(number));
            sender
        });
        let mut numbers: Vec<_> = (0..2).filter_map(|_| receive(&shared, &mut cursor)).collect();
        let mut sender = sending.join().unwrap();
        numbers.extend(receive(&shared, &mut cursor));
        assert!(numbers.is_sorted_by(|a, b| a < b), "{numbers:?}");
        assert_eq!((numbers.last(), sender.pinned()), (Some(&FRAMES), 0));
    });
}

#[test]
fn a_sleeping_receiver_is_woken_for_the_last_frame() {
    check(2, || {
        let shared = Shared::new();
        let (mut sender, mut cursor) =
            (Sender::new(&shared, Mode::Latest), Cursor::new(Mode::Latest));
        spawn(move || (1..=2).for_each(|number| sender.publish(number)));
        while wait_for_frame(&shared, &mut cursor) < 2 {}
    });
}

#[test]
fn a_lossless_receiver_gets_every_frame_and_wakes_its_sender() {
    check(2, || {
        let shared = Shared::new();
        let mut sender = Sender::new(&shared, Mode::Lossless);
        let mut cursor = Cursor::new(Mode::Lossless);
        spawn(move || {
            (1..=2).for_each(|number| sender.publish(number));
            sender.wait_until_taken();
            sender.publish(3);
        });
        for number in 1..=3 {
            assert_eq!(wait_for_frame(&shared, &mut cursor), number);
            shared.sender_notifier.notify();
        }
    });
}

#[test]
fn a_retracted_frame_is_with_the_receiver_or_free_and_never_both() {
    check(2, || {
        let shared = Shared::new();
        let mut sender = Sender::new(&shared, Mode::Latest);
        let mut cursor = Cursor::new(Mode::Latest);
        let sending = spawn(move || {
            for number in 1..=3 {
                // If this frees the last frame's slot, the next one is drawn into it at once.
                sender.offer_table.retract(sender.shared.cells(), drop);
                sender.publish(number);
            }
            sender
        });
        let mut numbers: Vec<_> = (0..2).filter_map(|_| receive(&shared, &mut cursor)).collect();
        let mut sender = sending.join().unwrap();
        numbers.extend(receive(&shared, &mut cursor));
        assert!(numbers.is_sorted_by(|a, b| a < b), "{numbers:?}");
        assert_eq!((numbers.last(), sender.pinned()), (Some(&3), 0));
    });
}

#[test]
fn an_owner_that_waits_for_its_frame_is_woken_when_that_is_given_back() {
    check(2, || {
        let shared = Shared::new();
        let mut sender = Sender::new(&shared, Mode::Latest);
        let mut cursor = Cursor::new(Mode::Latest);
        let receiving = shared.clone();
        spawn(move || {
            wait_for_frame(&receiving, &mut cursor);
            receiving.sender_notifier.notify();
        });
        sender.publish(1);
        let is_free = || (sender.pinned() == 0).then_some(());
        sleep_until(&shared.sender_notifier, Deadline, is_free, |_| Ok(())).unwrap();
    });
}

/// The receiver's last poll has drawn the first frame, which it then never sees.
#[test]
fn an_owner_is_woken_for_a_frame_that_the_receiver_skips() {
    check(2, || {
        let shared = Shared::new();
        let mut sender = Sender::new(&shared, Mode::Latest);
        let mut cursor = Cursor::new(Mode::Latest);
        assert_eq!(receive(&shared, &mut cursor), None);
        (1..=2).for_each(|number| sender.publish(number));
        assert_eq!((sender.offer_table.offers(), sender.offer_table.pinned().count()), (2, 2));
        let newest = sender.offer_table.last_offered().cloned();
        let receiving = shared.clone();
        spawn(move || {
            let on_skipped = |_| receiving.sender_notifier.notify();
            assert!(cursor.take(receiving.cells(), on_skipped).is_some());
        });
        let is_first_free = || {
            sender.offer_table.settle(shared.cells(), drop);
            sender.offer_table.pinned().eq(newest.iter()).then_some(())
        };
        sleep_until(&shared.sender_notifier, Deadline, is_first_free, |_| Ok(())).unwrap();
    });
}
