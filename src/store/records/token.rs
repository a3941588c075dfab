use diesel::prelude::*;

use crate::domain::secret::Digest;
use crate::domain::token::Token;
use crate::domain::{Id, Identifier, Result, Stored, Timestamp};
use crate::store::Tx;
use crate::store::listing::{ColumnType, Listing, MODIFIED, field};
use crate::store::record::{Head, Record, parsed, row};
use crate::store::schema::tokens;
use crate::store::vault::Vault;

row! {
    struct TokenRow in tokens {
        id: String,
        role: String,
        user_id: Option<String>,
        user_pk: Option<String>,
        digest: Vec<u8>,
        created_at: i64,
        expires_at: Option<i64>,
    }
}

impl Record for Token {
    type Row = TokenRow;
    const LISTING: Listing = Listing::of(
        "tokens",
        &[
            field("id", "pk", ColumnType::Reference("tokens")),
            field("name", "pk", ColumnType::Text),
            field("role", "role", ColumnType::Text),
            field("userId", "user_pk", ColumnType::Reference("users")),
            field("createdDate", "created_at", ColumnType::Date),
            field("expirationDate", "expires_at", ColumnType::Date),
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
    ) -> Result<TokenRow> {
        Ok(TokenRow {
            pk,
            id: self.id.to_string(),
            role: self.role.to_string(),
            user_id: self.user.as_ref().map(Id::to_string),
            user_pk: self.user.as_ref().map(Id::folded_id),
            digest: vault.blind(&self.digest),
            created_at: self.created_date.micros(),
            expires_at: self.expiration_date.map(Timestamp::micros),
            version,
            modified_at,
        })
    }

    fn from_row(row: TokenRow, vault: &Vault) -> Result<Self> {
        Ok(Self {
            name: row.id.clone(),
            id: Id::unchecked(row.id),
            role: parsed(&row.role)?,
            user: row.user_id.map(Id::unchecked),
            created_date: Timestamp::from_micros(row.created_at),
            expiration_date: row.expires_at.map(Timestamp::from_micros),
            token: None,
            digest: vault.unblind(&row.digest)?,
        })
    }
}

impl Tx {
    pub fn token_with(&mut self, digest: &Digest) -> Result<Option<Stored<Token>>> {
        let wanted = tokens::table.filter(tokens::digest.eq(self.vault().blind(digest)));
        let row = wanted
            .select(TokenRow::as_select())
            .first(self.db())
            .optional()?;

        row.map(|row| self.stored(row)).transpose()
    }
}
