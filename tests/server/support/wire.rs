use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use super::{KEY, KEY_HEADER};

pub trait Stream: Read + Write + Send {}
impl<T: Read + Write + Send> Stream for T {}

/// One end of a connection, byte for byte. Text is Latin-1, so that any byte can be written.
pub struct Wire(BufReader<Box<dyn Stream>>);

/// The head of a request or a reply.
#[derive(Clone, Debug)]
pub struct Head {
    pub line: String,
    pub headers: Vec<(String, String)>,
}

impl Head {
    pub fn status(&self) -> u16 {
        self.line[9..12].parse().unwrap()
    }

    /// All values, joined by `|`.
    pub fn header(&self, wanted: &str) -> String {
        self.headers
            .iter()
            .filter(|(name, _)| name == wanted)
            .map(|(_, value)| value.as_str())
            .collect::<Vec<_>>()
            .join("|")
    }
}

fn latin1(bytes: &[u8]) -> String {
    bytes.iter().copied().map(char::from).collect()
}

impl Wire {
    pub fn over(stream: impl Stream + 'static) -> Self {
        Self(BufReader::new(Box::new(stream)))
    }

    pub fn socket(url: &str) -> TcpStream {
        let stream = TcpStream::connect(url.rsplit('/').next().unwrap()).unwrap();
        stream
            .set_read_timeout(Some(Duration::from_secs(30)))
            .unwrap();
        stream.set_nodelay(true).unwrap();
        stream
    }

    pub fn connect(url: &str) -> Self {
        Self::over(Self::socket(url))
    }

    /// Returns whether the peer took it.
    pub fn send(&mut self, text: &str) -> bool {
        self.send_bytes(&text.chars().map(|c| c as u8).collect::<Vec<_>>())
    }

    pub fn send_bytes(&mut self, bytes: &[u8]) -> bool {
        self.0
            .get_mut()
            .write_all(bytes)
            .and_then(|()| self.0.get_mut().flush())
            .is_ok()
    }

    /// An HTTP/1.1 head with the seeded key. Each of `headers` must end its line.
    pub fn keyed_head(method_and_target: &str, headers: &str) -> String {
        format!(
            "{method_and_target} HTTP/1.1\r\nHost: gateway.test\r\n{KEY_HEADER}: {KEY}\r\n{headers}\r\n"
        )
    }

    pub fn request(&mut self, method_and_target: &str, headers: &str) -> &mut Self {
        self.send(&Self::keyed_head(method_and_target, headers));
        self
    }

    pub fn line(&mut self) -> Option<String> {
        let mut line = Vec::new();
        self.0.read_until(b'\n', &mut line).ok()?;
        line.strip_suffix(b"\r\n").map(latin1)
    }

    pub fn head(&mut self) -> Option<Head> {
        let mut head = Head {
            line: self.line()?,
            headers: Vec::new(),
        };
        while let Some((name, value)) = self.line()?.split_once(':') {
            head.headers.push((
                name.to_ascii_lowercase(),
                value.trim_matches(' ').to_owned(),
            ));
        }
        Some(head)
    }

    pub fn exactly(&mut self, length: usize) -> Option<String> {
        let mut bytes = vec![0; length];
        self.0.read_exact(&mut bytes).ok().map(|()| latin1(&bytes))
    }

    /// Reads and drops. Returns whether all of it came.
    pub fn skip(&mut self, length: u64) -> bool {
        std::io::copy(&mut (&mut self.0).take(length), &mut std::io::sink())
            .is_ok_and(|copied| copied == length)
    }

    /// Empty at the end of a chunked body.
    pub fn chunk(&mut self) -> Option<String> {
        let size = usize::from_str_radix(&self.line()?, 16).ok()?;
        self.exactly(size)
            .filter(|_| self.line().is_some_and(|line| line.is_empty()))
    }

    /// `None` if it is cut short.
    pub fn body(&mut self, head: &Head) -> Option<String> {
        if head.header("transfer-encoding") == "chunked" {
            let mut body = String::new();
            loop {
                match self.chunk()? {
                    chunk if chunk.is_empty() => return Some(body),
                    chunk => body.push_str(&chunk),
                }
            }
        }
        match head.header("content-length").parse() {
            Ok(length) => self.exactly(length),
            Err(_) if head.line.starts_with("HTTP/") => self.rest(),
            Err(_) => Some(String::new()),
        }
    }

    #[track_caller]
    pub fn message(&mut self) -> (Head, String) {
        let head = self.head().expect("no head");
        let body = self.body(&head).expect("the body was cut short");
        (head, body)
    }

    /// Up to a clean close. `None` after a reset; a peer that stays open fails the test.
    #[track_caller]
    pub fn rest(&mut self) -> Option<String> {
        let mut bytes = Vec::new();
        match self.0.read_to_end(&mut bytes) {
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) => {
                panic!("the connection stayed open")
            }
            read => read.ok().map(|_| latin1(&bytes)),
        }
    }

    /// Whether it ends with nothing more to read.
    #[track_caller]
    pub fn is_closed(&mut self) -> bool {
        self.rest().is_none_or(|rest| rest.is_empty())
    }
}
