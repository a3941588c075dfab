//! Where the REST API serves one kind of entity. Both dialects make their routes from this.

use std::marker::PhantomData;

use crate::domain::Entity;

/// `View` describes how a `T` serialises.
pub struct Collection<T, View = T> {
    /// Groups its routes in the OpenAPI document.
    pub tag: &'static str,
    pub classic_path: &'static str,
    /// It is `None` for a kind that Azure lacks.
    pub arm_path: Option<&'static str>,
    /// The name of the path parameter that holds an id.
    pub parameter: &'static str,
    pub writes: Writes,
    pub types: PhantomData<(T, View)>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Writes {
    Usual,
    /// The kind has a PUT of its own in both dialects, and a PATCH of its own in the ARM one.
    OwnPut,
    /// It is created and deleted but never changed, so it needs no `If-Match`.
    Immutable,
}

impl<T: Entity, View> Collection<T, View> {
    /// Both dialects have it at `path`.
    pub fn new(tag: &'static str, path: &'static str, parameter: &'static str) -> Self {
        Self {
            tag,
            classic_path: path,
            arm_path: Some(path),
            parameter,
            writes: Writes::Usual,
            types: PhantomData,
        }
    }

    pub fn in_arm_at(self, arm_path: Option<&'static str>) -> Self {
        Self { arm_path, ..self }
    }

    pub fn written(self, writes: Writes) -> Self {
        Self { writes, ..self }
    }

    /// A kind whose path lies under a parent is listed only under that parent.
    pub fn is_top_level(&self) -> bool {
        !self.classic_path.contains('{')
    }

    pub fn item_under(&self, path: &str) -> String {
        format!("{path}/{{{}}}", self.parameter)
    }

    /// Gives a summary such as "Read one user".
    pub fn summary(&self, verb: &str) -> String {
        format!("{verb} one {}", T::KIND.title().to_lowercase())
    }

    pub fn list_summary(&self) -> String {
        format!("List {}s", T::KIND.title().to_lowercase())
    }

    pub fn list_summary_under<Parent: Entity>(&self) -> String {
        let own = T::KIND.title().to_lowercase();
        format!(
            "List the {own}s of one {}",
            Parent::KIND.title().to_lowercase()
        )
    }
}
