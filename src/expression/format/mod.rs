//! .NET's format strings, as the culture en-US reads them.

mod composite;
pub mod date;
mod digits;
mod number;
mod picture;

pub use composite::composite;
pub use number::format_number;
