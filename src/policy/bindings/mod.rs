//! The classes behind `context`, which show the request to code.

mod catalogue;
mod context;
mod host;
mod messages;
mod url;

use std::sync::LazyLock;

pub use self::context::{context_type, context_value};
pub use self::messages::{HeldResponse, client_certificate, encoding_of};
pub use self::url::{UrlParts, backend_url, original_url};
use crate::expression::{Library, library};

pub static LIBRARY: LazyLock<Library> = LazyLock::new(|| {
    let own = [
        context::CLASSES,
        catalogue::CLASSES,
        messages::CLASSES,
        url::CLASSES,
    ];
    Library::new(&[library::classes(), own.concat()].concat())
});

#[cfg(test)]
mod tests {
    #[test]
    fn every_signature_can_be_read() {
        assert_eq!(super::LIBRARY.mistakes, Vec::<String>::new());
    }
}
