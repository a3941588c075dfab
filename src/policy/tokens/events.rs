//! Splits a stream of server-sent events into its events.

use bytes::{Bytes, BytesMut};

pub struct EventSplitter {
    pending: BytesMut,
    /// How much of `pending` is known to hold no event's end.
    searched: usize,
    max_event: usize,
}

impl EventSplitter {
    pub fn new(max_event: usize) -> Self {
        Self {
            pending: BytesMut::new(),
            searched: 0,
            max_event,
        }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.pending.extend_from_slice(bytes);
    }

    /// The next whole event, with the empty line that ends it. One that is too large comes in pieces.
    pub fn next_event(&mut self) -> Option<Bytes> {
        let unsearched = self.pending.get(self.searched..).unwrap_or_default();
        let mut line_ends = memchr::memchr_iter(b'\n', unsearched).map(|at| self.searched + at + 1);

        let ends_event = |end: &usize| {
            matches!(
                self.pending.get(..*end),
                Some([.., b'\n', b'\n'] | [.., b'\n', b'\r', b'\n'])
            )
        };
        let end = match line_ends.find(ends_event) {
            Some(end) => end,
            None if self.pending.len() > self.max_event => self.pending.len(),
            None => {
                self.searched = self.pending.len();
                return None;
            }
        };

        self.searched = 0;
        Some(self.pending.split_to(end).freeze())
    }

    /// What is left when the stream has ended.
    pub fn take_rest(&mut self) -> Bytes {
        self.searched = 0;
        self.pending.split().freeze()
    }
}

/// An event's `data` lines, joined.
pub fn data_of(event: &[u8]) -> Vec<u8> {
    let lines = event.split(|byte| *byte == b'\n');
    let data: Vec<&[u8]> = lines
        .filter_map(|line| line.strip_prefix(b"data:"))
        .collect();

    data.join(&b'\n')
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const STREAM: &str = "data: 1\n\nevent: e\r\ndata: [2,\r\ndata: 3]\r\n\r\n: ping\n\ndata: 4";

    fn split(stream: &str, piece: usize, max_event: usize) -> Vec<Bytes> {
        let mut splitter = EventSplitter::new(max_event);
        let mut events = Vec::new();
        for bytes in stream.as_bytes().chunks(piece) {
            splitter.push(bytes);
            events.extend(std::iter::from_fn(|| splitter.next_event()));
        }

        events.push(splitter.take_rest());
        events
    }

    #[test]
    fn an_events_data_may_span_lines() {
        let events = split(STREAM, 100, 100);

        assert_eq!(events.len(), 4);
        assert_eq!(
            serde_json::from_slice::<[u8; 2]>(&data_of(&events[1])).unwrap(),
            [2, 3]
        );
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn the_events_do_not_depend_on_how_the_bytes_arrive(stream in crate::mutated(STREAM), piece in 1..20usize) {
            prop_assert_eq!(split(&stream, piece, 999), split(&stream, 999, 999));
        }

        #[test]
        fn no_byte_is_lost(stream in crate::mutated(STREAM), piece in 1..20usize, max_event in 1..30usize) {
            prop_assert_eq!(split(&stream, piece, max_event).concat(), stream.as_bytes());
        }
    }
}
