//! A response's body that is still arriving: a download, server-sent events or a WebSocket.

use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Instant;

use futures_util::stream::{FusedStream, Stream};

use super::exchange::Exchange;
use super::pool::Pool;
use crate::net::Frame;
use crate::upstream::health::Health;

/// Dropping it before its end closes the backend's connection.
pub struct ResponseBody {
    /// It is `None` once the body has ended, well or not.
    exchange: Option<Exchange>,
    pool: Rc<Pool>,
    health: Arc<Health>,
    started: Instant,
}

impl ResponseBody {
    pub fn new(exchange: Exchange, pool: Rc<Pool>, health: Arc<Health>, started: Instant) -> Self {
        Self {
            exchange: Some(exchange),
            pool,
            health,
            started,
        }
    }
}

impl Stream for ResponseBody {
    type Item = io::Result<Frame>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.get_mut();
        let Some(exchange) = &mut this.exchange else {
            return Poll::Ready(None);
        };

        let chunk = ready!(exchange.poll_body(&this.pool, cx));
        if let Err(error) = &chunk
            && error.is_backends_fault()
            && !exchange.is_tunnel()
        {
            this.health.note_failure(error);
        }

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
