use super::crud::{new_id, referenced};
use super::{Dependents, Managed};
use crate::domain::draft::Edit;
use crate::domain::notifications::{EventSubscription, PushTarget, Webhook};
use crate::domain::token::{Token, TokenDraft};
use crate::domain::user::User;
use crate::domain::{Error, Id, Identifier, Result};
use crate::odata::Filter;
use crate::store::Write;

impl Managed for Token {
    type Draft = TokenDraft;

    fn build(
        write: &mut Write<'_>,
        id: Id,
        current: Option<&Self>,
        draft: TokenDraft,
        edit: Edit,
    ) -> Result<Self> {
        if current.is_some() {
            return Err(Error::AlreadyExists);
        }
        let mut token = Self::issue(new_id(&id)?, draft, edit)?;
        token.user = token
            .user
            .map(|id| referenced::<User>(write, "userId", &id).map(|user| user.id))
            .transpose()?;
        Ok(token)
    }

    /// Its notifications end with it.
    fn before_delete(&self, write: &mut Write<'_>, _: Dependents) -> Result<()> {
        let reason = Some("its token was revoked");
        write.edit_each(
            &Filter::eq("userId", &self.id),
            |write, webhook: Webhook| write.remove_webhook(&webhook, reason),
        )?;
        write.edit_each(
            &Filter::eq("subscriberId", &self.id),
            |write, it: EventSubscription| write.remove(&it, reason),
        )?;

        write
            .find::<PushTarget>(&self.id)?
            .map_or(Ok(()), |target| write.remove(&target.entity, reason))?;
        write.forget_deliveries_to(&self.id.folded_id())
    }
}
