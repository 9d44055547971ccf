//! How much may be under way to one rank.
//!
//! MPI puts all that goes to a rank into one queue, and can't take anything back. A sign of life or
//! a cancellation thus waits behind the data that MPI already has, and a frame shows nothing until
//! all of it has come. So the bytes under way follow the link's speed: they double with each round
//! trip while frames are taken promptly, and halve while frames queue. On any link, a frame then
//! comes several times a second, and once the pace has settled nothing waits much longer than half
//! a second.

use std::collections::VecDeque;
use std::time::Duration;

/// The largest frame. It fits one Noise message, and Open MPI sends it over TCP without asking the
/// receiver first; both limits are 64 KiB.
pub(super) const FRAME_BYTES: usize = 60 << 10;
/// The frames that a rank may have been sent and not yet taken, however small they are.
const MOST_FRAMES: usize = 32;
/// Enough for 10 Gbit/s at the round trip of a rank that polls each millisecond.
pub(super) const MOST_BYTES: usize = 20 * FRAME_BYTES;
/// At first. Fifty workers behind 1 Mbit/s each get a frame within a second.
const FIRST_BYTES: usize = 8 << 10;
/// Below this, the heads of the frames and of TCP would take much of the link.
const LEAST_BYTES: usize = 4 << 10;
/// Frames are at most this part of the allowance, so that some move while others are confirmed.
const PARTS: usize = 4;
/// A frame that took less than this beyond the quickest one was prompt. A busy machine's scheduler
/// stays below it.
const PROMPT: Duration = Duration::from_millis(200);
const LATE: Duration = Duration::from_millis(400);

struct Sent {
    at: Duration,
    bytes: usize,
}

pub(super) struct Pace {
    allowance: usize,
    /// Oldest first, which is the order in which they are taken.
    under_way: VecDeque<Sent>,
    /// The shortest round trip so far, which is the link's own delay.
    quickest: Duration,
}

impl Pace {
    pub(super) fn new() -> Self {
        Self {
            allowance: FIRST_BYTES,
            under_way: VecDeque::new(),
            quickest: Duration::MAX,
        }
    }

    /// As on a fast link after a while.
    #[cfg(test)]
    pub(super) fn widest() -> Self {
        Self {
            allowance: MOST_BYTES,
            ..Self::new()
        }
    }

    pub(super) fn is_idle(&self) -> bool {
        self.under_way.is_empty()
    }

    /// The size that the next frame may have, if one may leave now.
    pub(super) fn room(&self) -> Option<usize> {
        let size = (self.allowance / PARTS).min(FRAME_BYTES);
        let bytes: usize = self.under_way.iter().map(|sent| sent.bytes).sum();
        (self.under_way.len() < MOST_FRAMES && bytes + size <= self.allowance).then_some(size)
    }

    pub(super) fn sent(&mut self, bytes: usize, now: Duration) {
        self.under_way.push_back(Sent { at: now, bytes });
    }

    pub(super) fn taken(&mut self, now: Duration) {
        let Some(Sent { at, bytes }) = self.under_way.pop_front() else {
            return;
        };
        self.quickest = self.quickest.min(now - at);
        let queued = now - at - self.quickest;
        if queued > LATE {
            self.allowance = self.allowance.saturating_sub(bytes / 2).max(LEAST_BYTES);
        } else if queued < PROMPT && bytes >= (self.allowance / (4 * PARTS)).min(FRAME_BYTES / 2) {
            // Frames that are small for the allowance prove nothing of the link's speed.
            self.allowance = (self.allowance + bytes).min(MOST_BYTES);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Ten ranks behind one link, always with more to send. Gives the part of the link's speed that
    /// was used, and the longest that a frame took beyond the link's own delay.
    fn play(bytes_per_second: f64, delay: Duration) -> (f64, Duration) {
        const SPAN: Duration = Duration::from_secs(60);
        let mut paces = Vec::from_iter((0..10).map(|_| Pace::new()));
        let mut now = Duration::ZERO;
        let mut free = Duration::ZERO;
        let mut longest = Duration::ZERO;
        let mut queue = VecDeque::new();
        let mut carried = 0;
        while now < SPAN {
            for (rank, pace) in paces.iter_mut().enumerate() {
                while let Some(bytes) = pace.room() {
                    pace.sent(bytes, now);
                    free = free.max(now) + Duration::from_secs_f64(bytes as f64 / bytes_per_second);
                    longest = longest.max(free - now);
                    queue.push_back((free + delay, rank, bytes));
                }
            }
            let (taken, rank, bytes) = queue.pop_front().unwrap();
            now = taken;
            paces[rank].taken(now);
            carried += bytes;
        }
        (
            carried as f64 / bytes_per_second / SPAN.as_secs_f64(),
            longest,
        )
    }

    #[test]
    fn any_link_is_kept_full_and_its_queue_short() {
        for (megabits, delay) in [(1.0, 1), (10.0, 1), (1000.0, 1), (10.0, 600)] {
            let (used, longest) = play(megabits * 125e3, Duration::from_millis(delay));
            assert!(used > 0.9, "{megabits} Mbit/s: {used}");
            assert!(
                longest.as_secs_f64() < 2.0,
                "{megabits} Mbit/s: {longest:?}"
            );
        }
    }
}
