//! Limits the bytes in flight to one MPI process (rank), much as TCP's congestion window does.
//!
//! Messages travel in *frames*, byte strings of bounded size whose arrival the other rank
//! acknowledges. MPI puts everything for a rank into one queue, and can't take anything back. A
//! heartbeat or a cancellation thus waits behind the data that MPI already has, and a frame is no
//! sign of life until all of it has arrived.
//!
//! So the *allowance* of bytes in flight follows the link's speed: it doubles with each round trip
//! while frames are acknowledged promptly, and halves while they queue. Once it has settled, frames
//! arrive several times a second and queue for little more than half a second. That fails on a link
//! that needs longer than this to carry even the smallest allowance.
//!
//! Every `now` is a reading of the caller's clock, which must never go back.

use std::collections::VecDeque;
use std::time::Duration;

/// The largest frame. It fits one message of Noise, the protocol that encrypts the link, and Open
/// MPI sends it over TCP without asking the other rank first. Both limits are 64 KiB, and the rest
/// is left for headers.
pub(super) const MAX_FRAME_BYTES: usize = 60 << 10;
/// The most frames in flight, however small they are. Each is an open MPI request that every poll
/// has to test. The limit is above the 20 full frames of the largest allowance.
const MAX_FRAMES_IN_FLIGHT: usize = 32;
/// The largest allowance. It is enough for 10 Gbit/s to a rank that polls once a millisecond.
pub(super) const MAX_ALLOWANCE_BYTES: usize = 20 * MAX_FRAME_BYTES;
/// The allowance of a new link, which gives frames of 2 KiB. If fifty workers share a single line
/// of 1 Mbit/s, it can carry one such frame to every worker within a second.
const INITIAL_ALLOWANCE_BYTES: usize = 8 << 10;
/// The smallest allowance. Below it, the headers of the frames and of TCP would take much of the
/// link.
const MIN_ALLOWANCE_BYTES: usize = 4 << 10;
/// The allowance is split into at least this many frames, so that some can travel while others are
/// being acknowledged.
const MIN_FRAMES_PER_ALLOWANCE: usize = 4;
/// The allowance grows if a frame's round trip exceeds the shortest one by less than this. The
/// delays of a busy machine's scheduler stay below it.
const MAX_DELAY_TO_GROW: Duration = Duration::from_millis(200);
/// The allowance shrinks if a frame's round trip exceeds the shortest one by more than this. That
/// keeps queues well under the second after which a rank counts as silent.
const MIN_DELAY_TO_SHRINK: Duration = Duration::from_millis(400);

/// When a frame was sent, and its length.
struct SentFrame {
    at: Duration,
    bytes: usize,
}

/// The sender's estimate of how much one link can have in flight.
pub(super) struct FlowControl {
    /// The most bytes that may be sent and not yet acknowledged.
    allowance: usize,
    /// The unacknowledged frames, oldest first, which is the order in which they are acknowledged.
    in_flight: VecDeque<SentFrame>,
    /// The shortest round trip so far, which is taken for the link's own delay. It is
    /// `Duration::MAX` until the first frame is acknowledged.
    min_round_trip: Duration,
}

impl FlowControl {
    pub(super) fn new() -> Self {
        Self {
            allowance: INITIAL_ALLOWANCE_BYTES,
            in_flight: VecDeque::new(),
            min_round_trip: Duration::MAX,
        }
    }

    /// Returns the state that a fast link reaches after a while.
    #[cfg(test)]
    pub(super) fn at_maximum() -> Self {
        Self {
            allowance: MAX_ALLOWANCE_BYTES,
            ..Self::new()
        }
    }

    pub(super) fn is_idle(&self) -> bool {
        self.in_flight.is_empty()
    }

    /// Returns the most bytes that the next frame may have, or `None` if none may be sent now.
    pub(super) fn next_frame_bytes(&self) -> Option<usize> {
        let size = (self.allowance / MIN_FRAMES_PER_ALLOWANCE).min(MAX_FRAME_BYTES);
        let bytes: usize = self.in_flight.iter().map(|sent| sent.bytes).sum();
        (self.in_flight.len() < MAX_FRAMES_IN_FLIGHT && bytes + size <= self.allowance)
            .then_some(size)
    }

    pub(super) fn record_sent(&mut self, bytes: usize, now: Duration) {
        self.in_flight.push_back(SentFrame { at: now, bytes });
    }

    /// Records that the oldest frame in flight has arrived, and adjusts the allowance to its delay.
    pub(super) fn acknowledge(&mut self, now: Duration) {
        let Some(SentFrame { at, bytes }) = self.in_flight.pop_front() else {
            return;
        };
        self.min_round_trip = self.min_round_trip.min(now - at);
        let queueing_delay = now - at - self.min_round_trip;
        // A round trip acknowledges about one allowance of bytes. So taking off half of each frame
        // halves the allowance in that time, and adding each frame doubles it.
        if queueing_delay > MIN_DELAY_TO_SHRINK {
            self.allowance = self
                .allowance
                .saturating_sub(bytes / 2)
                .max(MIN_ALLOWANCE_BYTES);
        } else if queueing_delay < MAX_DELAY_TO_GROW
            && bytes >= (self.allowance / (4 * MIN_FRAMES_PER_ALLOWANCE)).min(MAX_FRAME_BYTES / 2)
        {
            // A small frame, such as a heartbeat, is prompt on a slow link too. So a frame counts
            // only if it has a quarter of its part of the allowance, which admits those sent before
            // the last doubling. Half of the largest frame always counts, or a large allowance
            // would ask for more than any frame can have.
            self.allowance = (self.allowance + bytes).min(MAX_ALLOWANCE_BYTES);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Simulates ten ranks behind one link, with always more to send. Returns the fraction of the
    /// link's speed that was used, and the longest that a frame took beyond the link's own delay.
    fn simulate(bytes_per_second: f64, delay: Duration) -> (f64, Duration) {
        const SIMULATED_TIME: Duration = Duration::from_secs(60);
        let mut controls = Vec::from_iter((0..10).map(|_| FlowControl::new()));
        let mut now = Duration::ZERO;
        let mut link_free_at = Duration::ZERO;
        let mut longest = Duration::ZERO;
        let mut queue = VecDeque::new();
        let mut carried = 0;
        while now < SIMULATED_TIME {
            for (rank, flow_control) in controls.iter_mut().enumerate() {
                while let Some(bytes) = flow_control.next_frame_bytes() {
                    flow_control.record_sent(bytes, now);
                    link_free_at = link_free_at.max(now)
                        + Duration::from_secs_f64(bytes as f64 / bytes_per_second);
                    longest = longest.max(link_free_at - now);
                    queue.push_back((link_free_at + delay, rank, bytes));
                }
            }
            let (acknowledged_at, rank, bytes) = queue.pop_front().unwrap();
            now = acknowledged_at;
            controls[rank].acknowledge(now);
            carried += bytes;
        }
        (
            carried as f64 / bytes_per_second / SIMULATED_TIME.as_secs_f64(),
            longest,
        )
    }

    #[test]
    fn any_link_is_kept_full_and_its_queue_short() {
        for (megabits, delay) in [(1.0, 1), (10.0, 1), (1000.0, 1), (10.0, 600)] {
            let (used, longest) = simulate(megabits * 125e3, Duration::from_millis(delay));
            assert!(used > 0.9, "{megabits} Mbit/s: {used}");
            assert!(
                longest.as_secs_f64() < 2.0,
                "{megabits} Mbit/s: {longest:?}"
            );
        }
    }
}
