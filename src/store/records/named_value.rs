use crate::domain::named_value::{NamedValue, NamedValues};
use crate::domain::{Id, Result, Secret, fold};
use crate::odata::Filter;
use crate::store::Tx;
use crate::store::listing::{ColumnType, Listing, MODIFIED, field};
use crate::store::record::{Head, Record, from_json, row, to_json};
use crate::store::vault::Vault;

row! {
    struct NamedValueRow in named_values {
        id: String,
        name: String,
        name_folded: String,
        value_sealed: Vec<u8>,
        value_folded: Option<String>,
        secret: bool,
        tags: String,
    }
}

impl Record for NamedValue {
    type Row = NamedValueRow;
    const LISTING: Listing = Listing::of(
        "named_values",
        &[
            field("id", "pk", ColumnType::Reference("properties")),
            field("name", "name_folded", ColumnType::Text),
            field("value", "value_folded", ColumnType::Text),
            field("secret", "secret", ColumnType::Bool),
            MODIFIED,
        ],
    );

    fn to_row(
        &self,
        Head {
            pk,
            version,
            modified_at,
        }: Head,
        vault: &Vault,
    ) -> Result<NamedValueRow> {
        let value = self.value.as_ref().map_or("", Secret::expose);
        Ok(NamedValueRow {
            id: self.id.to_string(),
            name: self.name.clone(),
            name_folded: fold(&self.name),
            value_sealed: vault.seal(&pk, value)?,
            value_folded: (!self.secret).then(|| fold(value)),
            secret: self.secret,
            tags: to_json(&self.tags)?,
            pk,
            version,
            modified_at,
        })
    }

    fn from_row(row: NamedValueRow, vault: &Vault) -> Result<Self> {
        Ok(Self {
            id: Id::unchecked(row.id),
            name: row.name,
            value: Some(vault.unseal(&row.pk, &row.value_sealed)?),
            secret: row.secret,
            tags: from_json(&row.tags)?,
        })
    }
}

impl Tx {
    pub fn named_values(&mut self) -> Result<NamedValues> {
        let all = self.all::<NamedValue>(&Filter::Constant(true))?;
        Ok(all
            .into_iter()
            .filter_map(|stored| Some((fold(&stored.name), stored.entity.value?)))
            .collect())
    }
}
