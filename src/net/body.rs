//! A message's body. It streams, unless someone asks to have all of it.

use std::cell::Cell;
use std::io;
use std::pin::Pin;
use std::rc::Rc;

use bytes::{Bytes, BytesMut};
use futures_util::stream::{self, FusedStream};
use futures_util::{StreamExt, TryStreamExt};
use http::HeaderName;

use super::headers::Headers;

#[derive(Clone)]
pub enum Frame {
    Data(Bytes),
    /// Nothing comes after them.
    Trailers(Headers),
}

impl Frame {
    /// How many bytes of the body it holds.
    pub fn size(&self) -> usize {
        match self {
            Self::Data(bytes) => bytes.len(),
            Self::Trailers(_) => 0,
        }
    }
}

/// It ends with an error if the body was cut short, so a part never passes for the whole.
pub type Frames = Pin<Box<dyn FusedStream<Item = io::Result<Frame>>>>;

#[derive(Default)]
pub enum Body {
    /// The message has no body, not even an empty one.
    #[default]
    None,
    /// All of it is in memory, so it can be read and sent any number of times.
    Full(Bytes),
    Stream {
        /// The length that the sender has declared.
        length: Option<u64>,
        frames: Frames,
    },
}

#[derive(Debug, thiserror::Error)]
pub enum BufferError {
    #[error("the body is larger than {0} bytes")]
    TooLarge(usize),
    #[error("the body could not be read")]
    Read(#[from] io::Error),
}

impl Body {
    pub fn length(&self) -> Option<u64> {
        match self {
            Self::None => None,
            Self::Full(bytes) => Some(bytes.len() as u64),
            Self::Stream { length, .. } => *length,
        }
    }

    /// A stream never counts as empty, whatever length it states.
    pub fn is_empty(&self) -> bool {
        match self {
            Self::None => true,
            Self::Full(bytes) => bytes.is_empty(),
            Self::Stream { .. } => false,
        }
    }

    /// The body to send. A full one stays here too, for the next attempt; a stream can go only once.
    pub fn take_or_replay(&mut self) -> Self {
        match self {
            Self::Full(bytes) => Self::Full(bytes.clone()),
            Self::None | Self::Stream { .. } => std::mem::take(self),
        }
    }

    /// Reads all of it into memory. One that is too large is left whole, and can still stream.
    /// Trailers are not kept. The caller sets the deadline.
    pub async fn buffer(&mut self, limit: usize) -> Result<Bytes, BufferError> {
        let (length, frames) = match self {
            Self::None => return Ok(Bytes::new()),
            Self::Full(bytes) if bytes.len() > limit => return Err(BufferError::TooLarge(limit)),
            Self::Full(bytes) => return Ok(bytes.clone()),
            Self::Stream { length, frames } => (*length, frames),
        };
        if length.is_some_and(|length| length > limit as u64) {
            return Err(BufferError::TooLarge(limit));
        }

        // Until the read succeeds the body is a failed one, so that a timeout cannot leave only its tail.
        let failed = stream::iter([Err(io::Error::other("the body was read in part"))]);
        let mut rest = std::mem::replace(frames, Box::pin(failed.fuse()));

        let mut read = BytesMut::new();
        while let Some(frame) = rest.try_next().await? {
            if let Frame::Data(chunk) = frame {
                read.extend_from_slice(&chunk);
            }
            if read.len() > limit {
                *frames = Box::pin(
                    stream::iter([Ok(Frame::Data(read.freeze()))])
                        .chain(rest)
                        .fuse(),
                );
                return Err(BufferError::TooLarge(limit));
            }
        }

        let bytes = read.freeze();
        *self = Self::Full(bytes.clone());
        Ok(bytes)
    }

    /// Drops the trailers whose names are not wanted.
    pub fn retain_trailers(&mut self, is_wanted: impl Fn(&HeaderName) -> bool + 'static) {
        self.map_frames(move |mut frame| {
            if let Frame::Trailers(trailers) = &mut frame {
                trailers.retain(&is_wanted);
            }
            frame
        });
    }

    fn map_frames(&mut self, change: impl Fn(Frame) -> Frame + 'static) {
        if let Self::Stream { frames, .. } = self {
            let source = std::mem::replace(frames, Box::pin(stream::empty().fuse()));
            *frames = Box::pin(source.map_ok(change));
        }
    }

    /// Counts the bytes as they are read, wherever the body goes from here.
    pub fn count_bytes(&mut self) -> ByteCount {
        if !matches!(self, Self::Stream { .. }) {
            return ByteCount::default();
        }

        let count = Rc::new(Cell::new(0));
        let counted = count.clone();
        self.map_frames(move |frame| {
            counted.update(|bytes| bytes + frame.size() as u64);
            frame
        });
        ByteCount(Some(count))
    }
}

/// How much of a streaming body has been read so far.
#[derive(Default)]
pub struct ByteCount(Option<Rc<Cell<u64>>>);

impl ByteCount {
    pub fn get(&self) -> u64 {
        self.0.as_ref().map_or(0, |count| count.get())
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    fn streaming(frames: impl FusedStream<Item = io::Result<Frame>> + 'static) -> Body {
        Body::Stream {
            length: None,
            frames: Box::pin(frames),
        }
    }

    fn two_chunks() -> impl FusedStream<Item = io::Result<Frame>> {
        stream::iter(["one ", "two"].map(|text| Ok(Frame::Data(text.into())))).fuse()
    }

    #[tokio::test]
    async fn a_buffered_body_can_be_sent_again() {
        let mut body = streaming(two_chunks());

        body.buffer(7).await.unwrap();

        for _ in 0..2 {
            assert_eq!(body.take_or_replay().buffer(7).await.unwrap(), "one two");
        }
    }

    #[tokio::test]
    async fn a_body_over_the_limit_stays_whole() {
        let mut body = streaming(two_chunks());

        assert!(matches!(
            body.buffer(3).await,
            Err(BufferError::TooLarge(3))
        ));

        assert_eq!(body.buffer(7).await.unwrap(), "one two");
    }

    #[tokio::test]
    async fn a_read_that_is_given_up_leaves_no_tail() {
        let mut body = streaming(two_chunks().chain(stream::pending()).fuse());

        assert!(body.buffer(100).now_or_never().is_none());

        assert!(matches!(body.buffer(100).await, Err(BufferError::Read(_))));
    }

    #[tokio::test]
    async fn bytes_are_counted_after_the_body_has_moved() {
        let mut body = streaming(two_chunks());
        let count = body.count_bytes();

        body.take_or_replay().buffer(100).await.unwrap();

        assert_eq!(count.get(), 7);
    }
}
