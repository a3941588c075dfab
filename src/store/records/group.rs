use crate::domain::group::{Group, GroupType};
use crate::domain::{Id, Identifier, Result, fold};
use crate::store::listing::{ColumnType, Listing, MODIFIED, field};
use crate::store::record::{Head, Record, parsed, row};
use crate::store::vault::Vault;

row! {
    struct GroupRow in user_groups {
        id: String,
        name: String,
        name_folded: String,
        description: Option<String>,
        description_folded: Option<String>,
        kind: String,
        external_id: Option<String>,
        external_id_folded: Option<String>,
    }
}

/// Groups in the form of a [`ColumnType::Set`].
pub fn set_column(groups: &[Id]) -> String {
    let mut column = String::from("/");
    for group in groups {
        column.push_str(&group.folded_id());
        column.push('/');
    }
    column
}

impl Record for Group {
    type Row = GroupRow;
    const LISTING: Listing = Listing::of(
        "user_groups",
        &[
            field("id", "pk", ColumnType::Reference("groups")),
            field("name", "name_folded", ColumnType::Text),
            field("description", "description_folded", ColumnType::Text),
            field("type", "kind", ColumnType::Text),
            field("externalId", "external_id_folded", ColumnType::Text),
            field("builtIn", "(kind = 'system')", ColumnType::Bool),
            MODIFIED,
        ],
    );

    fn to_row(&self, head: Head, _: &Vault) -> Result<GroupRow> {
        Ok(GroupRow {
            id: self.id.to_string(),
            name: self.name.clone(),
            name_folded: fold(&self.name),
            description: self.description.clone(),
            description_folded: self.description.as_deref().map(fold),
            kind: self.kind.to_string(),
            external_id: self.external_id.clone(),
            external_id_folded: self.external_id.as_deref().map(fold),
            pk: head.pk,
            version: head.version,
            modified_at: head.modified_at,
        })
    }

    fn from_row(row: GroupRow, _: &Vault) -> Result<Self> {
        let kind = parsed(&row.kind)?;

        Ok(Self {
            id: Id::unchecked(row.id),
            name: row.name,
            description: row.description,
            kind,
            external_id: row.external_id,
            built_in: kind == GroupType::System,
        })
    }
}
