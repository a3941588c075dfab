//! Runs an actix-web app on a listening socket, over our own [`ClientSocket`].

use std::io;
use std::net::{SocketAddr, TcpListener, ToSocketAddrs};
use std::panic::AssertUnwindSafe;
use std::rc::Rc;
use std::time::Duration;

use actix_http::error::DispatchError;
use actix_http::{HttpService, Protocol, Request};
use actix_server::Server;
use actix_service::{
    IntoServiceFactory, Service, ServiceFactory, apply_fn_factory, fn_factory, fn_service,
    map_config,
};
use actix_web::dev::{AppConfig, ServiceResponse};
use futures_util::future::LocalBoxFuture;
use futures_util::{FutureExt, TryFutureExt};
use socket2::{Domain, Type};
use tokio::net::TcpStream;

use super::accept::AcceptOptions;
use super::client::ClientSocket;
use super::socket::{Socket, WriteBatcher};
use super::stop_signal::StopSignal;
use super::turn::take_turn;

/// How long the rest of a refused upload is read and dropped, so that the refusal is not lost in a reset.
const LINGER: Duration = Duration::from_secs(5);

/// How long a connection that has not said anything yet may hold up a stop.
const LAST_CHANCE: Duration = Duration::from_secs(1);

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

/// Serves one HTTP/2 connection in place of actix-http. The future resolves when the server is stopping.
pub type Http2Server =
    Rc<dyn Fn(ClientSocket, LocalBoxFuture<'static, ()>) -> LocalBoxFuture<'static, ()>>;

pub struct Listener {
    socket: TcpListener,
    options: AcceptOptions,
    pub address: SocketAddr,
}

impl Listener {
    pub fn bind(address: &str, options: AcceptOptions) -> io::Result<Self> {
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
            options,
        })
    }

    /// Another handle on the same socket, for a server that runs before or after this one's.
    pub fn try_clone(&self) -> io::Result<Self> {
        Ok(Self {
            socket: self.socket.try_clone()?,
            options: self.options.clone(),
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
            if self.options.tls.is_some() {
                "https"
            } else {
                "http"
            }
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
        self.serve_with_http2(workers, timeouts, move || (app(), None))
    }

    /// As [`Self::serve`]. With an [`Http2Server`], HTTP/2 is also taken in cleartext.
    pub fn serve_with_http2<App, Factory>(
        self,
        workers: usize,
        timeouts: Timeouts,
        app: impl Fn() -> (App, Option<Http2Server>) + Clone + Send + 'static,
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
        let signal = builder.graceful_shutdown_signal();
        let options = self.options;

        let per_worker = move || {
            let signal = signal.clone();
            let stop_signal = StopSignal::raised_by(async move { signal.notified().await });
            let for_connections = stop_signal.clone();

            let (app, http2) = app();
            let app = map_config(app.into_factory(), |()| AppConfig::default());
            let http = HttpService::build()
                .keep_alive(timeouts.keep_alive)
                .client_request_timeout(timeouts.header)
                .client_disconnect_timeout(LINGER)
                .h1_allow_half_closed(false)
                .on_connect_ext(|socket: &ClientSocket, data| {
                    drop(data.insert(socket.connection()))
                })
                .graceful_shutdown_signal(move || for_connections.clone().wait())
                .finish(apply_fn_factory(app, take_turn));

            let acceptor = Rc::new(Acceptor {
                options: options.clone(),
                timeouts,
                batcher: WriteBatcher::start(),
                http2,
                stop_signal,
            });
            fn_factory(move || {
                let acceptor = acceptor.clone();
                http.new_service(()).map_ok(move |http| {
                    let http = Rc::new(http);
                    fn_service(move |stream| acceptor.clone().serve(stream, http.clone()))
                })
            })
        };
        started(builder.listen("http", self.socket, per_worker)?.run())
    }
}

/// Takes one worker's new connections.
struct Acceptor {
    options: AcceptOptions,
    timeouts: Timeouts,
    batcher: WriteBatcher,
    http2: Option<Http2Server>,
    stop_signal: Rc<StopSignal>,
}

impl Acceptor {
    async fn serve<Http>(
        self: Rc<Self>,
        stream: TcpStream,
        http: Rc<Http>,
    ) -> Result<(), DispatchError>
    where
        Http: Service<
                (ClientSocket, Protocol, Option<SocketAddr>),
                Response = (),
                Error = DispatchError,
            >,
    {
        let address = stream.peer_addr()?;
        let socket = Socket::new(stream, &self.batcher)?;

        // It is boxed, so that a connection does not keep room for its handshake all its life.
        let accepting = Box::pin(self.options.accept(
            socket,
            address.ip().to_canonical(),
            self.http2.is_some(),
        ));
        let (transport, peer) = tokio::select! {
            biased;
            accepted = accepting => accepted.inspect_err(|error| tracing::debug!(%address, %error, "cannot accept a connection"))?,
            () = tokio::time::sleep(self.timeouts.header) => return Err(DispatchError::SlowRequestTimeout),
            () = self.stop_signal.clone().wait().then(|()| tokio::time::sleep(LAST_CHANCE)) => return Ok(()),
        };

        let protocol = if peer.is_http2 {
            Protocol::Http2
        } else {
            Protocol::Http1
        };
        let socket = ClientSocket::new(transport, peer, self.timeouts.stall);
        match &self.http2 {
            Some(http2) if protocol == Protocol::Http2 => {
                http2(socket, self.stop_signal.clone().wait().boxed_local()).await;
                Ok(())
            }
            _ => http.call((socket, protocol, Some(address))).await,
        }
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
