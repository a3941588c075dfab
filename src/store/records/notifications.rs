use crate::domain::notifications::{
    EventSubscription, PushTarget, SubjectType, WatchedResource, Webhook,
};
use crate::domain::{Error, Id, Identifier, Result, Timestamp, fold};
use crate::store::Write;
use crate::store::listing::{ColumnType, Listing, MODIFIED, field};
use crate::store::record::{Head, Record, from_json, parsed, row, to_json};
use crate::store::vault::Vault;

row! {
    struct WebhookRow in webhooks {
        owner: String,
        url_sealed: Vec<u8>,
        resource: String,
        resource_folded: String,
        client_state_sealed: Option<Vec<u8>>,
        secret_sealed: Vec<u8>,
        expires_at: i64,
    }
}

impl Record for Webhook {
    type Row = WebhookRow;
    const LISTING: Listing = Listing::of(
        "webhooks",
        &[
            field("subscriptionId", "pk", ColumnType::Text),
            field("userId", "owner", ColumnType::Text),
            field("resource", "resource_folded", ColumnType::Text),
            field("expirationDateTime", "expires_at", ColumnType::Date),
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
    ) -> Result<WebhookRow> {
        Ok(WebhookRow {
            owner: self.owner.clone(),
            url_sealed: vault.seal(&pk, self.notification_url.expose())?,
            resource: self.resource.as_str().to_owned(),
            resource_folded: fold(self.resource.as_str()),
            client_state_sealed: self
                .client_state
                .as_ref()
                .map(|state| vault.seal(&pk, state.expose()))
                .transpose()?,
            secret_sealed: vault.seal(&pk, self.signing_secret.expose())?,
            expires_at: self.expires.micros(),
            pk,
            version,
            modified_at,
        })
    }

    fn from_row(row: WebhookRow, vault: &Vault) -> Result<Self> {
        Ok(Self {
            notification_url: parsed(vault.unseal(&row.pk, &row.url_sealed)?.expose())?,
            resource: WatchedResource::parse(&row.resource, None).map_err(Error::internal)?,
            client_state: row
                .client_state_sealed
                .map(|sealed| vault.unseal(&row.pk, &sealed))
                .transpose()?,
            owner: row.owner,
            expires: Timestamp::from_micros(row.expires_at),
            signing_secret: vault.unseal(&row.pk, &row.secret_sealed)?,
            id: Id::unchecked(row.pk),
        })
    }

    fn private_to(&self) -> Option<&str> {
        Some(&self.owner)
    }
}

row! {
    struct EventSubscriptionRow in event_subscriptions {
        owner: String,
        name: String,
        name_folded: String,
        subject: String,
        subject_pk: String,
        active: bool,
        specifications: String,
    }
}

impl Record for EventSubscription {
    type Row = EventSubscriptionRow;
    const LISTING: Listing = Listing::of(
        "event_subscriptions",
        &[
            field("id", "pk", ColumnType::Text),
            field("name", "name_folded", ColumnType::Text),
            field("subscriberId", "owner", ColumnType::Text),
            field("subjectType", "subject_pk", ColumnType::Text),
            field("active", "active", ColumnType::Bool),
        ],
    );

    fn to_row(
        &self,
        Head {
            pk,
            version,
            modified_at,
        }: Head,
        _: &Vault,
    ) -> Result<EventSubscriptionRow> {
        Ok(EventSubscriptionRow {
            pk,
            owner: self.owner.clone(),
            name: self.name.clone(),
            name_folded: fold(&self.name),
            subject: self.subject_type.to_string(),
            subject_pk: self.subject_type.folded_id(),
            active: self.active,
            specifications: to_json(&self.specifications)?,
            version,
            modified_at,
        })
    }

    fn from_row(row: EventSubscriptionRow, _: &Vault) -> Result<Self> {
        Ok(Self {
            id: Id::unchecked(row.pk),
            name: row.name,
            subject_type: Id::unchecked(row.subject),
            owner: row.owner,
            active: row.active,
            specifications: from_json(&row.specifications)?,
        })
    }

    fn private_to(&self) -> Option<&str> {
        Some(&self.owner)
    }
}

row! {
    struct PushTargetRow in push_targets {
        url_sealed: Vec<u8>,
        secret_sealed: Vec<u8>,
    }
}

impl Record for PushTarget {
    type Row = PushTargetRow;
    const LISTING: Listing = Listing::of("push_targets", &[]);

    fn to_row(
        &self,
        Head {
            pk,
            version,
            modified_at,
        }: Head,
        vault: &Vault,
    ) -> Result<PushTargetRow> {
        let url_sealed = vault.seal(&pk, self.push_url.expose())?;
        let secret_sealed = vault.seal(&pk, self.signing_secret.expose())?;
        Ok(PushTargetRow {
            pk,
            url_sealed,
            secret_sealed,
            version,
            modified_at,
        })
    }

    fn from_row(row: PushTargetRow, vault: &Vault) -> Result<Self> {
        let push_url = parsed(vault.unseal(&row.pk, &row.url_sealed)?.expose())?;
        Ok(Self {
            push_url,
            signing_secret: vault.unseal(&row.pk, &row.secret_sealed)?,
            id: Id::unchecked(row.pk),
        })
    }

    fn private_to(&self) -> Option<&str> {
        Some(self.id.as_str())
    }
}

row! {
    struct SubjectTypeRow in subject_types {
        id: String,
        fields: String,
    }
}

impl Record for SubjectType {
    type Row = SubjectTypeRow;
    const LISTING: Listing = Listing::of("subject_types", &[]);

    fn to_row(
        &self,
        Head {
            pk,
            version,
            modified_at,
        }: Head,
        _: &Vault,
    ) -> Result<SubjectTypeRow> {
        Ok(SubjectTypeRow {
            pk,
            id: self.id.to_string(),
            fields: to_json(&self.fields)?,
            version,
            modified_at,
        })
    }

    fn from_row(row: SubjectTypeRow, _: &Vault) -> Result<Self> {
        Ok(Self {
            id: Id::unchecked(row.id),
            fields: from_json(&row.fields)?,
        })
    }
}

impl Write<'_> {
    pub fn remove_webhook(&mut self, webhook: &Webhook, reason: Option<&str>) -> Result<()> {
        self.remove(webhook, reason)
            .and_then(|()| self.drop_cursor(webhook.id.as_str()))
    }
}
