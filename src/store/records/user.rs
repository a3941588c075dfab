use super::group::set_column;
use crate::domain::user::User;
use crate::domain::{Id, Result, Secret, Timestamp, fold};
use crate::store::listing::{ColumnType, Listing, MODIFIED, field};
use crate::store::record::{
    Head, Record, from_json_or_default, parsed, row, to_json_unless_default,
};
use crate::store::vault::Vault;

row! {
    struct UserRow in users {
        id: String,
        first_name: String,
        first_name_folded: String,
        last_name: String,
        last_name_folded: String,
        email: String,
        email_folded: String,
        state: String,
        registered_at: i64,
        note: Option<String>,
        note_folded: Option<String>,
        password_hash: Option<String>,
        metadata: Option<String>,
        metadata_folded: Option<String>,
        group_ids: Option<String>,
        group_pks: Option<String>,
        external_id: Option<String>,
        external_id_folded: Option<String>,
    }
}

impl Record for User {
    type Row = UserRow;
    const LISTING: Listing = Listing::of(
        "users",
        &[
            field("id", "pk", ColumnType::Reference("users")),
            field("firstName", "first_name_folded", ColumnType::Text),
            field("lastName", "last_name_folded", ColumnType::Text),
            field("email", "email_folded", ColumnType::Text),
            field("state", "state", ColumnType::Text),
            field("registrationDate", "registered_at", ColumnType::Date),
            field("note", "note_folded", ColumnType::Text),
            field("externalId", "external_id_folded", ColumnType::Text),
            field(
                "groupId",
                "coalesce(group_pks, '/') || 'developers/'",
                ColumnType::Set("groups"),
            ),
            MODIFIED,
        ],
    )
    .with_metadata();

    fn to_row(
        &self,
        Head {
            pk,
            version,
            modified_at,
        }: Head,
        _: &Vault,
    ) -> Result<UserRow> {
        let groups: Vec<String> = self.groups.iter().map(Id::to_string).collect();

        Ok(UserRow {
            pk,
            id: self.id.to_string(),
            first_name: self.first_name.clone(),
            first_name_folded: fold(&self.first_name),
            last_name: self.last_name.clone(),
            last_name_folded: fold(&self.last_name),
            email: self.email.clone(),
            email_folded: fold(&self.email),
            state: self.state.to_string(),
            registered_at: self.registration_date.micros(),
            note: self.note.clone(),
            note_folded: self.note.as_deref().map(fold),
            metadata: to_json_unless_default(&self.metadata)?,
            metadata_folded: to_json_unless_default(&self.metadata.folded())?,
            group_ids: to_json_unless_default(&groups)?,
            group_pks: Some(set_column(&self.groups)),
            external_id: self.external_id.clone(),
            external_id_folded: self.external_id.as_deref().map(fold),
            password_hash: self
                .password_hash
                .as_ref()
                .map(|hash| hash.expose().to_owned()),
            version,
            modified_at,
        })
    }

    fn from_row(row: UserRow, _: &Vault) -> Result<Self> {
        let groups: Vec<String> = from_json_or_default(row.group_ids)?;

        Ok(Self {
            id: Id::unchecked(row.id),
            first_name: row.first_name,
            last_name: row.last_name,
            email: row.email,
            state: parsed(&row.state)?,
            registration_date: Timestamp::from_micros(row.registered_at),
            note: row.note,
            metadata: from_json_or_default(row.metadata)?,
            groups: groups.into_iter().map(Id::unchecked).collect(),
            external_id: row.external_id,
            password_hash: row.password_hash.map(Secret::new),
        })
    }
}
