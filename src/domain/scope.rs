//! What a subscription's keys open.

use std::fmt;
use std::str::FromStr;

use super::Id;
use super::id::reference_segments;

#[derive(Clone, Debug, PartialEq)]
pub enum Scope {
    Product(Id),
    Api(Id),
    AllApis,
}

impl Scope {
    pub fn product(&self) -> Option<&Id> {
        match self {
            Self::Product(id) => Some(id),
            Self::Api(_) | Self::AllApis => None,
        }
    }

    pub fn api(&self) -> Option<&Id> {
        match self {
            Self::Api(id) => Some(id),
            Self::Product(_) | Self::AllApis => None,
        }
    }
}

impl FromStr for Scope {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is = |segment: &str, word| segment.eq_ignore_ascii_case(word);
        match reference_segments(text).as_slice() {
            // A script's unset variable in `/apis/$id` must not grant every API.
            [apis] if is(apis, "apis") && !text.ends_with('/') => Ok(Self::AllApis),
            [apis, id] if is(apis, "apis") => Id::parse(id).map(Self::Api),
            [products, id] if is(products, "products") => Id::parse(id).map(Self::Product),
            _ => Err("should be one of '/apis', '/apis/{apiId}', '/products/{productId}'".into()),
        }
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Product(id) => write!(f, "/products/{id}"),
            Self::Api(id) => write!(f, "/apis/{id}"),
            Self::AllApis => f.write_str("/apis"),
        }
    }
}
