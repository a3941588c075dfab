use crate::domain::policy::{PolicyFragment, Resources};
use crate::domain::{Error, Id, Identifier, Result, fold};
use crate::odata::Filter;
use crate::store::Tx;
use crate::store::listing::{ColumnType, Listing, MODIFIED, field};
use crate::store::record::{Head, Record, row};
use crate::store::vault::Vault;

row! {
    struct PolicyFragmentRow in policy_fragments {
        id: String,
        description: Option<String>,
        description_folded: Option<String>,
        format: String,
        value_sealed: Vec<u8>,
    }
}

impl Record for PolicyFragment {
    type Row = PolicyFragmentRow;
    const LISTING: Listing = Listing::of(
        "policy_fragments",
        &[
            field("id", "pk", ColumnType::Reference("policyFragments")),
            field("name", "pk", ColumnType::Text),
            field("description", "description_folded", ColumnType::Text),
            field("format", "format", ColumnType::Text),
            MODIFIED,
        ],
    );

    fn to_row(&self, head: Head, vault: &Vault) -> Result<PolicyFragmentRow> {
        Ok(PolicyFragmentRow {
            id: self.id.to_string(),
            description: self.description.clone(),
            description_folded: self.description.as_deref().map(fold),
            format: self.format.to_string(),
            value_sealed: vault.seal(&head.pk, self.text())?,
            pk: head.pk,
            version: head.version,
            modified_at: head.modified_at,
        })
    }

    fn from_row(row: PolicyFragmentRow, vault: &Vault) -> Result<Self> {
        Ok(Self {
            id: Id::unchecked(row.id),
            description: row.description,
            format: row.format.parse().map_err(Error::internal)?,
            value: Some(vault.unseal(&row.pk, &row.value_sealed)?),
        })
    }
}

impl Tx {
    pub fn policy_resources(&mut self) -> Result<Resources> {
        let fragments = self.all::<PolicyFragment>(&Filter::Constant(true))?;

        Ok(Resources {
            named_values: self.named_values()?,
            fragments: fragments
                .into_iter()
                .map(|stored| (stored.id.folded_id(), stored.entity))
                .collect(),
            is_partial: false,
        })
    }
}
