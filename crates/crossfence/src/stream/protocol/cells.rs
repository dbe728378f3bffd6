//! How frames pass between a sender and one receiver, with neither waiting for the other.
//!
//! The sender numbers its offers from 1, and writes each into a free *cell*. The receiver owns the
//! offers whose numbers it has drawn as *tickets*, from a counter that both can raise:
//!
//! - The receiver draws before it waits. So when the offer comes, it has only to read it, and a
//!   hand-off moves one cache line.
//! - In `latest` mode the sender raises the counter past each offer that a newer one replaces.
//!   Whoever raised it first has that offer.
//! - The receiver gives a cell back by flipping its bit.
//!
//! The sender reuses a frame's memory only when its own [`OfferTable`] has no cell for it. So whatever a
//! receiver writes here harms that receiver alone.

use crate::Mode;
use crate::atomic::AtomicU64;
use crate::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

pub(crate) const DETAIL_WORDS: usize = 5;
pub(crate) type Details = [u64; DETAIL_WORDS];

/// Some processors fetch cache lines in pairs.
const STRIDE: usize = 16;

// The receiver's line.
const TICKETS: usize = 0;
const GIVEN_BACK: usize = 1;

/// The shared words: the receiver's line, then each cell's.
#[derive(Clone, Copy)]
pub(crate) struct Cells<'a>(pub &'a [AtomicU64]);

impl<'a> Cells<'a> {
    pub const fn words(cells: usize) -> usize {
        (1 + cells) * STRIDE
    }

    #[inline]
    fn all(self) -> impl Iterator<Item = &'a [AtomicU64]> {
        self.0.chunks_exact(STRIDE).skip(1)
    }

    #[inline]
    fn cell(self, index: usize) -> &'a [AtomicU64] {
        &self.0[(1 + index) * STRIDE..][..1 + DETAIL_WORDS]
    }

    /// What came with the offer in a cell that the receiver has taken.
    #[inline]
    pub fn details(self, cell: usize) -> Details {
        let words = self.cell(cell);
        std::array::from_fn(|index| words[1 + index].load(Relaxed))
    }

    /// Ends the receiver's use of cells that it has taken, with a bit for each.
    #[inline]
    pub fn give_back(self, cells: u64) {
        self.0[GIVEN_BACK].fetch_xor(cells, Release);
    }
}

/// The sender's record of what each cell pins.
pub(crate) struct OfferTable<T> {
    mode: Mode,
    pinned: Vec<Option<(u64, T)>>,
    offers: u64,
    /// The receiver's words, as last read.
    tickets: u64,
    given_back: u64,
}

impl<T> OfferTable<T> {
    pub fn new(mode: Mode, cells: usize) -> Self {
        let pinned = std::iter::repeat_with(|| None).take(cells).collect();
        Self { mode, pinned, offers: 0, tickets: 0, given_back: 0 }
    }

    /// A cell for the next offer. There is none only if the receiver holds more than it may.
    #[inline]
    pub fn free_cell(&mut self, cells: Cells<'_>, release: impl FnMut(T)) -> Option<usize> {
        let find = |offer_table: &Self| offer_table.pinned.iter().position(Option::is_none);
        find(self).or_else(|| {
            self.settle(cells, release);
            find(self)
        })
    }

    /// Offers `frame` in a free cell. Call [`settle`](Self::settle) before the next offer.
    #[inline]
    pub fn offer(&mut self, cells: Cells<'_>, cell: usize, details: Details, frame: &T)
    where
        T: Clone,
    {
        self.offers += 1;
        let words = cells.cell(cell);
        words[1..].iter().zip(details).for_each(|(word, value)| word.store(value, Relaxed));
        words[0].store(self.offers, Release);
        self.pinned[cell] = Some((self.offers, frame.clone()));
    }

    /// Takes back the offer that the last one replaces. Calls `release` for that frame, and for
    /// each that was given back.
    ///
    /// It waits for the receiver's cache line, so it is best done after an offer, not before one.
    #[inline]
    pub fn settle(&mut self, cells: Cells<'_>, release: impl FnMut(T)) {
        self.take_back(self.offers.saturating_sub(1), cells, release);
    }

    /// As [`settle`](Self::settle), but takes back the last offer, ahead of the one that will
    /// replace it. False if the receiver has that.
    pub fn retract(&mut self, cells: Cells<'_>, release: impl FnMut(T)) -> bool {
        self.take_back(self.offers, cells, release)
    }

    /// Only `latest` mode takes an offer back, and only if the receiver has not drawn its ticket.
    #[inline]
    fn take_back(&mut self, unwanted: u64, cells: Cells<'_>, mut release: impl FnMut(T)) -> bool {
        self.tickets = cells.0[TICKETS].load(Acquire);
        let is_taken_back = self.mode == Mode::Latest
            && self.tickets < unwanted
            && cells.0[TICKETS].fetch_max(unwanted, AcqRel) < unwanted;

        let given_back = cells.0[GIVEN_BACK].load(Acquire);
        let flipped = given_back ^ std::mem::replace(&mut self.given_back, given_back);
        for (cell, pinned) in self.pinned.iter_mut().enumerate() {
            let released = pinned.take_if(|(offer, _)| {
                flipped >> cell & 1 != 0 || (is_taken_back && *offer == unwanted)
            });
            if let Some((_, frame)) = released {
                release(frame);
            }
        }
        is_taken_back
    }

    /// The frames that the receiver holds or may yet take.
    pub fn pinned(&self) -> impl Iterator<Item = &T> {
        self.pinned.iter().flatten().map(|(_, frame)| frame)
    }

    /// The frame of the last offer, while it is pinned.
    pub fn last_offered(&self) -> Option<&T> {
        let last = self.pinned.iter().flatten().find(|(offer, _)| *offer == self.offers);
        last.map(|(_, frame)| frame)
    }

    /// The number of offers so far.
    pub fn offers(&self) -> u64 {
        self.offers
    }

    /// In `lossless` mode, the offers that were not yet taken at the last [`settle`](Self::settle).
    #[inline]
    pub fn untaken(&self) -> u64 {
        self.offers.saturating_sub(self.tickets)
    }
}

/// The receiver's place among the offers.
pub(crate) struct Cursor {
    mode: Mode,
    /// The offer to take next.
    ticket: Option<u64>,
}

impl Cursor {
    pub fn new(mode: Mode) -> Self {
        Self { mode, ticket: (mode == Mode::Lossless).then_some(1) }
    }

    /// Takes the next offer or, in `latest` mode, the newest, and gives its cell.
    ///
    /// If there is none, the next one counts as held from now on, so the caller must have room.
    /// If a newer one replaces it meanwhile, it is given back, and `on_skipped` gets its details.
    #[inline]
    pub fn take(&mut self, cells: Cells<'_>, on_skipped: impl Fn(Details)) -> Option<usize> {
        let mut is_fresh = self.ticket.is_none();
        loop {
            let draw = || cells.0[TICKETS].fetch_add(1, AcqRel).wrapping_add(1);
            let ticket = *self.ticket.get_or_insert_with(draw);
            let mut found = None;
            let mut is_replaced = false;
            for (cell, words) in cells.all().enumerate() {
                let offer = words[0].load(Acquire);
                found = if offer == ticket { Some(cell) } else { found };
                is_replaced |= offer > ticket;
            }
            let cell = found?;
            self.ticket = None;
            if self.mode == Mode::Lossless {
                cells.0[TICKETS].store(ticket, Release);
                self.ticket = Some(ticket.wrapping_add(1));
            } else if is_replaced && !std::mem::replace(&mut is_fresh, true) {
                let details = cells.details(cell);
                cells.give_back(1 << cell);
                on_skipped(details);
                continue;
            }
            return Some(cell);
        }
    }
}
