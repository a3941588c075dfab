//! Runs an actix-web app on a listening socket, over our own [`ClientSocket`].

use std::io;
use std::net::{SocketAddr, TcpListener, ToSocketAddrs};
use std::panic::AssertUnwindSafe;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll};
use std::time::Duration;

use actix_http::error::DispatchError;
use actix_http::{ConnectionType, HttpService, Protocol, Request, Response};
use actix_server::Server;
use actix_service::{
    IntoServiceFactory, Service, ServiceFactory, ServiceFactoryExt, apply_fn_factory, fn_service,
    map_config,
};
use actix_web::HttpMessage;
use actix_web::body::{BodySize, BoxBody, MessageBody};
use actix_web::dev::{AppConfig, Payload, ServiceResponse};
use actix_web::http::header;
use bytes::Bytes;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt, TryFutureExt};
use socket2::{Domain, Type};
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsStream};

use super::client::{ClientConnection, ClientSocket};
use super::framing::Framing;
use super::header::content_length;
use super::socket::{Socket, WriteBatcher};

/// How long the rest of a refused upload is read and dropped, so that the refusal is not lost in a reset.
const LINGER: Duration = Duration::from_secs(5);

/// How long a client is waited for.
#[derive(Clone, Copy)]
pub struct Timeouts {
    /// The time for a TLS handshake, and for a request's head.
    pub header: Duration,
    /// The time between two requests.
    pub keep_alive: Duration,
    /// The time to send or take the next part of a body.
    pub stall: Duration,
    /// The time that requests in flight get when the server stops.
    pub shutdown: Duration,
}

pub struct Listener {
    socket: TcpListener,
    tls: Option<TlsAcceptor>,
    pub address: SocketAddr,
}

impl Listener {
    pub fn bind(address: &str, tls: Option<TlsAcceptor>) -> io::Result<Self> {
        let address = address
            .to_socket_addrs()?
            .next()
            .ok_or(io::ErrorKind::AddrNotAvailable)?;
        let socket = socket2::Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        socket.set_reuse_address(true)?;
        socket.bind(&address.into())?;
        socket.listen(4096)?;

        let socket = TcpListener::from(socket);
        Ok(Self {
            address: socket.local_addr()?,
            socket,
            tls,
        })
    }

    /// Another handle on the same socket, for a server that runs before or after this one's.
    pub fn try_clone(&self) -> io::Result<Self> {
        Ok(Self {
            socket: self.socket.try_clone()?,
            tls: self.tls.clone(),
            address: self.address,
        })
    }

    /// Where a client on this machine reaches it.
    pub fn url(&self) -> String {
        let mut address = self.address;
        if address.ip().is_unspecified() {
            address.set_ip(if address.is_ipv4() {
                [127, 0, 0, 1].into()
            } else {
                std::net::Ipv6Addr::LOCALHOST.into()
            });
        }

        format!(
            "{}://{address}",
            if self.tls.is_some() { "https" } else { "http" }
        )
    }

    /// The workers are running when this returns. `app` is called once on each.
    /// A client that closes its sending side counts as gone.
    pub fn serve<App, Factory>(
        self,
        workers: usize,
        timeouts: Timeouts,
        app: impl Fn() -> App + Clone + Send + 'static,
    ) -> io::Result<Server>
    where
        App: IntoServiceFactory<Factory, Request>,
        Factory: ServiceFactory<
                Request,
                Config = AppConfig,
                Response = ServiceResponse,
                Error = actix_web::Error,
                InitError = (),
            > + 'static,
    {
        let builder = Server::build()
            .workers(workers)
            .disable_signals()
            .shutdown_timeout(timeouts.shutdown.as_secs());
        let stopping = builder.graceful_shutdown_signal();
        let tls = self.tls;
        let per_worker = move || {
            let tls = tls.clone();
            let stopping = stopping.clone();
            let batcher = WriteBatcher::start();
            let app = map_config(app().into_factory(), |()| AppConfig::default());
            let http = HttpService::build()
                .keep_alive(timeouts.keep_alive)
                .client_request_timeout(timeouts.header)
                .client_disconnect_timeout(LINGER)
                .h1_allow_half_closed(false)
                .on_connect_ext(|socket: &ClientSocket, data| {
                    drop(data.insert(socket.connection()))
                })
                .graceful_shutdown_signal(move || {
                    // This is polled on every turn of a connection. In a set, it is looked at only once woken.
                    let stopping = stopping.clone();
                    FuturesUnordered::from_iter([async move { stopping.notified().await }])
                        .collect::<()>()
                })
                .finish(apply_fn_factory(app, take_turn));
            fn_service(move |stream| accept(stream, batcher.clone(), tls.clone(), timeouts))
                .and_then(http)
        };
        started(builder.listen("http", self.socket, per_worker)?.run())
    }
}

/// actix-server starts its threads when it is first polled, and panics if it cannot.
fn started(mut server: Server) -> io::Result<Server> {
    match AssertUnwindSafe(&mut server).catch_unwind().now_or_never() {
        None => Ok(server),
        Some(Ok(Err(error))) => Err(error),
        Some(_) => Err(io::Error::other("a worker thread could not start")),
    }
}

async fn accept(
    stream: TcpStream,
    batcher: WriteBatcher,
    tls: Option<TlsAcceptor>,
    timeouts: Timeouts,
) -> Result<(ClientSocket, Protocol, Option<SocketAddr>), DispatchError> {
    let peer = stream.peer_addr()?;
    let stream = Socket::new(stream, &batcher)?;
    let address = peer.ip().to_canonical();
    let Some(tls) = tls else {
        return Ok((
            ClientSocket::new(Box::new(stream), address, false, false, timeouts.stall),
            Protocol::Http1,
            Some(peer),
        ));
    };

    let handshake = tokio::time::timeout(timeouts.header, tls.accept(stream));
    let stream = handshake
        .await
        .map_err(|_| DispatchError::SlowRequestTimeout)??;
    let (_, session) = stream.get_ref();
    let is_http2 = session.alpn_protocol() == Some(b"h2");
    let socket = ClientSocket::new(
        Box::new(TlsStream::from(stream)),
        address,
        true,
        is_http2,
        timeouts.stall,
    );

    Ok((
        socket,
        if is_http2 {
            Protocol::Http2
        } else {
            Protocol::Http1
        },
        Some(peer),
    ))
}

/// Tells the connection's gate how long this request is, and when its response is over. Apps must
/// answer with a response and never with an error, which would leave the gate shut.
fn take_turn<S>(
    mut request: Request,
    app: &S,
) -> impl Future<Output = Result<Response<TurnBody>, actix_web::Error>> + use<S>
where
    S: Service<Request, Response = ServiceResponse, Error = actix_web::Error>,
{
    let connection = request
        .conn_data::<Rc<ClientConnection>>()
        .filter(|connection| !connection.is_http2)
        .cloned();
    let framing = request_framing(&mut request);
    let asks_to_stay = request.head().connection_type() == ConnectionType::KeepAlive
        && framing != Framing::UntilClose;

    if let Some(connection) = &connection {
        connection.request_parsed(framing);
    }
    let finish = move |response: ServiceResponse| {
        let mut response = Response::from(response);
        // actix-http would answer `Connection: upgrade` to an upgrade that did not happen.
        if !asks_to_stay && !response.upgrade() {
            response
                .head_mut()
                .set_connection_type(ConnectionType::Close);
        }
        let keeps_alive = response.keep_alive();
        response.map_body(|_, body| TurnBody {
            body,
            connection,
            keeps_alive,
        })
    };
    app.call(request).map_ok(finish)
}

/// As actix-http has read it, having refused whatever was ambiguous.
fn request_framing(request: &mut Request) -> Framing {
    if matches!(request.payload(), Payload::None) {
        return Framing::NO_BODY;
    }

    let length = request
        .headers()
        .get(header::CONTENT_LENGTH)
        .and_then(|value| content_length(value.as_bytes()));
    match length {
        Some(length @ 1..) => Framing::Length(length),
        _ if request.headers().contains_key(header::TRANSFER_ENCODING) => Framing::chunked(),
        _ => Framing::UntilClose,
    }
}

/// A response's body that lets the connection's next request through when it is dropped.
struct TurnBody {
    body: BoxBody,
    connection: Option<Rc<ClientConnection>>,
    keeps_alive: bool,
}

impl MessageBody for TurnBody {
    type Error = Box<dyn std::error::Error>;

    fn size(&self) -> BodySize {
        self.body.size()
    }

    fn poll_next(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Bytes, Self::Error>>> {
        Pin::new(&mut self.body).poll_next(cx)
    }
}

impl Drop for TurnBody {
    fn drop(&mut self) {
        if let Some(connection) = &self.connection {
            connection.response_sent(self.keeps_alive);
        }
    }
}
