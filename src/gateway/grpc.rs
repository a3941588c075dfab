//! The gateway's own answers as gRPC statuses.

use std::io;

use http::{HeaderName, HeaderValue, StatusCode, header};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use crate::net::header::text_value;
use crate::net::{Body, Headers, Response};
use crate::policy::Refusal;

const NOT_IN_MESSAGE: &AsciiSet = &CONTROLS.add(b'%');

enum Code {
    Cancelled = 1,
    Unknown = 2,
    InvalidArgument = 3,
    DeadlineExceeded = 4,
    PermissionDenied = 7,
    ResourceExhausted = 8,
    Unimplemented = 12,
    Internal = 13,
    Unavailable = 14,
    Unauthenticated = 16,
}

fn code_of(refusal: &Refusal) -> Code {
    match (refusal, refusal.status().as_u16()) {
        (Refusal::OutOfCalls { .. } | Refusal::OutOfBandwidth { .. }, _) | (_, 429 | 431) => {
            Code::ResourceExhausted
        }
        (Refusal::ClientLeft, _) => Code::Cancelled,
        (_, 400) => Code::InvalidArgument,
        (_, 401) => Code::Unauthenticated,
        (_, 403) => Code::PermissionDenied,
        (_, 404 | 501) => Code::Unimplemented,
        (_, 408 | 504) => Code::DeadlineExceeded,
        (_, 500) => Code::Internal,
        (_, 502 | 503) => Code::Unavailable,
        _ => Code::Unknown,
    }
}

fn add_status(headers: &mut Headers, refusal: &Refusal) {
    let message = utf8_percent_encode(&refusal.message(), NOT_IN_MESSAGE).to_string();

    headers.insert(
        HeaderName::from_static("grpc-status"),
        (code_of(refusal) as u16).into(),
    );
    headers.insert(HeaderName::from_static("grpc-message"), text_value(message));
}

/// gRPC calls a response with no message "trailers-only". Its other headers stay, as metadata.
pub fn make_trailers_only(response: &mut Response, refusal: &Refusal) {
    response.status = StatusCode::OK;
    response.body = Body::None;

    response.headers.insert(
        header::CONTENT_TYPE,
        HeaderValue::from_static("application/grpc"),
    );
    add_status(&mut response.headers, refusal);
}

/// The trailers for a stream that has failed after its head was sent.
pub fn trailers_for(error: &io::Error) -> Headers {
    let mut trailers = Headers::default();
    add_status(&mut trailers, &Refusal::of_broken_body(error));
    trailers
}
