//! The classic dialect: Azure API Management's flat REST API.

pub mod actions;
pub mod apis;
pub mod entities;
pub mod groups;
pub mod links;
pub mod policies;
