//! The pages of named values.

use super::context::PageContext;
use super::entities::{Editable, all_routes};
use super::form::{Field, Input, field};
use super::view::Cell;
use crate::domain::named_value::NamedValue;
use crate::domain::{Entity, Secret};
use crate::management::Route;

pub fn routes() -> Vec<Route> {
    all_routes::<NamedValue>().collect()
}

impl Editable for NamedValue {
    const COLLECTION: &str = "/properties";
    const PLURAL: &str = "Named values";
    const SINGULAR: &str = "named value";
    const COLUMNS: &[&str] = &["Name", "Value"];
    const SEARCHED: &[&str] = &["id", "name"];
    const EMPTY: &str = "No named values yet. Policies and backends use one as {{name}}, which keeps secrets out of them.";
    const DELETION: &str = "It can be deleted only once no policy or backend uses it.";

    fn fields(_: &PageContext, _: bool) -> Vec<Field> {
        vec![
            field("name", "Name", Input::Text)
                .help("What stands between the braces. Empty for its id."),
            field("value", "Value", Input::Verbatim)
                .help("A secret one is not shown. Leave this empty to keep it."),
            field("secret", "It is secret", Input::Check),
        ]
    }

    fn title(&self) -> String {
        self.name.clone()
    }

    fn row(&self, _: &PageContext) -> Vec<Cell> {
        let value = match self.value.as_ref().map(Secret::expose) {
            Some(text) if !self.secret => Cell::code(text.chars().take(100).collect::<String>()),
            _ => Cell::badge("secret"),
        };
        vec![Cell::text(&self.name).linked(&self.path()), value]
    }
}
