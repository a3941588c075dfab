use crate::domain::change::Fields;
use crate::domain::policy::{PolicyDocument, PolicyOwner};
use crate::domain::{Error, Result};
use crate::policy::plan;
use crate::store::listing::{ColumnType, Listing, field};
use crate::store::record::{Head, Record, parsed, row};
use crate::store::vault::Vault;

row! {
    struct PolicyRow in policies {
        owner: String,
        text_sealed: Vec<u8>,
        format: String,
    }
}

impl Record for PolicyDocument {
    type Row = PolicyRow;
    const LISTING: Listing = Listing::of("policies", &[field("owner", "pk", ColumnType::Text)]);

    fn to_row(
        &self,
        Head {
            pk,
            version,
            modified_at,
        }: Head,
        vault: &Vault,
    ) -> Result<PolicyRow> {
        let text_sealed = vault.seal(&pk, self.text.expose())?;
        Ok(PolicyRow {
            pk,
            owner: self.owner.path(),
            text_sealed,
            format: self.format.to_string(),
            version,
            modified_at,
        })
    }

    /// The figures of its limits, which are no secret.
    fn summary(&self) -> Fields {
        plan::limit_figures(self)
    }

    fn from_row(row: PolicyRow, vault: &Vault) -> Result<Self> {
        Ok(Self {
            owner: PolicyOwner::from_path(&row.owner)
                .ok_or_else(|| Error::internal("a stored policy has no owner"))?,
            text: vault.unseal(&row.pk, &row.text_sealed)?,
            format: parsed(&row.format)?,
        })
    }
}
