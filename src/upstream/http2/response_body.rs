//! A response's body that is still arriving on an HTTP/2 stream.

use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures_util::StreamExt;
use futures_util::stream::{FusedStream, Stream};

use super::pool::Connection;
use super::upload::Upload;
use crate::net::Frame;
use crate::net::http2::BodyReceiver;
use crate::upstream::health::Health;

/// Dropping it before its end resets the stream.
pub struct ResponseBody {
    pub receiver: BodyReceiver,
    pub upload: Upload,
    pub health: Arc<Health>,
    /// It counts the stream against the connection's limit.
    pub _connection: Rc<Connection>,
}

impl Stream for ResponseBody {
    type Item = io::Result<Frame>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if let Err(error) = self.upload.poll(cx) {
            return Poll::Ready(Some(Err(io::Error::other(error))));
        }

        let frame = ready!(self.receiver.poll_next_unpin(cx));
        if let Some(Err(error)) = &frame {
            self.health.note_failure(error);
        }
        Poll::Ready(frame)
    }
}

impl FusedStream for ResponseBody {
    fn is_terminated(&self) -> bool {
        self.receiver.is_terminated()
    }
}
