use crate::domain::certificate::Certificate;
use crate::domain::{Id, Result, Secret, Timestamp, fold};
use crate::store::listing::{ColumnType, Listing, MODIFIED, field};
use crate::store::record::{Head, Record, row};
use crate::store::vault::Vault;

row! {
    struct CertificateRow in certificates {
        id: String,
        subject: String,
        subject_folded: String,
        thumbprint_folded: String,
        expires_at: i64,
        has_private_key: bool,
        data_sealed: Vec<u8>,
    }
}

impl Record for Certificate {
    type Row = CertificateRow;
    const LISTING: Listing = Listing::of(
        "certificates",
        &[
            field("id", "pk", ColumnType::Reference("certificates")),
            field("subject", "subject_folded", ColumnType::Text),
            field("thumbprint", "thumbprint_folded", ColumnType::Text),
            field("expirationDate", "expires_at", ColumnType::Date),
            field("hasPrivateKey", "has_private_key", ColumnType::Bool),
            MODIFIED,
        ],
    );

    fn to_row(&self, head: Head, vault: &Vault) -> Result<CertificateRow> {
        Ok(CertificateRow {
            id: self.id.to_string(),
            subject: self.subject.clone(),
            subject_folded: fold(&self.subject),
            thumbprint_folded: fold(&self.thumbprint),
            expires_at: self.expiration_date.micros(),
            has_private_key: self.has_private_key,
            data_sealed: vault.seal(&head.pk, self.data.as_ref().map_or("", Secret::expose))?,
            pk: head.pk,
            version: head.version,
            modified_at: head.modified_at,
        })
    }

    fn from_row(row: CertificateRow, vault: &Vault) -> Result<Self> {
        Ok(Self {
            id: Id::unchecked(row.id),
            subject: row.subject,
            thumbprint: row.thumbprint_folded.to_ascii_uppercase(),
            expiration_date: Timestamp::from_micros(row.expires_at),
            has_private_key: row.has_private_key,
            data: Some(vault.unseal(&row.pk, &row.data_sealed)?),
        })
    }
}
