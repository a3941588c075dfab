//! The pages of policy fragments.

use super::context::PageContext;
use super::entities::{Editable, all_routes};
use super::form::{Field, Input, field};
use super::view::{Card, Cell, Table};
use crate::domain::policy::{PolicyFragment, PolicyOwner};
use crate::domain::{Entity, Result, Stored};
use crate::management::Route;

pub fn routes() -> Vec<Route> {
    all_routes::<PolicyFragment>().collect()
}

impl Editable for PolicyFragment {
    const COLLECTION: &str = "/policyFragments";
    const PLURAL: &str = "Policy fragments";
    const SINGULAR: &str = "fragment";
    const COLUMNS: &[&str] = &["Fragment", "Description"];
    const SEARCHED: &[&str] = &["id", "description"];
    const EMPTY: &str = "No fragments yet. Add one to share statements between policies.";
    const DELETION: &str = "It can be deleted only once no policy includes it.";

    fn fields(_: &PageContext, _: bool) -> Vec<Field> {
        vec![
            field("description", "Description", Input::Text),
            field("value", "Statements", Input::Source)
                .required()
                .help("A <fragment> element. A change reaches every policy that includes it."),
            field("format", "Format", Input::choice(&["xml", "rawxml"]))
                .help("In rawxml, an entity such as &amp; inside code is plain text."),
        ]
    }

    fn title(&self) -> String {
        self.id.to_string()
    }

    fn row(&self, _: &PageContext) -> Vec<Cell> {
        vec![
            Cell::text(&self.id).linked(&self.path()),
            Cell::optional(self.description.as_ref()),
        ]
    }

    async fn cards(fragment: &Stored<Self>, context: &PageContext) -> Result<Vec<Card>> {
        let owners = context
            .service()
            .fragment_users(context.actor(), fragment.id.clone())
            .await?;

        let row = |owner: &PolicyOwner| {
            vec![Cell::text(owner.path()).linked(&format!("{}/policy", owner.path()))]
        };
        let table = Table::new(
            &["Policy"],
            owners.iter().map(row),
            "No policy includes it.",
        );
        Ok(vec![Card::new("Included in", &table)?])
    }
}
