//! A response's body that is still arriving: a download, server-sent events or a WebSocket.

use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};
use std::time::Instant;

use bytes::Bytes;
use futures_util::stream::{FusedStream, Stream};

use super::exchange::Exchange;
use super::pool::Pool;

/// Dropping it before its end closes the backend's connection.
pub struct ResponseBody {
    /// It is `None` once the body has ended, well or not.
    exchange: Option<Exchange>,
    pool: Rc<Pool>,
    started: Instant,
}

impl ResponseBody {
    pub fn new(exchange: Exchange, pool: Rc<Pool>, started: Instant) -> Self {
        Self {
            exchange: Some(exchange),
            pool,
            started,
        }
    }
}

impl Stream for ResponseBody {
    type Item = io::Result<Bytes>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.get_mut();
        let Some(exchange) = &mut this.exchange else {
            return Poll::Ready(None);
        };

        let chunk = ready!(exchange.poll_body(&this.pool, cx));

        // The connection goes back with the last chunk, and does not wait for a slow client to take it.
        let has_more = matches!(chunk, Ok(Some(_))) && !exchange.is_complete();
        if !has_more && let Some(exchange) = this.exchange.take() {
            exchange.finish(&this.pool, this.started);
        }
        Poll::Ready(chunk.map_err(io::Error::other).transpose())
    }
}

impl FusedStream for ResponseBody {
    fn is_terminated(&self) -> bool {
        self.exchange.is_none()
    }
}
